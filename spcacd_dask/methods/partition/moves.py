"""Local moves work on the rows of one block, and passes of them cover a graph of any size."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...engine.progress import Progress
from ...engine.shards import Broadcast, Part, Replica, Unjoined
from ...graph.store import Block
from ...kernels import map_equation, moves
from ...kernels.map_equation import MOVED
from ..matrix.passes import Half
from ..matrix.sums import Grid, RowSum
from ..snapshots import Snapshot
from .labels import LabelNumbering, Partition, ScaledGraph, labels_in, renumbered, row_weights
from .tables import (
    Changes,
    MapEquation,
    Modularity,
    MoveTerms,
    NestedModularity,
    Tables,
    patched,
    tabulate,
    tabulate_states,
)

log = logging.getLogger(__name__)

RESTING = 0.002  # The moves end with a round in which no larger share of the nodes moved.
SAVED_NAMES = ("marks", "outside", "awake")  # A checkpoint holds the `NodeStates` under these names.


class NodeStates(NamedTuple):
    """The nodes' states are kept between passes, as arrays in a task and as handles in the driver."""

    tagged_labels: Any  # These hold each node's community, and the bit MOVED.
    outside: Any  # This is each node's weight to other communities.
    awake: Any  # Only a node that is awake may move.


def move_rows(
    block: Block,
    order: np.ndarray,
    tables: Tables,
    volumes: np.ndarray,
    nodes: NodeStates,
    rounds_in_turn: int = 0,
    resting: float = 0.0,
) -> None:
    """Run `kernels.moves.move_rows`, which changes `nodes`."""
    objective = tables.terms.objective
    lineages = scaled_resolutions = None
    if isinstance(objective, NestedModularity):
        lineages, scaled_resolutions = objective
    if isinstance(objective, Modularity):
        scaled_resolutions = objective.scaled_resolutions[block.span]
    longest_row = int(np.diff(block.indptr).max(initial=0))
    moves.move_rows(
        block.offset,
        *block.csr,
        order=order,
        words=tables.words,
        table=tables.table,
        total_cut=tables.total,
        lineages=lineages,
        scaled_resolutions=scaled_resolutions,
        cut_factor=objective.cut_factor,
        pairs_up=isinstance(objective, MapEquation) and objective.pairs_up,
        rounds_in_turn=rounds_in_turn,
        resting=resting,
        volumes=volumes.astype(np.float32, copy=False),
        **nodes._asdict(),
        **moves.scratch(len(order), longest_row, 0 if lineages is None else len(tables.table)),
    )


def _weigh_nodes(block: Block, words: np.ndarray) -> Part[tuple[np.ndarray, ...], RowSum]:
    """Give the nodes' volumes and the fields of their first `NodeStates`, and report the total volume."""
    volumes, outside = row_weights(block, words)
    tagged_labels = labels_in(words)[block.span].copy()
    return Part((volumes, tagged_labels, outside, outside > 0), _sum_volumes(block.span, volumes))


def _sum_volumes(rows: slice, volumes: np.ndarray) -> RowSum:
    return RowSum.of(rows.start, volumes)


def _move_nodes(
    block: Block,
    tables: Tables,
    half: Half,
    volumes: np.ndarray,
    tagged_labels: np.ndarray,
    outside: np.ndarray,
    awake: np.ndarray,
) -> Part[tuple[Any, ...], int]:
    """Move one half of the nodes. Give the changes and the fields of `NodeStates`, and count the moves."""
    nodes = NodeStates(tagged_labels & ~MOVED, outside.copy(), awake.copy())
    map_equation.wake(block.indptr, block.indices, tables.moved, nodes.awake)
    move_rows(block, np.flatnonzero(half.of(block.offset, block.rows)), tables, volumes, nodes)
    changes = Changes.of(block.offset, nodes.tagged_labels, outside, nodes.outside, volumes)
    return Part(([changes], *nodes), len(changes.labels))


def _labels_in_use(tables: Tables) -> LabelNumbering:
    return LabelNumbering.of(labels_in(tables.words), tables.terms.k)


def move_in_halves(
    level: ScaledGraph,
    start: Partition | None,
    cut_factor: float,
    salts: list[int],
    saved: Snapshot | None,
    save: Callable[[Snapshot], None],
) -> Partition:
    """Run a round of local moves for each salt, in which each half of the nodes moves at once.

    With no start, every node begins alone. A cut is the sum of what its nodes saw at their last visits, which
    spares a pass for exact ones.
    """
    blocks = level.blocks
    words = level.words(start.labels if start else None)
    if saved:
        log.info("Resuming: the moves from round %d", saved.state["rounds"])
        rounds = saved.state["rounds"]
        k = saved.state["k"]
        volumes = saved.rows["volumes"]
        nodes = NodeStates(*(saved.rows[name] for name in SAVED_NAMES))
        total = blocks.slices().reduce(_sum_volumes, volumes)
    else:
        rounds = 0
        k = start.k if start else blocks.n
        (volumes, *fields), total = blocks.map_reduce(_weigh_nodes, words)
        nodes = NodeStates(*fields)
    grid = Grid.up_to(float(total) * max(cut_factor, 1))
    # At a high resolution the shortest code leaves each node of the graph itself alone, which is no answer.
    objective = MapEquation(cut_factor, pairs_up=cut_factor < 1 and level.scales is not None)
    terms = MoveTerms(k, objective, grid.offset)

    def tables_now() -> Replica[Tables]:
        handles = (nodes.tagged_labels, level.scales, nodes.outside, volumes)
        return Replica(tabulate_states, *(handle and Unjoined(handle) for handle in handles), terms)

    tables = tables_now().following(words, tabulate, Unjoined(nodes.outside), Unjoined(volumes), terms)
    with Progress("Finding communities", shown=not blocks.engine.nested) as progress:
        while rounds < len(salts):
            count = 0
            for part in (0, 1):
                half = Half(salts[rounds], part)
                (changes, *fields), moved = blocks.map_reduce(_move_nodes, tables, half, volumes, *nodes)
                nodes = NodeStates(*fields)
                tables = tables_now().following(tables, patched, Unjoined(changes))
                count += moved
            progress.advance(f"{count:,} of {blocks.n:,} moved")
            rounds = len(salts) if count <= RESTING * blocks.n else rounds + 1
            saved_rows = {"volumes": volumes, **dict(zip(SAVED_NAMES, nodes, strict=True))}
            save(Snapshot({"rounds": rounds, "k": k}, saved_rows))
    return renumbered(blocks, nodes.tagged_labels, Broadcast(_labels_in_use, tables))
