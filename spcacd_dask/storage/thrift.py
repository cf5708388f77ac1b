"""This module reads and writes Thrift's compact protocol, in which a Parquet file's footer is written.

A struct is read without its schema, so that fields which this module has never heard of are written back
as they were.
"""

import io
from typing import IO, Any, NamedTuple

STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(13)
_FIXED_BYTES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8}
_NIBBLE = 15  # A header byte has the kind in its low half, and a step or a length in its high half.


class ThriftField(NamedTuple):
    kind: int
    value: Any  # A boolean field has None here, since its kind is its value.


class Items(NamedTuple):
    """Items are the value of a list or a set."""

    kind: int
    values: list[Any]


Struct = dict[int, ThriftField]  # The keys are the fields' ids.


def decode(data: bytes) -> Struct:
    return _read_struct(io.BytesIO(data))


def encode(struct: Struct) -> bytes:
    out = bytearray()
    _write_struct(out, struct)
    return bytes(out)


def _read_unsigned(stream: IO[bytes]) -> int:
    """Read a number that has 7 bits in each byte, the lowest first. The eighth bit says that more follow."""
    number = shift = 0
    while (byte := stream.read(1)[0]) & 0x80:
        number |= (byte & 0x7F) << shift
        shift += 7
    return number | byte << shift


def _write_unsigned(out: bytearray, number: int) -> None:
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)


def _read_value(stream: IO[bytes], kind: int) -> Any:
    if kind in (I16, I32, I64):
        zigzag = _read_unsigned(stream)  # 0, 1, 2, 3 stand for 0, -1, 1, -2.
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == BINARY:
        return stream.read(_read_unsigned(stream))
    if kind == STRUCT:
        return _read_struct(stream)
    if kind in (LIST, SET):
        length, item_kind = divmod(stream.read(1)[0], 16)
        if length == _NIBBLE:
            length = _read_unsigned(stream)
        return Items(item_kind, [_read_value(stream, item_kind) for _ in range(length)])
    if kind in _FIXED_BYTES:
        return stream.read(_FIXED_BYTES[kind])
    raise ValueError(f"A Parquet footer has no Thrift values of kind {kind}")


def _write_value(out: bytearray, kind: int, value: Any) -> None:
    if kind in (I16, I32, I64):
        _write_unsigned(out, (value << 1) ^ (value >> 63))
    elif kind == BINARY:
        _write_unsigned(out, len(value))
        out += value
    elif kind == STRUCT:
        _write_struct(out, value)
    elif kind in (LIST, SET):
        length = len(value.values)
        out.append(min(length, _NIBBLE) << 4 | value.kind)
        if length >= _NIBBLE:
            _write_unsigned(out, length)
        for item in value.values:
            _write_value(out, value.kind, item)
    else:
        out += value


def _read_struct(stream: IO[bytes]) -> Struct:
    struct: Struct = {}
    field_id = 0
    while (header := stream.read(1)[0]) != STOP:
        step, kind = divmod(header, 16)
        field_id = field_id + step if step else _read_value(stream, I16)
        struct[field_id] = ThriftField(kind, None if kind in (TRUE, FALSE) else _read_value(stream, kind))
    return struct


def _write_struct(out: bytearray, struct: Struct) -> None:
    last_id = 0
    for field_id, (kind, value) in struct.items():
        step = field_id - last_id
        if 0 < step <= _NIBBLE:
            out.append(step << 4 | kind)
        else:
            out.append(kind)
            _write_value(out, I16, field_id)
        if kind not in (TRUE, FALSE):
            _write_value(out, kind, value)
        last_id = field_id
    out.append(STOP)
