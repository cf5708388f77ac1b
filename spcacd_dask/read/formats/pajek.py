"""This module parses Pajek's .net files, with their list and matrix sections."""

import html
import math
import re
from collections.abc import Iterator

from ...errors import InputError
from .. import edges
from ..archives import choose
from ..options import MAX_VERTICES
from ..tables.table import is_number
from .document import Document

# Pajek ignores what comes before the first section, and published files keep a title there.
OPENING = re.compile(r"(\s*[%#].*\n)*+(\s*\*network\b|([^*\n].*\n|\n){0,20}?\s*\*vertices\b)", re.I)

_LETTER = re.compile(r"&#(\d{1,7}|x[0-9a-fA-F]{1,6});")
_VERTEX = re.compile(r'\s*(\d{1,30})(?!\d)(?:\s+(?:"([^"]*)"|(\S+)))?')
_EDGE_SECTIONS = ("edges", "arcs", "links", "edgeslist", "arcslist", "matrix", "bipartite")
_INFOMAP_SECTIONS = ("states", "multilayer", "multiplex", "intra", "inter")
_OTHER_SECTIONS = ("network", "partition", "vector", "permutation", "cluster", "hierarchy")


def _chosen_lines(document: Document) -> Iterator[tuple[int, str]]:
    """Give the lines of one network. A project file may have several, known by name or by number from 1."""
    starts = [(0, "")]
    declared = False
    for number, line in document.file.lines():
        if found := re.match(r"\s*\*network\b(.*)", line, re.I):
            replaces_placeholder = not declared and starts[-1][0] == 0
            starts[len(starts) - replaces_placeholder :] = [(number, found[1].strip().strip('"'))]
        declared = declared or re.match(r"\s*\*vertices\b", line, re.I) is not None
    titles = [title for _, title in starts]
    names = [title if title and titles.count(title) == 1 else str(i) for i, title in enumerate(titles, 1)]
    by_number = (
        name for i, name in enumerate(names, 1) if document.member not in names and document.member == str(i)
    )
    wanted = next(by_number, document.member)
    at = names.index(choose(names, names, wanted, "network", document.file))
    first = starts[at][0]
    after = starts[at + 1][0] if starts[at + 1 :] else math.inf
    return ((number, line) for number, line in document.file.lines() if first <= number < after)


def parse_pajek(document: Document) -> None:
    section = ""
    nodes = -1
    first_mode = 0
    matrix_row = 0
    aside = False
    for number, line in _chosen_lines(document):
        words = line.rstrip("\x1a").split()  # DOS ends a file with that character.
        if not words or words[0].startswith(("%", "#")):
            continue
        if words[0].startswith("*"):
            _check_whole(document, section, matrix_row, first_mode or nodes)
            section = words[0][1:].lower().partition(":")[0]
            matrix_row = 0
            if section in _OTHER_SECTIONS:
                aside = section != "network"  # These sections have *Vertices lines of their own.
            elif section == "vertices" and not aside:
                nodes = _declare(document, words, number)
                first_mode = int(words[2]) if len(words) > 2 and edges.is_count(words[2]) else 0
            elif section in _INFOMAP_SECTIONS:
                raise InputError(
                    f"{document.file} is one of Infomap's networks with layers or states, which are not "
                    "supported. Export its links between physical nodes as an edge list."
                )
            elif section != "vertices" and section not in _EDGE_SECTIONS:
                raise document.error(number, f"the section {words[0]!r} is unknown")
        elif aside or not section:
            continue
        elif section == "vertices":
            if not (vertex := _VERTEX.match(line)) or not 1 <= int(vertex[1]) <= nodes:
                raise document.error(number, f"expected a vertex number from 1 to {nodes}")
            document.add_node(str(int(vertex[1])), _unescaped(vertex[2] or vertex[3] or ""))
        elif section == "matrix":
            matrix_row += 1
            _add_matrix_row(document, matrix_row, words, nodes, first_mode, number)
        elif section in _EDGE_SECTIONS:
            _add_edges(document, section, words, number)
        else:
            raise document.error(number, "expected *Vertices")
    _check_whole(document, section, matrix_row, first_mode or nodes)


def _check_whole(document: Document, section: str, rows: int, expected: int) -> None:
    if section == "matrix" and rows != expected:
        raise InputError(
            f"{document.file}: its matrix has {rows:,} of {expected:,} rows. It may be cut short; get it "
            "again."
        )


def _unescaped(label: str) -> str:
    """Decode the letters that Pajek writes as `&#233;`. Any other ampersand stays as it is."""
    return _LETTER.sub(lambda found: html.unescape(found[0]), label)


def _declare(document: Document, words: list[str], number: int) -> int:
    if len(words) < 2 or not edges.is_count(words[1]):
        raise document.error(number, "*Vertices needs a count")
    if int(words[1]) > MAX_VERTICES:
        raise InputError(
            f"{document.file} declares {int(words[1]):,} vertices, and the limit for Pajek is "
            f"{MAX_VERTICES:,}. Check that line, or convert the graph to an edge list."
        )
    for node in range(1, int(words[1]) + 1):
        document.add_node(str(node))
    return int(words[1])


def _add_edges(document: Document, section: str, words: list[str], number: int) -> None:
    listed = section.endswith("list")
    words = words[1:] if re.fullmatch(r"\d+:", words[0]) else words  # `2:` numbers a relation.
    # A minus sign only hides a line in drawings.
    ends = [word.lstrip("-") for word in (words if listed else words[:2])]
    if len(ends) < 2 - listed or not all(map(edges.is_count, ends)):
        raise document.error(number, "expected vertex numbers")
    weight = words[2] if not listed and len(words) > 2 and is_number(words[2]) else "1"
    document.counts[edges.DIRECTED] += section.startswith("arcs")
    document.counts[edges.WEIGHTS] += weight != "1" and document.weight is None
    for target in ends[1:]:
        document.add_edge(str(int(ends[0])), str(int(target)), weight, number)


def _add_matrix_row(
    document: Document, row: int, words: list[str], nodes: int, first_mode: int, number: int
) -> None:
    """Add the edges of one row of a matrix section.

    A two-mode network lists each edge once: its first nodes are the rows, and the rest the columns.
    """
    if len(words) != nodes - first_mode or not all(is_number(word) and "," not in word for word in words):
        raise document.error(number, f"expected a matrix row of {nodes - first_mode} numbers")
    for column, value in enumerate(map(float, words), first_mode + 1):
        if value:
            document.counts[edges.WEIGHTS] += value != 1 and document.weight is None
            document.add_edge(str(row), str(column), str(value), number, half=not first_mode)
