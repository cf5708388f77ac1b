"""This module tells which of a folder's files hold the edges, and which hold labels, features or splits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from ..notices import first_few
from .edges import Source, TableShape
from .files import InputFile
from .options import ReadOptions
from .tables.ends import NodeTableError

# These are words in a file's name. TUDataset calls its edges `A`, and KONECT `out`.
_EDGES = re.compile(r"edges?|edgelist|relationships?|rels|links?|cites|arcs|ungraph")
_NODES = re.compile(r"nodes?|nodelist|vertex|vertices|entities")
_NOT_EDGES = re.compile(
    r"labels?|\w*feat(s|ures?|names)?|attr(s|ibutes?)?|circles|cmty|content|indicator|num|release|neg(ative)?"
)
# Edges may be named so too, such as a school class's. These count only if a file looks unlike edges.
_SELDOM_EDGES = re.compile(r"class(es)?|targets?|communit(y|ies)|groups?|truth|mapping|split|meta(data)?")
_ABOUT_EDGES = re.compile(r"edge[_-](year|time|weight|(rel)?type|label|feat|attr)", re.I)
_GRAPH_SUFFIXES = ("graphml", "gexf", "gml", "net", "paj", "sif", "json")  # A matrix may hold anything.
_OTHER_FOLDERS = {"split", "mapping", "processed"}  # OGB has these beside raw/.


@dataclass
class Opened:
    """An `Opened` is one file, with what came of opening it as edges."""

    file: InputFile
    is_named: bool  # Did the user name this very file?
    source: Source | None = None
    error: InputError | None = None

    @property
    def words(self) -> list[str]:
        return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.file.name).lower())

    @property
    def family(self) -> str:
        """Give the file's name with its numbers masked. The parts of one table differ only in those."""
        return re.sub(r"[0-9a-f-]*\d[0-9a-f-]*", "0", self.file.name.lower())

    def says(self, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, self.words))

    @property
    def is_called_edges(self) -> bool:
        says_edges = self.says(_EDGES) or re.search(r"_A\.txt$|^out\.", self.file.name) is not None
        return says_edges and not self.says(_NOT_EDGES)

    @property
    def is_called_otherwise(self) -> bool:
        return not self.is_called_edges and any(map(self.says, (_NOT_EDGES, _SELDOM_EDGES, _NODES)))

    @property
    def shape(self) -> TableShape | None:
        return self.source.shape if self.source else None

    @property
    def names_its_ends(self) -> bool:
        return self.shape is not None and self.shape.names_its_ends


@dataclass
class InputLayout:
    sources: list[Source] = field(default_factory=list)
    node_tables: list[InputFile] = field(default_factory=list)
    passed_over: list[InputFile] = field(default_factory=list)

    def notices(self) -> list[str]:
        if not self.passed_over:
            return []
        names = first_few([file.name for file in self.passed_over], most=8, width=80)
        return [
            f"Passed over {names}, as data about the graph and not its edges. To read such a file, name it"
        ]


def find_layout(files: Sequence[Opened], options: ReadOptions) -> InputLayout:
    """Sort the files into edges, node tables and the rest.

    The file that most surely has edges leads. Any other must look like it, or plainly hold no edges.
    """
    lead = max(files, key=_certainty)
    if lead.error is not None:
        raise lead.error
    layout = InputLayout()
    for opened in files:
        lists_nodes = isinstance(opened.error, NodeTableError)
        if lists_nodes and not (opened.family == lead.family or opened.is_called_edges):
            layout.node_tables.append(opened.file)
        elif _holds_no_edges(opened, lead, options):
            is_table = opened.says(_NODES) and not opened.says(_NOT_EDGES) and opened.source is not None
            (layout.node_tables if is_table else layout.passed_over).append(opened.file)
        elif opened.error is not None:
            if opened.is_named or opened.family == lead.family or (lead.source and lead.source.records < 2):
                raise opened.error
            raise InputError(
                f"{opened.error} If that file holds no edges, give only {lead.file}."
            ) from opened.error
        else:
            assert opened.source is not None
            _require_alike(opened, lead, options)
            layout.sources.append(opened.source)
    return layout


def _certainty(opened: Opened) -> tuple[bool, ...]:
    lists_nodes = isinstance(opened.error, NodeTableError)
    has_many_rows_a_node = opened.shape is None or not opened.shape.has_one_row_a_node
    return (
        opened.is_called_edges,
        not lists_nodes,
        opened.names_its_ends,
        not opened.is_called_otherwise,
        opened.error is None,
        has_many_rows_a_node,
    )


def _holds_no_edges(opened: Opened, lead: Opened, options: ReadOptions) -> bool:
    """Tell whether a file can be left out of the edges. One that the user named never can."""
    if opened.is_named or opened.family == lead.family:
        return False
    if lead.is_called_edges and _ABOUT_EDGES.search(opened.file.name):
        return True
    if opened.names_its_ends or opened.is_called_edges:
        return False
    unshared_folders = set(opened.file.place.url.split("/")[:-1]) - set(lead.file.place.url.split("/"))
    if lead.is_called_edges and (opened.error is not None or unshared_folders & _OTHER_FOLDERS):
        return True
    if not opened.is_called_otherwise or lead.is_called_otherwise:
        return False
    return (
        opened.says(_NOT_EDGES) or opened.error is not None or _difference(opened, lead, options) is not None
    )


def _require_alike(opened: Opened, lead: Opened, options: ReadOptions) -> None:
    difference = _difference(opened, lead, options)
    assert opened.source is not None
    is_surely_a_part = opened.family == lead.family or opened.names_its_ends or opened.is_called_edges
    if difference is None and opened.says(_NOT_EDGES) and opened.is_named and not is_surely_a_part:
        difference = "the first is not named as edges are"
    if difference is None:
        if not (is_surely_a_part or opened.is_named):
            opened.source.notices.append(
                f"{opened.file} was taken for more edges, beside those of {lead.file.name}"
            )
    elif opened.is_named and lead.is_named:
        opened.source.notices.append(f"{opened.file} and {lead.file} were joined, although {difference}")
    else:
        raise InputError(
            f"{opened.file} and {lead.file} do not look like parts of one edge list: {difference}. Give only "
            "the one that has the edges. If several have, name each."
        )


def _difference(opened: Opened, lead: Opened, options: ReadOptions) -> str | None:
    shape = opened.shape
    lead_shape = lead.shape
    if shape is None or lead_shape is None:
        is_same_format = shape is lead_shape and opened.file.suffix == lead.file.suffix
        is_empty = opened.source is not None and not opened.source.parts
        both_edges = opened.is_called_edges and lead.is_called_edges
        are_graphs = all(
            file.shape is not None or file.file.suffix in _GRAPH_SUFFIXES for file in (opened, lead)
        )
        are_graphs |= opened.file.name.partition(".")[0] == lead.file.name.partition(".")[0]
        is_alike = are_graphs or is_same_format or is_empty or both_edges or opened.family == lead.family
        return None if is_alike or options.format else "their formats differ"
    if shape.names_its_ends and lead_shape.names_its_ends:
        return None
    if shape.names and lead_shape.names and shape.end_names != lead_shape.end_names:
        return "their columns have other names"
    if opened.family == lead.family or (shape.names and lead_shape.names):
        return None
    if shape.names and not shape.names_its_ends:
        return "only the first has a header, which names no ends"
    if shape.width != lead_shape.width:
        return f"they have {shape.width} and {lead_shape.width} columns"
    if shape.has_one_row_a_node and not lead_shape.has_one_row_a_node:
        return "the first has one row for each node, as labels do"
    return None
