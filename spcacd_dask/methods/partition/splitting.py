"""Splitting what the map equation left whole. It cannot see groups that have half their edges outside.

Each community, as a graph of its own, is split by modularity. The split is kept if it shortens the
description length of Zhang and Peixoto's planted partition model (2020). Its pieces are then tried.
"""

from dataclasses import replace

import numpy as np

from ...engine.shards import Part
from ...graph.blocks import Passes
from ...graph.store import Block
from ...storage.location import Location
from ..matrix.adjacency import Adjacency, block_degrees, block_squares
from .contraction import row_lengths
from .extraction import LARGEST_BUCKET, LEFT_OUT, Bucket, extracted, positions_of
from .levels import Partition
from .modularity import Network, louvain
from .moves import node_words, numbered, relabelled

FEWEST_NODES = 24
LEAST_DEGREE = 4  # the mean, inside the community
DEPTH = 3


def log_factorial(x: np.ndarray) -> np.ndarray:
    """Stirling's series at x + 3, good to six decimals. SciPy takes longer to import than a split to run."""
    x = np.maximum(x, 0.0)
    y = x + 3
    return (
        (y + 0.5) * np.log(y)
        - y
        + 0.918938533
        + 1 / (12 * y)
        - 1 / (360 * y**3)
        - np.log((x + 1) * (x + 2) * y)
    )


def _log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return log_factorial(n) - log_factorial(k) - log_factorial(n - k)


def description_lengths(
    owners: np.ndarray, sizes: np.ndarray, volumes: np.ndarray, cuts: np.ndarray
) -> np.ndarray:
    """Of several graphs, in nats, less what no partition changes. `owners` is each piece's graph."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values)

    inner = (volumes - cuts) / 2
    k, n, inside, between = total(np.ones(len(owners))), total(sizes), total(inner), total(cuts) / 2
    edges = total(log_factorial(volumes) - inner * np.log(2) - log_factorial(inner))
    edges += between * np.log(np.maximum(k * (k - 1) / 2, 1)) - log_factorial(between)
    counts = _log_choose(k + inside - 1, inside) + total(_log_choose(sizes + volumes - 1, volumes))
    partition = log_factorial(n) - total(log_factorial(sizes)) + _log_choose(n - 1, k - 1)
    return edges + counts + partition


def is_shorter(block: Block, labels: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """For each community of a block that has only inner edges: do its pieces describe it better?"""
    degrees = block_degrees(block)
    sizes, volumes, squares = (
        np.bincount(labels, values) for values in (None, degrees, block_squares(block))
    )
    worth = volumes / np.maximum(squares, 1e-300)  # uneven weights count as fewer edges: (sum w)^2 / sum w^2
    degrees = degrees * worth[labels]
    _, outside = relabelled(block, node_words(pieces, None, block.rows)).sums
    owners = np.empty(int(pieces.max()) + 1, np.int64)
    owners[pieces] = labels
    cuts = np.bincount(pieces, outside * worth[labels])
    split = description_lengths(owners, np.bincount(pieces), np.bincount(pieces, degrees), cuts)
    k = len(sizes)
    whole = description_lengths(np.arange(k), sizes, np.bincount(labels, degrees), np.zeros(k))
    return (split < whole) & (np.bincount(owners) > 1)


def split_block(block: Block, labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For a graph in memory. All its communities are split at once, by ignoring the edges between them."""
    network = Network.of(block, np.zeros(block.rows))
    labels, _ = numbered(labels)
    open_nodes = np.ones(block.rows, bool)  # those of communities that may still split
    alone = np.arange(block.rows) + block.rows
    for _ in range(DEPTH):
        network = network.within(np.where(open_nodes, labels, alone))
        sizes = np.bincount(labels)
        ends = np.bincount(labels, np.diff(network.block.indptr))
        open_nodes = ((sizes >= FEWEST_NODES) & (ends >= LEAST_DEGREE * sizes))[labels]
        if not open_nodes.any():
            break
        if not open_nodes.all():
            network = network.within(np.where(open_nodes, labels, alone))
        degrees = block_degrees(network.block)
        charges = 1 / np.maximum(np.bincount(labels, degrees), 1e-300)[labels]
        pieces, count = louvain(replace(network, volumes=degrees, charges=charges), random)
        open_nodes &= is_shorter(network.block, labels, pieces)[labels]
        if not open_nodes.any():
            break
        labels, _ = numbered(np.where(open_nodes, pieces, count + labels))
    return labels


def _worth_trying(labels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Those too large for a task are left to the eigensolver; see `fit.structure`."""
    sizes, ends = np.bincount(labels), np.bincount(labels, lengths)
    return np.flatnonzero((sizes >= FEWEST_NODES) & (ends >= LEAST_DEGREE * sizes) & (ends <= LARGEST_BUCKET))


def _unread(bucket: Bucket) -> Bucket:
    return bucket


def _split_bucket(bucket: Bucket, seed: int) -> np.ndarray:
    block, labels = bucket.read_labelled()
    block = replace(block, offset=0, indices=block.indices - np.uint32(bucket.start))
    return split_block(block, labels, np.random.default_rng([seed, 4, bucket.start])) + np.uint32(
        bucket.start
    )


def _with_pieces(labels: np.ndarray, words: np.ndarray, pieces: np.ndarray) -> Part[np.ndarray, int]:
    """`pieces` is in the order of the extracted nodes. They are numbered in place of their community."""
    positions = positions_of(words)
    copied = positions != LEFT_OUT
    finer = labels.astype(np.int64)
    finer[copied] = finer.max() + 1 + pieces[positions[copied]].astype(np.int64)
    finer, k = numbered(finer)
    owners = np.empty(k, np.int64)
    owners[finer] = labels
    numbers = np.argsort(np.argsort(owners, kind="stable")).astype(np.uint32)
    return Part(numbers[finer], k)


def split(
    matrix: Adjacency, partition: Partition, seed: int, scratch: Location, only: np.ndarray | None = None
) -> Partition:
    engine = matrix.engine
    wanted = engine.gather(_worth_trying, partition.labels, matrix.map(row_lengths))
    if only is not None:
        wanted = np.intersect1d(wanted, only)
    if not len(wanted):
        return partition
    with extracted(matrix, partition.labels, wanted, scratch, whole=True) as extract:
        pieces = Passes(engine, extract.buckets, _unread, step=None).map(_split_bucket, seed)
        finer = Partition(*engine.gather_part(_with_pieces, partition.labels, extract.words, pieces))
    return finer if finer.k > partition.k else partition
