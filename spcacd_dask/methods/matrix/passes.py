"""One pass of an iteration consists of a rule for V's rows, and the rows whose turn it is."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...engine.shards import Sharded
from ...graph.store import Block
from ...kernels import halves, packed
from .basis import Basis
from .sharded import ShardedBasis

NO_SUMS = np.empty(0, np.int64)
# The two lowest bits of a row's flags say when it last changed, and the others count its changes.
THIS_ITERATION = 1
LAST_ITERATION = 2
ONE_CHANGE = 4
# Two neighbours can take and drop each other's communities for ever. So a row rests after so many changes.
MOST_CHANGES = 3


class NewRows(NamedTuple):
    rows: Basis | None  # They are None if they alone outgrow the memory limit.
    sums: np.ndarray = NO_SUMS  # The model estimates its parameters from these integers.


class RowRule(Protocol):
    """A rule says what a task does to some rows. It is sent to the workers, so it holds no handle."""

    def operand(self, basis: Basis) -> Any:
        """Give V in the form that `update_rows` reads fastest."""

    def columns(self, basis: Basis, *tables: Any) -> Any:
        """Give what `update_rows` needs to know of the communities."""

    def update_rows(
        self, block: Block, chosen: np.ndarray, old: Basis, operand: Any, columns: Any, *row_inputs: Any
    ) -> NewRows:
        """Give the new values of the block's chosen rows. `old` has the block's present rows."""


class RowUpdate(NamedTuple):
    """An update describes the next V. Nothing is computed yet."""

    basis: ShardedBasis
    rule: RowRule
    tables: tuple[Any, ...] = ()  # These are the further arguments of the rule's `columns`.
    unit_columns: bool = False
    row_inputs: tuple[Any, ...] = ()  # `update_rows` gets its own block's part of each of these.


@lru_cache(1024)
def salt_of(*numbers: int) -> int:
    """Give a salt for the kernels' hashes, which depends on these numbers alone."""
    return int(np.random.SeedSequence(numbers).generate_state(1, np.uint64)[0])


class Half(NamedTuple):
    """A half has the nodes that a salted hash puts in one part. With more than two parts it is smaller."""

    salt: int
    part: int
    parts: int = 2

    def of(self, first: int, count: int) -> np.ndarray:
        chosen = np.empty(count, bool)
        halves.choose_part(first, np.uint64(self.salt), self.part, self.parts, chosen)
        return chosen


class Turn(NamedTuple):
    """A turn says which rows a pass updates."""

    half: Half | None = None  # None stands for all the rows.
    keeps_flags: bool = False  # If so, the pass notes which rows change.
    flags: Sharded[np.ndarray] | None = None  # These come from the pass before.
    lets_rows_sleep: bool = False  # If so, a row stays as it is unless enough neighbours have changed.

    @property
    def begins_iteration(self) -> bool:
        return self.half is None or self.half.part == 0


class Updated(NamedTuple):
    """A pass gives the new V, and an account of what changed."""

    rows: Sharded[Basis]
    changes: Sharded[Any] | None  # These are the `ChangedRows` of each block, if they were listed.
    tally: np.ndarray  # The tally of `merge_rows` is followed by the rule's sums.
    flags: Sharded[np.ndarray] | None = None


class Operator(Protocol):
    """An operator is what an iteration needs of a matrix. Several bases share one pass."""

    def measure(self, bases: Sequence[ShardedBasis]) -> None:
        """Give each basis its `products`."""

    def update(self, updates: Sequence[RowUpdate], turns: Sequence[Turn]) -> list[Updated]:
        """For each update, give its V with the rows of its turn replaced."""

    def volumes(self, basis: ShardedBasis) -> Any:
        """Give V'd, as an argument for tasks."""


def aged(flags: np.ndarray) -> np.ndarray:
    """Give the flags as the next iteration sees them."""
    return flags - flags % ONE_CHANGE + (flags & THIS_ITERATION) * np.uint8(LAST_ITERATION)


def recent_changes(flags: np.ndarray, begins_iteration: bool) -> np.ndarray:
    """Give a bit for each node, which is set if it has changed in this iteration or the last."""
    wanted = THIS_ITERATION if begins_iteration else THIS_ITERATION | LAST_ITERATION
    return np.packbits(flags & wanted, bitorder="little")


def awake_rows(block: Block, chosen: np.ndarray, flags: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Give the chosen rows that may still change, and have enough neighbours among the recent changes."""
    awake = np.zeros(block.rows, bool)
    rows = np.flatnonzero(chosen & (flags < MOST_CHANGES * ONE_CHANGE))
    halves.find_awake(block.indptr, block.indices, rows, changes, awake)
    return awake


def flagged(flags: np.ndarray, changed: np.ndarray, begins_iteration: bool) -> np.ndarray:
    """Give the flags after a pass that has changed these rows."""
    flags = aged(flags) if begins_iteration else flags.copy()
    flags[changed] = (flags[changed] | THIS_ITERATION) + ONE_CHANGE
    return flags


def take_rows(block: Block, chosen: np.ndarray | None) -> Block:
    if chosen is None or len(rows := chosen.nonzero()[0]) == block.rows:
        return block
    return select_rows(block, rows)


def select_rows(block: Block, rows: np.ndarray) -> Block:
    """Give some distinct rows of the block, in the order given."""
    indptr = np.empty(len(rows) + 1, np.int64)

    def take(values: np.ndarray) -> np.ndarray:
        out = np.empty(len(values), np.uint32)
        halves.take_rows(block.indptr, values.view(np.uint32), rows, indptr, out)
        return out[: indptr[-1]].view(values.dtype)

    return Block(
        block.offset, indptr, take(block.indices), None if block.weights is None else take(block.weights)
    )


def merge_rows(
    first: int, chosen: np.ndarray, old: Basis, new: Basis | None, counted: np.ndarray | None = None
) -> tuple[Basis, np.ndarray]:
    """Give the old rows with the new ones in the chosen places, and a tally of the change.

    The tally is of the `counted` rows, which must include the chosen ones.
    """
    tally = np.zeros(halves.SLOTS, np.int64)
    if new is None:
        chosen = np.zeros_like(chosen)
        new = old
        tally[halves.OVERFLOW] = 1
    room = packed.count_entries(old.words) + len(new.side)
    words = old.words.copy()
    side = np.empty(room, np.uint64)
    rows = np.flatnonzero(chosen if counted is None else counted)
    tally[halves.SIDE] = halves.merge_rows(
        first, chosen, rows, old.side, new.words, new.side, words, side, tally
    )
    return Basis(words, side[: tally[halves.SIDE]].copy(), old.k), tally
