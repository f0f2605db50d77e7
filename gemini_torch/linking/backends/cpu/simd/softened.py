"""The softened integral of 16 pairs of segments at once, and its gradient.

The symbols are those of docs/method.md, with Σ = P + Q + R + S. Both come in two stages, as the
exact ones in ``pair.py`` do. ``delta`` is the softening, rescaled as the segments are.
"""

import math

from gemini_torch.linking.backends.cpu.simd.lanes import (
    Lanes,
    epsilon,
    every,
    keep_out_of_line,
    narrow,
    sqrt,
    where,
    widen,
)
from gemini_torch.linking.backends.cpu.simd.pair import (
    EPSILON_64,
    Gradient,
    Segment,
    Vector,
    arctan_ratio,
    corners,
    cosine_part,
    cross,
    dot,
    full_turn,
    horner,
    is_coplanar,
    is_settled,
    minus,
    narrowed,
    norm_and_inverse,
    plus,
    times,
    widened,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, subroutine
from gemini_torch.linking.backends.series import NOISE, SLOPE_32, SLOPE_64, TAN_EIGHTH, TINY
from gemini_torch.linking.limits import CANCELLATION


@inlined
def soft_distances(one: Segment, other: Segment, delta: Lanes) -> tuple[Lanes, ...]:
    """First stage of the integral: P, Q, R, S, 4T and |4 u × v|²."""
    p, q, r, s = corners(one, other)
    normal, lift = cross(times(one.direction, 4.0), other.direction), delta * delta + TINY
    P, R = sqrt(lift + dot(p, p)), sqrt(lift + dot(r, r))
    Q, S = norm_and_inverse(q, lift)[0], norm_and_inverse(s, lift)[0]
    return P, Q, R, S, dot(normal, p), dot(normal, normal)


@inlined
def soft_integral(one: Segment, other: Segment, measured: tuple[Lanes, ...], delta: Lanes) -> Lanes:
    """Second stage: the integral, by the shortest path that is accurate for all 16 pairs."""
    P, Q, R, S, triple, area = measured
    perimeter, x = (P + Q) + (R + S), cosine_part(one, other, (P, Q, R, S))
    squared, ratio = perimeter * perimeter, perimeter / x
    t, lift = triple * ratio, delta * ratio
    z = t * t + (lift * area) * lift
    settled = is_settled(one, other, triple, perimeter)
    if every(settled & (z < TAN_EIGHTH**2) & (x > (CANCELLATION * squared) * squared + TINY)):
        return t * arctan_ratio(z)
    value, size = _any_angle(perimeter, x, triple, area, delta)
    if every(settled & (size > CANCELLATION**2) & (squared * squared > TINY)):
        return value
    return _careful_integral(one.start, one.end, other.start, other.end, delta)


@inlined
def _any_angle(
    perimeter: Lanes, x: Lanes, triple: Lanes, area: Lanes, delta: Lanes
) -> tuple[Lanes, Lanes]:
    """The integral, and the sum of the squares of the arguments of atan2 over Σ⁸."""
    by = 1.0 / perimeter
    by_cube = by * by * by
    tau, lift, run = triple * by_cube, delta * by_cube, x * by_cube * by
    yy = tau * tau + (lift * area) * lift + TINY
    rise = sqrt(yy)
    return tau / rise * full_turn(rise, run), yy + run * run


@subroutine
def _careful_integral(a: Vector, b: Vector, c: Vector, d: Vector, delta: Lanes) -> Lanes:
    keep_out_of_line()
    one, other = widened(a, b), widened(c, d)
    P, Q, R, S, triple, area = soft_distances(one, other, widen(delta))
    perimeter, x = (P + Q) + (R + S), cosine_part(one, other, (P, Q, R, S))
    value = _any_angle(perimeter, x, triple, area, widen(delta))[0]
    flat = is_coplanar(one, other, 0.25 * triple, perimeter, epsilon(delta))
    return narrow(where(flat, 0.0, value), delta)


@inlined
def _arctan_terms(yy: Lanes, x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """F = atan2(y, x) / 2πy, and its derivatives in x and in y²."""
    by = 1.0 / x
    z = yy * by * by
    slope = horner(SLOPE_32, z) if epsilon(z) > EPSILON_64 else horner(SLOPE_64, z)
    value, in_yy = arctan_ratio(z) * by, slope * (by * by * by)
    in_x = 0.0 - (value + (yy + yy) * in_yy) * by
    small = (x > 0.0) & (z < TAN_EIGHTH**2)
    if every(small):
        return value, in_x, in_yy
    rise = sqrt(yy + TINY)
    by_rise = 1.0 / rise
    wide, wide_x = full_turn(rise, x) * by_rise, (-1 / math.tau) / (x * x + yy)
    wide_yy = (wide + x * wide_x) * (-0.5 * by_rise * by_rise)
    return where(small, value, wide), where(small, in_x, wide_x), where(small, in_yy, wide_yy)


@inlined
def soft_factors(one: Segment, other: Segment, weight: Lanes, delta: Lanes) -> tuple[Lanes, ...]:
    """First stage of the gradient: the chain rule through L = τ F(y², x).

    There τ, y and x are 4TΣ, 4HΣ and X, over Σ⁴. Returns the factors of p, q, r, s, u × v, u, v
    and of u and v in each other's place, the derivative in u × v, and x² + y².
    """
    p, q, r, s = corners(one, other)
    lift = delta * delta + TINY
    (P, by_p), (Q, by_q) = norm_and_inverse(p, lift), norm_and_inverse(q, lift)
    (R, by_r), (S, by_s) = norm_and_inverse(r, lift), norm_and_inverse(s, lift)
    uu, vv, normal = one.squared_length, other.squared_length, cross(one.direction, other.direction)
    uv = dot(plus(one.direction, one.direction), other.direction)
    PQ, RS, QR, SP, PR, QS = P + Q, R + S, Q + R, S + P, P - R, Q - S
    by = 1.0 / (PQ + RS)
    by_square = by * by
    by_cube = 4.0 * by * by_square
    pq, rs = (PQ * PQ - vv) * by_square, (RS * RS - vv) * by_square
    qr, sp = (QR * QR - uu) * by_square, (SP * SP - uu) * by_square
    pr, qs = (uu + vv - uv - PR * PR) * by_square, (uu + vv + uv - QS * QS) * by_square
    tau, rise = dot(normal, p) * by_cube, delta * by_cube
    x, yy = pq * rs + qr * sp - pr * qs, tau * tau + (rise * dot(normal, normal)) * rise
    value, in_x, in_yy = _arctan_terms(yy, x)

    weight = (4 * math.pi) * weight
    in_x, in_yy = weight * tau * in_x, weight * (tau + tau) * in_yy
    of_x, of_perimeter = (in_x + in_x) * by_square, in_x * x * by
    of_triple = by_cube * (weight * value + tau * in_yy)
    PQ, RS, QR, SP, PR, QS = PQ * rs, RS * pq, QR * sp, SP * qr, PR * qs, QS * pr
    return (
        (
            (of_x * (PQ + SP + PR) - of_perimeter) * by_p,
            (of_x * (PQ + QR + QS) - of_perimeter) * by_q,
            (of_x * (RS + QR - PR) - of_perimeter) * by_r,
            (of_x * (RS + SP - QS) - of_perimeter) * by_s,
            of_triple,
            of_x * (qr + sp + (pr + qs)),
            of_x * (pq + rs + (pr + qs)),
            of_x * (qs - pr),
        )
        + plus(times(p, of_triple), times(times(normal, rise), in_yy * rise))
        + (x * x + yy,)
    )


@inlined
def _assemble(one: Segment, other: Segment, factors: tuple[Lanes, ...]) -> Gradient:
    p, q, r, s = corners(one, other)
    u, v, of_normal = one.direction, other.direction, factors[8:11]
    p = plus(times(p, factors[0]), times(cross(u, v), factors[4]))
    q, r, s = times(q, factors[1]), times(r, factors[2]), times(s, factors[3])
    of_u = minus(plus(cross(v, of_normal), times(v, factors[7])), times(u, factors[5]))
    of_v = minus(plus(cross(of_normal, u), times(u, factors[7])), times(v, factors[6]))
    return (
        minus(plus(p, q), of_u),
        plus(plus(r, s), of_u),
        plus(plus(p, s), of_v),
        minus(plus(q, r), of_v),
    )


@inlined
def soft_gradient(
    one: Segment, other: Segment, weight: Lanes, factors: tuple[Lanes, ...], delta: Lanes
) -> Gradient:
    """Second stage: ``weight`` times 4π ∂L/∂a, 4π ∂L/∂b, −4π ∂L/∂c and −4π ∂L/∂d."""
    if every((factors[11] > CANCELLATION**2) & (factors[0] == factors[0])):
        return _assemble(one, other, factors)
    return _careful_gradient(one.start, one.end, other.start, other.end, weight, delta)


@inlined
def _unless(dead: Lanes, x: Vector, like: Lanes) -> Vector:
    return narrowed((where(dead, 0.0, x[0]), where(dead, 0.0, x[1]), where(dead, 0.0, x[2])), like)


@subroutine
def _careful_gradient(
    a: Vector, b: Vector, c: Vector, d: Vector, weight: Lanes, delta: Lanes
) -> Gradient:
    keep_out_of_line()
    one, other = widened(a, b), widened(c, d)
    factors = soft_factors(one, other, widen(weight), widen(delta))
    (a, b, c, d), dead = _assemble(one, other, factors), factors[11] <= NOISE**2
    a, b = _unless(dead, a, delta), _unless(dead, b, delta)
    return a, b, _unless(dead, c, delta), _unless(dead, d, delta)
