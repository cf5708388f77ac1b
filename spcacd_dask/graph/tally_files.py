"""A chunk's tally is kept in the scratch folder in pages, so that a job can read a range of its ids."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..read import edges
from ..storage.arrays import checksum
from ..storage.location import Location
from .spill import ByteSpan, damaged, read_spans
from .tally import Id, IdTally, count_below

# The driver holds a few numbers for each page, and a job reads up to a page more than it wants.
MOST_PAGES = 128
SHORTEST_PAGE = 1 << 13
TEXT = "large_string"


class TallyFile(NamedTuple):
    """This tells how to read a tally back. Each page is an Arrow record batch. JSON can hold every field."""

    name: str
    id_type: str  # This is Arrow's name for the type.
    offsets: list[int]  # These are the offsets of each page, and of the file's end.
    checksums: list[int]
    firsts: list[Id]  # Each page has its lowest id.
    samples: list[Id]  # Each page has an id from anywhere in it.

    @property
    def is_text(self) -> bool:
        return self.id_type == TEXT

    @property
    def nbytes(self) -> int:
        return self.offsets[-1]

    def pages_between(self, low: Id, high: Id | None) -> range:
        stop = len(self.firsts) if high is None else bisect_left(self.firsts, high)
        return range(max(bisect_right(self.firsts, low) - 1, 0), stop)


def write_tally(folder: Location, name: str, tally: IdTally) -> TallyFile:
    ids = edges.to_arrow(tally.ids)
    rows = pa.RecordBatch.from_arrays([ids, edges.to_arrow(tally.counts.astype(np.uint32))], ["id", "count"])
    step = max(math.ceil(len(rows) / MOST_PAGES), SHORTEST_PAGE)
    file = TallyFile(name, str(ids.type), offsets=[0], checksums=[], firsts=[], samples=[])
    with (folder / name).writer() as stream:
        for start in range(0, len(rows), step):
            page = rows.slice(start, step)
            content = np.frombuffer(page.serialize(), np.uint8)
            stream.write(content.data)
            file.offsets.append(file.nbytes + len(content))
            file.checksums.append(checksum(content))
            file.firsts.append(ids[start].as_py())
            # The checksum serves as a random number. The firsts of many short tallies would all be low.
            file.samples.append(ids[start + file.checksums[-1] % len(page)].as_py())
    return file


def read_tally(folder: Location, file: TallyFile) -> IdTally:
    return read_tallies(folder, [file], file.firsts[0], None)[0]


def read_tallies(
    folder: Location, files: Sequence[TallyFile], low: Id, high: Id | None
) -> tuple[IdTally, np.ndarray]:
    """Give each tally's rows from id `low` to before `high`, end to end, and how many rows each gave."""
    wanted = [file.pages_between(low, high) for file in files]
    used = [i for i, numbers in enumerate(wanted) if numbers]
    spans = [
        ByteSpan(folder / files[i].name, files[i].offsets[wanted[i].start], files[i].offsets[wanted[i].stop])
        for i in used
    ]
    found: list[Any] = []
    lengths = np.zeros(len(files), np.int64)
    for i, span, content in zip(used, spans, read_spans(spans), strict=True):
        pages = [_decode_page(files[i], number, span, content) for number in wanted[i]]
        pages[0] = pages[0][count_below(pages[0]["id"], low) :]
        if high is not None:
            pages[-1] = pages[-1][: count_below(pages[-1]["id"], high)]
        lengths[i] = sum(map(len, pages))
        found += filter(len, pages)
    ids = [page["id"] if files[0].is_text else edges.to_numpy(page["id"]) for page in found]
    counts = [edges.to_numpy(page["count"]) for page in found]
    return IdTally(edges.joined(ids), np.concatenate(counts)), lengths


def _decode_page(file: TallyFile, number: int, span: ByteSpan, content: np.ndarray) -> Any:
    page = content[file.offsets[number] - span.start : file.offsets[number + 1] - span.start]
    if checksum(page) != file.checksums[number]:
        raise damaged(span.file)
    schema = pa.schema([("id", pa.type_for_alias(file.id_type)), ("count", pa.uint32())])
    return pa.ipc.read_record_batch(pa.py_buffer(page), schema)


def choose_splitters(files: Sequence[TallyFile], ranges: int) -> list[Id]:
    """Give the lowest ids of up to so many ranges, which hold about equal shares of the tallies' bytes."""
    if not files:
        return []
    samples = [sample for file in files for sample in file.samples]
    order = sorted(range(len(samples)), key=samples.__getitem__)
    reach = np.cumsum(np.concatenate([np.diff(file.offsets) for file in files])[order])
    chosen = np.searchsorted(reach, reach[-1] * np.arange(1, ranges) / ranges, side="right")
    lowest = min(file.firsts[0] for file in files)
    return sorted({lowest, *(samples[order[at]] for at in chosen)})
