"""An update inherits the earlier result's options, and the way in which its graph was read."""

import logging
import re
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..fit.describing.doubts import MOST_NODES
from ..fit.following.earlier import Earlier, Repeated
from ..fit.following.reach import Reach
from ..fit.run import Following, Given
from ..fit.settings import FitOptions
from ..fit.summary import Summary
from ..graph import store
from ..graph.graph import Graph
from ..graph.opening import Input, paths_of, suffixes_of
from ..methods.matrix.adjacency import Adjacency
from ..notices import notify
from ..options import named
from ..read.options import ReadOptions
from ..result.stored import Stored
from ..spelling import either

if TYPE_CHECKING:
    from ..read.features.sources import FeatureSource, Matched

log = logging.getLogger(__name__)

_OF_ANY_FORMAT = ("weight", "min_weight", "bipartite", "numeric_ids")
_TABLE = re.compile(r"^$|\.(csv|tsv|txt|parquet|xlsx|jsonl)")  # An empty suffix may be a folder of tables.


def inherited_options(summary: Summary) -> FitOptions:
    """Give the earlier fit's options, with its choices fixed. K stays as asked, even if fewer survived."""
    earlier = summary["options"]
    k = summary["cv"]["k"] if summary["cv"] else earlier["k"]
    return FitOptions(
        k=k,
        lam=summary["lambda"],
        init="multilevel" if earlier["init"] == "multilevel" else None,
        resolution=earlier.get("resolution"),
        **{name: earlier[name] for name in ("method", "threshold", "max_iter", "tol", "seed")},
    )


def _carried_over(earlier: dict[str, Any], suffix: str | None, is_frame: bool) -> dict[str, Any]:
    """Give those of the earlier reading options that can apply to an input of this kind."""
    names = list(_OF_ANY_FORMAT)
    if suffix is not None and suffix == earlier.get("suffix"):
        names = list(asdict(ReadOptions()))
    elif is_frame or (suffix is not None and _TABLE.search(suffix)):
        names += ["source", "target"]
    return {name: earlier[name] for name in names if name in earlier}


def inherited_input(summary: Summary, graph: Any, asked: ReadOptions, **storing: Any) -> Input:
    """Give today's input, to be read as the earlier graph was except where the user asks otherwise."""
    earlier = summary.get("reading") or {}
    storing["largest_component"] = storing.get("largest_component") or earlier.get("largest_component", False)
    paths = paths_of(graph)
    if isinstance(graph, Graph) or any(map(store.is_store, paths)):
        return Input(graph, asked, **storing)
    options: dict[str, Any] = {"weight": summary["weighted"], "bipartite": bool(summary.get("sides"))}
    options |= _carried_over(earlier, suffixes_of(paths[0]) if paths else None, hasattr(graph, "columns"))
    options |= asked.given()
    given = Input(graph, ReadOptions(**options), usual_id_column=earlier.get("id_column"), **storing)
    given.take_sides(summary.get("sides"))
    return given


def inherited_features(summary: Summary, source: "FeatureSource | None") -> "FeatureSource | None":
    """Give today's features, to be read as the earlier fit's were. If that had any, they are required."""
    earlier = summary.get("features")
    if earlier and source is None:
        raise InputError(f"The earlier fit had features. Give today's with {named('features')}.")
    return source.read_like(earlier) if earlier and source else source


def following_of(
    result: Stored, matrix: Adjacency, replaces_it: bool, features: "Matched | None", seeds: Given | None
) -> Following:
    graph = matrix.graph
    degrees = matrix.engine.fetch(matrix.degrees.rows)
    earlier = Earlier.of(result, graph, degrees)
    if earlier.gone_share > MOST_NODES:
        notify(
            f"{earlier.gone_share:.0%} of the earlier result's nodes are gone, or have lost all their edges. "
            "An update needs today's whole graph, and not only its new edges; "
            f"{either('`assign`', 'transform')} takes those"
        )
    if result.folder.has("nodes.parquet") and not result.summary.get("sides") and graph.node_table() is None:
        notify(
            f"The earlier result had a table of nodes, and this one has none. Give it with {named('nodes')}"
        )
    has_new_features = np.zeros(graph.n_nodes, bool)
    if features is not None:
        from ..fit.following.features import changed_features

        has_new_features = changed_features(features, result, earlier.old_rows)
    reach = Reach.of(result, earlier, matrix, degrees, has_new_features)
    if seeds is not None:
        is_free = (seeds.basis.fetch().row_lengths() == 0) | (earlier.labels < 0)
        reach = replace(reach, movable=reach.movable & is_free, released=reach.released & is_free)
    elif result.summary.get("seeds"):
        notify(f"The earlier result had seeds, and this one has none. To hold them, give {named('seeds')}")
    if replaces_it and reach.is_unchanged and result.changes is not None:
        log.info("The input is that of the update which this one replaces, so its events and doubts are kept")
        doubts = (result.summary.get("gone_share", 0.0), result.summary.get("lost_features", False))
        earlier = replace(earlier, repeated=Repeated(result.changes, *doubts))
    if result.summary.get("stability"):
        notify("An update does not measure stability, so the earlier result's is not carried over")
    return Following(earlier, reach)
