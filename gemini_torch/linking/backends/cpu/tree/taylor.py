"""Cartesian Taylor expansions of the vector potential A = Σⱼ vⱼ ∫ G dy, with G = (r² + δ²)^(−½).

Λv is the integral of curl A / 4π along each edge. With multi-indices m and n, a node has moments
Mₘ = Σⱼ vⱼ ∫ (centre − y)ᵐ/m! dy, and near a far node A = Σₙ Lₙ (x − centre)ⁿ/n!, where
Lₙ = Σₘ Mₘ ∂ᵐ⁺ⁿG. Cutting this off at |m| + |n| ≤ ORDER treats both nodes alike, and moving an
expansion to another centre is exact. So the approximate Λ is symmetric, as the true one is.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES, intrinsic, splat, spread, sqrt
from gemini_torch.linking.backends.cpu.simd.pair import Vector, dot
from gemini_torch.linking.backends.cpu.simd.runtime import inlined
from gemini_torch.linking.backends.cpu.tree.squares import row_pointer

ORDER = 3  # at 4 the moments outgrow the cache, and more near pairs buy accuracy for less
_INDICES = sorted(
    (n for n in itertools.product(range(ORDER + 1), repeat=3) if sum(n) <= ORDER), key=sum
)
LOCALS = len(_INDICES)
MOMENTS = sum(sum(n) < ORDER for n in _INDICES)  # as many as the terms of curl A
POWERS = np.array(_INDICES)


def _number(index: ndarray) -> int:
    """The place of a multi-index, or 0 if it has none."""
    return _INDICES.index(tuple(index)) if tuple(index) in _INDICES else 0


# For each multi-index and axis, the one with a power less, and with a power more.
LOWER, HIGHER = (
    np.array([[_number(n + step) for step in sign * np.eye(3, dtype=int)] for n in POWERS])
    for sign in (-1, 1)
)
_LEADING = POWERS.argmax(1)
_SUMS = [
    (m, n, _number(POWERS[m] + POWERS[n]))
    for m, n in itertools.product(range(LOCALS), repeat=2)
    if POWERS[m].sum() + POWERS[n].sum() <= ORDER
]


def _contraction(terms: Iterable[tuple[int, int, int]]) -> Any:
    """Unrolled code for ``out[i] += source[j] * factors[k, lane]`` over the terms (i, j, k)."""
    terms = sorted(terms)

    @intrinsic
    def contract(typing: Any, out: Any, source: Any, factors: Any, lane: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            def address(argument: int, index: int) -> Any:
                kind = signature.args[argument]
                return row_pointer(context, builder, kind, args[argument], index)

            rows = {j: builder.load(address(1, j), align=4) for j in sorted({t[1] for t in terms})}
            element = context.get_data_type(factors.dtype).as_pointer()
            for i, group in itertools.groupby(terms, lambda term: term[0]):
                total = builder.load(address(0, i), align=4)
                for _, j, k in group:
                    pointer = builder.gep(builder.bitcast(address(2, k), element), [args[3]])
                    factor = splat(builder, builder.load(pointer))
                    term = builder.fmul(rows[j], factor, flags=["contract"])
                    total = builder.fadd(total, term, flags=["contract"])
                builder.store(total, address(0, i), align=4)

        return types.none(out, source, factors, types.intp), emit

    return contract


# The shifts take `powers` of the step from the old centre to the new; the last takes `derivatives`.
# L₀ has no curl, and is left out.
shift_moments = _contraction((both, m, n) for m, n, both in _SUMS if both < MOMENTS)
shift_locals = _contraction((m, both, n) for m, n, both in _SUMS if m)
moments_to_locals = _contraction((n, m, both) for m, n, both in _SUMS if n)


def _recurrence(rules: Sequence[Sequence[tuple[float, int | None, int]]]) -> Any:
    """Unrolled code for ``out[0] = first``, and for each later row a rule times ``factor``.

    A rule is a sum of terms (constant, axis of x or ``None``, earlier row), each a product.
    """

    @intrinsic
    def recur(typing: Any, out: Any, first: Any, x: Any, factor: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            rows, axes = [args[1]], cgutils.unpack_tuple(builder, args[2])
            times, plus = (partial(f, flags=["contract"]) for f in (builder.fmul, builder.fadd))
            for rule in rules:
                terms = []
                for constant, axis, earlier in rule:
                    weight = ir.Constant(args[1].type, [float(constant)] * LANES)
                    weight = weight if axis is None else times(weight, axes[axis])
                    terms.append(times(weight, rows[earlier]))
                rows.append(times(reduce(plus, terms), args[3]))
            for index, value in enumerate(rows):
                builder.store(value, row_pointer(context, builder, out, args[0], index), align=4)

        return types.none(out, first, x, factor), emit

    return recur


def _derivative_rule(n: int) -> Iterator[tuple[float, int | None, int]]:
    """ρ² ∂ⁿG in lower derivatives, from differentiating ρ² ∇G = −r G."""
    degree = POWERS[n].sum()
    for axis, (power, lower) in enumerate(zip(POWERS[n], LOWER[n], strict=True)):
        if power > 0:
            yield (1 / degree - 2) * power, axis, lower
        if power > 1:
            yield (1 / degree - 1) * power * (power - 1), None, LOWER[lower, axis]


_powers = _recurrence(
    [
        [(1 / POWERS[n, axis], axis, LOWER[n, axis])]
        for n, axis in enumerate(_LEADING[:MOMENTS])
        if n
    ]
)
_derivatives = _recurrence([list(_derivative_rule(n)) for n in range(1, LOCALS)])


@inlined
def powers(x: Vector, out: ndarray) -> None:
    """Write xⁿ/n! for |n| < ORDER to the first rows of ``out``."""
    one = spread(out.dtype.type(1))
    _powers(out, one, x, one)


@inlined
def derivatives(r: Vector, softening: float, out: ndarray) -> None:
    """Write ∂ⁿG at r for |n| ≤ ORDER."""
    inverse = 1.0 / (dot(r, r) + softening**2)
    _derivatives(out, sqrt(inverse), r, inverse)
