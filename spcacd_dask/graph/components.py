"""Keeping only the largest connected component of a store."""

import logging
from typing import Any

import numpy as np

from ..engine.budget import Need
from ..engine.threads import Engine
from ..inputs import edges
from ..kernels import rows
from ..storage.location import Location
from . import blocking, store
from .graph import Graph
from .store import Block, BlockFile

log = logging.getLogger(__name__)


def _lowest_labels(file: BlockFile, labels: np.ndarray) -> np.ndarray:
    block, lowest = file.read(), labels[file.start : file.stop].copy()
    rows.lowest_neighbour(block.indptr, block.indices, labels, lowest)
    return lowest


def label_components(graph: Graph, engine: Engine) -> np.ndarray:
    """Each node's lowest relative. In a pass, every group so far joins its lowest neighbouring group."""
    labels = np.arange(graph.n_nodes, dtype=np.int32)
    while True:
        parents = labels.copy()

        def join(index: int, lowest: np.ndarray, old: np.ndarray = labels, new: np.ndarray = parents) -> None:
            file = graph.blocks[index]
            np.minimum.at(new, old[file.start : file.stop], lowest)

        engine.scan(_lowest_labels, graph.blocks, labels, join)
        if np.array_equal(parents, labels):
            return labels
        while not np.array_equal(labels := parents[parents], parents):
            parents = labels


def _rewrite(item: tuple[int, BlockFile], shared: tuple[np.ndarray, int, Location]) -> dict[str, Any]:
    (index, file), (numbers, nodes, target) = item, shared
    block, kept = file.read(), numbers[file.start : file.stop] >= 0
    lengths = np.diff(block.indptr)
    entries = np.repeat(kept, lengths)
    indptr = np.concatenate([[0], np.cumsum(lengths[kept])])
    weights = None if block.weights is None else block.weights[entries]
    indices = numbers[block.indices[entries]].view(np.uint32)
    return store.write_block(target, index, Block(0, indptr, indices, weights), nodes)


def write_largest_component(graph: Graph, engine: Engine, target: Location, signature: str | None) -> None:
    task = blocking.BUILD_BYTES * max(file.nonzeros for file in graph.blocks)
    engine.budget.require("Finding components", Need(48 * graph.n_nodes, 4 * graph.n_nodes, task))
    labels = label_components(graph, engine)
    kept = labels == np.bincount(labels).argmax()
    numbers, nodes = np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, np.int32(-1)), int(kept.sum())
    files = [file for file in graph.blocks if kept[file.start : file.stop].any()]
    blocks = engine.gather(_rewrite, list(enumerate(files)), (numbers, nodes, target), "Writing blocks")
    ids = store.write_ids(target, edges.take(graph.ids(), np.flatnonzero(kept)))
    outside = {"nodes outside the largest component": graph.n_nodes - nodes}
    origin = graph.manifest["origin"] | {"signature": signature}
    store.write_manifest(target, blocks, ids, origin | {"dropped": origin["dropped"] | outside})
    kept_edges = sum(block["nonzeros"] for block in blocks) // 2
    log.warning(
        "Kept the largest component: %s of %s nodes, %s edges",
        *(f"{count:,}" for count in (nodes, graph.n_nodes, kept_edges)),
    )
