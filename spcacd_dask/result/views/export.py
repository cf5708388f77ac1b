"""Writing memberships and edges for other tools. A node's name is only ever written as text."""

from collections.abc import Collection, Iterator
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...fit.outcome import Outcome
from ...graph.graph import Graph
from ...notices import notify
from ...options import named
from ...read import edges
from ...read.ids import SIDE
from ...storage.location import Location
from ...storage.parquet import write_parquet
from ...text import for_spreadsheets
from .plain_files import EdgeGroups, require_new, write_communities
from .svg import escape, printable

FORMATS = {
    "csv": "csv",
    "snap": "cmty",
    "gmt": "gmt",
    "gexf": "gexf",
    "graphml": "graphml",
}  # and their extensions
LABEL = "community_label"
BATCH = 1 << 16
WEIGHT_COLUMNS = 100  # the largest communities get an attribute of their own in XML
# Cytoscape compares names without case, and Gephi draws a node by some of these.
_RESERVED = ("id", "label", "weight", "name", "shared name", "selected", "suid", "size", "color", *"xyzrgb")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


def export(
    result: Outcome,
    file: Location,
    kind: str | None,
    *,
    overwrite: bool = False,
    verbatim: bool = False,
    graph: Graph | None = None,
) -> None:
    kind = kind or {extension: name for name, extension in FORMATS.items()}.get(
        file.name.rpartition(".")[2].lower()
    )
    if kind not in FORMATS:
        raise InputError(f"Cannot tell a format for {file}. Give {named('format')} {', '.join(FORMATS)}.")
    if (verbatim and kind != "csv") or (graph and kind in ("csv", "snap", "gmt")):
        raise InputError(
            "--verbatim applies only to csv, and --graph only to gexf and graphml. Leave it out."
        )
    require_new(file, overwrite)
    with file.text_writer() as out:
        if kind == "csv":
            _write_csv(result, out, verbatim)
        elif kind == "snap":
            write_communities(result.matrix, result.ids, out)
        elif kind == "gmt":
            out.writelines(_gene_sets(result))
        else:
            out.writelines((_gexf if kind == "gexf" else _graphml)(result, _edge_groups(result, graph)))


def check_table_name(file: Location, overwrite: bool) -> None:
    if not file.name.lower().endswith((".csv", ".parquet")):
        raise InputError(f"Cannot tell a format for {file}. End its name with .parquet or .csv.")
    require_new(file, overwrite)


def write_memberships(result: Outcome, file: Location) -> None:
    if file.name.lower().endswith(".parquet"):
        write_parquet(file, [result.to_table()])
    else:
        with file.text_writer() as out:
            _write_csv(result, out, verbatim=False, with_labels=False)


def _node_columns(result: Outcome, taken: Collection[str]) -> dict[str, Any]:
    """The user's own, renamed until no two columns have one name, in any case."""
    columns: dict[str, Any] = {}
    names = [] if result.node_table is None else result.node_table.column_names
    used = {name.casefold() for name in taken}
    for name in names:
        title, wanted = name, {other.casefold() for other in names if other != name}
        while title.casefold() in used or (title != name and title.casefold() in wanted):
            title = f"node_{title}"
        used.add(title.casefold())
        columns[title] = result.node_table[name]
    return columns


def _labels(result: Outcome) -> list[str] | None:
    table = result.community_table
    return table["label"].to_pylist() if table is not None and "label" in table.column_names else None


def _gene_sets(result: Outcome) -> Iterator[str]:
    """A name, a description and the members, with tabs between. The format has no quoting."""
    columns, labels = result.matrix.tocsc(), _labels(result) or ["na"] * result.k
    members = np.split(columns.indices, columns.indptr[1:-1])
    for community, label, own in zip(result.community_ids.tolist(), labels, members, strict=True):
        fields = [f"community_{community}", label, *edges.to_nodes(edges.take(result.ids, own)).tolist()]
        yield "\t".join(for_spreadsheets(str(field)) for field in fields) + "\n"


def _write_csv(result: Outcome, out: IO[str], verbatim: bool, with_labels: bool = True) -> None:
    own, changed = result.to_table(0, 0).column_names, 0
    extra = {
        name: column
        for name, column in _node_columns(result, {*own, LABEL} - {SIDE}).items()
        if name not in own
    }
    # Without a node table or named features, a label would only repeat some ids.
    labels = _labels(result) if with_labels and (extra or result.summary.get("features")) else None
    label_of = dict(zip(result.community_ids.tolist(), labels, strict=True)) if labels else {}

    def field(value: Any) -> str:
        nonlocal changed
        if not isinstance(value, str):
            return (
                "" if value is None else repr(value) if isinstance(value, int | float) else field(str(value))
            )
        written = value if verbatim else for_spreadsheets(value)
        changed += written != value
        return '"' + written.replace('"', '""') + '"'

    accents = edges.is_text(result.ids) and edges.text_buffers(result.ids)[1].max(initial=0) > 127
    if (accents or extra) and not verbatim:
        out.write("\ufeff")  # without it, Excel reads accents in the wrong encoding
    out.write(",".join([*own, *map(field, extra), *[LABEL] * bool(labels)]) + "\n")
    for start in range(0, len(result.ids), BATCH):
        lines = np.maximum(np.diff(result.rows.indptr[start : start + BATCH + 1]), 1)
        owners = edges.to_arrow(np.repeat(np.arange(start, start + len(lines)), lines))
        table = result.to_table(start, start + BATCH)
        columns = [
            column.to_pylist() for column in (*table.columns, *(own.take(owners) for own in extra.values()))
        ]
        if labels:
            columns.append(list(map(label_of.get, table["community"].to_pylist())))
        out.writelines(",".join(map(field, row)) + "\n" for row in zip(*columns, strict=True))
    if changed:
        notify(
            f"{changed} names got a leading ' or had control characters written out, so that nothing runs "
            "them; see --verbatim"
        )


def _edge_groups(result: Outcome, graph: Graph | None) -> EdgeGroups:
    if graph is None and result.kept_edges:
        return [result.kept_edges]
    if graph is None:
        raise InputError("A result this large does not keep its edges. Give the graph's store with --graph.")
    same_size = (graph.n_nodes, graph.n_edges) == (result.summary["nodes"], result.summary["edges"])
    if not same_size or not edges.to_arrow(graph.ids()).equals(edges.to_arrow(result.ids)):
        raise InputError(f"{graph.place} is not the graph of this result. Give the one that was fitted.")
    return graph.edge_groups()


class _Attributes:
    """What the XML formats say of each node."""

    def __init__(self, result: Outcome) -> None:
        self.result = result
        self.ids = result.community_ids.tolist()
        self.labels = _labels(result)
        self.memberships = result.rows.as_lists()
        self.kinds = {"community": "int", "communities": "string", "community_count": "int"}
        self.kinds |= {LABEL: "string"} if self.labels else {}
        self.kinds |= {f"weight_{community}": "double" for community in self.ids[:WEIGHT_COLUMNS]}
        columns = _node_columns(result, {*self.kinds, *_RESERVED})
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
            key: escape(column[node]) for key, column in self.columns.items() if column[node] is not None
        }


def _xml_names(result: Outcome) -> list[str]:
    return [quoteattr(printable(str(name))) for name in result.nodes]


def _edge_rows(groups: EdgeGroups) -> Iterator[tuple[int, int, float | None]]:
    for group in groups:
        weights = group["weight"].tolist() if "weight" in group else [None] * len(group["first"])
        yield from zip(group["first"].tolist(), group["second"].tolist(), weights, strict=True)


def _gexf(result: Outcome, groups: EdgeGroups) -> Iterator[str]:
    names, attributes = _xml_names(result), _Attributes(result)
    yield _DECLARATION + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield '<graph defaultedgetype="undirected" mode="static">\n<attributes class="node">\n'
    for key, title, kind, default in attributes.declared():
        kind = kind.replace("int", "integer")
        yield f'<attribute id="{key}" title={title} type="{kind}">{default}</attribute>\n'
    yield "</attributes>\n<nodes>\n"
    for node, name in enumerate(names):
        values = "".join(
            f'<attvalue for="{key}" value="{value}"/>' for key, value in attributes.of(node).items()
        )
        yield f"<node id={name} label={name}><attvalues>{values}</attvalues></node>\n"
    yield "</nodes>\n<edges>\n"
    for number, (first, second, weight) in enumerate(_edge_rows(groups)):
        extra = "" if weight is None else f' weight="{weight:.9g}"'
        yield f'<edge id="{number}" source={names[first]} target={names[second]}{extra}/>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def _graphml(result: Outcome, groups: EdgeGroups) -> Iterator[str]:
    names, attributes = _xml_names(result), _Attributes(result)
    yield _DECLARATION + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for key, title, kind, default in attributes.declared():
        yield f'<key id="{key}" for="node" attr.name={title} attr.type="{kind}">{default}</key>\n'
    yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n' * result.summary["weighted"]
    yield '<graph edgedefault="undirected">\n'
    for node, name in enumerate(names):
        values = "".join(f'<data key="{key}">{value}</data>' for key, value in attributes.of(node).items())
        yield f"<node id={name}>{values}</node>\n"
    for first, second, weight in _edge_rows(groups):
        extra = "" if weight is None else f'<data key="weight">{weight:.9g}</data>'
        yield f"<edge source={names[first]} target={names[second]}>{extra}</edge>\n"
    yield "</graph>\n</graphml>\n"
