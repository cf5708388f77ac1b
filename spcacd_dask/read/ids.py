"""This module trims and respells ids on their way to the store, adds their sides, and finds suspect ones."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..options import named
from . import edges
from .edges import Contains, Edges, Ids

SIDE = "side"  # This column of the node table says which side of a two-mode graph a node is on.
EXAMPLES = 4  # A notice shows at most so many ids.
_NAMES = re.compile(r"(\w*[\W_]?)?(name|title|symbol|label)", re.I)
_NO_BREAK = r"\x{a0}\x{2007}\x{202f}"
_SPREADSHEET_ERRORS = (
    r"^(#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NULL!|NUM!|SPILL!|CALC!|ERROR!|NV|BEZUG!|WERT!|##+)|Err:5\d\d)$"
)


def name_column(table: Any) -> str | None:
    """Give the column of a node table that names its nodes, if one does."""
    for name in table.column_names if table is not None else ():
        is_text = pa.types.is_string(table[name].type) or pa.types.is_large_string(table[name].type)
        if is_text and _NAMES.fullmatch(name):
            sample = table[name].drop_null()[:1000]  # One side of a two-mode graph may have no names.
            if 2 * len(pc.unique(sample)) > len(sample):
                return str(name)
    return None


def integers_if_all(text: Ids) -> Ids:
    try:
        return (
            edges.to_numpy(pc.cast(text, pa.int64()))
            if edges.is_text(text) and pc.all(edges.integer_mask(text)).as_py()
            else text
        )
    except pa.ArrowInvalid:
        return text  # An integer is past 64 bits.


def trimmed(text: Ids) -> Ids:
    """Remove the no-break spaces around ids, which spreadsheets and web pages leave."""
    data = edges.text_buffers(text)[1]
    if not ((data == 0xC2) | (data == 0xE2)).any():
        return text
    blank = rf"[ \t{_NO_BREAK}]*"
    bare = pc.replace_substring_regex(text, rf"^{blank}[{_NO_BREAK}]{blank}|{blank}[{_NO_BREAK}]{blank}$", "")
    return integers_if_all(pc.if_else(pc.equal(bare, ""), text, bare))


def as_numbers(ids: Ids) -> Ids:
    """Give each number one spelling. Other ids stay as they are."""
    if not edges.is_text(ids) or not len(ids):
        return ids
    text = pc.replace_substring_regex(ids, r"^(?:\+|(-))?0*(\d+)(?:\.0*|(\.\d*[1-9])0*)?$", r"\1\2\3")
    scientific = pc.match_substring_regex(text, r"^[-+]?\d(\.\d+)?[eE][-+]?(0?\d|1[0-4])$")
    if pc.any(scientific).as_py():
        values = pc.cast(text.filter(scientific), pa.float64()).to_pylist()
        spelt = [np.format_float_positional(value, trim="-") for value in values]
        text = pc.replace_with_mask(text, scientific, pa.array(spelt, pa.large_string()))
    return integers_if_all(pc.replace_substring_regex(text, r"^-0$", "0"))


def side_names(first: str, second: str) -> tuple[str, str]:
    """Name the two sides after their columns, so that `user_id` gives `user`."""
    near, far = (
        re.sub(r"\W+", "_", re.sub(r"(?i)(?<=\w)[\W_]*ids?$", "", name)).strip("_")
        for name in (first, second)
    )
    are_usable = near and far and near != far and not (near + far).isdecimal()
    return (near, far) if are_usable else ("source", "target")


def on_side(ids: Ids, side: str) -> Ids:
    prefix = pa.scalar(f"{side}:", pa.large_string())
    return pc.binary_join_element_wise(prefix, edges.as_text(ids), pa.scalar("", pa.large_string()))


def sides_of(ids: Ids) -> Ids:
    return pc.list_element(pc.split_pattern(ids, ":", max_splits=1), 0).cast(pa.string())


def original_ids(ids: Ids, sides: list[str]) -> dict[str, Any]:
    """Give columns with a two-mode graph's ids as its input had them.

    A column has one type. So if only one side's ids are numbers, they also get a column of their own.
    """
    bare = pc.replace_substring_regex(ids, r"^[^:]*:", "", max_replacements=1)
    columns = {"id": edges.to_arrow(integers_if_all(bare))}
    for side in sides if edges.is_text(columns["id"]) else ():
        is_on_side = pc.starts_with(ids, f"{side}:")
        if pc.any(is_on_side).as_py() and not edges.is_text(integers_if_all(bare.filter(is_on_side))):
            columns[f"{side}_id"] = pc.if_else(is_on_side, bare, None).cast(pa.int64())
    return columns


def rewritten(chunk: Edges, numeric: bool, sides: tuple[str, str] | None) -> Edges:
    if numeric:
        chunk.sources = as_numbers(chunk.sources)
        chunk.targets = as_numbers(chunk.targets)
        chunk.nodes = as_numbers(chunk.nodes)
        chunk.far_nodes = as_numbers(chunk.far_nodes)
    if sides:
        chunk.sources = on_side(chunk.sources, sides[0])
        chunk.targets = on_side(chunk.targets, sides[1])
        chunk.nodes = pa.concat_arrays([on_side(chunk.nodes, sides[0]), on_side(chunk.far_nodes, sides[1])])
    return chunk


@dataclass(frozen=True)
class IdMatches:
    """An `IdMatches` counts the ids of some kind, and keeps the first few."""

    count: int
    examples: list[str]

    @classmethod
    def of(cls, ids: Ids) -> "IdMatches":
        return cls(len(ids), ids[:EXAMPLES].to_pylist())

    def __add__(self, later: "IdMatches") -> "IdMatches":
        return IdMatches(self.count + later.count, [*self.examples, *later.examples][:EXAMPLES])


def matching(ids: Ids, pattern: str) -> Ids:
    return ids.filter(pc.match_substring_regex(ids, pattern))


def with_twins(ids: Ids, respelt: Ids, contains: Contains) -> Ids:
    """Give the ids whose other spelling, in `respelt`, is an id too."""
    return ids.filter(edges.to_arrow_mask(contains(respelt)))


@dataclass(frozen=True)
class Doubts:
    """`Doubts` holds the text ids that look wrong in any format. `Doubts.of` is a survey."""

    errors: IdMatches
    decimal_twins: IdMatches
    blank_twins: IdMatches

    @classmethod
    def of(cls, ids: Ids, contains: Contains) -> "Doubts":
        errors = matching(ids, _SPREADSHEET_ERRORS.replace("^", r"^(\w+:)?", 1))
        decimals = matching(ids, r"^-?\d+\.0+$")
        whole = pc.replace_substring_regex(decimals, r"\.0+$", "")
        oddly_spaced = matching(ids, r"\S(?:[^\P{Zs} ]|\t|\p{Zs}{2})")
        plainly_spaced = pc.replace_substring_regex(oddly_spaced, r"[\p{Zs}\t]+", " ")
        return cls(
            errors=IdMatches.of(errors),
            decimal_twins=IdMatches.of(with_twins(decimals, whole, contains)),
            blank_twins=IdMatches.of(with_twins(oddly_spaced, plainly_spaced, contains)),
        )

    def __add__(self, later: "Doubts") -> "Doubts":
        return Doubts(
            errors=self.errors + later.errors,
            decimal_twins=self.decimal_twins + later.decimal_twins,
            blank_twins=self.blank_twins + later.blank_twins,
        )

    def notices(self) -> list[str]:
        notices = []
        if self.errors.count:
            notices.append(
                f"{', '.join(map(repr, self.errors.examples))} is a spreadsheet's error, and was kept as one "
                "node that joins unrelated others. Correct or remove those rows"
            )
        if self.decimal_twins.count:
            example = self.decimal_twins.examples[0]
            notices.append(
                f"{self.decimal_twins.count:,} ids such as {example!r} are other nodes than "
                f"{example.partition('.')[0]!r}. To join them, use {named('numeric_ids')}"
            )
        if self.blank_twins.count:
            notices.append(
                f"{self.blank_twins.count:,} ids such as {self.blank_twins.examples[0][:40]!r} differ from "
                "another only in the kind of blank, and were kept apart. Correct them if they are one node"
            )
        return notices
