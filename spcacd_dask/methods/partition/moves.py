"""Local moves: nodes join the neighbouring community that shortens the map equation's code most."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.progress import Progress
from ...engine.shards import Broadcast, Part, Sharded
from ...graph.blocks import RowBlocks
from ...graph.store import Block
from ...kernels import map_equation
from ...kernels.map_equation import MOVED
from ..matrix.product import Half
from ..matrix.snapshots import Snapshot

log = logging.getLogger(__name__)

RESTING = 0.002  # moves end when no more than this share of the nodes moved in a round


@dataclass(frozen=True)
class Level:
    """A graph, in which an edge's weight is multiplied by the scales of its two ends."""

    blocks: RowBlocks
    scales: Sharded | None = None


def node_words(labels: np.ndarray | None, scales: np.ndarray | None, n: int) -> np.ndarray:
    """With no labels, every node is alone."""
    halves = np.empty((n, 2), np.uint32)
    halves[:, 0] = np.arange(n, dtype=np.uint32) if labels is None else labels
    halves.view(np.float32)[:, 1] = 1 if scales is None else scales
    return halves.view(np.uint64).ravel()


class Relabelled(NamedTuple):
    columns: np.ndarray  # each edge's far community
    values: np.ndarray  # and its scaled weight
    sums: np.ndarray  # the rows' volumes, and below them their weights to other communities


def relabelled(block: Block, words: np.ndarray) -> Relabelled:
    columns, values = np.empty(len(block.indices), np.uint32), np.empty(len(block.indices))
    sums = np.empty((2, block.rows), np.float32)
    map_equation.relabel(block.offset, *block.csr, words, columns, values, sums)
    return Relabelled(columns, values, sums)


def numbered(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """With the unused numbers squeezed out, and how many remain."""
    used = np.zeros(int(labels.max()) + 1, bool)
    used[labels] = True
    return (np.cumsum(used, dtype=np.uint32) - np.uint32(1))[labels], int(used.sum())


class _Tables(NamedTuple):
    words: np.ndarray
    table: np.ndarray  # each community's cut and volume
    total: float
    cut_factor: float
    pairs_up: bool = False


def _tabulate(
    marks: np.ndarray,
    outside: np.ndarray,
    volumes: np.ndarray,
    scales: np.ndarray | None,
    cut_factor: float,
    k: int,
) -> _Tables:
    words, table = np.empty(len(marks), np.uint64), np.zeros((k, 2))
    # At a high resolution the shortest code leaves each node of the graph itself alone, which is no answer.
    pairs_up = cut_factor < 1 and scales is not None
    scales = np.ones(len(marks), np.float32) if scales is None else scales
    total = map_equation.tabulate(marks, outside, volumes, scales, cut_factor, words, table)
    return _Tables(words, table, total, cut_factor, pairs_up)


def _moved_bits(marks: np.ndarray) -> np.ndarray:
    return np.packbits(marks >= MOVED, bitorder="little")


class _Nodes(NamedTuple):
    """What is kept of each node between passes: arrays in a task, and handles in the driver."""

    marks: Any  # its community, and the bit MOVED
    outside: Any  # its weight to other communities
    awake: Any  # might it move?


def _move(
    block: Block, rows: np.ndarray, tables: _Tables, volumes: np.ndarray, nodes: _Nodes, *, in_turn: bool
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
        cut_factor=tables.cut_factor,
        in_turn=in_turn,
        pairs_up=tables.pairs_up,
        volumes=volumes,
        marks=nodes.marks,
        outside=nodes.outside,
        awake=nodes.awake,
        keys=np.full(size, 2**32 - 1, np.uint32),
        pulls=np.empty(size),
        slots=np.empty(size, np.uint32),
    )
    return float(total)


def _survey(block: Block, words: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each node's volume, and the fields of `_Nodes`."""
    volumes, outside = relabelled(block, words).sums
    marks = words[block.offset : block.offset + block.rows].astype(np.uint32)
    return volumes.copy(), marks, outside.copy(), outside > 0


def _half_pass(
    block: Block,
    tables: _Tables,
    moved: np.ndarray,
    half: Half,
    volumes: np.ndarray,
    marks: np.ndarray,
    outside: np.ndarray,
    awake: np.ndarray,
) -> Part[tuple[np.ndarray, ...], int]:
    nodes = _Nodes(marks & ~MOVED, outside.copy(), awake.copy())
    map_equation.wake(block.indptr, block.indices, moved, nodes.awake)
    rows = np.flatnonzero(nodes.awake & half.of(block.offset, block.rows))
    _move(block, rows, tables, volumes, nodes, in_turn=False)
    return Part(tuple(nodes), int(np.count_nonzero(nodes.marks >= MOVED)))


def _finish(marks: np.ndarray) -> Part[np.ndarray, int]:
    return Part(*numbered(marks & ~MOVED))


def move_in_halves(
    level: Level,
    start: tuple[Sharded, int] | None,
    cut_factor: float,
    salts: list[int],
    saved: Snapshot | None,
    save: Callable[[Snapshot], None],
) -> tuple[Sharded, int]:
    """A round for each salt, in which each half of the nodes moves at once. Gives labels, and their number.

    A cut is the sum of what its nodes saw at their last visits, which spares a pass for exact ones.
    """
    blocks = level.blocks
    if saved:
        log.info("Resuming: the moves from round %d", saved.state["rounds"])
        rounds, k = saved.state["rounds"], saved.state["k"]
        volumes = saved.rows["volumes"]
        nodes = _Nodes(*(saved.rows[name] for name in _Nodes._fields))
    else:
        rounds = 0
        labels, k = start or (None, blocks.n)
        volumes, *fields = blocks.map_several(_survey, Broadcast(node_words, labels, level.scales, blocks.n))
        nodes = _Nodes(*fields)
    with Progress("Finding communities", shown=not blocks.engine.nested) as progress:
        while rounds < len(salts):
            count = 0
            for part in (0, 1):
                tables = Broadcast(
                    _tabulate, nodes.marks, nodes.outside, volumes, level.scales, cut_factor, k
                )
                moved = Broadcast(_moved_bits, nodes.marks)
                half = Half(salts[rounds], part)
                outcome = blocks.map_reduce(_half_pass, tables, moved, half, volumes, *nodes)
                nodes = _Nodes(*outcome.rows)
                count += outcome.report
            progress.advance(f"{count:,} of {blocks.n:,} moved")
            rounds = len(salts) if count <= RESTING * blocks.n else rounds + 1
            save(Snapshot({"rounds": rounds, "k": k}, {"volumes": volumes, **nodes._asdict()}))
    labels, k = blocks.engine.gather_part(_finish, nodes.marks)
    return labels, k


def move_in_turn(
    block: Block, labels: np.ndarray | None, cut_factor: float, rounds: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """On a graph in memory, where each node can see the moves before its own."""
    volumes, marks, outside, awake = _survey(block, node_words(labels, None, block.rows))
    nodes = _Nodes(marks, outside, awake)
    tables = _tabulate(marks, outside, volumes, None, cut_factor, block.rows)
    order = random.permutation(block.rows)
    for _ in range(rounds):
        total = _move(block, order[awake[order]], tables, volumes, nodes, in_turn=True)
        tables = tables._replace(total=total)
        count = np.count_nonzero(marks >= MOVED)
        map_equation.wake(block.indptr, block.indices, _moved_bits(marks), awake)
        marks &= ~MOVED
        if count <= RESTING * block.rows:
            break
    return numbered(marks)
