"""This module makes features ready for a fit, and holds what a result keeps of them."""

import json
import logging
import uuid
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..graph.graph import Graph
from ..methods.features.directions import Compression
from ..methods.features.mixture import MixtureParameters
from ..methods.features.stored import FeatureBlock, sample_of, store
from ..notices import notify
from ..read.features.encoding import Encoding
from ..read.features.sources import Matched
from ..storage.arrays import checksum
from ..storage.location import Location
from ..storage.output import STAGING

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Features:
    encoding: Encoding
    blocks: list[FeatureBlock]
    compression: Compression | None  # This is None if no column says anything.
    columns: list[str] | None  # The user chose these.
    nodes: int  # So many have a row.
    id_column: str | None
    first_id: int | None  # This is the first row's node, if the rows have no ids.

    @classmethod
    def prepare(cls, matched: Matched, graph: Graph, scratch: Location, seed: int) -> "Features":
        sample, nodes, unmatched = sample_of(matched, graph.n_nodes)
        encoding = Encoding.fit(sample)
        log.info("Matched the rows of the features to the nodes %s", matched.description)
        log.info("Read the features: %s", encoding.describe())
        if nodes < graph.n_nodes and not graph.manifest["origin"].get("sides"):
            notify(f"{graph.n_nodes - nodes:,} of the {graph.n_nodes:,} nodes have no row in the features")
        if unmatched:
            advice = f". {matched.why_unmatched()}" if matched.id_column is not None else ""
            notify(
                f"{unmatched:,} rows of the features are of no node of the graph, and were left out{advice}"
            )
        features = cls(encoding, [], None, matched.columns, nodes, matched.id_column, matched.first_id)
        if not encoding.fields or not (encoded := encoding.encode(sample)).nnz:
            return features
        cuts = [0, *(block.stop for block in graph.blocks)]
        blocks = store(matched, encoding, cuts, scratch / f"{STAGING}-features-{uuid.uuid4().hex}")
        return replace(features, blocks=blocks, compression=Compression.of(encoded, seed))

    @property
    def checksums(self) -> list[int]:
        """Give checksums that change whenever the features do."""
        assert self.compression is not None
        stored = (value for block in self.blocks for piece in block.pieces for *_, value in piece.contents)
        return [checksum(self.compression.axes), *stored]


class FeatureRule(NamedTuple):
    """A rule holds all that is needed to place a new node by its features."""

    encoding: Encoding
    compression: Compression
    rotation: np.ndarray
    model: MixtureParameters
    columns: np.ndarray  # Each community has its column in the model, which with no K is its topic.

    def arrays(self) -> dict[str, Any]:
        arrays = {f"model_{name}": np.asarray(value) for name, value in self.model._asdict().items()}
        return arrays | {
            "encoding": np.frombuffer(json.dumps(self.encoding.record()).encode(), np.uint8),
            "axes": self.compression.axes,
            "centre": self.compression.centre,
            "rotation": self.rotation,
            "columns": self.columns,
        }

    @classmethod
    def of_arrays(cls, arrays: dict[str, Any]) -> "FeatureRule":
        return cls(
            encoding=Encoding.of_record(json.loads(arrays["encoding"].tobytes())),
            compression=Compression(arrays["axes"], arrays["centre"]),
            rotation=arrays["rotation"],
            model=MixtureParameters(*(arrays[f"model_{name}"][()] for name in MixtureParameters._fields)),
            columns=arrays["columns"],
        )
