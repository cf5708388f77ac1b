"""This module makes a large graph from copies of a real one, with a few edges that lead to another copy."""

from pathlib import Path

import numpy as np
import pandas as pd

COPIES = 10
CROSSING = 0.03  # This share of the edges leads to the same node of another copy.


def linked_copies(edges: np.ndarray) -> np.ndarray:
    """Give the copies' edges, one in each row. Of n nodes, the i-th smallest becomes c n + i in copy c."""
    ids, ends = np.unique(edges, return_inverse=True)
    sources, targets = ends.reshape(edges.shape).T
    random = np.random.default_rng(0)
    copies = []
    for copy in range(COPIES):
        crosses = random.random(len(edges)) < CROSSING
        other = (copy + random.integers(1, COPIES, len(edges))) % COPIES
        target_copy = np.where(crosses, other, copy)
        copies.append(np.column_stack([copy * len(ids) + sources, target_copy * len(ids) + targets]))
    return np.concatenate(copies)


def write_copies(graph: Path, file: Path, shrink: int) -> None:
    """Write linked copies of an edge list of integers. Only the lowest 1/`shrink` of its ids are kept."""
    edges = pd.read_csv(graph, sep=r"\s+", comment="#", header=None, usecols=[0, 1]).to_numpy()
    kept = edges[edges.max(axis=1) <= edges.max() // shrink]
    pd.DataFrame(linked_copies(kept)).to_csv(file, sep="\t", header=False, index=False)
