"""Parts that were encoded apart make one ordinary Parquet file."""

import google_crc32c
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spcacd_dask import SpcacdError
from spcacd_dask.storage import thrift
from spcacd_dask.storage.location import Location
from spcacd_dask.storage.parquet_parts import join_parts, write_part

TABLE = pa.table(
    {
        "node": [f"é{number:03}" for number in range(200)],
        "community": pa.array([None if number % 9 == 0 else number % 7 for number in range(200)], pa.int32()),
        "weight": np.linspace(0, 1, 200),
        "central_members": [list(range(number % 4)) for number in range(200)],
    }
)


def parts_of(folder, count):
    """The table in row groups of 5 rows."""
    starts = np.array_split(np.arange(0, len(TABLE), 5), count)
    return [
        write_part(Location.of(folder / f"part-{own[0]}"), [TABLE.slice(start, 5) for start in own])
        for own in starts
    ]


@pytest.mark.parametrize("count", [1, 2, 40])
def test_other_readers_read_the_joined_file(tmp_path, count):
    file = tmp_path / "whole.parquet"
    checksum = join_parts(Location.of(file), parts_of(tmp_path, count))
    assert checksum == google_crc32c.value(file.read_bytes())
    assert pq.read_table(file, page_checksum_verification=True).equals(TABLE)
    assert pd.read_parquet(file).node.tolist() == TABLE["node"].to_pylist()
    assert pl.read_parquet(file).to_dicts() == TABLE.to_pylist()
    metadata = pq.read_metadata(file)
    assert (metadata.num_rows, metadata.num_row_groups) == (200, 40)
    statistics = metadata.row_group(33).column(0).statistics
    assert (statistics.min, statistics.max) == ("é165", "é169")


def test_the_joined_pages_keep_their_checksums(tmp_path):
    file = tmp_path / "whole.parquet"
    join_parts(Location.of(file), parts_of(tmp_path, 3))
    column = pq.read_metadata(file).row_group(39).column(2)
    content = bytearray(file.read_bytes())
    content[column.data_page_offset + column.total_compressed_size - 1] ^= 1
    file.write_bytes(content)
    with pytest.raises(OSError, match="checksum"):
        pq.read_table(file, page_checksum_verification=True)


@pytest.mark.parametrize("harm", ["cut", "deleted"])
def test_a_damaged_part_gives_no_file(tmp_path, harm):
    parts, second = parts_of(tmp_path, 2), tmp_path / "part-100"
    if harm == "cut":
        second.write_bytes(second.read_bytes()[1:])
    else:
        second.unlink()
    with pytest.raises(SpcacdError, match="part-100 is missing or damaged"):
        join_parts(Location.of(tmp_path / "whole.parquet"), parts)
    assert not list(tmp_path.glob("whole*"))


def test_parts_with_other_columns_are_refused(tmp_path):
    other = write_part(Location.of(tmp_path / "other"), [TABLE.drop_columns("weight")])
    with pytest.raises(ValueError, match="same columns"):
        join_parts(Location.of(tmp_path / "whole.parquet"), [*parts_of(tmp_path, 1), other])


def test_a_footer_is_written_back_as_it_was_read(tmp_path):
    parts_of(tmp_path, 1)
    content = (tmp_path / "part-0").read_bytes()
    footer = content[-8 - int.from_bytes(content[-8:-4], "little") : -8]
    assert thrift.encode(thrift.decode(footer)) == footer


def test_thrift_spells_far_fields_and_large_numbers_as_specified():
    struct = {
        1: thrift.ThriftField(thrift.I64, 2**32),
        2: thrift.ThriftField(thrift.TRUE, None),
        40: thrift.ThriftField(thrift.I32, -1),
    }
    spelt = bytes([0x16, 0x80, 0x80, 0x80, 0x80, 0x20, 0x11, 0x05, 0x50, 0x01, 0x00])
    assert thrift.encode(struct) == spelt and thrift.decode(spelt) == struct
