"""These kernels multiply a row block by a dense float32 panel that is 4, 8 or 16 columns wide.

A row of the panel is at most one cache line, and one SIMD vector. Each column is summed in edge
order, so the result does not depend on how the columns are split into panels.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import (
    HALF,
    LOW,
    ONE,
    Compiled,
    element_pointer,
    emit_prefetch,
    kernel,
    scramble,
    smaller,
    splat,
    u64,
)

WIDTHS = (4, 8, 16)
AHEAD = 96
# The float32 sums are flushed into the output after this many edges, which keeps a hub's row accurate.
RUN = u64(4096)


def _row_summer(width: int) -> Compiled:
    """Make an instruction that adds the panel rows `indices[start:stop]` to row `row` of `out`."""
    vector = ir.VectorType(ir.FloatType(), width)
    index = ir.IntType(64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start, stop, last, indices, weights, panel, out, row = range(8)

        def pointer(array: int, position: Any) -> Any:
            return element_pointer(context, builder, signature.args[array], args[array], position)

        def row_pointer(array: int, number: Any) -> Any:
            first = pointer(array, builder.mul(number, index(width)))
            return builder.bitcast(first, vector.as_pointer())

        def neighbour(edge: Any) -> Any:
            return row_pointer(panel, builder.zext(builder.load(pointer(indices, edge)), index))

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, args[stop], start=args[start]) as loop:
            later = builder.add(loop.index, index(AHEAD))
            later = builder.select(builder.icmp_unsigned("<", later, args[last]), later, args[last])
            emit_prefetch(builder, neighbour(later))
            term = builder.load(neighbour(loop.index), align=4)
            if signature.args[weights] != types.none:
                weight = builder.load(pointer(weights, loop.index))
                term = builder.fmul(term, splat(builder, weight, width))
            builder.store(builder.fadd(builder.load(total), term), total)
        target = row_pointer(out, args[row])
        builder.store(builder.fadd(builder.load(target, align=4), builder.load(total)), target, 4)

    def define(
        _typing: Any,
        start: Any,
        stop: Any,
        last: Any,
        indices: Any,
        weights: Any,
        panel: Any,
        out: Any,
        row: Any,
    ) -> Any:
        edge = types.uint64
        return types.void(edge, edge, edge, indices, weights, panel, out, edge), emit

    return intrinsic(define)


_sum4, _sum8, _sum16 = map(_row_summer, WIDTHS)


@kernel
def multiply_panel(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray | None, panel: np.ndarray, out: np.ndarray
) -> None:
    """Set `out = block @ panel`."""
    width = panel.shape[1]
    last = u64(len(indices) - 1)
    for row in range(u64(len(out))):
        for column in range(u64(width)):
            out[row, column] = 0.0
        start = u64(indptr[row])
        stop = u64(indptr[row + u64(1)])
        while start < stop:
            end = smaller(stop, start + RUN)
            if width == 16:
                _sum16(start, end, last, indices, weights, panel, out, row)
            elif width == 8:
                _sum8(start, end, last, indices, weights, panel, out, row)
            else:
                _sum4(start, end, last, indices, weights, panel, out, row)
            start = end


@kernel
def recur(
    product: np.ndarray,
    gains: np.ndarray,
    current: np.ndarray,
    shift: float,
    previous: np.ndarray,
    carry: float,
) -> None:
    """Set `product = gains * product + shift * current + carry * previous`, in place."""
    b = np.float32(shift)
    c = np.float32(carry)
    for row in range(u64(len(product))):
        a = gains[row]
        for column in range(u64(product.shape[1])):
            product[row, column] = (
                a * product[row, column] + b * current[row, column] + c * previous[row, column]
            )


@kernel
def fill_at_random(first_row: int, salt: np.uint64, out: np.ndarray) -> None:
    """Fill `out` uniformly from -1/2 to 1/2. A value follows from its row, its column and the salt alone."""
    for row in range(u64(len(out))):
        for pair in range(u64(out.shape[1] // 2)):
            bits = scramble((((u64(first_row) + row) << HALF) | pair) ^ salt)
            out[row, pair + pair] = np.int64(bits & LOW) / 2.0**32 - 0.5
            out[row, pair + pair + ONE] = np.int64(bits >> HALF) / 2.0**32 - 0.5
