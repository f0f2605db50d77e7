"""Vectors, long sums and the arctangent, with one number in each lane."""

import math
from typing import TypeAlias

import triton
import triton.language as tl

from gemini_torch.linking.backends import series

Lanes: TypeAlias = tl.tensor
Vector: TypeAlias = tl.tuple  # of three lanes

TAN_EIGHTH = tl.constexpr(series.TAN_EIGHTH)
TINY = tl.constexpr(series.TINY)
TAU = tl.constexpr(math.tau)
SERIES_32, SERIES_64 = tl.constexpr(series.SERIES_32), tl.constexpr(series.SERIES_64)
SLOPE_32, SLOPE_64 = tl.constexpr(series.SLOPE_32), tl.constexpr(series.SLOPE_64)
TERMS_32, TERMS_64 = tl.constexpr(len(series.SERIES_32)), tl.constexpr(len(series.SERIES_64))
SLOPES_32, SLOPES_64 = tl.constexpr(len(series.SLOPE_32)), tl.constexpr(len(series.SLOPE_64))


@triton.jit
def plus(x: Vector, y: Vector) -> Vector:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@triton.jit
def minus(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


@triton.jit
def times(x: Vector, factor: Lanes) -> Vector:
    return x[0] * factor, x[1] * factor, x[2] * factor


@triton.jit
def dot(x: Vector, y: Vector) -> Lanes:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@triton.jit
def cross(x: Vector, y: Vector) -> Vector:
    return x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]


@triton.jit
def norm(x: Vector) -> Lanes:
    return tl.sqrt(dot(x, x))


@triton.jit
def widened(x: Vector) -> Vector:
    return x[0].to(tl.float64), x[1].to(tl.float64), x[2].to(tl.float64)


@triton.jit
def with_sign(value: Lanes, factor: Lanes) -> Lanes:
    """sign(value) · factor."""
    return tl.where(value > 0, factor, tl.where(value < 0, -factor, 0.0))


@triton.jit
def any_lane(condition: Lanes) -> Lanes:
    return tl.max(condition.to(tl.int32), 0) != 0


@triton.jit
def repeated(value: Lanes, COUNT: tl.constexpr) -> tl.tuple:
    values = ()
    for _ in tl.static_range(COUNT):
        values = values + (value,)
    return values


@triton.jit
def add_up(sums: tl.tuple, lost: tl.tuple, terms: tl.tuple) -> tl.tuple:
    """Kahan's sums, which keep the many faint far pairs without a GPU's slow float64."""
    new_sums, new_lost = (), ()
    for k in tl.static_range(len(terms)):
        term = terms[k] + lost[k]
        total = sums[k] + term
        new_sums, new_lost = new_sums + (total,), new_lost + (term - (total - sums[k]),)
    return new_sums, new_lost


@triton.jit
def _horner(factors: tl.constexpr, terms: tl.constexpr, z: Lanes) -> Lanes:
    result = z * factors[0] + factors[1]
    for power in tl.static_range(2, terms):
        result = result * z + factors[power]
    return result


@triton.jit
def arctan_ratio(z: Lanes) -> Lanes:
    """atan(t) / (2π t) for z = t² ≤ tan²(π/8)."""
    single: tl.constexpr = z.dtype == tl.float32
    return _horner(SERIES_32, TERMS_32, z) if single else _horner(SERIES_64, TERMS_64, z)


@triton.jit
def arctan_slope(z: Lanes) -> Lanes:
    """The derivative of ``arctan_ratio``."""
    single: tl.constexpr = z.dtype == tl.float32
    return _horner(SLOPE_32, SLOPES_32, z) if single else _horner(SLOPE_64, SLOPES_64, z)


@triton.jit
def full_turn(y: Lanes, x: Lanes) -> Lanes:
    """atan2(y, x) / 2π."""
    rise, run = tl.abs(y), tl.abs(x)
    steep = rise > run
    low, high = tl.where(steep, run, rise), tl.where(steep, rise, run)
    wide = low > high * TAN_EIGHTH
    t = tl.where(wide, low - high, low) / tl.where(wide, low + high, high)
    turn = t * arctan_ratio(t * t)
    turn = tl.where(wide, turn + 0.125, turn)
    turn = tl.where(steep, 0.25 - turn, turn)
    turn = tl.where(x < 0, 0.5 - turn, turn)
    return tl.where(y < 0, -turn, turn)
