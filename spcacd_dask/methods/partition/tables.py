"""The tables hold what a move needs to know of every node and community, and each pass patches them.

The sums are on a `Grid`. So tables that were patched again and again equal those made afresh.
"""

from typing import Any, NamedTuple

import numpy as np

from ...engine.pieces import slices_of
from ...kernels import map_equation
from ...kernels.map_equation import MOVED
from .labels import labels_in, node_words


class MapEquation(NamedTuple):
    cut_factor: float  # A unit of cut counts for so much. It is one over the resolution.
    pairs_up: bool = False  # If so, a node that is alone must move.

    def contracted(self, _labels: np.ndarray, _k: int) -> "MapEquation":
        return self


class Modularity(NamedTuple):
    """Under modularity, two nodes gain `weight - scaled_resolution * volume * volume` by being together.

    A node's scaled resolution is the resolution over the total volume. It may differ between components,
    which are then searched as graphs of their own.
    """

    scaled_resolutions: np.ndarray

    @classmethod
    def at(cls, resolution: float, volumes: np.ndarray) -> "Modularity":
        return cls(np.full(len(volumes), resolution / (volumes.sum() or 1)))

    @property
    def cut_factor(self) -> float:
        return 0.0

    def contracted(self, labels: np.ndarray, k: int) -> "Modularity":
        scaled_resolutions = np.empty(k)
        scaled_resolutions[labels] = self.scaled_resolutions
        return Modularity(scaled_resolutions)


class NestedModularity(NamedTuple):
    """This objective sums the modularities of nested levels. The finest is first, and gives the labels."""

    lineages: np.ndarray  # Each label has its group at each level. No two levels share a number.
    scaled_resolutions: np.ndarray  # Each level has its resolution over the total volume.

    @classmethod
    def at(cls, resolutions: np.ndarray, lineages: np.ndarray, volumes: np.ndarray) -> "NestedModularity":
        return cls(lineages.astype(np.int32), resolutions / (volumes.sum() or 1))

    @property
    def cut_factor(self) -> float:
        return 0.0


Objective = MapEquation | Modularity | NestedModularity


class MoveTerms(NamedTuple):
    """The terms are what stays the same during the moves."""

    k: int
    objective: Objective
    rounding: float  # This is the offset of the grid.


class Tables(NamedTuple):
    words: np.ndarray  # These hold each node's community and scale.
    table: np.ndarray  # This holds each community's cut and volume.
    total: float  # This is the sum of the cuts.
    moved: np.ndarray  # Each node has a bit, which is set if it moved in the last pass.
    terms: MoveTerms


class Changes(NamedTuple):
    """The changes say what a pass did to one block. The flags are packed as bits."""

    offset: int
    rows: int
    changed: np.ndarray  # This flags each row whose community, or weight to other communities, has changed.
    before: np.ndarray  # This and `after` hold that weight, for the changed rows.
    after: np.ndarray
    moved: np.ndarray  # This flags each of the changed rows that has moved.
    labels: np.ndarray  # This and `volumes` have an entry for each row that has moved.
    volumes: np.ndarray

    @classmethod
    def of(
        cls,
        offset: int,
        tagged_labels: np.ndarray,
        before: np.ndarray,
        after: np.ndarray,
        volumes: np.ndarray,
    ) -> "Changes":
        moved = tagged_labels >= MOVED
        changed = moved | (before != after)
        rows = np.flatnonzero(changed)
        movers = np.flatnonzero(moved)
        return cls(
            offset=offset,
            rows=len(tagged_labels),
            changed=np.packbits(changed),
            before=before[rows],
            after=after[rows],
            moved=np.packbits(moved[rows]),
            labels=tagged_labels[movers] & ~MOVED,
            volumes=volumes[movers],
        )


def as_bits(flags: np.ndarray) -> np.ndarray:
    """Pack the flags as bits, in the order that the kernels read them."""
    return np.packbits(flags, bitorder="little")


def tabulate(words: np.ndarray, outside: Any, volumes: Any, terms: MoveTerms) -> Tables:
    """Make the tables before any node has moved. They hold the words themselves, not a copy."""
    table = np.zeros((terms.k, 2))
    total = 0.0
    for rows in slices_of(len(words)):
        total += map_equation.tabulate(
            words[rows],
            outside[rows],
            volumes[rows].astype(np.float32, copy=False),
            terms.objective.cut_factor,
            terms.rounding,
            table,
        )
    return Tables(words, table, total, np.zeros(-(-len(words) // 8), np.uint8), terms)


def tabulate_states(tagged_labels: Any, scales: Any, outside: Any, volumes: Any, terms: MoveTerms) -> Tables:
    """Make the tables from the nodes' states, at any point of the moves."""
    words = node_words(tagged_labels, scales, len(tagged_labels))
    labels = labels_in(words)
    moved = as_bits(labels >= MOVED)
    labels &= ~MOVED
    return tabulate(words, outside, volumes, terms)._replace(moved=moved)


def patched(tables: Tables, changes: Any) -> Tables:
    """Bring the tables up to date in place. `changes` has an item for each block."""
    words, table, total, _, terms = tables
    moved = np.zeros_like(tables.moved)
    for change in (changes[number : number + 1][0] for number in range(len(changes))):
        rows = np.flatnonzero(np.unpackbits(change.changed, count=change.rows).view(bool))
        total += map_equation.follow_moves(
            nodes=change.offset + rows,
            before=change.before,
            after=change.after,
            has_moved=np.unpackbits(change.moved, count=len(rows)).view(bool),
            labels=change.labels,
            volumes=change.volumes,
            cut_factor=terms.objective.cut_factor,
            rounding=terms.rounding,
            words=words,
            table=table,
            moved=moved,
        )
    return Tables(words, table, total, moved, terms)
