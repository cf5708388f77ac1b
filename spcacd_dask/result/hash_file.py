"""This module writes hashes.parquet, by which an update sees whose neighbours or features have changed."""

from typing import TYPE_CHECKING

import numpy as np

from ..fit.following import hashes
from ..fit.outcome import row_groups
from ..graph.blocks import Passes, RowBlocks
from ..graph.graph import Graph
from ..graph.store import Block
from ..read import edges
from ..storage.location import Location
from ..storage.parquet_parts import ParquetPart, write_part

if TYPE_CHECKING:
    from ..methods.features.stored import FeatureBlock


def encode_hashes(
    blocks: RowBlocks, graph: Graph, features: "list[FeatureBlock]", folder: Location
) -> list[ParquetPart]:
    """Write a part for each block. Blocks stay whole, so that the parts are the same on any engine."""
    whole_blocks = Passes(blocks.engine, blocks.files, blocks.load, costs=blocks.costs)
    by_start = {feature_block.start: feature_block for feature_block in features}
    return list(whole_blocks.reduce(_encode_block, hashes.id_hashes(blocks, graph), by_start, folder))


def _encode_block(
    block: Block, id_hashes: np.ndarray, features: "dict[int, FeatureBlock]", folder: Location
) -> list[ParquetPart]:
    columns = dict(zip(hashes.COLUMNS, hashes.hash_neighbours(block, id_hashes).T, strict=True))
    if features:
        columns[hashes.FEATURES] = hashes.hash_features(features[block.offset].read())
    table = edges.to_table(columns)
    return [write_part(folder / f"hashes-{block.offset}", (table[rows] for rows in row_groups(len(table))))]
