"""The family of each community: the one that it was split from."""

import numpy as np

from ...engine.shards import Sharded
from ...storage.location import Location
from ..matrix.adjacency import Adjacency
from ..matrix.by_label import LabelSums, Touched
from .labels import Level, Partition
from .links import Links, community_links


def _wholes_by_piece(_rows: slice, wholes: np.ndarray, pieces: np.ndarray, k: int) -> LabelSums:
    touched = Touched.by(pieces)
    family = np.zeros(touched.count, np.uint32)
    np.maximum.at(family, touched.places, wholes)
    return LabelSums(k, touched.labels, {"family": family}, maxima=("family",))


def _tabulate_families(wholes: LabelSums, links: Links, volumes: np.ndarray) -> np.ndarray:
    family = wholes["family"]
    related = links.where(family[links.first] == family[links.second])
    loops = related.where(related.first == related.second)
    inside = np.bincount(loops.first, loops.weight, len(volumes))
    own, _, weight = related.between()
    closest = np.zeros(len(volumes))
    np.maximum.at(closest, own, weight)
    ratios = np.clip(closest / np.maximum(inside, 1e-300), 1e-9, 1e9)
    return np.column_stack([family, ratios])[volumes > 0]  # a piece with no edges gets no column of V


def find_families(
    matrix: Adjacency, wholes: Partition, pieces: Partition, scratch: Location
) -> Sharded[np.ndarray]:
    """For each column of V: its family, and its weight to its closest sibling over its weight inside."""
    graph = community_links(Level(matrix), pieces, scratch, strongest=4)
    by_piece = matrix.slices().total(_wholes_by_piece, wholes.labels, *pieces)
    return matrix.engine.gather_rows(_tabulate_families, by_piece, graph.links, graph.volumes)
