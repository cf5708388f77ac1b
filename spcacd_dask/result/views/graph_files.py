"""A GEXF or GraphML file holds the edges, with each node's communities as attributes."""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple
from xml.sax.saxutils import quoteattr

import pyarrow as pa

from ...fit.outcome import Outcome
from ...graph.graph import Graph
from ...read import edges
from ...read.edges import Ids
from ..fitted_edges import EdgeCommunities, EdgeGroups, edge_groups
from .columns import LABEL, community_labels, node_columns
from .shapes import escape, printable

WEIGHT_COLUMNS = 100  # This many of the largest communities each get an attribute for their weight.
# Cytoscape compares names without case, and Gephi draws a node by some of these.
_RESERVED = ("id", "label", "weight", "name", "shared name", "selected", "suid", "size", "color", *"xyzrgb")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


class EdgeRow(NamedTuple):
    source: str  # The two names are quoted.
    target: str
    weight: float | None
    community: int | None


class _Attributes:
    """The attributes are what the XML formats say of each node of a batch."""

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
        """Give each attribute's key, quoted title, type and default."""
        for key, kind in self.kinds.items():
            yield (
                key,
                quoteattr(printable(self.titles[key])),
                kind,
                "<default>0</default>" * key.startswith("weight_"),
            )

    def of(self, node: int) -> dict[str, Any]:
        memberships = self.memberships[node]
        strongest = self.result.labels[node]
        values: dict[str, Any] = {
            "community": self.ids[strongest] if memberships else -1,
            "communities": " ".join(str(self.ids[community]) for community, _ in memberships),
            "community_count": len(memberships),
        }
        if self.labels and memberships:
            values[LABEL] = escape(self.labels[strongest])
        values |= {f"weight_{self.ids[c]}": weight for c, weight in memberships if c < WEIGHT_COLUMNS}
        return values | {
            key: _xml_value(column[node]) for key, column in self.columns.items() if column[node] is not None
        }


def _xml_value(value: Any) -> str:
    """Give a value as XML text, with NaN and the infinities spelled as in XML Schema."""
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    return escape(value)


def _nodes(result: Outcome) -> Iterator[tuple[str, dict[str, Any]]]:
    """Give each node's quoted name and its attributes."""
    for batch in result.batches():
        attributes = _Attributes(batch)
        for node, name in enumerate(_quoted(batch.ids, result)):
            yield name, attributes.of(node)


def _quoted(ids: Ids, result: Outcome) -> list[str]:
    return [quoteattr(printable(str(name))) for name in edges.to_nodes(ids, result.objects).tolist()]


def edge_rows(result: Outcome, graph: Graph | None) -> Iterator[EdgeRow]:
    """Give the graph's edges, or else those that the result kept."""
    return _named(edge_groups(result, graph), result, graph.ids() if graph else result.ids)


def _named(groups: EdgeGroups, result: Outcome, ids: Ids) -> Iterator[EdgeRow]:
    communities = EdgeCommunities(result)
    for group in groups:
        first = group["first"]
        second = group["second"]
        yield from map(
            EdgeRow,
            _quoted(edges.take(ids, first), result),
            _quoted(edges.take(ids, second), result),
            group["weight"].tolist() if "weight" in group else repeat(None),
            communities.of(first, second).to_pylist(),
        )


def gexf(result: Outcome, rows: Iterator[EdgeRow]) -> Iterator[str]:
    yield _DECLARATION + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield '<graph defaultedgetype="undirected" mode="static">\n<attributes class="node">\n'
    for key, title, kind, default in _Attributes(next(result.batches())).declared():
        kind = kind.replace("int", "integer")
        yield f'<attribute id="{key}" title={title} type="{kind}">{default}</attribute>\n'
    yield '</attributes>\n<attributes class="edge">\n'
    yield '<attribute id="edge_community" title="community" type="integer"/>\n'
    yield "</attributes>\n<nodes>\n"
    for name, attributes in _nodes(result):
        values = "".join(f'<attvalue for="{key}" value="{value}"/>' for key, value in attributes.items())
        yield f"<node id={name} label={name}><attvalues>{values}</attvalues></node>\n"
    yield "</nodes>\n<edges>\n"
    for number, (first, second, weight, community) in enumerate(rows):
        extra = "" if weight is None else f' weight="{weight:.9g}"'
        value = f'<attvalues><attvalue for="edge_community" value="{community}"/></attvalues>'
        content = "" if community is None else value
        yield f'<edge id="{number}" source={first} target={second}{extra}>{content}</edge>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def graphml(result: Outcome, rows: Iterator[EdgeRow]) -> Iterator[str]:
    yield _DECLARATION + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for key, title, kind, default in _Attributes(next(result.batches())).declared():
        yield f'<key id="{key}" for="node" attr.name={title} attr.type="{kind}">{default}</key>\n'
    yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n' * result.summary["weighted"]
    yield '<key id="edge_community" for="edge" attr.name="community" attr.type="int"/>\n'
    yield '<graph edgedefault="undirected">\n'
    for name, attributes in _nodes(result):
        values = "".join(f'<data key="{key}">{value}</data>' for key, value in attributes.items())
        yield f"<node id={name}>{values}</node>\n"
    for first, second, weight, community in rows:
        extra = "" if weight is None else f'<data key="weight">{weight:.9g}</data>'
        extra += "" if community is None else f'<data key="edge_community">{community}</data>'
        yield f"<edge source={first} target={second}>{extra}</edge>\n"
    yield "</graph>\n</graphml>\n"
