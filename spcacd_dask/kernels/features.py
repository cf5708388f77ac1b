"""This kernel makes one step of the fit with features. `methods.features.mixture` has the formulas."""

import math

import numpy as np

from .jit import ONE, inline, kernel, larger, prefetch, smaller, u64
from .packed import close_row, column_of, count_of, entry, entry_of, value_of

AHEAD = u64(48)
FAINT = 0.02  # A weight of at most this share of its row's largest is dropped, which keeps V sparse.
UNIT = 2.0**24  # The sums count 1 as so many units. As integers, they are the same in any order.
# These are the columns of a community's sums, before those of its features.
SIZE, KNOWN, DOUBTED, VOLUME, INSIDE, MOVED, FEATURES = range(7)


@inline
def _softmax(scores: np.ndarray) -> None:
    top = -np.inf
    total = 0.0
    for column in range(len(scores)):
        top = larger(top, scores[column])
    for column in range(len(scores)):
        scores[column] = math.exp(scores[column] - top) if scores[column] > top - 30.0 else 0.0
        total += scores[column]
    for column in range(len(scores)):
        scores[column] /= total


@kernel
def step_rows(
    nodes: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    words: np.ndarray,
    side: np.ndarray,
    features: np.ndarray,
    known: np.ndarray,
    slopes: np.ndarray,
    intercepts: np.ndarray,
    log_priors: np.ndarray,
    shares: np.ndarray,
    log_odds: float,
    doubt: float,
    unit: float,
    keeps_rows: bool,
    out_words: np.ndarray,
    out_side: np.ndarray,
    sums: np.ndarray,
    scores: np.ndarray,
    priors: np.ndarray,
    product: np.ndarray,
) -> np.int64:
    """Make the block's new rows, and add them to `sums`. Returns how much of `out_side` is filled.

    `slopes` has a row for each feature. Weights count in `unit`s. `scores` and `product` are scratch.
    """
    used = u64(0)
    last = u64(len(indices) - 1)
    k = len(scores)
    for row in range(len(out_words)):
        degree = 0.0
        old = words[nodes[row]]
        for column in range(k):
            product[column] = 0.0
            scores[column] = intercepts[column] * known[row] + log_priors[column]
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            prefetch(words, u64(indices[smaller(at + AHEAD, last)]))
            word = words[indices[at]]
            weight = 1.0
            if weights is not None:
                weight = weights[at] / unit
            degree += weight
            for position in range(count_of(word)):
                item = entry_of(word, side, position)
                product[column_of(item)] += weight * value_of(item)
        if not known[row] and not degree:
            used = close_row(out_words, row, out_side, used, u64(0))
            continue
        for feature in range(features.shape[1]):
            value = features[row, feature]
            for column in range(k):
                scores[column] += value * slopes[feature, column]
        _softmax(scores)
        edge_log_odds = log_odds / math.sqrt(larger(degree, 1.0))
        top = -np.inf
        for column in range(k):
            top = larger(top, product[column] - degree * shares[column])
        total = 0.0
        unrelated = 0.0
        for column in range(k):
            by_edges = math.exp(
                larger(edge_log_odds * (product[column] - degree * shares[column] - top), -200.0)
            )
            scores[column] = by_edges * ((1.0 - doubt) * scores[column] + doubt * priors[column])
            total += scores[column]
            unrelated += by_edges * doubt * priors[column]
        trust = known[row] * (1.0 - unrelated / total)
        for column in range(k):
            scores[column] = 0.0 if keeps_rows else scores[column] / total
        old_best = np.int64(k)
        heaviest = 0.0
        for position in range(count_of(old)):
            item = entry_of(old, side, position)
            if keeps_rows:
                scores[column_of(item)] = value_of(item)
            sums[column_of(item), INSIDE] += np.int64(value_of(item) * product[column_of(item)] * UNIT)
            if value_of(item) > heaviest:
                old_best = np.int64(column_of(item))
                heaviest = value_of(item)
        best = 0
        for column in range(k):
            best = column if scores[column] > scores[best] else best
        floor = FAINT * scores[best]
        total = 0.0
        count = u64(0)
        for column in range(k):
            total += scores[column] * (scores[column] > floor)
        sums[best, MOVED] += best != old_best
        for column in range(k):
            if scores[column] > floor:
                share = scores[column] / total
                out_side[used + count] = entry(column, share)
                count += ONE
                sums[column, SIZE] += np.int64(share * UNIT)
                sums[column, KNOWN] += np.int64(share * UNIT * trust)
                sums[column, DOUBTED] += np.int64(share * UNIT * (known[row] - trust))
                sums[column, VOLUME] += np.int64(share * degree * UNIT)
                for feature in range(features.shape[1]):
                    sums[column, FEATURES + feature] += np.int64(
                        share * UNIT * trust * features[row, feature]
                    )
        used = close_row(out_words, row, out_side, used, count)
    return np.int64(used)
