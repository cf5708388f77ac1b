"""This instruction sums packed entries in SIMD registers, one lane a column, for up to 16 columns.

Adding to an array makes each edge wait for the store of the last edge in the same community.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Compiled, element_pointer, emit_prefetch, splat

LANES = 16


def _emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start, stop, ahead, indices, weights, words, side, total = range(8)
    long = ir.IntType(64)
    short = ir.IntType(32)
    single = ir.FloatType()
    weighted = signature.args[weights] != types.none
    double = ir.DoubleType()
    # So few terms are safe in float32, which halves the work, unless weights can make them of any size.
    sums_type = ir.VectorType(double if weighted else single, LANES)
    total_type = ir.VectorType(double, LANES)

    def pointer(array: int, position: Any) -> Any:
        return element_pointer(context, builder, signature.args[array], args[array], position)

    def word_pointer(edge: Any) -> Any:
        return pointer(words, builder.zext(builder.load(pointer(indices, edge)), long))

    def high(word: Any) -> Any:
        return builder.lshr(word, long(32))

    def is_link(word: Any) -> Any:
        return builder.icmp_signed("<", builder.trunc(word, short), short(0))

    target = builder.bitcast(pointer(total, long(0)), total_type.as_pointer())
    sums = cgutils.alloca_once_value(builder, sums_type(None))
    links = cgutils.alloca_once_value(builder, long(0))
    near = builder.lshr(args[ahead], long(2))
    with cgutils.for_range(builder, args[stop], start=args[start]) as loop:
        emit_prefetch(builder, word_pointer(builder.add(loop.index, args[ahead])))
        soon = builder.load(word_pointer(builder.add(loop.index, near)))
        emit_prefetch(builder, pointer(side, builder.select(is_link(soon), high(soon), long(0))))
        word = builder.load(word_pointer(loop.index))
        value = builder.bitcast(builder.trunc(high(word), short), single)
        if weighted:
            weight = builder.load(pointer(weights, loop.index))
            value = builder.fmul(builder.fpext(value, double), builder.fpext(weight, double))
        # A link's low half matches no lane, so it adds nothing here.
        lanes = ir.VectorType(short, LANES)(list(range(LANES)))
        is_column = builder.icmp_unsigned("==", splat(builder, builder.trunc(word, short), LANES), lanes)
        terms = builder.select(is_column, splat(builder, value, LANES), sums_type(None))
        builder.store(builder.fadd(builder.load(sums), terms), sums)
        shifted = builder.shl(builder.load(links), long(1))
        builder.store(builder.or_(shifted, builder.zext(is_link(word), long)), links)
    builder.store(
        builder.fadd(builder.load(target, align=8), builder.fpext(builder.load(sums), total_type)), target, 8
    )
    return builder.load(links)


def _define(
    _typing: Any,
    start: Any,
    stop: Any,
    ahead: Any,
    indices: Any,
    weights: Any,
    words: Any,
    side: Any,
    total: Any,
) -> Any:
    """Add the pure neighbours among up to 64 edges to `total`; return a bit for each that is a link."""
    edge = types.uint64
    return edge(edge, edge, edge, indices, weights, words, side, total), _emit


sum_in_lanes: Compiled = intrinsic(_define)
