"""This module has the decorators that compile kernels, and the few LLVM instructions that Numba lacks."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Compiled = Callable[..., Any]

# Kernels never allocate, so reference counting is off: it would cost more than a short row does.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
with suppress(ImportError, AttributeError):  # The switch is private.
    from numba.core.options import DefaultOptions

    _FLAGS |= {"_nrt": False} if DefaultOptions._nrt else {}

# Indices are unsigned wherever speed matters, which spares Numba's test for negative indices.
u64 = np.uint64
ONE = u64(1)
HALF = u64(32)
LOW = u64(0xFFFFFFFF)
_ROWS_AHEAD = u64(6)
_LINES_AHEAD = 4  # So many cache lines of a row are fetched. Each has 16 values.


def kernel(function: Compiled) -> Compiled:
    """Compile on first use, and keep the machine code on disk if some folder is writable."""
    compiled = numba.njit(**_FLAGS)(function)
    with suppress(RuntimeError):
        try:
            from .cache import KernelCache

            compiled._cache = KernelCache(function, _FLAGS.get("_nrt", True))
        except (ImportError, AttributeError, TypeError):  # Numba's private parts have changed.
            compiled.enable_caching()
    return compiled


def inline(function: Compiled) -> Compiled:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function)


def element_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Give an LLVM pointer to a flat position of a contiguous array."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def emit_prefetch(builder: Any, address: Any) -> None:
    byte_pointer = ir.IntType(8).as_pointer()
    flag = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
    call = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], shape)
    builder.call(call, [builder.bitcast(address, byte_pointer), flag(0), flag(3), flag(1)])


def splat(builder: Any, value: Any, width: int) -> Any:
    """Make an LLVM vector with this value in every lane."""
    lane = builder.insert_element(ir.VectorType(value.type, width)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(lane, lane, ir.VectorType(ir.IntType(32), width)(None))


@intrinsic
def _prefetch(_typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        emit_prefetch(builder, element_pointer(context, builder, signature.args[0], *args))

    return types.void(array, types.uint64), emit


def _bitcast(source: Any, target: Any) -> Compiled:
    def define(_typing: Any, _value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(define)


@intrinsic
def _trailing_zeros(_typing: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), emit


@intrinsic
def _leading_zeros(_typing: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), emit


@intrinsic
def _count_ones(_typing: Any, _value: Any) -> Any:
    return types.int64(types.uint64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


def _chooser(comparison: str) -> Compiled:
    """Make a `min` or a `max`. Numba compiles its own afresh for each call, which lengthens a first run."""

    def define(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered
            if isinstance(kind, types.Integer):
                compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            return builder.select(compare(comparison, args[1], args[0]), args[1], args[0])

        return kind(kind, kind), emit

    return intrinsic(define)


smaller = _chooser("<")
larger = _chooser(">")
prefetch: Compiled = _prefetch
count_ones: Compiled = _count_ones
trailing_zeros: Compiled = _trailing_zeros
leading_zeros: Compiled = _leading_zeros
float_from_bits = _bitcast(types.uint32, types.float32)
bits_from_float = _bitcast(types.float32, types.uint32)
magnitude_from_bits = _bitcast(types.int64, types.float64)
_bits_from_double = _bitcast(types.float64, types.int64)


@inline
def prefetch_row(indptr: np.ndarray, values: np.ndarray, rows: np.ndarray, number: int) -> None:
    """Start fetching the 32-bit values of a row that comes a little after `rows[number]`.

    The processor streams rows that follow each other, but loses track where some are skipped.
    """
    start = u64(indptr[rows[smaller(u64(number) + _ROWS_AHEAD, u64(len(rows) - 1))]])
    for line in range(_LINES_AHEAD):
        prefetch(values, start + u64(16 * line))


@inline
def magnitude_bits(value: float) -> np.int64:
    """Give an integer that orders as `abs(value)` does. LLVM vectorises a maximum of integers only."""
    return _bits_from_double(abs(value))


@inline
def scramble(state: np.uint64) -> np.uint64:
    """Apply the SplitMix64 finaliser, by which every input bit reaches every output bit."""
    state = (state ^ (state >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> u64(27))) * u64(0x94D049BB133111EB)
    return state ^ (state >> u64(31))
