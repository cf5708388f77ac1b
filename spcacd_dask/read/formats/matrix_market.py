"""This module reads Matrix Market files. The nodes are the row numbers as written, from 1."""

import io
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, IdSpan, Reader, Source
from ..files import InputFile, Sample
from ..options import BLANKS, ReadOptions
from ..tables.delimited import Dialect, split_file
from .matrices import matrix_edges, require_square

BANNER = re.compile(r"\ufeff?\s*%+\s*MatrixMarket\s+matrix\s+(\w+)\s+(\w+)[ \t]*([\w-]*)", re.I)
_REMARKED_SIZE = re.compile(r"%+\s*([1-9]\d{0,18})\s+([1-9]\d{0,18})\s+([1-9]\d{0,18})\s*")


def open_matrix_market(sample: Sample, options: ReadOptions) -> Source:
    file = sample.file
    weighted = options.weight is not None
    options.allow_only({"format", "weight", "encoding", "bipartite"}, "a Matrix Market file")
    banner = BANNER.match(sample.text)
    data_lines = (
        i for i, line in enumerate(sample.lines) if line.strip() and not line.lstrip().startswith("%")
    )
    index = next(data_lines, None)
    if not banner or index is None:
        raise InputError(f"{file} lacks Matrix Market's banner or size line. Try {named('format', 'edges')}.")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    sizes = sample.lines[index].split()
    notices = []
    is_size = len(sizes) == (2 if layout == "array" else 3) and all(map(str.isdecimal, sizes))
    if is_size and not all(map(edges.is_count, sizes)):
        raise InputError(f"{file}, line {index + 1}: the sizes are beyond any limit. Correct them.")
    remarks = [found.groups() for line in sample.lines[1:index] if (found := _REMARKED_SIZE.fullmatch(line))]
    # A comment of three numbers may be a date, and not the size.
    remarks = [
        remark for remark in remarks if remark[0] == remark[1] or (symmetry == "general" and not is_size)
    ]
    if layout == "array" and not is_size:
        raise InputError(
            f"{file}, line {index + 1}: expected the matrix's size. Add it, or use "
            f"{named('format', 'edges')}."
        )
    if (
        layout != "array"
        and remarks
        and (not is_size or (sizes[0] != sizes[1] and int(sizes[0]) < int(remarks[-1][0])))
    ):
        sizes = list(remarks[-1])  # Network Repository writes the size in a comment.
        index = index - 1
    elif layout != "array" and (not is_size or (symmetry != "general" and sizes[0] != sizes[1])):
        sizes = []
        index = index - 1
        notices.append(
            f"{file} does not give its size, so nodes without edges are missing, and a file cut short would "
            "not show"
        )
    shape = tuple(map(int, sizes[:2] or "00"))
    two_mode = options.bipartite and layout != "array"
    nodes = max(shape) if two_mode else require_square(shape, file)
    edges.check_node_count(nodes * (1 + two_mode), file)
    if weighted and field in ("pattern", "complex"):
        raise InputError(f"{file} is a {field} matrix, which has no weights. Leave out {named('weight')}.")
    description = f"Matrix Market, {field} {symmetry}"
    if layout == "array":
        options.allow_only({"format", "weight", "encoding"}, "a dense Matrix Market file")
        file.require_smaller(8 * nodes**2)
        part = partial(_read_array, file, weighted)
        return Source(description, [part], nodes**2, file.place, nodes, 32 * nodes**2)
    valued = field not in ("pattern", "complex")
    dialect = Dialect(
        BLANKS,
        ends=(0, 1),
        weight=2 if valued else None,
        least=2 + valued,
        most=4,
        start=sample.offset_of(index + 1),
        first_line=index + 2,
        matrix=not weighted,
    )
    # A general matrix has an entry on each side of the diagonal, and the edge gets their mean.
    factor = (0.5 if symmetry == "general" and not two_mode else 1.0) if weighted else None
    parts: list[Reader] = [
        partial(_entries, part, factor, symmetry == "general")
        for part in split_file(file, dialect, quoted=False)
    ]
    is_half = two_mode and symmetry != "general"  # Each entry stands for its mirror image too.
    if is_half:
        parts = [partial(_with_mirror_images, part) for part in parts]
    if valued and not weighted:
        notices.append(f"The matrix's values are ignored. To use them, add {named('weight', 'value')}")
    parts.append(partial(edges.declared_sides, 1, shape[0], shape[1] * two_mode))
    source = Source(description, parts, sample.estimated_lines, file.place, nodes, notices=notices)
    if sizes:
        source.records = int(sizes[2]) * (1 + is_half)
        source.review = partial(_review, file, None if two_mode else nodes, source.records)
    source.sides = ("row", "column") if two_mode else None
    return source


def _entries(part: Reader, factor: float | None, mirrored: bool, size: int) -> Iterator[Edges]:
    for chunk in part(size):
        if factor is not None and chunk.weights is not None:
            chunk.weights *= factor
        chunk.counts[edges.MIRRORED] = int(mirrored)
        yield chunk


def _with_mirror_images(part: Reader, size: int) -> Iterator[Edges]:
    for chunk in part(size):
        if chunk.weights is not None and not edges.is_text(chunk.sources):
            chunk.weights[chunk.sources == chunk.targets] /= 2  # The diagonal is its own image.
        yield Edges(chunk.targets, chunk.sources, chunk.weights)
        yield chunk


def _review(file: InputFile, nodes: int | None, entries: int, records: int, ids: IdSpan) -> None:
    if records != entries:
        raise InputError(
            f"{file} declares {entries:,} entries and has {records:,}. It may be cut short; get it "
            "again, or correct its size line."
        )
    if nodes is not None and (ids.is_text or (ids.nodes and (ids.first < 1 or ids.last > nodes))):
        raise InputError(f"{file} has an entry outside rows 1 to {nodes:,}. Correct it or the size line.")


def _read_array(file: InputFile, weighted: bool, size: int) -> Iterator[Edges]:
    import scipy.io

    text = "\n".join(line for _, line in file.lines())
    try:
        matrix = scipy.io.mmread(io.StringIO("%%" + text.lstrip("% \n")))
    except ValueError as error:
        raise InputError(f"{file} is not valid Matrix Market: {error}. Correct it.") from error
    return matrix_edges(matrix, np.arange(1, len(matrix) + 1), weighted, str(file), size)
