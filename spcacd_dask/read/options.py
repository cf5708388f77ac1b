"""This module says how the user wants an input read, and sets the limits on any input."""

import codecs
import math
from collections.abc import Collection
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from ..errors import InputError
from ..options import named

FORMATS: tuple[str, ...] = ("edges", "parquet", "mtx", "npz", "metis", "pajek", "gml", "graphml", "matrix")
FORMATS += ("gexf", "json", "sif", "adjlist", "excel", "npy", "mat", "h5ad", "groups")
COVER_FORMATS = ("communities", "circles", "labels")

MAX_NODES = 2**31 - 1
MAX_LINE_BYTES = 64 << 20
MAX_NESTING = 100
# Formats that one task must read, with a table of their nodes, may be this large when unpacked.
MAX_WHOLE_BYTES = 2 << 30
MAX_JSON_BYTES = MAX_WORKBOOK_BYTES = 512 << 20  # These take about twenty times their size in memory.
MAX_VERTICES = 20_000_000  # This limits Pajek, where each vertex costs a Python string.
MAX_GROUP = 1000  # So many nodes on a line of groups give half a million edges.
MAX_MEMBERS = 10_000
MAX_EXPANSION = 500  # A member larger than MAX_LINE_BYTES may be so many times its archive's size.

BLANKS = " "  # This delimiter stands for any run of spaces and tabs.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS, "whitespace": BLANKS}
_DELIMITER_NAMES |= {"comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """These options say how to read an input.

    None means "work it out". A column is a name, or a number that counts from 1.
    """

    format: str | None = None
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None  # True stands for the column named "weight".
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    comments: str | None = None
    skip_bad_lines: bool = False
    bipartite: bool = False
    member: str | None = None
    min_weight: float | None = None
    numeric_ids: bool = False

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in FORMATS:
            raise InputError(f"Unknown format {self.format!r}. Choose from {', '.join(FORMATS)}.")
        if (self.source is None) != (self.target is None):
            raise InputError(f"Give both {named('source')} and {named('target')}, or neither.")
        if isinstance(self.weight, bool):
            object.__setattr__(self, "weight", "weight" if self.weight else None)
        if self.min_weight is not None:
            if not isinstance(self.min_weight, Real) or not math.isfinite(self.min_weight):
                raise InputError(f"{named('min_weight')} must be a number, not {self.min_weight!r}.")
            if self.format == "groups":
                raise InputError(f"{named('min_weight')} cannot apply to a file of groups. Leave it out.")
            if self.weight is None:
                raise InputError(
                    f"{named('min_weight')} needs the weights. Name their column with {named('weight')}."
                )
            object.__setattr__(self, "min_weight", float(self.min_weight))
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise InputError(
                    f"The delimiter {self.delimiter!r} must be one ASCII character, `tab` or `space`."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.comments is not None and not self.comments.isascii():
            raise InputError(f"The comment marks {self.comments!r} must be ASCII characters.")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252."
                ) from None

    def given(self) -> dict[str, Any]:
        """Give the options that are not at their defaults."""
        return {
            name: value for name, value in asdict(self).items() if value is not getattr(ReadOptions, name)
        }

    def allow_only(self, names: Collection[str], what: str, *, unread: bool = True) -> None:
        """Refuse any given option outside `names`. If `unread`, allow `numeric_ids` and `min_weight` too."""
        names = {*names, *["numeric_ids", "min_weight"] * unread}
        for name in self.given():
            if name not in names:
                raise InputError(f"{named(name)} cannot apply to {what}. Leave it out.")
