"""The tasks that write a result pass Arrow tables to each other through the work folder."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..graph.spill import Piece, read_spill, write_pieces
from ..storage.location import Location


class SpilledTable(NamedTuple):
    piece: Piece
    rows: int

    def read(self) -> Any:
        content = read_spill(self.piece.file, self.piece.contents, self.piece.offset)["table"]
        return pa.ipc.open_stream(pa.py_buffer(content)).read_all()


def _encoded(table: Any) -> dict[str, np.ndarray]:
    # The stream is measured first, since a buffer that grows is copied again and again.
    counter = pa.MockOutputStream()
    _write_stream(counter, table)
    content = np.empty(counter.size(), np.uint8)
    _write_stream(pa.FixedSizeBufferWriter(pa.py_buffer(content)), table)
    return {"table": content}


def _write_stream(sink: Any, table: Any) -> None:
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)


def spill_tables(file: Location, tables: Iterable[Any]) -> list[SpilledTable]:
    """Write several tables to one file, from which each can be read alone."""
    tables = list(tables)
    written = write_pieces(file, [_encoded(table) for table in tables])
    return [
        SpilledTable(Piece(file, offset, contents), len(table))
        for (offset, contents), table in zip(written, tables, strict=True)
    ]
