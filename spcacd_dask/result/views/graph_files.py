"""GEXF and GraphML: the edges, with each node's communities as attributes."""

import math
from collections.abc import Callable, Iterator
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import pyarrow as pa

from ...engine.pieces import slices_of
from ...errors import InputError
from ...fit.outcome import Outcome
from ...graph.graph import Graph
from ...read import edges
from ...read.edges import Ids
from .columns import LABEL, community_labels, node_columns
from .plain_files import EdgeGroups
from .svg import escape, printable

WEIGHT_COLUMNS = 100  # the largest communities get an attribute of their own in XML
# Cytoscape compares names without case, and Gephi draws a node by some of these.
_RESERVED = ("id", "label", "weight", "name", "shared name", "selected", "suid", "size", "color", *"xyzrgb")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
EDGES_AT_ONCE = 1 << 17

EdgeRows = Iterator[tuple[str, str, float | None]]  # the quoted names of the ends, and any weight


class _Attributes:
    """What the XML formats say of each node of a batch."""

    def __init__(self, result: Outcome) -> None:
        self.result = result
        self.ids = result.community_ids.tolist()
        self.labels = community_labels(result)
        self.memberships = result.rows.as_lists()
        self.kinds = {"community": "int", "communities": "string", "community_count": "int"}
        self.kinds |= {LABEL: "string"} if self.labels else {}
        self.kinds |= {f"weight_{community}": "double" for community in self.ids[:WEIGHT_COLUMNS]}
        columns = node_columns(result, {*self.kinds, *_RESERVED})
        self.titles = {key: key for key in self.kinds} | {
            f"column_{i}": name for i, name in enumerate(columns)
        }
        self.columns = {f"column_{i}": column.to_pylist() for i, column in enumerate(columns.values())}
        for key, column in zip(self.columns, columns.values(), strict=True):
            self.kinds[key] = (
                "long"
                if pa.types.is_integer(column.type)
                else "double"
                if pa.types.is_floating(column.type)
                else "string"
            )

    def declared(self) -> Iterator[tuple[str, str, str, str]]:
        """Each one's key, quoted title, type and default."""
        for key, kind in self.kinds.items():
            yield (
                key,
                quoteattr(printable(self.titles[key])),
                kind,
                "<default>0</default>" * key.startswith("weight_"),
            )

    def of(self, node: int) -> dict[str, Any]:
        own = self.memberships[node]
        strongest = self.result.labels[node]
        values: dict[str, Any] = {
            "community": self.ids[strongest] if own else -1,
            "communities": " ".join(str(self.ids[community]) for community, _ in own),
            "community_count": len(own),
        }
        if self.labels and own:
            values[LABEL] = escape(self.labels[strongest])
        values |= {f"weight_{self.ids[c]}": weight for c, weight in own if c < WEIGHT_COLUMNS}
        return values | {
            key: _xml_value(column[node]) for key, column in self.columns.items() if column[node] is not None
        }


def _xml_value(value: Any) -> str:
    """XML Schema spells the floats that are no numbers in its own way."""
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    return escape(value)


def _nodes(result: Outcome) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each one's quoted name, and its attributes."""
    for batch in result.batches():
        attributes = _Attributes(batch)
        for node, name in enumerate(_quoted(batch.ids, result)):
            yield name, attributes.of(node)


def _quoted(ids: Ids, result: Outcome) -> list[str]:
    return [quoteattr(printable(str(name))) for name in edges.to_nodes(ids, result.objects).tolist()]


def _has_same_nodes(result: Outcome, graph: Graph) -> bool:
    if (graph.n_nodes, graph.n_edges) != (result.n, result.summary["edges"]):
        return False
    start = 0
    for batch in result.batches():
        ids = graph.ids_of(np.arange(start, start + batch.n))
        if not edges.to_arrow(ids).equals(edges.to_arrow(batch.ids)):
            return False
        start += batch.n
    return True


def edge_rows(result: Outcome, graph: Graph | None) -> EdgeRows:
    """Of the graph, or else those that the result kept."""
    if graph is None and result.kept_edges:
        return _named([result.kept_edges], result.ids_of, result)
    if graph is None:
        raise InputError("A result this large does not keep its edges. Give the graph's store with --graph.")
    if not _has_same_nodes(result, graph):
        raise InputError(f"{graph.place} is not the graph of this result. Give the one that was fitted.")
    return _named(graph.edge_groups(), graph.ids_of, result)


def _named(groups: EdgeGroups, ids_of: Callable[[np.ndarray], Ids], result: Outcome) -> EdgeRows:
    for group in groups:
        ends = ids_of(group["first"]), ids_of(group["second"])
        for rows in slices_of(len(group["first"]), EDGES_AT_ONCE):
            first, second = (_quoted(ids[rows], result) for ids in ends)
            weights = group["weight"][rows].tolist() if "weight" in group else [None] * len(first)
            yield from zip(first, second, weights, strict=True)


def gexf(result: Outcome, rows: EdgeRows) -> Iterator[str]:
    yield _DECLARATION + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield '<graph defaultedgetype="undirected" mode="static">\n<attributes class="node">\n'
    for key, title, kind, default in _Attributes(next(result.batches())).declared():
        kind = kind.replace("int", "integer")
        yield f'<attribute id="{key}" title={title} type="{kind}">{default}</attribute>\n'
    yield "</attributes>\n<nodes>\n"
    for name, attributes in _nodes(result):
        values = "".join(f'<attvalue for="{key}" value="{value}"/>' for key, value in attributes.items())
        yield f"<node id={name} label={name}><attvalues>{values}</attvalues></node>\n"
    yield "</nodes>\n<edges>\n"
    for number, (first, second, weight) in enumerate(rows):
        extra = "" if weight is None else f' weight="{weight:.9g}"'
        yield f'<edge id="{number}" source={first} target={second}{extra}/>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def graphml(result: Outcome, rows: EdgeRows) -> Iterator[str]:
    yield _DECLARATION + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for key, title, kind, default in _Attributes(next(result.batches())).declared():
        yield f'<key id="{key}" for="node" attr.name={title} attr.type="{kind}">{default}</key>\n'
    yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n' * result.summary["weighted"]
    yield '<graph edgedefault="undirected">\n'
    for name, attributes in _nodes(result):
        values = "".join(f'<data key="{key}">{value}</data>' for key, value in attributes.items())
        yield f"<node id={name}>{values}</node>\n"
    for first, second, weight in rows:
        extra = "" if weight is None else f'<data key="weight">{weight:.9g}</data>'
        yield f"<edge source={first} target={second}>{extra}</edge>\n"
    yield "</graph>\n</graphml>\n"
