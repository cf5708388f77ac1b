"""Spills are arrays that tasks pass to each other through a work folder."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..errors import DamagedError
from ..storage.arrays import checksum
from ..storage.location import Location

READS_AT_ONCE = 32
SMALL_READ_BYTES = 1 << 20

# A file is read back by the name, type, length and checksum of each of its arrays.
Contents = list[tuple[str, str, int, int]]


class Piece(NamedTuple):
    """A piece is one bundle of arrays in a file that `write_pieces` wrote."""

    file: Location
    offset: int
    contents: Contents

    def length(self, name: str) -> int:
        return next(length for array_name, _, length, _ in self.contents if array_name == name)


def write_pieces(file: Location, pieces: Sequence[dict[str, np.ndarray]]) -> list[tuple[int, Contents]]:
    """Write several bundles of arrays to one file. Returns where each begins, and its contents."""
    written = []
    at = 0
    with file.writer() as stream:
        for arrays in pieces:
            written.append((at, [(name, a.dtype.str, a.size, checksum(a)) for name, a in arrays.items()]))
            for array in arrays.values():
                stream.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
                at += array.nbytes
    return written


def write_spill(file: Location, arrays: dict[str, np.ndarray]) -> Contents:
    return write_pieces(file, [arrays])[0][1]


def damaged(file: Location) -> DamagedError:
    return DamagedError(
        f"The temporary file {file} is missing or damaged. Delete the output's _unfinished folder, "
        "check that all workers share it, and run the command again."
    )


def read_spill(file: Location, contents: Sequence[Sequence[Any]], offset: int = 0) -> dict[str, np.ndarray]:
    size = sum(length * np.dtype(dtype).itemsize for _, dtype, length, _ in contents)
    try:
        raw = file.read_array(offset, size)
    except FileNotFoundError:
        raise damaged(file) from None
    arrays = {}
    at = 0
    for name, dtype, length, expected in contents:
        piece = raw[at : at + length * np.dtype(dtype).itemsize]
        if checksum(piece) != expected:
            raise damaged(file)
        arrays[name] = np.require(piece.view(dtype), requirements="A")
        at = at + len(piece)
    return arrays


class ByteSpan(NamedTuple):
    """A span is a run of a file's bytes."""

    file: Location
    start: int
    stop: int


def read_spans(spans: Sequence[ByteSpan]) -> Iterator[np.ndarray]:
    """Yield the bytes of each span, in order. If all are small, a remote store is asked for many at once."""
    are_small = all(span.stop - span.start < SMALL_READ_BYTES for span in spans)
    step = READS_AT_ONCE if are_small else 1
    for at in range(0, len(spans), step):
        batch = spans[at : at + step]
        for span, content in zip(batch, _try_together(batch), strict=True):
            if isinstance(content, bytes):
                yield np.frombuffer(content, np.uint8)
                continue
            try:
                yield span.file.read_array(span.start, span.stop - span.start)
            except FileNotFoundError:
                raise damaged(span.file) from None


def _try_together(spans: Sequence[ByteSpan]) -> list[Any]:
    """Fetch remote spans in one call. Any that gives no bytes at this first try is left to be read alone."""
    if not spans[0].file.is_local:
        files, starts, stops = zip(*spans, strict=True)
        with suppress(OSError):
            urls = [file.url for file in files]
            return list(files[0].fs.cat_ranges(urls, list(starts), list(stops), on_error="return"))
    return [None] * len(spans)


def read_checked(spans: Sequence[ByteSpan], checksums: Iterable[int]) -> Iterator[np.ndarray]:
    """Do as `read_spans` does, and hold each span to its checksum."""
    for span, content, expected in zip(spans, read_spans(spans), checksums, strict=True):
        if checksum(content) != expected:
            raise damaged(span.file)
        yield content
