"""This module tells which columns of a table are an edge's ends, and which is its weight."""

import re
from collections.abc import Sequence
from itertools import combinations

from ...errors import InputError
from ...options import named
from ..edges import TableShape
from ..ids import side_names
from ..options import ReadOptions
from .ends import WIDE, likely_ends
from .table import is_number

_THING = r"(node|vertex|user|gene|protein|id|name|index|idx|label|interactor|person|author|item)"
_SOURCE = re.compile(rf"{_THING}*(source|src|from|start|head|origin|sender){_THING}*|{_THING}+[1a]|u|v1")
_TARGET = re.compile(
    rf"{_THING}*(target|tgt|trg|dst|dest|destination|to|end|tail|receiver|recipient){_THING}*"
    rf"|{_THING}+[2b]|v|v2"
)
_NEO4J = re.compile(r"\w*:(?:START|END)_ID(?:\((\w+)\))?")
# These win where several names fit, as in a Gephi table with Start and End times.
_PLAIN = ("source", "src", "from", "target", "dst", "to")


def named_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Give the columns whose names say that they are the source and the target, if there are any."""
    marked = [
        [i for i, name in enumerate(names) if _NEO4J.fullmatch(name) and word in name]
        for word in (":START", ":END")
    ]
    if all(marked):
        return marked[0][0], marked[1][0]
    keys = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    found = []
    for pattern in (_SOURCE, _TARGET):
        fitting = [i for i, key in enumerate(keys) if len(key) < 40 and pattern.fullmatch(key)]
        if not fitting:
            # Only the first two count. Further right, `source_type` and `target_type` describe the ends.
            paired = len(keys) > 1 and "source" in keys[0] and keys[0].replace("source", "target") == keys[1]
            return (0, 1) if paired else None
        found.append(min(fitting, key=lambda i: keys[i] not in _PLAIN))
    return found[0], found[1]


def is_end_name(name: str) -> bool:
    key = re.sub(r"[\W_]", "", name.lower())[:40]
    return bool(_SOURCE.fullmatch(key) or _TARGET.fullmatch(key))


def find_column(wanted: str | int, names: Sequence[str], width: int, flag: str, where: object) -> int:
    if isinstance(wanted, str):
        for fold in (str, str.casefold):
            if fold(wanted) in (folded := [fold(name) for name in names]):
                return folded.index(fold(wanted))
    if str(wanted).isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    known = f"one of {', '.join(map(repr, names[:20]))}, or " if names else ""
    raise InputError(f"{where} has no column {wanted!r} for {flag}. Give {known}a number from 1 to {width}.")


def choose_columns(
    names: Sequence[str], columns: Sequence[Sequence[str]], options: ReadOptions, where: object
) -> tuple[tuple[int, int], int | None]:
    """Choose the ends and the weight from the options, the names if any, or else a sample of the values."""
    width = len(columns)
    weight = None
    if width < 2:
        raise InputError(
            f"{where} has only one column, and an edge needs two. Check the file, or give "
            f"{named('delimiter')}."
        )
    if options.weight is not None:
        weight = find_column(options.weight, names, width, named("weight"), where)
    if options.source is not None and options.target is not None:
        ends = (
            find_column(options.source, names, width, named("source"), where),
            find_column(options.target, names, width, named("target"), where),
        )
    else:
        ends = named_ends(names) or likely_ends(names, columns, weight, where)
    if ends[0] == ends[1] or weight in ends:
        raise InputError(
            f"{where}: the source, target and weight must be different columns. Columns count from 1; name "
            f"them with {named('source')}, {named('target')} and {named('weight')}."
        )
    return ends, weight


def describe(names: Sequence[str], width: int, ends: tuple[int, int], weight: int | None) -> str:
    def name(column: int) -> str:
        return repr(names[column]) if column < len(names) and names[column] else str(column + 1)

    text = f"columns {name(ends[0])} and {name(ends[1])}"
    return (
        text + (f" of {width}" if width > 2 else "") + ("" if weight is None else f", weight {name(weight)}")
    )


def unused_weights(
    names: Sequence[str], columns: Sequence[Sequence[str]], ends: tuple[int, int], weight: int | None
) -> list[str]:
    """Give a notice if no weight was chosen and some other column holds numbers."""
    numeric = [
        i
        for i, column in enumerate(columns)
        if i > min(ends) and i not in ends and any(column) and all(map(is_number, filter(None, column)))
    ]
    if weight is not None or not numeric:
        return []
    likely = [names[i] for i in numeric if i < len(names) and re.search("weight|score", names[i], re.I)]
    example = likely[0] if likely and likely[0].isidentifier() else numeric[0] + 1
    return [f"Other columns are ignored. If one holds weights, use it with, say, {named('weight', example)}"]


def declared_sides(
    names: Sequence[str], ends: tuple[int, int], options: ReadOptions
) -> tuple[str, str] | None:
    """Name the two kinds of node, if the user or Neo4j's header says that there are two."""
    first, second = (names[end] if end < len(names) else "" for end in ends)
    spaces = [found[1] for name in (first, second) if (found := _NEO4J.fullmatch(name)) and found[1]]
    if len(set(spaces)) == 2:
        return spaces[0], spaces[1]
    return side_names(first, second) if options.bipartite else None


def two_kinds(names: Sequence[str], ends: tuple[int, int]) -> list[str]:
    """Give a notice if the ends are named for different things."""
    if max(ends) >= len(names) or named_ends([names[end] for end in ends]):
        return []
    a, b = (re.sub(r"[\W\d_]|ids?$", "", names[end].lower()) for end in ends)
    if bool(a) != bool(b) and names[ends[bool(a)]].lower() == "id":  # One example is userId,Id.
        a = a or b
        b = "bare"
    if min(len(a), len(b)) < 3 or a[:3] == b[:3] or a in b or b in a or {a, b} == {"parent", "child"}:
        return []
    return [
        f"The columns {names[ends[0]]!r} and {names[ends[1]]!r} may name different kinds of node, and equal "
        f"ids in them were taken for one node. To keep the sides apart, use {named('bipartite')}"
    ]


def is_guessed(names: Sequence[str], options: ReadOptions) -> bool:
    return options.source is None and not named_ends(names)


def shape_of(
    names: Sequence[str], columns: Sequence[Sequence[str]], ends: tuple[int, int], options: ReadOptions
) -> TableShape:
    first, second = (columns[end] for end in ends)
    asked_by_name = options.source is not None and not str(options.source).isdecimal()
    return TableShape(
        names=names,
        width=len(columns),
        end_names=frozenset(names[end].casefold() for end in ends if end < len(names)),
        names_its_ends=asked_by_name or named_ends(names) is not None,
        has_one_row_a_node=len(set(first)) == len(first) > max(3 * len(set(second)), WIDE),
    )


def other_ends(names: Sequence[str], columns: Sequence[Sequence[str]], options: ReadOptions) -> str | None:
    """Give flags for the two columns that share most values, if the ends are a guess among more than two."""
    if len(columns) < 3 or not is_guessed(names, options):
        return None
    values = [set(column) - {""} for column in columns[:30]]
    first, second = max(
        combinations(range(len(values)), 2), key=lambda pair: len(values[pair[0]] & values[pair[1]])
    )
    return f"{named('source', first + 1)} {named('target', second + 1)}"


def like_ratings(columns: Sequence[Sequence[str]], ends: tuple[int, int]) -> list[str]:
    """Give a notice if numbered users seem to rate numbered things: two ranges of ids, stars, and a time."""
    rest = [set(column) for i, column in enumerate(columns) if i not in ends]
    if not all(word.isdecimal() and len(word) < 19 for end in ends for word in columns[end]):
        return []
    has_stars = any(
        len(values) > 2 and all(re.fullmatch(r"([0-9]|10)(\.[05])?", cell) for cell in values)
        for values in rest
    )
    has_time = any(
        all(re.fullmatch(r"\d{9,13}|\d{4}-\d\d-\d\d.*", cell) for cell in values) for values in rest
    )
    low, high = sorted(max(map(int, columns[end]), default=0) for end in ends)
    if not (has_stars and has_time and low < 0.85 * high):
        return []
    return [
        "The rows look like ratings, whose two columns number different kinds of node, and equal ids in them "
        f"were taken for one node. To keep the sides apart, use {named('bipartite')}"
    ]
