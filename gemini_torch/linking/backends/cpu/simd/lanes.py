"""A SIMD value type for numba: 16 floats that are computed together.

numba's loop vectoriser gives up at the first branch, and the pair formula wants branches: a short
path for distant pairs and a careful one for pairs that nearly touch. With explicit vectors a branch
costs one test per 16 pairs. LLVM maps them onto whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
# Whether one register holds all lanes of float32. It changes the speed of kernels, and no result.
WIDE_REGISTERS = "+avx512f" in get_host_cpu_features()
Lanes = Any  # for annotations: the value exists only in compiled code
intrinsic: Callable[[Any], Any] = extending.intrinsic  # numba's stubs keep the `typing` argument

_INT = ir.IntType(32)
_ELEMENTS = {
    types.float32: (ir.FloatType(), "f32"),
    types.float64: (ir.DoubleType(), "f64"),
    types.boolean: (ir.IntType(1), "i1"),
}


class LanesType(types.Type):
    """The numba type of ``LANES`` floats or truth values."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


MASK = LanesType(types.boolean)


def _vector(dtype: types.Type) -> ir.VectorType:
    return ir.VectorType(_ELEMENTS[dtype][0], LANES)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, _vector(lanes.dtype))


def splat(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    first = builder.insert_element(blank, scalar, _INT(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT, LANES), None))


def _lanes_among(kinds: Any) -> LanesType | None:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def _promote(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Scalars take the precision of the vector beside them, so constants never widen it."""
    lanes = _lanes_among(kinds)
    assert lanes is not None
    return [
        value if kind == lanes else splat(builder, context.cast(builder, value, kind, lanes.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def llvm_call(builder: Any, name: str, result: Any, args: list[Any], flags: Any = ()) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, args, fastmath=flags)


def _suffix(dtype: types.Type) -> str:
    return f"v{LANES}{_ELEMENTS[dtype][1]}"


def _define_binary(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        def typer(x: Any, y: Any) -> Any:
            lanes = _lanes_among((x, y))
            return lanes and (result or lanes)

        return typer

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_promote(context, builder, signature.args, args))

    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *kinds)(lower)


# Fused multiply-adds are the only liberty taken: NaN must survive, and sums keep their order.
_define_binary(operator.add, lambda b, x, y: b.fadd(x, y, flags=["contract"]))
_define_binary(operator.sub, lambda b, x, y: b.fsub(x, y, flags=["contract"]))
_define_binary(operator.mul, lambda b, x, y: b.fmul(x, y, flags=["contract"]))
_define_binary(operator.truediv, lambda b, x, y: b.fdiv(x, y))
_define_binary(operator.and_, lambda b, x, y: b.and_(x, y))
_define_binary(operator.or_, lambda b, x, y: b.or_(x, y))
_define_binary(operator.lt, lambda b, x, y: b.fcmp_ordered("<", x, y), MASK)
_define_binary(operator.le, lambda b, x, y: b.fcmp_ordered("<=", x, y), MASK)
_define_binary(operator.gt, lambda b, x, y: b.fcmp_ordered(">", x, y), MASK)
_define_binary(operator.ge, lambda b, x, y: b.fcmp_ordered(">=", x, y), MASK)
_define_binary(operator.eq, lambda b, x, y: b.fcmp_ordered("==", x, y), MASK)


def _unary(name: str) -> Any:
    @intrinsic
    def apply(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return llvm_call(builder, f"{name}.{_suffix(x.dtype)}", args[0].type, args)

        return x(x), emit

    return apply


sqrt = _unary("sqrt")
fabs = _unary("fabs")


@intrinsic
def quick_rsqrt(typing: Any, x: Any) -> Any:
    """1/√x for x > 0. In float32 LLVM may use an estimate and a Newton step (about 2 ulp)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = ("afn", "arcp", "contract", "ninf", "nsz", "reassoc")
        root = llvm_call(builder, f"sqrt.{_suffix(x.dtype)}", args[0].type, args, flags)
        return builder.fdiv(ir.Constant(root.type, [1.0] * LANES), root, flags=flags)

    return x(x), emit


@intrinsic
def where(typing: Any, mask: Any, x: Any, y: Any) -> Any:
    """``x`` in the lanes where ``mask`` holds, otherwise ``y``. One of them may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_promote(context, builder, (x, y), args[1:]))

    lanes = _lanes_among((x, y))
    return lanes and (lanes(mask, x, y), emit)


@intrinsic
def every(typing: Any, mask: Any) -> Any:
    """Whether ``mask`` holds in all lanes. Branches on it are laid out for "yes"."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        holds = llvm_call(builder, f"vector.reduce.and.{_suffix(types.boolean)}", bit, args)
        return llvm_call(builder, "expect.i1", bit, [holds, bit(1)])

    return types.boolean(mask), emit


@intrinsic
def total(typing: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = args[0].type.element
        name = f"vector.reduce.fadd.{_suffix(x.dtype)}"
        return llvm_call(builder, name, element, [element(-0.0), args[0]], ("reassoc",))

    return x.dtype(x), emit


@intrinsic
def running_sum(typing: Any, x: Any) -> Any:
    """In each lane, the sum of the lanes up to it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, zeros = args[0], ir.Constant(args[0].type, None)
        for step in 1, 2, 4, 8:
            lanes = [lane - step if lane >= step else LANES for lane in range(LANES)]
            order = ir.Constant(ir.VectorType(_INT, LANES), lanes)
            sums = builder.fadd(sums, builder.shuffle_vector(sums, zeros, order))
        return sums

    return x(x), emit


@intrinsic
def last_lane(typing: Any, x: Any) -> Any:
    """The value of the last lane, in every lane."""
    order = ir.Constant(ir.VectorType(_INT, LANES), [LANES - 1] * LANES)
    return x(x), lambda context, builder, _, args: builder.shuffle_vector(args[0], args[0], order)


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """An integer whose k-th bit says whether ``mask`` holds in lane k."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(typing: Any, number: Any) -> Any:
    """The place of the lowest bit that is set."""
    return number(number), lambda context, builder, _, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """``scalar`` in every lane."""
    return LanesType(scalar)(scalar), lambda context, builder, _, args: splat(builder, args[0])


@intrinsic
def lane_numbers(typing: Any, like: Any) -> Any:
    """0 to ``LANES`` − 1, in the precision of ``like``."""
    numbers = ir.Constant(_vector(like.dtype), [float(lane) for lane in range(LANES)])
    return like(like), lambda *_: numbers


@intrinsic
def widen(typing: Any, x: Any) -> Any:
    """``x`` in float64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(args[0], _vector(types.float64))

    return LanesType(types.float64)(x), emit


@intrinsic
def narrow(typing: Any, x: Any, like: Any) -> Any:
    """``x`` in the precision of ``like``."""
    return like(x, like), lambda context, builder, _, args: builder.fptrunc(args[0], args[1].type)


@intrinsic
def epsilon(typing: Any, x: Any) -> Any:
    """The machine epsilon of the lanes' type, as a compile-time constant."""
    value = float(np.finfo(x.dtype.name).eps)
    return types.float64(x), lambda *_: ir.DoubleType()(value)


@intrinsic
def keep_out_of_line(typing: Any) -> Any:
    """Stop LLVM from inlining the calling function, and hoisting its set-up into a hot loop."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.none(), emit


@intrinsic
def align_stack(typing: Any) -> Any:
    """Align the calling function's frame, so that no spilled register straddles cache lines."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.function.attributes.add("noinline")
        builder.function.attributes.alignstack = 64

    return types.none(), emit


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """The pointer to ``array[index]``, and how many elements its last axis holds from there on."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for kind, value in zip(index_type, cgutils.unpack_tuple(builder, args[1]), strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])
    return builder.bitcast(pointer, _vector(array_type.dtype).as_pointer()), left


def _first_lanes(builder: Any, count: Any) -> Any:
    lane = ir.Constant(ir.VectorType(_INT, LANES), list(range(LANES)))
    return builder.icmp_signed("<", lane, splat(builder, builder.trunc(count, _INT)))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """``LANES`` neighbours from ``array[index]`` on. The caller vouches that they exist."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args)[0], align=4)

    return LanesType(array.dtype)(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """Write ``x`` from ``array[index]`` on. The caller vouches for the room."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args)[0], align=4)

    return types.none(array, index, LanesType(array.dtype)), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching what ``load`` would read. The index may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = builder.bitcast(_address(context, builder, signature, args)[0], cgutils.voidptr_t)
        for offset in range(0, LANES * array.dtype.bitwidth // 8, 64):
            line = builder.gep(first, [_INT(offset)])
            llvm_call(builder, "prefetch.p0", ir.VoidType(), [line, _INT(0), _INT(3), _INT(1)])

    return types.none(array, index), emit


@intrinsic
def load_clipped(typing: Any, array: Any, index: Any) -> Any:
    """As ``load``, with zeros past the end of the last axis."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, left = _address(context, builder, signature, args)
        zeros = ir.Constant(_vector(array.dtype), None)
        operands = [pointer, _INT(4), _first_lanes(builder, left), zeros]
        return llvm_call(builder, f"masked.load.{_suffix(array.dtype)}.p0", zeros.type, operands)

    return LanesType(array.dtype)(array, index), emit


@intrinsic
def load_down(typing: Any, matrix: Any, index: Any) -> Any:
    """As ``load_clipped``, down a column."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        left = builder.sub(*(builder.extract_value(x, 0) for x in (array.shape, args[1])))
        stride = builder.extract_value(array.strides, 0)
        corner = builder.ptrtoint(_address(context, builder, signature, args)[0], stride.type)
        lane = ir.Constant(ir.VectorType(stride.type, LANES), list(range(LANES)))
        addresses = builder.add(splat(builder, corner), builder.mul(lane, splat(builder, stride)))
        zeros = ir.Constant(_vector(matrix.dtype), None)
        pointers = builder.inttoptr(addresses, ir.VectorType(array.data.type, LANES))
        operands = [pointers, _INT(4), _first_lanes(builder, left), zeros]
        name = f"masked.gather.{_suffix(matrix.dtype)}.v{LANES}p0"
        return llvm_call(builder, name, zeros.type, operands)

    return LanesType(matrix.dtype)(matrix, index), emit


@intrinsic
def store_clipped(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """As ``store``, dropping the lanes past the end of the last axis."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, left = _address(context, builder, signature, args)
        operands = [args[2], pointer, _INT(4), _first_lanes(builder, left)]
        llvm_call(builder, f"masked.store.{_suffix(array.dtype)}.p0", ir.VoidType(), operands)

    return types.none(array, index, LanesType(array.dtype)), emit
