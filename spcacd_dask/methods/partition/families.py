"""The family of each community: the one that it was split from."""

import numpy as np

from ...engine.shards import Sharded
from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from .levels import Partition
from .links import Links, community_links
from .moves import Level


def _families(wholes: np.ndarray, pieces: np.ndarray, links: Links, volumes: np.ndarray) -> np.ndarray:
    family = np.zeros(len(volumes), np.int64)
    family[pieces] = wholes
    loops = links.where(links.first == links.second)
    inside = np.bincount(loops.first, loops.weight, len(volumes))
    own, _, weight = links.where(family[links.first] == family[links.second]).between()
    closest = np.zeros(len(volumes))
    np.maximum.at(closest, own, weight)
    ratios = np.clip(closest / np.maximum(inside, 1e-300), 1e-9, 1e9)
    return np.column_stack([family, ratios])[volumes > 0]  # a piece with no edges gets no column of V


def find_families(
    matrix: Adjacency, wholes: Partition, pieces: Partition, scratch: Location
) -> Sharded[np.ndarray]:
    """For each column of V: its family, and its weight to its closest sibling over its weight inside."""
    links, volumes = community_links(Level(matrix), pieces, scratch, strongest=4)
    return matrix.engine.gather_rows(_families, wholes.labels, pieces.labels, links, volumes)
