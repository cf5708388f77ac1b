"""This module defines what every reader produces, and has the helpers for arrays of ids."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..options import named
from ..storage.location import Location
from .options import MAX_NODES

# Node ids are an int64 NumPy array, or an Arrow array of large strings.
Ids = Any
# These are the keys of `Edges.counts`.
COMMENTS = "comments"
EDGE_LIKE = "edge-like"  # This counts the comments that have the shape of an edge.
SKIPPED = "skipped"
DIRECTED = "directed"
WEIGHTS = "weights"  # The input has weights that are not used.
CHANGING = "changing"  # This counts the edges that have several weights over time.
MIRRORED = "mirrored"  # The input is meant to list each edge from both ends.
_floor: ContextVar[float] = ContextVar("floor", default=-np.inf)


def no_ids() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass
class Edges:
    """An `Edges` is a chunk of records, which may repeat in either direction and may be self-loops."""

    sources: Ids = field(default_factory=no_ids)
    targets: Ids = field(default_factory=no_ids)
    weights: np.ndarray | None = None  # They are float32. A record of weight 0 is no edge.
    nodes: Ids = field(default_factory=no_ids)  # These are declared, whether or not they have edges.
    counts: Counter[str] = field(default_factory=Counter)  # These become notices for the user.
    far_nodes: Ids = field(default_factory=no_ids)  # These are declared on a two-mode graph's second side.


# A reader is one task's share of an input. Given a size, it yields chunks of at most that many records.
Reader = Callable[[int], Iterator[Edges]]


class IdSpan(NamedTuple):
    """A span has the number of distinct ids, and the lowest and the highest, which are ints or strs."""

    nodes: int
    first: Any
    last: Any

    @classmethod
    def of(cls, ids: Ids) -> "IdSpan":
        listed = to_arrow(ids)
        return cls(len(listed), listed[0].as_py(), listed[-1].as_py())

    @property
    def is_text(self) -> bool:
        return isinstance(self.first, str)

    @property
    def is_consecutive(self) -> bool:
        return not self.is_text and self.last - self.first == self.nodes - 1


class IdFindings(Protocol):
    """Findings are what a survey saw among some ids. They are small, and add to those of the next ids."""

    def __add__(self, later: Self) -> Self: ...
    def notices(self) -> list[str]: ...


# A `Contains` gives a mask of the strings that are ids, anywhere in the graph.
Contains = Callable[[Ids], np.ndarray]
# A survey looks for faults in one range of a graph's sorted text ids.
Survey = Callable[[Ids, Contains], IdFindings]


class TableShape(NamedTuple):
    """A shape says what a table of edges looks like. The parts of one table look alike."""

    names: Sequence[str]  # A table with no header has none.
    width: int
    end_names: frozenset[str]
    names_its_ends: bool  # Does the header say which columns are the ends?
    has_one_row_a_node: bool  # Does a first column that never repeats stand beside one of few values?


@dataclass
class Source:
    """A source is one input that is understood but not yet read."""

    description: str
    parts: Sequence[Reader]  # A part may also be a Dask Delayed that evaluates to a reader.
    records: int  # This is a rough estimate, or 0 if there is none.
    file: Location | None = None
    declared_nodes: int = 0
    working_bytes: int = 0  # A part needs this much memory besides one chunk.
    notices: list[str] = field(default_factory=list)
    told: list[str] = field(default_factory=list)  # These notices were shown when it was opened.
    other_ends: str | None = None  # If the ends were guessed among several columns, these flags name others.
    # The review sees the record count and the span of all the graph's ids once it is read, and may raise.
    review: Callable[[int, IdSpan], None] = lambda _records, _ids: None
    survey: Survey | None = None  # It looks for faults of this format, besides those that any may have.
    shape: TableShape | None = None  # Only a table has one.
    comment_lines: int = 0  # So many comments before the first edge have the shape of an edge.
    sides: tuple[str, str] | None = None  # These name the two kinds of node, if they are to be kept apart.
    is_loaded: bool = False  # If so, its parts carry their data, and no worker reads the file.
    lists_nodes: bool = False  # If so, it lists its nodes in an order that the user knows.
    objects: dict[str, Any] | None = None  # This maps ids to Python nodes, unless those are ints or strings.


def is_text(ids: Ids) -> bool:
    return not isinstance(ids, np.ndarray)


def as_text(ids: Ids) -> Ids:
    return ids if is_text(ids) else pc.cast(to_arrow(ids), pa.large_string())


def to_arrow(values: Any) -> Any:
    """Wrap a NumPy array without `pa.array`, which imports pandas."""
    if not isinstance(values, np.ndarray):
        return values
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def to_arrow_mask(mask: np.ndarray) -> Any:
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits])


def with_nulls(values: np.ndarray, present: np.ndarray) -> Any:
    """Give an Arrow array that is null wherever a value is not present."""
    buffers = [
        pa.py_buffer(np.packbits(present, bitorder="little")),
        pa.py_buffer(np.ascontiguousarray(values)),
    ]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_table(columns: dict[str, Any]) -> Any:
    """Make an Arrow table of NumPy or Arrow arrays."""
    return pa.Table.from_arrays(list(map(to_arrow, columns.values())), list(columns))


def to_numpy(array: Any) -> np.ndarray:
    """View a numeric Arrow array that has no nulls."""
    return np.from_dlpack(array) if len(array) else np.empty(0, str(array.type).replace("float", "float32"))


def filled(column: Any, missing: int) -> np.ndarray:
    """Copy a column of whole numbers, with `missing` for each null. Arrow's own way imports pandas."""
    array = column.combine_chunks()
    values = np.full(len(array), missing, np.int64)
    values[to_numpy(array.is_valid().cast(pa.int8())) > 0] = to_numpy(array.drop_null())
    return values


def text_from_buffers(offsets: np.ndarray, data: np.ndarray) -> Ids:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def from_values(values: Sequence[Any], kind: Any) -> Any:
    """Make an Arrow array of a few Python values. They go through text, since `pa.array` imports pandas."""
    texts = [str(value).encode() for value in values]
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int64)
    text = text_from_buffers(offsets, np.frombuffer(b"".join(texts), np.uint8))
    present = np.array([value is not None for value in values], bool)
    return text.take(with_nulls(np.arange(len(values)), present)).cast(kind)


def text_buffers(ids: Ids) -> tuple[np.ndarray, np.ndarray]:
    """Give the int64 offsets, from 0, and the UTF-8 bytes of text ids."""
    _, offset_buffer, data = ids.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[ids.offset : ids.offset + len(ids) + 1]
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]


def integer_mask(text: Ids) -> Any:
    """Mark the strings that are integers, written in the one way that survives a round trip."""
    return pc.match_substring_regex(text, r"^(0|-?[1-9][0-9]{0,18})$")


def ids_from_words(words: Sequence[str]) -> Ids:
    """Give integer ids if every word is an integer, and else text. `7` is an integer, and `007` is not."""
    text = pa.array(words, pa.large_string())
    try:
        if pc.all(integer_mask(text), min_count=0).as_py():
            return to_numpy(pc.cast(text, pa.int64()))
    except pa.ArrowInvalid:
        pass  # An integer is past 64 bits.
    return text


def take(ids: Ids, positions: np.ndarray) -> Ids:
    return ids.take(to_arrow(positions)) if is_text(ids) else ids[positions]


def joined(pieces: list[Ids]) -> Ids:
    return pa.concat_arrays(pieces) if is_text(pieces[0]) else np.concatenate(pieces)


def positions(names: Ids, nodes: Ids) -> np.ndarray:
    """Give each name's position among a graph's sorted `nodes`, or -1 where it is absent."""
    if not is_text(names) and not is_text(nodes):
        found = np.minimum(np.searchsorted(nodes, names), len(nodes) - 1)
        return np.where(nodes[found] == names, found, -1)
    found = pc.index_in(as_text(names), as_text(nodes))
    return to_numpy(found.fill_null(-1) if found.null_count else found)  # Filling imports pandas.


@contextmanager
def keeping_above(floor: float | None) -> Iterator[None]:
    """Within this block, make every reader take a weight that is not above the floor for no edge."""
    token = _floor.set(-np.inf if floor is None else floor)
    try:
        yield
    finally:
        _floor.reset(token)


def checked_weights(values: Any, where: Callable[[int], str]) -> np.ndarray:
    """Check the weights, and give them as float32. `where(i)` names record i for the error."""
    values = np.asarray(values, np.float64)
    values = np.where(values <= _floor.get(), 0, values) if _floor.get() > -np.inf else values
    bad = ~((values == 0) | ((values >= 1e-30) & (values <= 1e30)))
    if bad.any():
        first = int(bad.argmax())
        value = values[first]
        fault = "missing" if np.isnan(value) else "negative" if value < 0 else "out of range"
        remedy = f"Keep only the positive ones with {named('min_weight', 0)}" if value < 0 else "Correct it"
        raise InputError(
            f"{where(first)}: the weight is {fault} ({value}). Weights must be 0 or between 1e-30 and "
            f"1e30. {remedy}, or leave out {named('weight')}."
        )
    return values.astype(np.float32)


def is_count(word: str) -> bool:
    """Tell whether a word is a count. Its length is limited, since Python refuses thousands of digits."""
    return word.isdecimal() and len(word) <= 30


def check_node_count(count: int, where: object) -> None:
    if not 0 <= count <= MAX_NODES:
        raise InputError(
            f"{where} declares {count:,} nodes, and the limit is {MAX_NODES:,}. Check that line."
        )


def declared_range(first: int, count: int, size: int) -> Iterator[Edges]:
    for start in range(first, first + count, size):
        yield Edges(nodes=np.arange(start, min(start + size, first + count)))


def declared_sides(first: int, count: int, far_count: int, size: int) -> Iterator[Edges]:
    yield from declared_range(first, count, size)
    for chunk in declared_range(first, far_count, size):
        yield Edges(far_nodes=chunk.nodes)


def named_edges(
    names: Ids,
    first: Iterable[int],
    second: Iterable[int],
    weights: np.ndarray | None,
    counts: Counter[str],
    size: int,
) -> Iterator[Edges]:
    """Yield the chunks of a graph whose edges are given as positions among `names`."""
    sources = np.asarray(first, np.int64)
    targets = np.asarray(second, np.int64)
    yield Edges(nodes=names, counts=counts)
    for start in range(0, len(sources), size):
        rows = slice(start, start + size)
        chunk_weights = None if weights is None else weights[rows]
        yield Edges(take(names, sources[rows]), take(names, targets[rows]), chunk_weights)


def to_nodes(ids: Ids, objects: dict[str, Any] | None = None) -> np.ndarray:
    """Give the ids as users get them: int64, or an object array of strings or of their own objects."""
    if not is_text(ids):
        return np.asarray(ids)
    names = ids.to_pylist()
    return np.fromiter(map(objects.__getitem__, names) if objects else names, object, len(names))


def id_arrays(ids: Ids) -> dict[str, np.ndarray]:
    if not is_text(ids):
        return {"ids": ids}
    offsets, utf8 = text_buffers(ids)
    return {"offsets": offsets, "utf8": utf8}


def ids_of(arrays: dict[str, np.ndarray]) -> Ids:
    return arrays["ids"] if "ids" in arrays else text_from_buffers(arrays["offsets"], arrays["utf8"])
