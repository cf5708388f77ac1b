"""Choosing the reader for an input: by the user's word, then by content, then by extension."""

import re
from dataclasses import replace

from ..errors import InputError
from ..inputs.edges import Source
from ..inputs.files import InputFile, Sample, find_files, inspect_file, read_sample
from ..inputs.options import ReadOptions
from ..storage.location import Location
from ..tables.table import read_table
from . import gml, graphml, matrix_market, metis, pajek
from .document import open_document
from .edge_list import open_edge_list
from .frames import open_parquet
from .matrices import open_npz
from .text_matrix import looks_like_matrix, open_text_matrix

_OPENINGS = {
    "mtx": matrix_market.BANNER,
    "pajek": pajek.OPENING,
    "graphml": graphml.OPENING,
    "gml": gml.OPENING,
}
_DOCUMENTS = {
    "pajek": ("Pajek", pajek.parse_pajek),
    "gml": ("GML", gml.parse_gml),
    "graphml": ("GraphML", graphml.parse_graphml),
}
# Formats that would otherwise be misread as an edge list.
_FOREIGN = {
    "XML or HTML": r"<(\?xml|!doctype|html|gexf)",
    "JSON": r'[\[{]\s*["\[{]',
    "Graphviz": r'(/\*.*\*/\s*)?(strict\s+)?(di)?graph(\s+[\w"]+)?\s*\{',
    "UCINET DL": r"dl[\s,]+n\s*=",
    "a list of tuples": r"\[?\([^()\n]+,[^()\n]+\)(,\s*\(|,?[ \t]*(\n|$))",
    "GDF": r"nodedef>",
    "DIMACS": r"(c\b.*\n)*+p (edge|col|sp) \d+ \d+",
    "the Trivial Graph Format": r"(\d+ [^\d\s].*\n)++#\s*\n\d+ \d",
    "a Git LFS pointer": r"version https://git-lfs",
}
_FOREIGN_SUFFIXES = {"lgl": "LGL", "tgf": "the Trivial Graph Format", "adjlist": "an adjacency list"}


def open_files(paths: list[Location], options: ReadOptions) -> list[Source]:
    files = [inspect_file(place) for place in find_files(paths)]
    if not any(file.size for file in files):
        raise InputError(f"{files[0]} is empty. Give a file that lists edges.")
    return [_open_file(file, options) for file in files if file.size]


def _open_file(file: InputFile, options: ReadOptions) -> Source:
    with file.place.open() as stream:
        head = stream.read(64)
    if options.format == "parquet" or (not options.format and head.startswith(b"PAR1\x15")):
        return open_parquet(file, options)
    if options.format == "npz" or (not options.format and file.compression == "zip" and b".npy" in head):
        return open_npz(replace(file, compression=None), options)
    sample = read_sample(file, options.encoding)
    source = _open_text(sample, options)
    source.notices += sample.notices
    details = [file.compression, sample.file.encoding != "utf-8" and sample.file.encoding]
    source.description += "".join(f", {detail}" for detail in details if detail)
    return source


def _open_text(sample: Sample, options: ReadOptions) -> Source:
    name = options.format or _recognise(sample, options)
    if name == "mtx":
        return matrix_market.open_matrix_market(sample, options)
    if name == "metis":
        return metis.open_metis(sample, options)
    if name in _DOCUMENTS:
        return open_document(*_DOCUMENTS[name], sample, options)
    table = read_table(sample, options)
    if name == "matrix" or (name is None and options.source is None and looks_like_matrix(sample, table)):
        return open_text_matrix(sample, table, options)
    return open_edge_list(sample, table, options)


def _recognise(sample: Sample, options: ReadOptions) -> str | None:
    opening = "\n".join(sample.lines[:200])[:20_000]
    for name, pattern in _OPENINGS.items():
        if pattern.match(opening):
            return name
    kinds = (kind for kind, foreign in _FOREIGN.items() if re.match(foreign, opening.lstrip(), re.I))
    if kind := next(kinds, _FOREIGN_SUFFIXES.get(sample.file.suffix)):
        raise InputError(
            f"{sample.file} looks like {kind}, which is not supported. Export the graph as CSV, "
            "GraphML or GML or, if it is an edge list after all, use --format edges."
        )
    if options.source is None and options.header is None and metis.looks_like_metis(sample):
        return "metis"
    return sample.file.suffix if sample.file.suffix in ("gml", "graphml") else None
