"""This kernel applies the evidence rule. `methods.evidence` has its formulas, and `ties` its terms."""

import math
from typing import NamedTuple

import numpy as np

from . import ties
from .jit import HALF, ONE, inline, kernel, larger, prefetch, smaller, u64
from .packed import LINK, close_row, column_of, count_of, entry, entry_of, value_of
from .ties import NONE, RowScratch

# Candidates are ranked as if a community's chance grew with this power of its volume, against splinters.
PRIOR = 0.7
# A node's present communities gain this much more, so that a near tie does not move it in an update.
LOYALTY = 0.2
# A community is close to another if its edges to that one are so dense, relative to those inside itself.
CLOSE = 0.15
LEAST_TIES = 2  # One edge never makes a further membership.
MOST_MEMBERSHIPS = 32  # Each one costs every neighbour a tie, so this bounds the time that a hub takes.
SLACK = 0.1  # An overlapping node stays as it is, unless so much of its weight would move.
BELOW_THE_ANCHOR = 0.99
AHEAD = u64(32)

# A community has its share of the volume and the log of that, the most that one tie gains a first
# community, and the weight that it explains of a typical member's edges.
SHARE, LOG_SHARE, TIE_GAIN, TYPICAL = range(4)
# The sums have the weight that the rows' communities explain, and that of their edges to assigned nodes.
EXPLAINED, SEEN = range(2)
SUM_UNIT = 2.0**52  # They count the whole volume as so many units.


class _Parameters(NamedTuple):
    table: np.ndarray  # It has a row for each community.
    link_starts: np.ndarray  # This and the next two are the arrays of a `Background`.
    links: np.ndarray
    home_shares: np.ndarray
    link_scale: float
    lam: float
    penalty: float
    mixing: float


@inline
def _strongest(word: np.uint64, side: np.ndarray) -> np.uint64:
    """Give the column of a row's largest entry, or NONE for a zero row."""
    column = NONE
    largest = 0.0
    for position in range(count_of(word)):
        item = entry_of(word, side, position)
        if value_of(item) > largest:
            column = column_of(item)
            largest = value_of(item)
    return column


@inline
def _link(model: _Parameters, community: np.uint64, other: np.uint64) -> float:
    for at in range(model.link_starts[community], model.link_starts[community + ONE]):
        if column_of(model.links[at]) == other:
            return value_of(model.links[at])
    return 0.0


@inline
def _is_close(model: _Parameters, community: np.uint64, other: np.uint64) -> bool:
    between = _link(model, community, other) * model.home_shares[community]
    return between > CLOSE * _link(model, community, community) * model.home_shares[other]


@inline
def _set_affinities(
    row: RowScratch,
    model: _Parameters,
    count: np.uint64,
    own_word: np.uint64,
    own_side: np.ndarray,
    own_share: float,
) -> None:
    """Set the candidates' affinities, without the node's own volume: its edges are no evidence for it."""
    candidates = row.candidates
    for place in range(count):
        candidates.affinities[place] = (1.0 - model.mixing) / model.table[candidates.columns[place], SHARE]
        candidates.loyalties[place] = 0.0
        candidates.backgrounds[place] = model.mixing
    for position in range(count_of(own_word)):
        item = entry_of(own_word, own_side, position)
        present = ties.place_of(row, column_of(item))
        if present != NONE:
            share = model.table[column_of(item), SHARE]
            others = larger(share - value_of(item) * own_share, 1e-6 * share)
            candidates.affinities[present] = (1.0 - model.mixing) / others
            candidates.loyalties[present] = LOYALTY


@inline
def _log_prior(row: RowScratch, model: _Parameters, place: np.uint64) -> float:
    if row.candidates.loyalties[place] > 0.0:
        return PRIOR * math.log((1.0 - model.mixing) / row.candidates.affinities[place])
    return PRIOR * model.table[row.candidates.columns[place], LOG_SHARE]


@inline
def _may_leave(row: RowScratch, model: _Parameters, present: np.uint64, place: np.uint64) -> bool:
    """Tell whether a node may leave its community. For a close one, it needs more edges for the volume."""
    if not _is_close(model, u64(row.candidates.columns[present]), u64(row.candidates.columns[place])):
        return True
    return ties.total_affinity(row, place) > ties.total_affinity(row, present)


@inline
def _first_community(row: RowScratch, model: _Parameters, count: np.uint64, present: np.uint64) -> np.uint64:
    """Give the candidate that best explains the edges alone. `present` is the node's strongest, or NONE."""
    candidates = row.candidates
    likely = u64(0) if present == NONE else present
    best = likely
    best_score = -np.inf
    for turn in range(count):  # The likely one goes first, and a bound then rules most others out.
        place = likely if turn == 0 else (u64(0) if turn == likely else u64(turn))
        prior = _log_prior(row, model, place)
        at_most = candidates.weights[place] * model.table[candidates.columns[place], TIE_GAIN] + prior
        if at_most < best_score and candidates.loyalties[place] == 0.0:
            continue
        score = ties.gain_alone(row, place, model.mixing) + candidates.loyalties[place] + prior
        if score > best_score and (present == NONE or turn == 0 or _may_leave(row, model, present, place)):
            best = place
            best_score = score
    return best


@inline
def _set_backgrounds(
    row: RowScratch, model: _Parameters, size: np.uint64, count: np.uint64, first: np.uint64, own_share: float
) -> None:
    """Give each edge the rate that the first community's other members have to the neighbour's home.

    `own_share` is the part of that community's links that is the node's own.
    """
    candidates = row.candidates
    column = u64(candidates.columns[first])
    if count > ONE:
        others = larger(model.home_shares[column] - own_share, own_share)
        for at in range(model.link_starts[column], model.link_starts[column + ONE]):
            other = column_of(model.links[at])
            place = ties.place_of(row, other)
            if place != NONE and place != first:
                link = value_of(model.links[at]) - own_share * candidates.home_weights[place] / size
                rate = model.link_scale * link / larger(others * model.home_shares[other], 1e-300)
                candidates.backgrounds[place] = larger(rate, model.mixing)
    for edge in range(size):
        home = row.edges.homes[edge]
        row.edges.backgrounds[edge] = model.mixing if home == NONE else candidates.backgrounds[home]


@inline
def _bar(row: RowScratch, model: _Parameters, place: np.uint64, strongest: float, unit: float) -> float:
    typical = unit * model.table[row.candidates.columns[place], TYPICAL]
    return model.lam * smaller(strongest, typical)


@inline
def _may_pass_bar(
    row: RowScratch, model: _Parameters, place: np.uint64, strongest: float, unit: float
) -> bool:
    """Tell whether a candidate could pass the bar. It explains no more than the weight of its ties."""
    if row.candidates.tie_counts[place] < LEAST_TIES:
        return False
    return row.candidates.weights[place] >= _bar(row, model, place, strongest, unit)


@inline
def _clearly_stays(
    row: RowScratch, model: _Parameters, count: np.uint64, place: np.uint64, own_share: float, unit: float
) -> bool:
    """Tell whether bounds, which need no logarithm, show that a pure node takes only its own community.

    If so, that candidate gets the weight that it explains. The bounds count only its pure members.
    """
    candidates = row.candidates
    column = candidates.columns[place]
    tied = candidates.pure_weights[place]
    share = model.table[column, SHARE]
    affinity = (1.0 - model.mixing) / larger(share - own_share, 1e-6 * share)
    explained = tied * affinity / (model.mixing + affinity)
    # Leaving the node's own volume out then raises its score, so the table's figures are a lower bound.
    if tied * (1.0 - model.mixing) < PRIOR * (1.0 - model.mixing + model.mixing * share):
        return False
    at_least = tied * model.table[column, TIE_GAIN] + PRIOR * model.table[column, LOG_SHARE] + LOYALTY
    for other in range(count):
        if other == place:
            continue
        rival = candidates.columns[other]
        weight = candidates.weights[other]
        if weight * model.table[rival, TIE_GAIN] + PRIOR * model.table[rival, LOG_SHARE] >= at_least:
            return False
        if _may_pass_bar(row, model, u64(other), explained, unit):
            return False
    candidates.explained[place] = ties.explained_alone(row, place, affinity, model.mixing)
    return True


@inline
def _has_further_candidate(
    row: RowScratch, model: _Parameters, count: np.uint64, first: np.uint64, unit: float
) -> bool:
    """Tell whether another candidate could pass the bar."""
    candidates = row.candidates
    affinity = candidates.affinities[first]
    # The first community explains at least its part of the pure ties.
    explained = candidates.pure_weights[first] * affinity / (model.mixing + affinity)
    for place in range(count):
        if place != first and _may_pass_bar(row, model, u64(place), explained, unit):
            return True
    return False


class _Taken(NamedTuple):
    """This tally has the weights that the communities taken so far explain."""

    memberships: np.uint64
    total: float
    strongest: float
    at_stake: float  # This is the total by the present rates, which is one EM step ahead.


class _Trial(NamedTuple):
    """A trial tells what a further candidate would do, if it were taken."""

    weight: float  # It would explain this, or 0 if it fails the bar.
    share: float
    gain: float  # Its own ties would gain this log-likelihood. The others' loss is still to come off.


@inline
def _tally_taken(row: RowScratch, size: np.uint64, count: np.uint64) -> _Taken:
    total = 0.0
    strongest = 0.0
    for number in range(count):
        total += row.candidates.explained[row.taken[number]]
        strongest = larger(strongest, row.candidates.explained[row.taken[number]])
    return _Taken(count, total, strongest, ties.weight_explained(row, size))


@inline
def _try(row: RowScratch, model: _Parameters, place: np.uint64, taken: _Taken, unit: float) -> _Trial:
    bar = _bar(row, model, place, taken.strongest, unit)
    tied = row.candidates.weights[place]
    if tied < bar:
        return _Trial(0.0, 0.0, 0.0)
    weight = ties.would_explain(row, place, tied / (tied + taken.total))
    if weight < bar:
        return _Trial(0.0, 0.0, 0.0)
    share = weight / (weight + taken.total)
    return _Trial(weight, share, ties.gain_of_taking(row, place, share) + row.candidates.loyalties[place])


@inline
def _rank_candidates(
    row: RowScratch, model: _Parameters, count: np.uint64, first: _Taken, unit: float
) -> np.uint64:
    """List the best of the candidates that could join the first community, best first. Returns their number.

    A candidate's gain is here taken at its most: the loss -log(1 - x) of an edge counts as x.
    """
    listed = u64(0)
    for number in range(count):
        place = u64(number)
        if row.candidates.tie_counts[place] < LEAST_TIES or place == row.taken[0]:
            continue
        trial = _try(row, model, place, first, unit)
        at_most = trial.gain - trial.share * first.at_stake
        if trial.weight == 0.0 or at_most < model.penalty:
            continue
        score = at_most + _log_prior(row, model, place)
        row.candidates.scores[place] = score
        to = listed
        while to > 0 and row.candidates.scores[row.ranked[to - ONE]] < score:
            row.ranked[to] = row.ranked[to - ONE]
            to -= ONE
        row.ranked[to] = place
        listed = smaller(listed + ONE, u64(len(row.ranked) - 1))
    return listed


@inline
def _take_communities(
    row: RowScratch, model: _Parameters, size: np.uint64, count: np.uint64, unit: float
) -> np.uint64:
    """Add to the first community each other that passes in its turn. Returns how many there are."""
    first = row.taken[0]
    row.candidates.explained[first] = 1.0
    ties.set_rates(row, size, ONE)
    explained = ties.weight_explained(row, size)
    row.candidates.explained[first] = explained
    taken = _Taken(ONE, explained, explained, explained)
    for number in range(_rank_candidates(row, model, count, taken, unit)):
        place = u64(row.ranked[number])
        trial = _try(row, model, place, taken, unit)
        if trial.weight == 0.0 or trial.gain - trial.share * taken.at_stake < model.penalty:
            continue
        if trial.gain - ties.loss_of_giving_up(row, size, trial.share) < model.penalty:
            continue
        row.taken[taken.memberships] = place
        row.candidates.explained[place] = trial.weight
        ties.refit_shares(row, size, taken.memberships + ONE)
        ties.set_rates(row, size, taken.memberships + ONE)
        taken = _tally_taken(row, size, taken.memberships + ONE)
    if taken.memberships > ONE:  # The shares get an EM step after each membership, and one more at the end.
        ties.refit_shares(row, size, taken.memberships)
    return taken.memberships


@inline
def _write_row(
    row: RowScratch, memberships: np.uint64, anchored: bool, out_side: np.ndarray, used: np.uint64
) -> None:
    """Write the weights that the communities explain, scaled to sum 1, in the order of their columns."""
    explained = row.candidates.explained
    total = explained[row.taken[0]]
    ceiling = BELOW_THE_ANCHOR * total if anchored else np.inf
    for number in range(1, np.int64(memberships)):
        explained[row.taken[number]] = smaller(explained[row.taken[number]], ceiling)
        total += explained[row.taken[number]]
    for number in range(memberships):
        column = u64(row.candidates.columns[row.taken[number]])
        to = used + u64(number)
        while to > used and column_of(out_side[to - ONE]) > column:
            out_side[to] = out_side[to - ONE]
            to -= ONE
        out_side[to] = entry(column, larger(explained[row.taken[number]] / total, 1e-29))


@inline
def _weight_kept(
    own_word: np.uint64, own_side: np.ndarray, out_side: np.ndarray, used: np.uint64, count: np.uint64
) -> float:
    """Give the weight that the old row shares with the new one. Both are in the order of the columns."""
    kept = 0.0
    at = used
    for position in range(count_of(own_word)):
        old = entry_of(own_word, own_side, position)
        while at < used + count and column_of(out_side[at]) < column_of(old):
            at += ONE
        if at < used + count and column_of(out_side[at]) == column_of(old):
            kept += smaller(value_of(old), value_of(out_side[at]))
    return kept


@kernel
def explain_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    own_words: np.ndarray,
    own_side: np.ndarray,
    words: np.ndarray,
    side: np.ndarray,
    table: np.ndarray,
    volume: float,
    link_starts: np.ndarray,
    links: np.ndarray,
    home_shares: np.ndarray,
    link_scale: float,
    lam: float,
    penalty: float,
    mixing: float,
    anchored: bool,
    out_words: np.ndarray,
    out_side: np.ndarray,
    sums: np.ndarray,
    edge_numbers: np.ndarray,
    edge_values: np.ndarray,
    tie_numbers: np.ndarray,
    tie_values: np.ndarray,
    candidate_numbers: np.ndarray,
    candidate_values: np.ndarray,
    places: np.ndarray,
    lists: np.ndarray,
) -> np.int64:
    """Give each row its communities, and return how much of `out_side` is filled.

    V's rows sum to 1, and `volume` is the sum of V'd. The arguments after `sums` are scratch.
    """
    model = _Parameters(table, link_starts, links, home_shares, link_scale, lam, penalty, mixing)
    row = ties.as_row(
        edge_numbers, edge_values, tie_numbers, tie_values, candidate_numbers, candidate_values, places, lists
    )
    used = u64(0)
    last = u64(len(indices) - 1)
    for node in range(len(out_words)):
        start = u64(indptr[node])
        size = u64(indptr[node + 1]) - start
        degree = 0.0
        for edge in range(size):
            at = start + u64(edge)
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[smaller(at + (AHEAD >> ONE), last)]]
            prefetch(side, word >> HALF if word & LINK else u64(0))
            row.edges.weights[edge] = 1.0
            if weights is not None:
                row.edges.weights[edge] = weights[at]
            degree += row.edges.weights[edge]
        unit = size / degree  # The evidence of a row is its number of edges, however heavy they are.
        if weights is not None:
            for edge in range(size):
                row.edges.weights[edge] *= unit

        count = ties.list_ties(row, indices, start, size, words, side)
        if count == 0:
            used = close_row(out_words, node, out_side, used, count)
            continue
        own_word = own_words[node]
        own_share = degree / volume
        home = _strongest(own_word, own_side)
        present = NONE if home == NONE else ties.place_of(row, home)
        is_pure = not own_word & LINK and present != NONE
        if is_pure and _clearly_stays(row, model, count, present, own_share, unit):
            memberships = ONE
            row.taken[0] = present
        else:
            _set_affinities(row, model, count, own_word, own_side, own_share)
            first = present if anchored and present != NONE else _first_community(row, model, count, present)
            memberships = ONE
            row.taken[0] = first
            if _has_further_candidate(row, model, count, first, unit):
                _set_backgrounds(row, model, size, count, first, own_share if first == present else 0.0)
                memberships = _take_communities(row, model, size, count, unit)
            if memberships == ONE:
                affinity = row.candidates.affinities[first]
                row.candidates.explained[first] = ties.explained_alone(row, first, affinity, mixing)

        explained = 0.0
        seen = 0.0
        for place in range(count):
            places[row.candidates.columns[place]] = 0
            explained += row.candidates.explained[place]
            seen += row.candidates.home_weights[place]
        sums[EXPLAINED] += np.int64(explained / size * own_share * SUM_UNIT)
        sums[SEEN] += np.int64(seen / size * own_share * SUM_UNIT)
        _write_row(row, memberships, anchored, out_side, used)
        still_overlaps = memberships > ONE and count_of(own_word) > ONE
        if still_overlaps and _weight_kept(own_word, own_side, out_side, used, memberships) > 1.0 - SLACK:
            memberships = count_of(own_word)
            for position in range(memberships):
                out_side[used + u64(position)] = entry_of(own_word, own_side, position)
        used = close_row(out_words, node, out_side, used, memberships)
    return np.int64(used)
