"""Writing memberships and edges for other tools. A node's name is only ever written as text."""

import csv
import gzip
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ..errors import InputError
from ..graph.graph import Graph
from ..inputs import edges
from ..inputs.edges import Ids
from ..results.result import Result
from ..storage.location import Location
from .svg import printable

log = logging.getLogger(__name__)

FORMATS = {"csv": "csv", "snap": "cmty", "gexf": "gexf", "graphml": "graphml"}  # and their extensions
BATCH = 1 << 16
WEIGHT_COLUMNS = 100  # the largest communities get an attribute of their own in XML
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
EdgeGroups = Iterable[dict[str, np.ndarray]]


def require_new(file: Location, overwrite: bool) -> None:
    if file.is_folder():
        raise InputError(f"{file} is a folder. Name a file to write.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Choose another name, or replace it with --overwrite.")


def export(
    result: Result,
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
        raise InputError(f"Cannot tell a format for {file}. Give --format {', '.join(FORMATS)}.")
    if (verbatim and kind != "csv") or (graph and kind in ("csv", "snap")):
        raise InputError(
            "--verbatim applies only to csv, and --graph only to gexf and graphml. Leave it out."
        )
    require_new(file, overwrite)
    with file.text_writer() as out:
        if kind == "csv":
            _write_csv(result, out, verbatim)
        elif kind == "snap":
            write_communities(result.memberships, result._ids, out)
        else:
            out.writelines((_gexf if kind == "gexf" else _graphml)(result, _edge_groups(result, graph)))


def _write_csv(result: Result, out: IO[str], verbatim: bool) -> None:
    text, guarded = edges.is_text(result._ids), 0
    if text and not verbatim and edges.text_buffers(result._ids)[1].max(initial=0) > 127:
        out.write("\ufeff")  # without it, Excel reads accents in the wrong encoding
    out.write("node,community,weight\n")
    for start in range(0, len(result._ids), BATCH):
        table = result.to_table(start, start + BATCH)
        for name, community, weight in zip(*(column.to_pylist() for column in table.columns), strict=True):
            if text:
                risky = not verbatim and _FORMULA.match(name) is not None and not re.fullmatch(r"-\d+", name)
                guarded += risky
                name = '"' + "'" * risky + name.replace('"', '""') + '"'
            out.write(f"{name},,\n" if community is None else f"{name},{community},{weight!r}\n")
    if guarded:
        log.warning("%d names got a leading ' so that no spreadsheet runs them; see --verbatim", guarded)


def write_communities(memberships: Any, ids: Ids, out: IO[str]) -> None:
    """One community a line, with tabs between its members."""
    columns, writer = memberships.tocsc(), csv.writer(out, delimiter="\t", lineterminator="\n")
    careful = csv.writer(out, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for members in np.split(columns.indices, columns.indptr[1:-1]):
        names = edges.to_nodes(edges.take(ids, members)).tolist()
        odd = edges.is_text(ids) and any(re.search(r"^[#%\s]|\s$", name) for name in names)
        (careful if odd else writer).writerow(names)


def write_truth(memberships: Any, file: Location) -> None:
    """Of a generated graph: a table if the name ends in .csv or .parquet, else one community a line."""
    suffix = file.name.rpartition(".")[2].lower()
    if suffix in ("csv", "parquet"):
        entries = memberships.tocoo()
        _write_table(
            [{"node": entries.row, "community": entries.col, "weight": entries.data}], file, header=True
        )
        return
    with file.text_writer() as out:
        write_communities(memberships, np.arange(memberships.shape[0]), out)


def write_edges(graph: Graph, file: Location) -> None:
    """Of a generated graph, whose ids are its node numbers."""
    groups = ({"source": group["first"], "target": group["second"]} for group in graph.edge_groups())
    _write_table(groups, file, header=False)


def _write_table(groups: EdgeGroups, file: Location, *, header: bool) -> None:
    """Parquet, CSV or else tab-separated text, gzipped if the name ends in .gz."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.writer())
        if file.name.endswith(".gz"):
            stream = stack.enter_context(
                gzip.GzipFile(fileobj=stream, mode="wb", compresslevel=1, filename="")
            )
        options = pyarrow.csv.WriteOptions(
            include_header=header, delimiter="," if ".csv" in file.name else "\t"
        )
        writer = None
        for group in groups:
            table = pa.table(group)
            if writer is None and file.name.endswith(".parquet"):
                writer = stack.enter_context(pyarrow.parquet.ParquetWriter(stream, table.schema))
            elif writer is None:
                writer = stack.enter_context(
                    pyarrow.csv.CSVWriter(stream, table.schema, write_options=options)
                )
            writer.write_table(table)


def _edge_groups(result: Result, graph: Graph | None) -> EdgeGroups:
    if graph is None and not result._edges:
        raise InputError("A result this large does not keep its edges. Give the graph's store with --graph.")
    if graph is None:
        return [result._edges]
    same_size = (graph.n_nodes, graph.n_edges) == (result.summary["nodes"], result.summary["edges"])
    if not same_size or not edges.to_arrow(graph.ids()).equals(edges.to_arrow(result._ids)):
        raise InputError(f"{graph.place} is not the graph of this result. Give the one that was fitted.")
    return graph.edge_groups()


def _attributes(result: Result) -> dict[str, str]:
    weights = {
        f"weight_{community}": "double" for community in range(min(result.summary["k"], WEIGHT_COLUMNS))
    }
    return {"community": "int", "communities": "string", "community_count": "int"} | weights


def _node_values(result: Result, node: int) -> dict[str, Any]:
    own = result._rows.of(node)
    values = {
        "community": result.labels[node],
        "communities": " ".join(str(c) for c, _ in own),
        "community_count": len(own),
    }
    return values | {f"weight_{community}": weight for community, weight in own if community < WEIGHT_COLUMNS}


def _xml_names(result: Result) -> list[str]:
    return [quoteattr(printable(str(name))) for name in result.nodes]


def _edge_rows(groups: EdgeGroups) -> Iterator[tuple[int, int, float | None]]:
    for group in groups:
        weights = group["weight"].tolist() if "weight" in group else [None] * len(group["first"])
        yield from zip(group["first"].tolist(), group["second"].tolist(), weights, strict=True)


def _gexf(result: Result, groups: EdgeGroups) -> Iterator[str]:
    names = _xml_names(result)
    yield _DECLARATION + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield '<graph defaultedgetype="undirected" mode="static">\n<attributes class="node">\n'
    for key, kind in _attributes(result).items():
        default = "<default>0</default>" * (kind == "double")
        kind = kind.replace("int", "integer")
        yield f'<attribute id="{key}" title="{key}" type="{kind}">{default}</attribute>\n'
    yield "</attributes>\n<nodes>\n"
    for node, name in enumerate(names):
        values = "".join(
            f'<attvalue for="{key}" value="{value}"/>' for key, value in _node_values(result, node).items()
        )
        yield f"<node id={name} label={name}><attvalues>{values}</attvalues></node>\n"
    yield "</nodes>\n<edges>\n"
    for number, (first, second, weight) in enumerate(_edge_rows(groups)):
        extra = "" if weight is None else f' weight="{weight:.7g}"'
        yield f'<edge id="{number}" source={names[first]} target={names[second]}{extra}/>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def _graphml(result: Result, groups: EdgeGroups) -> Iterator[str]:
    names = _xml_names(result)
    yield _DECLARATION + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for key, kind in _attributes(result).items():
        default = "<default>0</default>" * (kind == "double")
        yield f'<key id="{key}" for="node" attr.name="{key}" attr.type="{kind}">{default}</key>\n'
    yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n' * result.summary["weighted"]
    yield '<graph edgedefault="undirected">\n'
    for node, name in enumerate(names):
        values = "".join(
            f'<data key="{key}">{value}</data>' for key, value in _node_values(result, node).items()
        )
        yield f"<node id={name}>{values}</node>\n"
    for first, second, weight in _edge_rows(groups):
        extra = "" if weight is None else f'<data key="weight">{weight:.7g}</data>'
        yield f"<edge source={names[first]} target={names[second]}>{extra}</edge>\n"
    yield "</graph>\n</graphml>\n"
