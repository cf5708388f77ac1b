"""This module makes one Parquet file from parts that many tasks have encoded.

A Parquet file is a mark, the pages, a footer, the footer's length, and the mark again. Only the footer knows
where a page lies. So the parts' pages are copied end to end, under one footer whose offsets are shifted.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import google_crc32c
import pyarrow as pa

from ..errors import DamagedError
from . import thrift
from .location import Location
from .parquet import encode_parquet

MARK = b"PAR1"
LENGTH_BYTES = 4
# These are the ids of fields in parquet.thrift. The first three are FileMetaData's.
SCHEMA = 2
ROW_COUNT = 3
ROW_GROUPS = 4
# These are RowGroup's.
COLUMNS = 1
GROUP_OFFSET = 5
ORDINAL = 7
# These are ColumnChunk's.
CHUNK_OFFSET = 2
COLUMN_METADATA = 3
# These are ColumnMetaData's.
DATA_PAGE_OFFSET = 9
DICTIONARY_PAGE_OFFSET = 11


class ParquetPart(NamedTuple):
    """A part is a small Parquet file, which holds some row groups of a large one."""

    file: Location
    checksum: int


def write_part(file: Location, tables: Iterable[Any]) -> ParquetPart:
    """Write the tables as one part. Each becomes a row group."""
    sink = pa.BufferOutputStream()
    encode_parquet(sink, tables)
    content = sink.getvalue().to_pybytes()
    file.write(content)
    return ParquetPart(file, google_crc32c.value(content))


def join_parts(file: Location, parts: Sequence[ParquetPart]) -> int:
    """Write the parts' row groups, in order, as one file, and give its CRC-32C."""
    checksum = 0
    with file.writer() as stream:
        for piece in _joined(parts) if parts[1:] else [_read(parts[0])]:
            stream.write(piece)
            checksum = google_crc32c.extend(checksum, piece)
    return checksum


def _read(part: ParquetPart) -> bytes:
    try:
        content = part.file.read()
    except FileNotFoundError:
        content = b""
    if not content or google_crc32c.value(content) != part.checksum:
        raise DamagedError(
            f"The temporary file {part.file} is missing or damaged. Check that all workers share the output, "
            "and run the command again."
        )
    return content


def _joined(parts: Sequence[ParquetPart]) -> Iterator[bytes]:
    """Yield the bytes of the whole file. Only one part is in memory at a time."""
    yield MARK
    footers = []
    shift = 0
    for part in parts:
        pages, footer = _split(_read(part))
        for group in footer[ROW_GROUPS].value.values:
            _move_group(group, shift)
        footers.append(footer)
        shift += len(pages)
        yield pages
    encoded = thrift.encode(_merged(footers))
    yield encoded + len(encoded).to_bytes(LENGTH_BYTES, "little") + MARK


def _split(content: bytes) -> tuple[bytes, thrift.Struct]:
    """Split a file into its pages and its footer."""
    footer_end = len(content) - len(MARK) - LENGTH_BYTES
    footer_start = footer_end - int.from_bytes(content[footer_end : -len(MARK)], "little")
    return content[len(MARK) : footer_start], thrift.decode(content[footer_start:footer_end])


def _move_group(group: thrift.Struct, shift: int) -> None:
    group.pop(ORDINAL, None)  # Only encrypted files need it, and it cannot count beyond 32,767.
    _move_offset(group, GROUP_OFFSET, shift)
    for chunk in group[COLUMNS].value.values:
        _move_offset(chunk, CHUNK_OFFSET, shift)
        _move_offset(chunk[COLUMN_METADATA].value, DATA_PAGE_OFFSET, shift)
        _move_offset(chunk[COLUMN_METADATA].value, DICTIONARY_PAGE_OFFSET, shift)


def _move_offset(struct: thrift.Struct, field_id: int, shift: int) -> None:
    """Shift an offset. One that is absent, or 0, points at nothing and stays so."""
    if field_id in struct and struct[field_id].value:
        struct[field_id] = thrift.ThriftField(thrift.I64, struct[field_id].value + shift)


def _merged(footers: list[thrift.Struct]) -> thrift.Struct:
    first = footers[0]
    if any(footer[SCHEMA] != first[SCHEMA] for footer in footers):
        raise ValueError("The parts of a Parquet file must have the same columns")
    rows = sum(footer[ROW_COUNT].value for footer in footers)
    groups = [group for footer in footers for group in footer[ROW_GROUPS].value.values]
    return first | {
        ROW_COUNT: thrift.ThriftField(thrift.I64, rows),
        ROW_GROUPS: thrift.ThriftField(thrift.LIST, thrift.Items(thrift.STRUCT, groups)),
    }
