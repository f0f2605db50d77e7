"""Squares of 16 × 16 numbers as compiled values: storing, transposing and applying them.

A square is a tuple of its rows. In memory it is float32, or uint16 for the upper halves of those
(bfloat16), which keeps their range and is within 0.4% of each.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    LanesType,
    intrinsic,
    llvm_call,
    spread,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined

Square = tuple[Lanes, ...]
_SINGLES, _WORDS, _HALVES = (
    ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32), ir.IntType(16))
)


def _words(values: Any) -> ir.Constant:
    return ir.Constant(_WORDS, [values] * LANES if isinstance(values, int) else list(values))


def row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: int) -> Any:
    """The address of a row of a contiguous ``(rows, LANES)`` array, as that of a vector."""
    assert kind.ndim == 2 and kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [ir.IntType(32)(row)])


@intrinsic
def load_square(typing: Any, array: Any) -> Any:
    """The first ``LANES`` rows of an array."""
    dtype = types.float32 if array.dtype == types.uint16 else array.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = (row_pointer(context, builder, array, args[0], row) for row in range(LANES))
        rows = [builder.load(pointer, align=2) for pointer in pointers]
        if array.dtype == types.uint16:
            words = (builder.shl(builder.zext(row, _WORDS), _words(16)) for row in rows)
            rows = [builder.bitcast(row, _SINGLES) for row in words]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(LanesType(dtype), LANES)(array), emit


@intrinsic
def prefetch_square(typing: Any, array: Any) -> Any:
    """Start fetching what ``load_square`` would read. The array may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        read_into_all_caches = [ir.IntType(32)(value) for value in (0, 3, 1)]
        for row in range(0, LANES, max(1, 32 // array.dtype.bitwidth)):
            line = builder.bitcast(
                row_pointer(context, builder, array, args[0], row), cgutils.voidptr_t
            )
            llvm_call(builder, "prefetch.p0", ir.VoidType(), [line, *read_into_all_caches])

    return types.none(array), emit


@intrinsic
def store_square(typing: Any, array: Any, square: Any) -> Any:
    """Round a finite square into a float32 or uint16 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for index, row in enumerate(cgutils.unpack_tuple(builder, args[1])):
            row = row if row.type == _SINGLES else builder.fptrunc(row, _SINGLES)
            if array.dtype == types.uint16:
                rounded = builder.add(builder.bitcast(row, _WORDS), _words(0x8000))
                row = builder.trunc(builder.lshr(rounded, _words(16)), _HALVES)
            builder.store(row, row_pointer(context, builder, array, args[0], index), align=2)

    return types.none(array, square), emit


@intrinsic
def transposed(typing: Any, square: Any) -> Any:
    """Interleaving the upper half of the rows with the lower, four times over, transposes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, half = cgutils.unpack_tuple(builder, args[0]), LANES // 2
        zips = [_words(at + i // 2 + i % 2 * LANES for i in range(LANES)) for at in (0, half)]
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(x, y, mask) for x, y in pairs for mask in zips]
        return context.make_tuple(builder, square, rows)

    return square(square), emit


@intrinsic
def in_precision_of(typing: Any, square: Any, array: Any) -> Any:
    """A float32 square in the dtype of ``array``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.VectorType(context.get_data_type(array.dtype), LANES)
        rows = cgutils.unpack_tuple(builder, args[0])
        rows = [row if row.type == wide else builder.fpext(row, wide) for row in rows]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(LanesType(array.dtype), LANES)(square, array), emit


@inlined
def combine(square: Square, factors: ndarray) -> Lanes:
    """Σᵢ factorsᵢ · rowᵢ, in two chains that the processor overlaps."""
    even, odd = square[0] * spread(factors[0]), square[1] * spread(factors[1])
    for i in range(2, LANES, 2):
        even, odd = even + square[i] * factors[i], odd + square[i + 1] * factors[i + 1]
    return even + odd
