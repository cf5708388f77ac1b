"""These kernels count the neighbours that are wholly in one community, when V has few columns.

Such a node's row of V is a single 1, so one byte says all about it. Bytes stay in the processor's cache
where words do not, and one SIMD addition counts an edge in every column at once.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import ONE, Compiled, element_pointer, inline, kernel, prefetch_row, smaller, trailing_zeros, u64
from .packed import ONE_BITS

WIDTHS = (16, 32, 64)
OTHER = 128  # This is the code of any other node. It is the top bit.
RUN = u64(64)  # A run has so many edges, so that one register has a bit for each.
LONGEST = u64(255)  # A count is a byte, so a longer row is not counted.


def _counter(width: int) -> Compiled:
    """Make an instruction that counts up to 64 edges into `counts`, and sets a bit for each to an OTHER."""
    vector = ir.VectorType(ir.IntType(8), width)
    long = ir.IntType(64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, stop, indices, codes, units, counts, row = range(7)

        def pointer(array: int, position: Any) -> Any:
            return element_pointer(context, builder, signature.args[array], args[array], position)

        def row_pointer(array: int, number: Any) -> Any:
            return builder.bitcast(pointer(array, builder.mul(number, long(width))), vector.as_pointer())

        target = row_pointer(counts, args[row])
        total = cgutils.alloca_once_value(builder, builder.load(target, align=1))
        others = cgutils.alloca_once_value(builder, long(0))
        with cgutils.for_range(builder, args[stop], start=args[start]) as loop:
            node = builder.zext(builder.load(pointer(indices, loop.index)), long)
            code = builder.zext(builder.load(pointer(codes, node)), long)
            unit = builder.load(row_pointer(units, code), align=1)
            builder.store(builder.add(builder.load(total), unit), total)
            shifted = builder.shl(builder.load(others), long(1))
            builder.store(builder.add(shifted, builder.lshr(code, long(7))), others)
        builder.store(builder.load(total), target, 1)
        return builder.load(others)

    def define(
        _typing: Any, start: Any, stop: Any, indices: Any, codes: Any, units: Any, counts: Any, row: Any
    ) -> Any:
        edge = types.uint64
        return edge(edge, edge, indices, codes, units, counts, edge), emit

    return intrinsic(define)


_count16, _count32, _count64 = map(_counter, WIDTHS)


@inline
def _code_of(word: np.uint64) -> np.uint64:
    return smaller(word ^ ONE_BITS, u64(OTHER))


@kernel
def encode(words: np.ndarray, codes: np.ndarray) -> np.int64:
    """Give each node its column if its row is a single 1, and else OTHER. Returns the number of others."""
    others = u64(0)
    for node in range(len(words)):
        code = _code_of(words[node])
        codes[node] = code
        others += code // u64(OTHER)
    return np.int64(others)


@kernel
def recode(nodes: np.ndarray, new_words: np.ndarray, codes: np.ndarray) -> np.int64:
    """Give these nodes the codes of their new rows. Returns by how much the others have grown."""
    growth = np.int64(0)
    for row in range(len(nodes)):
        code = _code_of(new_words[row])
        growth += np.int64(code == OTHER) - np.int64(codes[nodes[row]] == OTHER)
        codes[nodes[row]] = code
    return growth


@kernel
def count_pure(
    indptr: np.ndarray,
    indices: np.ndarray,
    rows: np.ndarray,
    codes: np.ndarray,
    units: np.ndarray,
    counts: np.ndarray,
    out_indptr: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each of `rows`, add to its zeroed `counts`, and list in CSR form the edges that were not counted.

    `units` has, for each code, what it adds to a row of counts.
    """
    width = counts.shape[1]
    to = u64(0)
    out_indptr[0] = 0
    for number in range(u64(len(rows))):
        prefetch_row(indptr, indices, rows, number)
        start = u64(indptr[rows[number]])
        stop = u64(indptr[rows[number] + 1])
        if stop - start > LONGEST:
            for at in range(stop - start):
                out[to + at] = indices[start + at]
            to = to + stop - start
            start = stop
        while start < stop:
            end = smaller(stop, start + RUN)
            if width == 16:
                others = _count16(start, end, indices, codes, units, counts, number)
            elif width == 32:
                others = _count32(start, end, indices, codes, units, counts, number)
            else:
                others = _count64(start, end, indices, codes, units, counts, number)
            while others:
                out[to] = indices[end - ONE - trailing_zeros(others)]
                to = to + ONE
                others = others & (others - ONE)
            start = end
        out_indptr[number + ONE] = to
