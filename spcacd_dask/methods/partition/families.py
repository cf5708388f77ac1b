"""The family of each community: the one that it was split from."""

import numpy as np

from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from .labels import Level, Partition
from .links import Links, community_links


def _wholes_by_piece(_rows: slice, wholes: np.ndarray, pieces: np.ndarray, k: int) -> np.ndarray:
    family = np.zeros(k, np.uint32)
    np.maximum.at(family, pieces, wholes)
    return family


def _families(family: np.ndarray, links: Links, volumes: np.ndarray) -> np.ndarray:
    loops = links.where(links.first == links.second)
    inside = np.bincount(loops.first, loops.weight, len(volumes))
    own, _, weight = links.where(family[links.first] == family[links.second]).between()
    closest = np.zeros(len(volumes))
    np.maximum.at(closest, own, weight)
    ratios = np.clip(closest / np.maximum(inside, 1e-300), 1e-9, 1e9)
    return np.column_stack([family, ratios])[volumes > 0]  # a piece with no edges gets no column of V


def find_families(matrix: Adjacency, wholes: Partition, pieces: Partition, scratch: Location) -> np.ndarray:
    """For each column of V: its family, and its weight to its closest sibling over its weight inside."""
    links, volumes = community_links(Level(matrix), pieces, scratch, strongest=4)
    family = matrix.slices().reduce(_wholes_by_piece, wholes.labels, *pieces, combine=np.maximum)
    return _families(family, links, volumes)
