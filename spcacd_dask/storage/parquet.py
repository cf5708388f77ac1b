"""Parquet files are read and written with their page checksums, in the calling thread.

Arrow's own threads must never touch a Python file. One that lets go of the file's buffers while the
interpreter is closing aborts the process, or hangs it (apache/arrow issues 34314 and 50482).
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import pyarrow as pa

from .location import Location
from .pinned import Pinned

BUFFER_BYTES = 1 << 20


class ParquetReader:
    def __init__(self, stream: Any) -> None:
        import pyarrow.parquet as pq

        self._file = pq.ParquetFile(
            stream, buffer_size=BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
        )
        self.schema = self._file.schema_arrow
        self.names: list[str] = self.schema.names

    def group_sizes(self) -> list[int]:
        return [self._file.metadata.row_group(i).num_rows for i in range(self._file.num_row_groups)]

    def batches(self, size: int, names: list[str], groups: list[int] | None = None) -> Iterator[Any]:
        return iter(self._file.iter_batches(size, groups, names, use_threads=False))

    def table(self, names: list[str] | None = None) -> Any:
        return self._file.read(names, use_threads=False)

    def group(self, number: int, names: list[str] | None = None) -> Any:
        return self._file.read_row_group(number, names, use_threads=False)

    def ranges(self, name: str) -> list[tuple[Any, Any] | None]:
        """Give the least and the greatest value of a column in each row group, where the file says."""
        metadata = self._file.metadata
        column = self.names.index(name)
        by_group = (metadata.row_group(i).column(column).statistics for i in range(metadata.num_row_groups))
        return [
            (stats.min, stats.max) if stats is not None and stats.has_min_max else None for stats in by_group
        ]


def encode_parquet(stream: Any, tables: Iterable[Any]) -> None:
    """Write the tables to a stream as one Parquet file. Each becomes a row group."""
    import pyarrow.parquet as pq

    first = next(rest := iter(tables))
    repeating = [name for name in ("community", "side") if name in first.column_names]
    with pq.ParquetWriter(
        stream,
        first.schema,
        use_dictionary=repeating,
        write_page_checksum=True,
        write_page_index=False,  # It holds offsets outside the footer, which `parquet_parts` does not shift.
    ) as writer:
        for table in chain([first], rest):
            writer.write_table(table)


def write_parquet(file: Location, tables: Iterable[Any]) -> None:
    with file.writer() as stream:
        encode_parquet(stream, tables)


@contextmanager
def parquet_reader(
    place: Location | Pinned, damaged: Callable[[Any, Exception], Exception]
) -> Iterator[ParquetReader]:
    """Open a Parquet file. If it cannot be read, raise the error that `damaged` makes."""
    try:
        with place.open() as stream:
            yield ParquetReader(stream)
    except (pa.ArrowException, OSError) as error:
        raise damaged(place, error) from error
