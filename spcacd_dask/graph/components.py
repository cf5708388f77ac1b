"""This module finds the connected components of a graph or of its communities, and can keep the largest."""

from functools import reduce
from types import SimpleNamespace
from typing import Any, Protocol, cast

import numpy as np

from ..engine.budget import Need
from ..engine.pieces import slices_of
from ..engine.shards import Broadcast, Part, Replica, Sharded, Unjoined
from ..engine.threads import Engine
from ..kernels import packed, unions
from ..notices import notify
from ..read import edges
from ..storage.location import Location
from . import blocking, store
from .blocks import RowBlocks
from .graph import Graph
from .store import Block, BlockFile, BlockRecord


class PackedCover(Protocol):
    """A cover has each node's communities, packed as `kernels.packed` describes. A `Basis` is one."""

    words: np.ndarray
    side: np.ndarray
    k: int


def _everyone(n: int) -> PackedCover:
    return cast(PackedCover, SimpleNamespace(words=np.zeros(n, np.uint64), side=np.empty(0, np.uint64), k=1))


def entry_numbers(cover: PackedCover, rows: slice) -> np.ndarray:
    """Give the numbers by which `kernels.unions` knows the entries of some rows, in CSR order."""
    words = cover.words[rows]
    is_link = (words & packed.LINK) > 0
    counts = packed.row_lengths(words)
    in_side = len(cover.words) + (words >> np.uint64(32)).astype(np.int64)
    firsts = np.where(is_link, in_side, np.arange(rows.start, rows.stop))
    ends = np.cumsum(counts)
    return np.repeat(firsts - ends + counts, counts) + np.arange(ends[-1])


def _apart(cover: PackedCover) -> np.ndarray:
    count = len(cover.words) + len(cover.side)
    return np.arange(count, dtype=np.int32 if count < 2**31 else np.int64)


def _floors(cover: PackedCover) -> np.ndarray:
    """Give each community's lowest number, which becomes the root of its largest piece as a rule."""
    floors = np.full(cover.k, len(cover.words) + len(cover.side))
    unions.find_floors(cover.words, cover.side, floors)
    return floors


def _find_hooks(
    block: Block,
    cover: PackedCover,
    roots: np.ndarray,
    floors: np.ndarray,
    enough: int,
    awake: np.ndarray | None,
) -> Part[tuple[np.ndarray, np.ndarray], int]:
    """Find a block's pairs of roots to hook, and its nodes that are still awake. Report the pairs' count."""
    awake = np.ones(block.rows, bool) if awake is None else awake.copy()
    pairs = np.empty((packed.count_entries(cover.words[block.span]), 2), roots.dtype)
    arrays = (block.indptr, block.indices, cover.words, cover.side, roots, floors)
    count = unions.find_hooks(block.offset, *arrays, enough, awake, pairs)
    return Part((pairs[:count].copy(), awake), count)


def _hooked(roots: np.ndarray, pairs: Any) -> np.ndarray:
    """Apply one round's hooks in place."""
    for rows in slices_of(len(pairs)):
        unions.hook(roots, pairs[rows])
    unions.shortcut(roots)
    return roots


def _roots_after(cover: PackedCover, rounds: list[Any]) -> np.ndarray:
    return reduce(_hooked, rounds, _apart(cover))


def find_pieces(matrix: RowBlocks, cover: Broadcast) -> Replica[np.ndarray]:
    """Give each entry of a cover, by its number, the lowest number in its connected piece of a community.

    In a round, each piece hooks onto the lowest one next to it (Shiloach and Vishkin, 1982), so the rounds
    grow as the logarithm of the nodes. The blocks find the hooks, and each process follows them in its own
    copy of the roots. The first rounds join nearly everything, and so they read only a few edges a node.
    """
    rounds: list[Unjoined] = []
    roots = Replica(_roots_after, cover, [])
    floors = Replica(_floors, cover)
    awake = None
    while True:
        enough = min(2 ** len(rounds) ** 2, matrix.n)
        (pairs, awake), count = matrix.map_reduce(_find_hooks, cover, roots, floors, enough, awake)
        if not count:
            return roots
        rounds = [*rounds, Unjoined(pairs)]
        roots = Replica(_roots_after, cover, rounds).following(roots, _hooked, rounds[-1])


def _own_roots(rows: slice, roots: np.ndarray) -> np.ndarray:
    return roots[rows].copy()


def find_components(matrix: RowBlocks) -> Sharded:
    """Give the lowest node of each node's component."""
    return matrix.slices().map(_own_roots, find_pieces(matrix, Broadcast(_everyone, matrix.n)))


def _rewrite(item: tuple[int, BlockFile], shared: tuple[np.ndarray, int, Location]) -> BlockRecord:
    (index, file) = item
    (numbers, nodes, target) = shared
    block = file.read()
    kept = numbers[file.start : file.stop] >= 0
    lengths = np.diff(block.indptr)
    entries = np.repeat(kept, lengths)
    indptr = np.concatenate([[0], np.cumsum(lengths[kept])])
    weights = None if block.weights is None else block.weights[entries]
    indices = numbers[block.indices[entries]].view(np.uint32)
    return store.write_block(target, index, Block(0, indptr, indices, weights), nodes)


def write_largest_component(graph: Graph, engine: Engine, target: Location, signature: str | None) -> None:
    task = blocking.BUILD_BYTES * max(file.nonzeros for file in graph.blocks)
    engine.budget.require("Finding components", Need(56 * graph.n_nodes, 4 * graph.n_nodes, task))
    labels = engine.fetch(find_components(RowBlocks(engine, graph.blocks, (graph.fingerprint, None))))
    kept = labels == np.bincount(labels).argmax()
    numbers = np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, np.int32(-1))
    nodes = int(kept.sum())
    files = [file for file in graph.blocks if kept[file.start : file.stop].any()]
    blocks = engine.collect(_rewrite, list(enumerate(files)), (numbers, nodes, target), "Writing blocks")
    ids = store.write_ids(target, edges.take(graph.ids(), np.flatnonzero(kept)))
    outside = {"nodes outside the largest component": graph.n_nodes - nodes}
    kept_edges = sum(block["nonzeros"] for block in blocks) // 2
    notice = f"Kept the largest component: {nodes:,} of {graph.n_nodes:,} nodes, {kept_edges:,} edges"
    origin = graph.manifest["origin"].copy()
    origin["signature"], origin["dropped"] = signature, origin["dropped"] | outside
    origin["notices"] = [*graph.notices, notice]
    if (table := graph.node_table()) is not None:
        origin["node_table"] = store.write_node_table(target, table.filter(edges.to_arrow_mask(kept)))
    store.write_manifest(target, blocks, ids, origin)
    notify(notice)
