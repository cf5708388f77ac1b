"""An export writes memberships or edges for other tools. A node's name is only ever written as text."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ...fit.outcome import Outcome
from ...graph.graph import Graph
from ...notices import notify
from ...read import edges
from ...read.ids import SIDE
from ...spelling import either
from ...storage.location import Location
from ...storage.parquet import write_parquet
from ...text import for_spreadsheets, one_line
from ..by_community import members_of_each
from ..fitted_edges import edge_groups, edge_tables
from .columns import LABEL, community_labels, node_columns
from .graph_files import edge_rows, gexf, graphml
from .plain_files import require_new, write_communities

# Each format has its file extension.
FORMATS = {"csv": "csv", "snap": "cmty", "gmt": "gmt", "gexf": "gexf", "graphml": "graphml"}
BATCH = 1 << 16


def export(
    result: Outcome,
    file: Location,
    kind: str | None,
    *,
    overwrite: bool = False,
    verbatim: bool = False,
    graph: Graph | None = None,
) -> None:
    format_of = {extension: name for name, extension in FORMATS.items()}
    kind = kind or format_of.get(file.name.rpartition(".")[2].lower())
    if kind not in FORMATS:
        option = either("--format", "format")
        raise InputError(
            f"Cannot tell a format for {file}. Give {option} {', '.join(FORMATS)} or parquet. "
            "A folder of parts ends with a slash."
        )
    if (verbatim and kind not in ("csv", "gmt")) or (graph and kind in ("csv", "snap", "gmt")):
        raise InputError(
            "--verbatim applies only to csv and gmt, and --graph only to gexf, graphml and --edges. "
            "Leave it out."
        )
    if kind in ("gexf", "graphml") and graph is None and not result.kept_edges:
        remedy = either("Give its store with --graph", "Use the command `spcacd export`, with its store")
        raise InputError(f"A result this large does not keep its edges. {remedy}.")
    require_new(file, overwrite)
    with file.text_writer() as out:
        if kind == "csv":
            _write_csv(result, out, verbatim)
        elif kind == "snap":
            write_communities(members_of_each(result), out)
        elif kind == "gmt":
            out.writelines(_gene_sets(result, verbatim))
        else:
            out.writelines((gexf if kind == "gexf" else graphml)(result, edge_rows(result, graph)))


def export_edges(
    result: Outcome, file: Location, graph: Graph | None, *, overwrite: bool, verbatim: bool
) -> None:
    """Write each edge with its community, as CSV or Parquet."""
    check_table_name(file, overwrite)
    tables = edge_tables(result, edge_groups(result, graph))
    if file.name.lower().endswith(".parquet"):
        write_parquet(file, tables)
        return
    fields = _CsvFields(verbatim)
    with file.text_writer() as out:
        if not verbatim and edges.is_text(result.ids) and _has_accents(result):
            out.write("\ufeff")
        for number, table in enumerate(tables):
            out.write("" if number else ",".join(table.column_names) + "\n")
            out.writelines(fields.lines([column.to_pylist() for column in table.columns]))
    _tell_of_changes(fields.changed)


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


def _gene_sets(result: Outcome, verbatim: bool) -> Iterator[str]:
    """Give each community's line of GMT: its name, label and members, between tabs. GMT has no quoting."""
    labels = community_labels(result) or ["na"] * result.k
    members = members_of_each(result)
    harmless = one_line if verbatim else for_spreadsheets  # A tab or a line break would end the name.
    changed: set[str] = set()
    for community, label, member_ids in zip(result.community_ids.tolist(), labels, members, strict=True):
        fields = [f"community_{community}", label, *map(str, edges.to_nodes(member_ids).tolist())]
        written = [harmless(field) for field in fields]
        changed.update(old for old, new in zip(fields[2:], written[2:], strict=True) if old != new)
        yield "\t".join(written) + "\n"
    _tell_of_changes(len(changed))


def _extra_columns(batch: Outcome, written: list[str]) -> dict[str, Any]:
    """Give the node table's columns that a CSV file adds to `written`, the columns of the memberships."""
    columns = node_columns(batch, {*written, LABEL} - {SIDE})
    return {name: column for name, column in columns.items() if name not in written}


def _with_extra_columns(batch: Outcome, written: list[str]) -> Iterator[Any]:
    extra = _extra_columns(batch, written)
    for start in range(0, batch.n, BATCH):
        lines = np.maximum(np.diff(batch.rows.indptr[start : start + BATCH + 1]), 1)
        owners = edges.to_arrow(np.repeat(np.arange(start, start + len(lines)), lines))
        table = batch.to_table(start, start + BATCH)
        for name, column in extra.items():
            table = table.append_column(name, column.take(owners))
        yield table


def _has_accents(batch: Outcome) -> bool:
    return bool(edges.text_buffers(batch.ids)[1].max(initial=0) > 127)


class _CsvFields:
    """This formatter turns values into CSV fields, and counts the names that it had to change."""

    def __init__(self, verbatim: bool) -> None:
        self.verbatim = verbatim
        self.changed = 0

    def of(self, value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, int | float):
            return repr(value)
        written = str(value) if self.verbatim else for_spreadsheets(str(value))
        self.changed += written != str(value)
        return '"' + written.replace('"', '""') + '"'

    def lines(self, columns: list[list[Any]]) -> Iterator[str]:
        return (",".join(map(self.of, row)) + "\n" for row in zip(*columns, strict=True))


def _write_csv(result: Outcome, out: IO[str], verbatim: bool, with_labels: bool = True) -> None:
    first = next(result.batches())
    base_columns = first.to_table(0, 0).column_names
    fields = _CsvFields(verbatim)
    extra = list(_extra_columns(first, base_columns))
    # Without a node table or named features, a label would only repeat some ids.
    labels = community_labels(result) if with_labels and (extra or result.summary.get("features")) else None
    label_of = dict(zip(result.community_ids.tolist(), labels, strict=True)) if labels else {}

    if not verbatim and (extra or (edges.is_text(first.ids) and any(map(_has_accents, result.batches())))):
        out.write("\ufeff")  # Without this mark, Excel reads accents in the wrong encoding.
    out.write(",".join([*base_columns, *map(fields.of, extra), *[LABEL] * bool(labels)]) + "\n")
    for table in (table for batch in result.batches() for table in _with_extra_columns(batch, base_columns)):
        columns = [column.to_pylist() for column in table.columns]
        if labels:
            columns.append(list(map(label_of.get, columns[base_columns.index("community")])))
        out.writelines(fields.lines(columns))
    _tell_of_changes(fields.changed)


def _tell_of_changes(changed: int) -> None:
    if changed:
        notify(
            f"{changed} names got a leading ' or had control characters written out, so that nothing runs "
            f"them{either('; see --verbatim', '')}"
        )
