"""Matrix Market files. Nodes are the row numbers as written, from 1."""

import io
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..errors import InputError
from ..inputs import edges
from ..inputs.edges import Edges, Ids, Part, Source
from ..inputs.files import InputFile, Sample
from ..inputs.options import BLANKS, ReadOptions
from ..tables.delimited import Dialect, split_file
from .matrices import matrix_edges, require_square

BANNER = re.compile(r"\ufeff?\s*%+\s*MatrixMarket\s+matrix\s+(\w+)\s+(\w+)[ \t]*([\w-]*)", re.I)


def open_matrix_market(sample: Sample, options: ReadOptions) -> Source:
    file, weighted = sample.file, options.weight is not None
    options.allow_only({"format", "weight", "encoding"}, "a Matrix Market file")
    banner = BANNER.match(sample.text)
    data = (i for i, line in enumerate(sample.lines) if line.strip() and not line.lstrip().startswith("%"))
    index = next(data, None)
    if not banner or index is None:
        raise InputError(f"{file} lacks Matrix Market's banner or size line. Try --format edges.")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    sizes = sample.lines[index].split()
    if len(sizes) != (2 if layout == "array" else 3) or not all(map(str.isdecimal, sizes)):
        raise InputError(
            f"{file}, line {index + 1}: expected the matrix's size. Add it, or use --format edges."
        )
    nodes = require_square((int(sizes[0]), int(sizes[1])), file)
    if weighted and field in ("pattern", "complex"):
        raise InputError(f"{file} is a {field} matrix, which has no weights. Leave out --weight.")
    description = f"Matrix Market, {field} {symmetry}"
    if layout == "array":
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
    factor = (0.5 if symmetry == "general" else 1.0) if weighted else None
    parts: list[Part] = [partial(_entries, part, factor) for part in split_file(file, dialect, quoted=False)]
    notices = ["The matrix's values are ignored. To use them, add --weight value"] * (valued and not weighted)
    return Source(
        description,
        [*parts, partial(edges.declared_range, 1, nodes)],
        int(sizes[2]),
        file.place,
        nodes,
        notices=notices,
        review=partial(_review, file, nodes, int(sizes[2])),
    )


def _entries(part: Part, factor: float | None, size: int) -> Iterator[Edges]:
    for chunk in part(size):
        if factor is not None and chunk.weights is not None:
            chunk.weights *= factor
        yield chunk


def _review(file: InputFile, nodes: int, entries: int, records: int, ids: Ids) -> list[str]:
    if records != entries:
        raise InputError(
            f"{file} declares {entries:,} entries and has {records:,}. It may be cut short; get it "
            "again, or correct its size line."
        )
    if edges.is_text(ids) or (len(ids) and (ids[0] < 1 or ids[-1] > nodes)):
        raise InputError(f"{file} has an entry outside rows 1 to {nodes:,}. Correct it or the size line.")
    return []


def _read_array(file: InputFile, weighted: bool, size: int) -> Iterator[Edges]:
    import scipy.io

    text = "\n".join(line for _, line in file.lines())
    try:
        matrix = scipy.io.mmread(io.StringIO("%%" + text.lstrip("% \n")))
    except ValueError as error:
        raise InputError(f"{file} is not valid Matrix Market: {error}. Correct it.") from error
    return matrix_edges(matrix, np.arange(1, len(matrix) + 1), weighted, str(file), size)
