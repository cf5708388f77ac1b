"""Local moves: nodes join the neighbouring community that shortens the map equation's code most."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...engine.progress import Progress
from ...engine.shards import Broadcast, Part, Replica, Unjoined
from ...graph.store import Block
from ...kernels import map_equation
from ...kernels.map_equation import MOVED
from ..matrix.passes import Half
from ..matrix.snapshots import Snapshot
from ..matrix.sums import Grid, RowSum
from .labels import Level, Numbering, Partition, labels_in, node_words, numbered, renumbered, row_weights
from .tables import Changes, Tables, Terms, as_bits, patched, tabulate, tabulate_marks

log = logging.getLogger(__name__)

RESTING = 0.002  # moves end when no more than this share of the nodes moved in a round


class _Nodes(NamedTuple):
    """What is kept of each node between passes: arrays in a task, and handles in the driver."""

    marks: Any  # its community, and the bit MOVED
    outside: Any  # its weight to other communities
    awake: Any  # might it move?


def _move(
    block: Block, rows: np.ndarray, tables: Tables, volumes: np.ndarray, nodes: _Nodes, *, in_turn: bool
) -> float:
    """Move some rows, changing `nodes`. Gives the total cut."""
    size = max(4 * int(np.diff(block.indptr).max(initial=0)), 16)
    total = map_equation.move_rows(
        block.offset,
        *block.csr,
        rows=rows,
        words=tables.words,
        table=tables.table,
        total=tables.total,
        cut_factor=tables.terms.cut_factor,
        in_turn=in_turn,
        pairs_up=tables.terms.pairs_up,
        volumes=volumes,
        marks=nodes.marks,
        outside=nodes.outside,
        awake=nodes.awake,
        keys=np.full(size, 2**32 - 1, np.uint32),
        pulls=np.empty(size),
        slots=np.empty(size, np.uint32),
    )
    return float(total)


def _weighed(block: Block, words: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give each node's volume, and the fields of `_Nodes`."""
    volumes, outside = row_weights(block, words)
    return volumes.copy(), labels_in(words)[block.span].copy(), outside.copy(), outside > 0


def _weigh_nodes(block: Block, words: np.ndarray) -> Part[tuple[np.ndarray, ...], RowSum]:
    volumes, *fields = _weighed(block, words)
    return Part((volumes, *fields), _sum_volumes(block.span, volumes))


def _sum_volumes(rows: slice, volumes: np.ndarray) -> RowSum:
    return RowSum.of(rows.start, volumes)


def _move_nodes(
    block: Block,
    tables: Tables,
    half: Half,
    volumes: np.ndarray,
    marks: np.ndarray,
    outside: np.ndarray,
    awake: np.ndarray,
) -> Part[tuple[Any, ...], int]:
    """Its rows are the changes, and the fields of `_Nodes`."""
    nodes = _Nodes(marks & ~MOVED, outside.copy(), awake.copy())
    map_equation.wake(block.indptr, block.indices, tables.moved, nodes.awake)
    rows = np.flatnonzero(nodes.awake & half.of(block.offset, block.rows))
    _move(block, rows, tables, volumes, nodes, in_turn=False)
    changes = Changes.of(block.offset, nodes.marks, outside, nodes.outside, volumes)
    return Part(([changes], *nodes), len(changes.labels))


def _labels_in_use(tables: Tables) -> Numbering:
    return Numbering.of(labels_in(tables.words), tables.terms.k)


def move_in_halves(
    level: Level,
    start: Partition | None,
    cut_factor: float,
    salts: list[int],
    saved: Snapshot | None,
    save: Callable[[Snapshot], None],
) -> Partition:
    """A round for each salt, in which each half of the nodes moves at once.

    A cut is the sum of what its nodes saw at their last visits, which spares a pass for exact ones.
    """
    blocks = level.blocks
    words = level.words(start.labels if start else None)
    if saved:
        log.info("Resuming: the moves from round %d", saved.state["rounds"])
        rounds, k = saved.state["rounds"], saved.state["k"]
        volumes = saved.rows["volumes"]
        nodes = _Nodes(*(saved.rows[name] for name in _Nodes._fields))
        total = blocks.slices().reduce(_sum_volumes, volumes)
    else:
        rounds, k = 0, start.k if start else blocks.n
        (volumes, *fields), total = blocks.map_reduce(_weigh_nodes, words)
        nodes = _Nodes(*fields)
    grid = Grid.up_to(float(total) * max(cut_factor, 1))
    # At a high resolution the shortest code leaves each node of the graph itself alone, which is no answer.
    terms = Terms(k, cut_factor, grid.offset, pairs_up=cut_factor < 1 and level.scales is not None)

    def tables_now() -> Replica[Tables]:
        handles = (nodes.marks, level.scales, nodes.outside, volumes)
        return Replica(tabulate_marks, *(own and Unjoined(own) for own in handles), terms)

    tables = tables_now().following(words, tabulate, Unjoined(nodes.outside), Unjoined(volumes), terms)
    with Progress("Finding communities", shown=not blocks.engine.nested) as progress:
        while rounds < len(salts):
            count = 0
            for part in (0, 1):
                half = Half(salts[rounds], part)
                (changes, *fields), moved = blocks.map_reduce(_move_nodes, tables, half, volumes, *nodes)
                nodes = _Nodes(*fields)
                tables = tables_now().following(tables, patched, Unjoined(changes))
                count += moved
            progress.advance(f"{count:,} of {blocks.n:,} moved")
            rounds = len(salts) if count <= RESTING * blocks.n else rounds + 1
            save(Snapshot({"rounds": rounds, "k": k}, {"volumes": volumes, **nodes._asdict()}))
    return renumbered(blocks, nodes.marks, Broadcast(_labels_in_use, tables))


def move_in_turn(
    block: Block, labels: np.ndarray | None, cut_factor: float, rounds: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """On a graph in memory, where each node can see the moves before its own."""
    words = node_words(labels, None, block.rows)
    volumes, marks, outside, awake = _weighed(block, words)
    nodes = _Nodes(marks, outside, awake)
    tables = tabulate(words, outside, volumes, Terms(block.rows, cut_factor, rounding=0.0, pairs_up=False))
    order = random.permutation(block.rows)
    for _ in range(rounds):
        total = _move(block, order[awake[order]], tables, volumes, nodes, in_turn=True)
        tables = tables._replace(total=total)
        moved = marks >= MOVED
        map_equation.wake(block.indptr, block.indices, as_bits(moved), awake)
        marks &= ~MOVED
        if np.count_nonzero(moved) <= RESTING * block.rows:
            break
    return numbered(marks)
