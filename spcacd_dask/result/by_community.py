"""This module orders the memberships by community: it deals them onto piles on disk, and sorts each pile."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.disk import ScratchFile, moved_to_disk
from ..fit.outcome import Outcome, numbers_of, row_groups
from ..kernels.sorting import stable_order
from ..read import edges
from ..read.edges import Ids

PILE = 1 << 18  # A pile has about so many memberships, or more if there would be too many piles.
MOST_PILES = 64
COLUMNS = ("node", "community", "weight", "stability")


def pile_bounds(sizes: np.ndarray) -> np.ndarray:
    """Give the community numbers that bound the piles.

    A community that would overfill a pile gets one to itself, which needs no sorting.
    """
    running_totals = np.cumsum(sizes)
    size = max(PILE, int(running_totals[-1]) // MOST_PILES)
    large = np.flatnonzero(sizes > size)
    even_cuts = np.searchsorted(running_totals, np.arange(size, running_totals[-1], size))
    return np.unique([0, *large, *(large + 1), *even_cuts, len(sizes)])


def _numbers(outcome: Outcome, table: Any) -> np.ndarray:
    return numbers_of(edges.filled(table["community"], -1), outcome.community_ids)


def _deal(outcome: Outcome, cuts: np.ndarray) -> list[list[Any]]:
    file = ScratchFile()
    piles: list[list[Any]] = [[] for _ in cuts[1:]]
    for table in outcome.tables():
        table = table.select([name for name in COLUMNS if name in table.column_names])
        numbers = _numbers(outcome, table)
        order = stable_order(numbers)  # A node with no community comes first, and is on no pile.
        for pile, (start, stop) in zip(piles, pairwise(np.searchsorted(numbers[order], cuts)), strict=True):
            if start < stop:
                pile.append(moved_to_disk(file, table.take(edges.to_arrow(order[start:stop]))))
    return piles


def by_community(outcome: Outcome) -> Iterator[Any]:
    """Give the memberships in the order of the communities, as Arrow tables of about a row group each."""
    cuts = pile_bounds(np.array(outcome.summary["sizes"]))
    for pile, count in zip(_deal(outcome, cuts), np.diff(cuts), strict=True):
        tables = (piece.load() for piece in pile)
        if count == 1:
            yield from tables
        elif pile:
            table = pa.concat_tables(tables).combine_chunks()
            order = stable_order(_numbers(outcome, table))
            for rows in row_groups(len(order)):
                yield table.take(edges.to_arrow(order[rows]))


def members_of_each(outcome: Outcome) -> Iterator[Ids]:
    """Give the ids of each community's members, in the order of the communities."""
    tables = by_community(outcome)
    pending: list[Any] = []  # These ids have been read, but not yet given out.
    for size in outcome.summary["sizes"]:
        while not pending or sum(map(len, pending)) < size:
            pending += next(tables)["node"].chunks
        ids = pa.concat_arrays(pending) if pending[1:] else pending[0]
        pending = [ids[size:]]
        yield edges.to_numpy(ids[:size]) if pa.types.is_integer(ids.type) else ids[:size]
