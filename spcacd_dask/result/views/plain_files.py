"""These functions write communities and edges as plain tables."""

import csv
import gzip
import re
from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ...graph.graph import Graph
from ...options import named
from ...read import edges
from ...read.edges import Ids
from ...storage.location import Location
from ...text import one_line

EdgeGroups = Iterable[dict[str, np.ndarray]]


def require_new(file: Location, overwrite: bool) -> None:
    if file.is_folder():
        raise InputError(f"{file} is a folder. Name a file to write.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Choose another name, or replace it with {named('overwrite')}.")


def write_communities(communities: Iterable[Ids], out: IO[str]) -> None:
    """Write one community a line, with tabs between its members."""
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    quoting_writer = csv.writer(out, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for ids in communities:
        names = edges.to_nodes(ids).tolist()
        names = list(map(one_line, names)) if edges.is_text(ids) else names
        needs_quotes = edges.is_text(ids) and any(re.search(r"^[#%\s]|\s$", name) for name in names)
        (quoting_writer if needs_quotes else writer).writerow(names)


def write_truth(memberships: Any, file: Location) -> None:
    """Write a generated graph's communities: as a table to a .csv or .parquet file, or else one a line."""
    suffix = file.name.rpartition(".")[2].lower()
    if suffix in ("csv", "parquet"):
        entries = memberships.tocoo()
        _write_table(
            [{"node": entries.row, "community": entries.col, "weight": entries.data}], file, header=True
        )
        return
    with file.text_writer() as out:
        columns = memberships.tocsc()
        write_communities(np.split(columns.indices, columns.indptr[1:-1]), out)


def write_edges(graph: Graph, file: Location) -> None:
    """Write the edges of a generated graph, whose ids are its node numbers."""
    groups = ({"source": group["first"], "target": group["second"]} for group in graph.edge_groups())
    _write_table(groups, file, header=False)


def _write_table(groups: EdgeGroups, file: Location, *, header: bool) -> None:
    """Write Parquet, CSV or else tab-separated text, as the name says, and gzipped if it ends in .gz."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    name = file.name.lower()
    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.writer())
        if name.endswith(".gz"):
            stream = stack.enter_context(
                gzip.GzipFile(fileobj=stream, mode="wb", compresslevel=1, filename="")
            )
        options = pyarrow.csv.WriteOptions(include_header=header, delimiter="," if ".csv" in name else "\t")
        writer = None
        for group in groups:
            table = pa.table(group)
            if writer is None and name.endswith(".parquet"):
                writer = stack.enter_context(pyarrow.parquet.ParquetWriter(stream, table.schema))
            elif writer is None:
                writer = stack.enter_context(
                    pyarrow.csv.CSVWriter(stream, table.schema, write_options=options)
                )
            writer.write_table(table)
