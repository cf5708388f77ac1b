"""This module estimates the size of a graph that is not ingested yet, from a sample of its input."""

import math
from typing import Any, NamedTuple

import dask
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..read import edges
from ..read.ids import rewritten
from .opening import Input

SAMPLE_RECORDS = 2_000_000
SAMPLED_PARTS = 16


class Size(NamedTuple):
    nodes: int
    edges: int  # A repeated edge counts each time.
    has_text_ids: bool
    is_exact: bool


class _PartSample(NamedTuple):
    """A sample is the start of one part of the input."""

    ids: list[edges.Ids]
    records: int
    is_whole: bool


def _sample(given: Input, part: Any, most: float) -> _PartSample:
    read = dask.compute(part)[0] if dask.is_dask_collection(part) else part
    ids: list[edges.Ids] = []
    records = 0
    for chunk in read(1 << 16):
        if records >= most:
            return _PartSample(ids, records, is_whole=False)
        chunk = rewritten(chunk, given.options.numeric_ids, given.sources[0].sides)
        ids += [column for column in (chunk.sources, chunk.targets, chunk.nodes) if len(column)]
        records += len(chunk.sources)
    return _PartSample(ids, records, is_whole=True)


def _ids_of(samples: list[_PartSample], has_text_ids: bool) -> Any:
    pieces = [column for sample in samples for column in sample.ids]
    if has_text_ids:
        return pa.chunked_array(
            [edges.as_text(column).cast(pa.large_string()) for column in pieces], pa.large_string()
        )
    return pa.chunked_array([edges.to_arrow(column.astype(np.int64)) for column in pieces], pa.int64())


def _growth(samples: list[_PartSample], counts: np.ndarray, has_text_ids: bool) -> float:
    """Give the exponent of Heaps' law, by which the distinct ids grow as a power of the lines.

    In a shuffled file it is the share of the ids that were seen once. In a sorted one it is higher, which
    shows in what the other half of the samples adds to one half.
    """
    power = float(np.mean(counts == 1))
    half = samples[::2]
    ratio = sum(sample.records for sample in samples) / max(sum(sample.records for sample in half), 1)
    if ratio > 1 and (in_half := len(pc.unique(_ids_of(half, has_text_ids)))):
        power = max(power, math.log(len(counts) / in_half, ratio))
    return min(power, 1)


def size_of(given: Input) -> Size:
    parts = [part for source in given.sources for part in source.parts]
    chosen = np.linspace(0, len(parts) - 1, min(SAMPLED_PARTS, len(parts))).round().astype(int)
    with edges.keeping_above(given.options.min_weight):
        samples = [_sample(given, parts[number], SAMPLE_RECORDS / len(chosen)) for number in chosen]
    if not (sampled := sum(sample.records for sample in samples)):
        raise InputError("The input has no edges. Check the file, and the flags for reading it.")
    has_text_ids = any(edges.is_text(column) for sample in samples for column in sample.ids)
    ids = _ids_of(samples, has_text_ids)
    counts = edges.to_numpy(pc.value_counts(ids).field("counts"))
    declared = max(source.declared_nodes for source in given.sources)
    if len(chosen) == len(parts) and all(sample.is_whole for sample in samples):
        return Size(max(len(counts), declared), sampled, has_text_ids, is_exact=True)
    if not all(source.records for source in given.sources):
        raise InputError(
            "The size of this input cannot be told without reading it. Give --nodes and --edges."
        )
    records = max(sum(source.records for source in given.sources), sampled)
    nodes = len(counts) * (records / sampled) ** _growth(samples, counts, has_text_ids)
    if not has_text_ids:
        nodes = min(nodes, pc.max(ids).as_py() - pc.min(ids).as_py() + 1)
    return Size(max(int(nodes), declared), records, has_text_ids, is_exact=False)
