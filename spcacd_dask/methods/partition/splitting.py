"""The split finds what the map equation cannot see: groups that have half their edges outside.

Each community, as a graph of its own, is split by modularity. The split is kept if it shortens the
description length of Zhang and Peixoto's planted partition model (2020). Its pieces are then tried.
"""

from dataclasses import replace

import numpy as np

from ...engine.shards import Part, Sharded, broadcast
from ...graph.blocks import Passes
from ...graph.store import Block
from ...storage.location import Location
from .. import sizes
from ..matrix.adjacency import Adjacency, block_degrees, block_squares
from ..matrix.by_label import LabelSums
from ..statistics import log_factorial
from .extraction import (
    LEFT_OUT,
    Counts,
    count_by_community,
    extracted_communities,
    inner_edges,
    lay_out,
    positions_of,
    renumbering,
)
from .labels import Partition, labels_in, node_words, numbered, row_weights
from .network import Network, louvain
from .shuffle import Bucket
from .tables import Modularity

LEAST_DEGREE = 4  # A community is tried only if its members' mean number of edges is at least this.
DEPTH = 3


def _log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return log_factorial(n) - log_factorial(k) - log_factorial(n - k)


def description_lengths(
    owners: np.ndarray, sizes: np.ndarray, volumes: np.ndarray, cuts: np.ndarray
) -> np.ndarray:
    """Give the description lengths of several partitioned graphs, in nats.

    `owners` has each piece's graph. The terms that no partition changes are left out.
    """

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values)

    inner = (volumes - cuts) / 2
    k = total(np.ones(len(owners)))
    n = total(sizes)
    inside = total(inner)
    between = total(cuts) / 2
    edges = total(log_factorial(volumes) - inner * np.log(2) - log_factorial(inner))
    edges += between * np.log(np.maximum(k * (k - 1) / 2, 1)) - log_factorial(between)
    counts = _log_choose(k + inside - 1, inside) + total(_log_choose(sizes + volumes - 1, volumes))
    partition = log_factorial(n) - total(log_factorial(sizes)) + _log_choose(n - 1, k - 1)
    return edges + counts + partition


def is_shorter(block: Block, labels: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Tell for each community whether its pieces describe it better. The block has only inner edges."""
    owners = np.empty(int(pieces.max()) + 1, np.int64)
    owners[pieces] = labels
    sizes = np.bincount(pieces)
    volumes = np.bincount(pieces, block_degrees(block))
    cuts = np.bincount(pieces, row_weights(block, node_words(pieces, None, block.rows)).outside)
    # Uneven weights count as fewer edges: (sum w)^2 / sum w^2.
    squares = np.bincount(labels, block_squares(block))
    edges_per_weight = np.bincount(owners, volumes) / np.maximum(squares, 1e-300)
    volumes = np.multiply(volumes, edges_per_weight[owners])
    split = description_lengths(owners, sizes, volumes, cuts * edges_per_weight[owners])
    whole_sizes = np.bincount(owners, sizes)
    whole_volumes = np.bincount(owners, volumes)
    k = len(edges_per_weight)
    whole = description_lengths(np.arange(k), whole_sizes, whole_volumes, np.zeros(k))
    return (split < whole) & (np.bincount(owners) > 1)


def _is_worth_trying(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return (nodes > 0) & (ends >= LEAST_DEGREE * nodes)


def _inside(block: Block, labels: np.ndarray, nodes: np.ndarray) -> Block:
    """Give the edges inside the communities of some nodes, which must be all their members, as a graph."""
    numbers = np.zeros(block.rows, np.uint32)
    numbers[nodes] = np.arange(len(nodes))
    return inner_edges(block, renumbering(labels, numbers), nodes)


def split_block(block: Block, labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Split all the communities of a graph in memory at once, by ignoring the edges between them."""
    labels, k = numbered(labels)
    nodes = np.arange(block.rows)  # The block has their rows, and their communities may still split.
    block = _inside(block, labels, nodes)
    for _ in range(DEPTH):
        communities = labels[nodes]
        ends = np.bincount(communities, np.diff(block.indptr))
        rows = np.flatnonzero(_is_worth_trying(np.bincount(communities), ends)[communities])
        if not len(rows):
            break
        if len(rows) < len(nodes):
            block = _inside(block, communities, rows)
            nodes = nodes[rows]
        communities, _ = numbered(labels[nodes])
        degrees = block_degrees(block)
        scaled_resolutions = 1 / np.maximum(np.bincount(communities, degrees), 1e-300)[communities]
        pieces, count = louvain(Network(block, degrees, Modularity(scaled_resolutions)), random)
        rows = np.flatnonzero(is_shorter(block, communities, pieces)[communities])
        block = _inside(block, pieces, rows)
        nodes = nodes[rows]
        labels[nodes] = k + pieces[rows]
        k += count
    return numbered(labels)[0]


def _choose_communities(sums: LabelSums, only: np.ndarray | None) -> Part[np.ndarray, list[int]]:
    """Lay out those that are worth trying. Any too large for a task are left to `methods.structure`."""
    counts = Counts.of_sums(sums)
    wanted = np.flatnonzero(
        _is_worth_trying(counts.nodes, counts.ends) & (counts.ends <= sizes.TASK_NONZEROS)
    )
    return lay_out(counts, wanted if only is None else np.intersect1d(wanted, only))


def _split_communities(bucket: Bucket, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each node's piece, counted within its community, and each community's number of pieces."""
    _, labels, block = bucket.read_in_order()
    block = replace(block, offset=0, indices=block.indices - np.uint32(bucket.start))
    labels, _ = numbered(labels - labels[0])
    pieces = split_block(block, labels, np.random.default_rng([seed, 4, bucket.start]))
    owners = np.empty(int(pieces.max()) + 1, np.int64)
    owners[pieces] = labels
    counts = np.bincount(owners)
    ranks = np.argsort(np.argsort(owners, kind="stable"))
    places = ranks - (np.cumsum(counts) - counts)[owners]
    return places.astype(np.uint32)[pieces], counts


def _number_pieces(starts: np.ndarray, found: np.ndarray) -> Part[np.ndarray, int]:
    """Give each community's first new label, and the number of labels. `found` counts the pieces."""
    counts = np.ones(len(starts), np.int64)
    counts[starts != LEFT_OUT] = found
    return Part((np.cumsum(counts) - counts).astype(np.uint32), int(counts.sum()))


def _label_pieces(rows: slice, words: np.ndarray, places: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Give each node the new label of its piece.

    `places` is in the order of the extracted nodes, and `firsts` has each community's first new label.
    """
    positions = positions_of(words[rows])
    copied = positions != LEFT_OUT
    labels = firsts[labels_in(words)[rows]]
    labels[copied] += places[positions[copied]]
    return labels


def split(
    matrix: Adjacency,
    partition: Partition,
    seed: int,
    scratch: Location,
    only: Sharded[np.ndarray] | None = None,
) -> Partition:
    engine = matrix.engine
    starts, cuts = engine.gather_part(_choose_communities, matrix.total(count_by_community, *partition), only)
    if not cuts:
        return partition
    with extracted_communities(matrix, partition.labels, starts, cuts, scratch) as extract:
        buckets = Passes(engine, extract.buckets, costs=[bucket.nonzeros for bucket in extract.buckets])
        places, found = buckets.map_several(_split_communities, seed)
        firsts, k = engine.gather_part(_number_pieces, starts, found)
        if k == partition.k:
            return partition
        labels = matrix.slices().map(_label_pieces, extract.words, broadcast(places), broadcast(firsts))
    return Partition(labels, k)
