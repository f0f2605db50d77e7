"""The linking integral of 16 pairs of segments at once, and its gradient.

The symbols are those of docs/method.md. ``formula.py`` is the same mathematics in torch.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gemini_torch.linking.backends.cpu.simd.lanes import (
    Lanes,
    epsilon,
    every,
    fabs,
    keep_out_of_line,
    narrow,
    quick_rsqrt,
    sqrt,
    where,
    widen,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, subroutine
from gemini_torch.linking.backends.series import NEAR_SIDE, SERIES_32, SERIES_64, TAN_EIGHTH, TINY
from gemini_torch.linking.limits import CANCELLATION, COPLANAR_SCREEN, ROUNDING

Vector = tuple[Lanes, Lanes, Lanes]
Gradient = tuple[Vector, Vector, Vector, Vector]

EPSILON_64 = float(np.finfo(np.float64).eps)


class Segment(NamedTuple):
    """Segments with what is worth computing once per segment, not once per pair."""

    start: Vector
    end: Vector
    direction: Vector
    squared_length: Lanes
    length: Lanes
    reach: Lanes  # the larger distance of an end point from the origin


@inlined
def minus(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


@inlined
def plus(x: Vector, y: Vector) -> Vector:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@inlined
def times(x: Vector, factor: Lanes) -> Vector:
    return x[0] * factor, x[1] * factor, x[2] * factor


@inlined
def dot(x: Vector, y: Vector) -> Lanes:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inlined
def cross(x: Vector, y: Vector) -> Vector:
    return x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]


@inlined
def norm(x: Vector) -> Lanes:
    return sqrt(dot(x, x))


@inlined
def unit_direction(segment: Segment) -> Vector:
    """Zero for a segment of no length."""
    return times(segment.direction, where(segment.length == 0.0, 0.0, 1.0 / segment.length))


@inlined
def larger(x: Lanes, y: Lanes) -> Lanes:
    return where(x > y, x, y)


@inlined
def norm_and_inverse(x: Vector, extra: Lanes) -> tuple[Lanes, Lanes]:
    """Of √(|x|² + extra), where ``extra`` is at least ``TINY``."""
    squared = extra + x[0] * x[0] + x[1] * x[1] + x[2] * x[2]
    if epsilon(squared) > EPSILON_64:
        inverse = quick_rsqrt(squared)
        return squared * inverse, inverse
    length = sqrt(squared)
    return length, 1.0 / length


@inlined
def widened(start: Vector, end: Vector) -> Segment:
    a = widen(start[0]), widen(start[1]), widen(start[2])
    b = widen(end[0]), widen(end[1]), widen(end[2])
    u = minus(b, a)
    return Segment(a, b, u, dot(u, u), norm(u), sqrt(larger(dot(a, a), dot(b, b))))


@inlined
def corners(one: Segment, other: Segment) -> tuple[Vector, Vector, Vector, Vector]:
    """p, q, r, s: the parallelogram whose solid angle is the integral."""
    return (
        minus(one.start, other.start),
        minus(one.start, other.end),
        minus(one.end, other.end),
        minus(one.end, other.start),
    )


@inlined
def cosine_part(one: Segment, other: Segment, lengths: Any) -> Lanes:
    """X, the second argument of atan2."""
    P, Q, R, S = lengths
    uu, vv = one.squared_length, other.squared_length
    uv = dot(plus(one.direction, one.direction), other.direction)
    pq, qr, rs, sp, pr, qs = P + Q, Q + R, R + S, S + P, P - R, Q - S
    return (
        (pq * pq - vv) * (rs * rs - vv)
        + (qr * qr - uu) * (sp * sp - uu)
        - (uu + vv - uv - pr * pr) * (uu + vv + uv - qs * qs)
    )


@inlined
def horner(series: tuple[float, ...], z: Lanes) -> Lanes:
    result = series[0] * z + series[1]
    for power in range(2, len(series)):
        result = result * z + series[power]
    return result


@inlined
def arctan_ratio(z: Lanes) -> Lanes:
    """atan(t) / (2π t) for z = t² ≤ tan²(π/8)."""
    if epsilon(z) > EPSILON_64:
        return horner(SERIES_32, z)
    return horner(SERIES_64, z)


@inlined
def _small_turn(t: Lanes) -> Lanes:
    return t * arctan_ratio(t * t)


@inlined
def full_turn(y: Lanes, x: Lanes) -> Lanes:
    """atan2(y, x) / 2π."""
    rise, run = fabs(y), fabs(x)
    steep = rise > run
    low, high = where(steep, run, rise), where(steep, rise, run)
    wide = low > TAN_EIGHTH * high
    turn = _small_turn(where(wide, low - high, low) / where(wide, low + high, high))
    turn = where(wide, turn + 0.125, turn)
    turn = where(steep, 0.25 - turn, turn)
    turn = where(x < 0.0, 0.5 - turn, turn)
    return where(y < 0.0, 0.0 - turn, turn)


@inlined
def is_settled(one: Segment, other: Segment, triple: Lanes, perimeter: Lanes) -> Lanes:
    """Whether 4T is 0 or plainly not, so that the exact test of coplanarity can be skipped."""
    blur = (4 * COPLANAR_SCREEN * epsilon(triple)) * larger(one.reach, other.reach)
    return (triple == 0.0) | (fabs(triple) > blur * (one.length + other.length) * perimeter)


@inlined
def is_coplanar(one: Segment, other: Segment, triple: Lanes, perimeter: Lanes, eps: float) -> Lanes:
    """Whether moving each end point by its rounding error could make T zero. In float64."""
    p, q, r, _ = corners(one, other)
    u, v = one.direction, other.direction
    leverage = norm(cross(v, p)) + norm(cross(v, r)) + norm(cross(u, p)) + norm(cross(u, q))
    blur = (ROUNDING * eps) * larger(one.reach, other.reach) * leverage
    return fabs(triple) <= blur + EPSILON_64 * one.length * other.length * perimeter


@inlined
def distances(one: Segment, other: Segment) -> tuple[Lanes, ...]:
    """First stage of the integral: P, Q, R, S and 4T."""
    p, q, r, s = corners(one, other)
    triple = dot(cross(times(one.direction, 4.0), other.direction), p)
    # Half of the roots go to the multipliers, since the divider would be the bottleneck.
    return norm(p), norm_and_inverse(q, TINY)[0], norm(r), norm_and_inverse(s, TINY)[0], triple


@inlined
def integral(one: Segment, other: Segment, measured: tuple[Lanes, ...]) -> Lanes:
    """Second stage: the integral, by the shortest path that is accurate for all 16 pairs."""
    P, Q, R, S, triple = measured
    perimeter = (P + Q) + (R + S)
    y, x = triple * perimeter, cosine_part(one, other, (P, Q, R, S))
    squared = perimeter * perimeter
    floor = (CANCELLATION * squared) * squared + TINY
    settled = is_settled(one, other, triple, perimeter)
    if every(settled & (fabs(y) + floor < TAN_EIGHTH * x)):
        return _small_turn(y / x)
    if every(settled & (larger(fabs(x), fabs(y)) > floor)):
        return where(triple == 0.0, 0.0, full_turn(y, x))
    return _careful_integral(one.start, one.end, other.start, other.end)


@subroutine
def _careful_integral(a: Vector, b: Vector, c: Vector, d: Vector) -> Lanes:
    keep_out_of_line()
    one, other = widened(a, b), widened(c, d)
    p, q, r, s = corners(one, other)
    u, v = one.direction, other.direction
    P, Q, R, S = norm(p), norm(q), norm(r), norm(s)
    triple, perimeter = dot(cross(u, v), p), (P + Q) + (R + S)
    turn = full_turn(4.0 * triple * perimeter, cosine_part(one, other, (P, Q, R, S)))
    return narrow(where(is_coplanar(one, other, triple, perimeter, epsilon(a[0])), 0.0, turn), a[0])


@inlined
def _share_out(normals: Any, factors: Any, inverses: Any) -> Gradient:
    """From each side's normal and weight to 4π ∂L/∂a, 4π ∂L/∂b, −4π ∂L/∂c and −4π ∂L/∂d."""
    pq, qr = times(normals[0], factors[0]), times(normals[1], factors[1])
    rs, sp = times(normals[2], factors[2]), times(normals[3], factors[3])
    p, q = times(plus(sp, pq), inverses[0]), times(plus(pq, qr), inverses[1])
    r, s = times(plus(qr, rs), inverses[2]), times(plus(rs, sp), inverses[3])
    return plus(p, q), plus(r, s), plus(p, s), plus(q, r)


@inlined
def _normals(u: Vector, v: Vector, p: Vector, r: Vector) -> Gradient:
    """q × p, r × q, s × r and p × s, in forms that do not cancel for distant pairs."""
    return cross(p, v), cross(u, r), cross(v, r), cross(p, u)


@inlined
def side_weights(one: Segment, other: Segment, weight: Lanes) -> tuple[Lanes, ...]:
    """First stage of the gradient: a factor per side, then 1/P, 1/Q, 1/R and 1/S.

    The first factor is NaN where an end point is too near the other segment.
    """
    p, q, r, s = corners(one, other)
    (P, by_p), (Q, by_q) = norm_and_inverse(p, TINY), norm_and_inverse(q, TINY)
    (R, by_r), (S, by_s) = norm_and_inverse(r, TINY), norm_and_inverse(s, TINY)
    uu, vv = one.squared_length, other.squared_length
    pq, rs = (P + Q) * (P + Q) - vv, (R + S) * (R + S) - vv
    qr, sp = (Q + R) * (Q + R) - uu, (S + P) * (S + P) - uu
    weight = where((uu == 0.0) | (vv == 0.0), 0.0, weight + weight)
    near = NEAR_SIDE * (uu + vv) + 1e-12  # the floor keeps the products below in range
    along, across = weight / (pq * rs), weight / (qr * sp)
    first = where((pq > near) & (rs > near) & (qr > near) & (sp > near), along * rs, math.nan)
    return first, across * sp, along * pq, across * qr, by_p, by_q, by_r, by_s


@inlined
def gradient(one: Segment, other: Segment, weight: Lanes, sides: tuple[Lanes, ...]) -> Gradient:
    """Second stage: ``weight`` times the gradient of the integral, as ``_share_out`` gives it."""
    if every(sides[0] == sides[0]):
        p, _, r, _ = corners(one, other)
        return _share_out(_normals(one.direction, other.direction, p, r), sides[:4], sides[4:])
    return _careful_gradient(one.start, one.end, other.start, other.end, weight)


@inlined
def narrowed(x: Vector, like: Lanes) -> Vector:
    return narrow(x[0], like), narrow(x[1], like), narrow(x[2], like)


@inlined
def _side_factor(normal: Vector, lengths: Lanes, inner: Lanes, blur: Lanes) -> Lanes:
    """1 / (|x||y| + x·y) without cancellation; 0 if the side runs through the origin."""
    area = dot(normal, normal)
    obtuse = inner < 0.0
    factor = where(obtuse, lengths - inner, 1.0) / where(obtuse, area, lengths + inner)
    return where(obtuse & (area <= blur * blur), 0.0, factor)


@subroutine
def _careful_gradient(a: Vector, b: Vector, c: Vector, d: Vector, like: Lanes) -> Gradient:
    keep_out_of_line()
    one, other, weight = widened(a, b), widened(c, d), widen(like)
    p, q, r, s = corners(one, other)
    P, Q, R, S = norm(p), norm(q), norm(r), norm(s)
    normals = _normals(one.direction, other.direction, p, r)
    blur = (2 * ROUNDING * epsilon(a[0])) * larger(one.reach, other.reach)
    joined = (blur >= P) | (blur >= Q) | (blur >= R) | (blur >= S)
    joined = joined | (one.length == 0.0) | (other.length == 0.0)
    factors = (
        where(joined, 0.0, _side_factor(normals[0], P * Q, dot(p, q), blur * other.length)),
        where(joined, 0.0, _side_factor(normals[1], Q * R, dot(q, r), blur * one.length)),
        where(joined, 0.0, _side_factor(normals[2], R * S, dot(r, s), blur * other.length)),
        where(joined, 0.0, _side_factor(normals[3], S * P, dot(s, p), blur * one.length)),
    )
    inverses = (
        where(joined, 0.0, weight / P),
        where(joined, 0.0, weight / Q),
        where(joined, 0.0, weight / R),
        where(joined, 0.0, weight / S),
    )
    a, b, c, d = _share_out(normals, factors, inverses)
    return narrowed(a, like), narrowed(b, like), narrowed(c, like), narrowed(d, like)
