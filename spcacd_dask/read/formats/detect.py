"""This module chooses the reader for an input: by the user's word, then by content, then by extension."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ...errors import InputError
from ...notices import notify
from ...options import named
from ...storage.location import Location
from .. import archives
from ..edges import Source
from ..files import InputFile, Sample, read_sample
from ..finding import find_files
from ..layouts import Opened, find_layout
from ..options import ReadOptions
from ..tables.columns import is_end_name
from ..tables.table import read_table
from . import binary, gexf, gml, graphml, matrix_market, metis, node_link, pajek, records
from .document import open_document
from .edge_list import open_edge_list
from .frames import open_parquet, open_table, read_parquet
from .groups import open_groups
from .incidence import is_incidence, open_incidence
from .neighbours import open_neighbours
from .partitions import with_partition_ends
from .text_matrix import looks_like_matrix, open_text_matrix

_OPENINGS = {
    "mtx": matrix_market.BANNER,
    "pajek": pajek.OPENING,
    "graphml": graphml.OPENING,
    "gexf": gexf.OPENING,
    "gml": gml.OPENING,
    "json": node_link.OPENING,
}
_DOCUMENTS = {
    "pajek": ("Pajek", pajek.parse_pajek),
    "gml": ("GML", gml.parse_gml),
    "graphml": ("GraphML", graphml.parse_graphml),
    "gexf": ("GEXF", gexf.parse_gexf),
    "json": ("JSON", node_link.parse_json),
}
_MAGIC = {
    b"PAR1\x15": "parquet",
    b"\x93NUMPY": "npy",
    b"MATLAB 5.0 MAT": "mat",
    b"MATLAB 7.3 MAT": "mat",
    b"\x89HDF": "h5ad",
    b"\xd0\xcf\x11\xe0": "excel",
}
_BY_SUFFIX = ("gml", "graphml", "gexf", "sif", "adjlist")
# These formats would otherwise be misread as an edge list.
_FOREIGN = {
    "XML or HTML": r"<(\?xml|!doctype|html)",
    "Graphviz": r'(/\*.*\*/\s*)?(strict\s+)?(di)?graph(\s+[\w"]+)?\s*\{',
    "UCINET DL": r"dl[\s,]+n\s*=",
    "a list of tuples": r"\[?\([^()\n]+,[^()\n]+\)(,\s*\(|,?[ \t]*(\n|$))",
    "GDF": r"nodedef>",
    "DIMACS": r"(c\b.*\n)*+p (edge|col|sp) \d+ \d+",
    "the Trivial Graph Format": r"(\d+ [^\d\s].*\n)++#\s*\n\d+ \d",
    "MCL's native format": r"(#.*\n)*\(mclheader",
    "XGMML": r"<graph\b",
    "a Git LFS pointer": r"version https://git-lfs",
}
_FOREIGN_SUFFIXES = {"lgl": "LGL", "tgf": "the Trivial Graph Format"}


def open_files(paths: list[Location], options: ReadOptions) -> tuple[list[Source], list[InputFile]]:
    """Give the sources of edges, and the tables of nodes that were among the files."""
    files, notices = find_files(paths)
    if not any(file.size for file in files):
        raise InputError(f"{files[0]} is empty. Give a file that lists edges.")
    files = [file for file in files if file.size]
    options = with_partition_ends(files, options)
    opened = [attempt for file in files for attempt in _opened(file, options, is_named=file.place in paths)]
    layout = find_layout(opened, options)
    layout.sources[0].notices += notices + layout.notices()
    return layout.sources, layout.node_tables


def _opened(given: InputFile, options: ReadOptions, is_named: bool) -> Iterator[Opened]:
    """Open a file, or its members, as edges. An error is kept, since the file may turn out to hold none."""
    try:
        members = _unpack(given, options)
    except InputError as error:
        members = []
        yield Opened(given, is_named, error=error)
    for file, file_options, notices in members:
        try:
            source = _open_file(file, file_options)
        except InputError as error:
            yield Opened(file, is_named, error=error)
        else:
            source.notices += notices
            yield Opened(file, is_named, source)


def binary_format(file: InputFile) -> str | None:
    head = file.head(16)
    if head.startswith(b"PK\x03\x04"):
        if file.member:  # An archive within an archive is not entered.
            return {"npz": "npz", "xlsx": "excel", "ods": "excel"}.get(file.suffix)
        with file.open() as stream:
            names = [member.name for member in archives.list_members(stream, True, file.size, file)]
        if {"[Content_Types].xml", "META-INF/manifest.xml"} & {*names}:
            return "excel"
        return "npz" if names and all(name.endswith(".npy") for name in names) else None
    by_suffix = "mat" if file.suffix == "mat" and b"\0" in head[:4] else None  # Version 4 has no mark.
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), by_suffix)


def _unpack(file: InputFile, options: ReadOptions) -> list[tuple[InputFile, ReadOptions, list[str]]]:
    """Give a file itself or, of an archive, the member that is the graph and any node table beside it."""
    in_zip = file.compression == "zip"
    if binary_format(file) or not (in_zip or archives.is_tar(file.head(512))):
        return [(file, options, [])]
    with file.open() as stream:
        members = {member.name: member for member in archives.list_members(stream, in_zip, file.size, file)}
    likely = [member.name for member in archives.candidates(list(members.values()))]
    tables = [
        name
        for name in likely
        if re.search(r"(^|[/._ \[-])(nodes?|vertices)[^/]*$", name, re.I) and len(likely) == 2
    ]
    tables = tables if len(tables) == 1 and not options.member else []
    names = [name for name in members if not name.endswith("/")]
    name = archives.choose(
        names, [name for name in likely if name not in tables], options.member, "file", file
    )
    notices = [f"Of the {len(names)} files in {file}, {name!r} was read"] * (len(names) > 1)
    return [
        (replace(file, member=members[chosen]), replace(options, member=None), notices)
        for chosen in (name, *tables)
    ]


def _open_file(file: InputFile, options: ReadOptions) -> Source:
    kind = options.format if options.format in ("parquet", *binary.TITLES) else binary_format(file)
    if kind == "parquet" and not (file.member or file.compression):
        return open_parquet(file, options)
    for key, _ in file.partitions:
        if is_end_name(key) or key in (options.source, options.target, options.weight):
            raise InputError(
                f"{file} has the column {key!r} only in its folder's name. Write the table as Parquet, "
                "or without partitions."
            )
    if kind == "parquet":
        source = open_table(read_parquet(file), replace(options, format=None), str(file))
        source.file = file.place
        source.is_loaded = True
        return source
    if kind == "excel":
        return _open_workbook(file, options)
    if kind:
        return binary.open_arrays(kind, file, options)
    sample = read_sample(file, options.encoding)
    source = _open_text(sample, options)
    source.notices += sample.notices
    source.description += f", {file.compression}" * bool(file.compression)
    source.description += f", {sample.file.encoding}" * (sample.file.encoding != "utf-8")
    return source


def _open_workbook(file: InputFile, options: ReadOptions) -> Source:
    options.allow_only(
        {"format", "member", "source", "target", "weight", "header", "skip_bad_lines", "bipartite"},
        "a workbook",
    )
    sheet = binary.sheet_as_text(file, options)
    name = None if options.format == "excel" else options.format
    options = replace(options, format=name, member=None, delimiter="\t", encoding="utf-8")
    for notice in sheet.notices:  # Each is shown at once, since it explains an error that a blank may cause.
        notify(notice)
    source = _open_text(read_sample(sheet.file, "utf-8"), options)
    source.told += sheet.notices
    source.description += f", sheet {sheet.name!r}"
    return source


def is_graph_document(sample: Sample) -> bool:
    opening = "\n".join(sample.lines[:200])[:20_000]
    return any(
        _OPENINGS[name].match(opening) for name in ("gml", "graphml", "gexf", "mtx")
    ) or opening.lstrip().startswith('{"')


def _open_text(sample: Sample, options: ReadOptions) -> Source:
    name = options.format or _recognise(sample, options)
    if options.member is not None and name != "pajek":
        raise InputError(
            f"{named('member')} cannot apply to {sample.file}, which holds one graph. Leave it out."
        )
    if name == "mtx":
        return matrix_market.open_matrix_market(sample, options)
    if name == "metis":
        return metis.open_metis(sample, options)
    if name == "json" and records.is_json_lines(sample):
        return records.open_json_lines(sample, options)
    if name in _DOCUMENTS:
        return open_document(*_DOCUMENTS[name], sample, options)
    if name == "groups":
        return open_groups(sample, options)
    if name in ("sif", "adjlist"):
        return open_neighbours(sample, options, name == "sif")
    table = read_table(sample, options)
    if name is None and options.source is None and records.is_cytoscape_table(table):
        return records.open_cytoscape_table(sample, table, options)
    if options.bipartite and (
        name == "matrix" or (name is None and options.source is None and is_incidence(table))
    ):
        return open_incidence(sample, table, options)
    if name == "matrix" or (name is None and options.source is None and looks_like_matrix(sample, table)):
        return open_text_matrix(sample, table, options)
    return open_edge_list(sample, table, options)


def _recognise(sample: Sample, options: ReadOptions) -> str | None:
    opening = "\n".join(sample.lines[:200])[:20_000]
    for name, pattern in _OPENINGS.items():
        if pattern.match(opening):
            return name
    if sample.file.suffix in _BY_SUFFIX:
        return sample.file.suffix
    kinds = (kind for kind, foreign in _FOREIGN.items() if re.match(foreign, opening.lstrip(), re.I))
    if kind := next(kinds, _FOREIGN_SUFFIXES.get(sample.file.suffix)):
        raise InputError(
            f"{sample.file} looks like {kind}, which is not supported. Export the graph as CSV, GraphML or "
            f"GML or, if it is an edge list after all, use {named('format', 'edges')}."
        )
    if options.source is None and options.header is None and metis.looks_like_metis(sample):
        return "metis"
    return None
