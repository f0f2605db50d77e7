"""The gradient of a pair's integral in the two ends of its first segment, as six lanes."""

import triton
import triton.language as tl

from gemini_torch.linking.backends import series
from gemini_torch.linking.backends.triton.arithmetic import (
    TAN_EIGHTH,
    TAU,
    TINY,
    Lanes,
    Vector,
    any_lane,
    arctan_ratio,
    arctan_slope,
    cross,
    dot,
    full_turn,
    minus,
    plus,
    times,
)
from gemini_torch.linking.backends.triton.pair_values import (
    CANCELLATION,
    ROUNDING,
    Pair,
    corner_lengths,
    cosine_factors,
    in_float64,
    is_joined,
    rounding_unit,
    side_normals,
)

NEAR_SIDE = tl.constexpr(series.NEAR_SIDE)
NOISE = tl.constexpr(series.NOISE)


@triton.jit
def gradient(pair: Pair, live: Lanes, SOFT: tl.constexpr) -> tl.tuple:
    """∂L/∂a and ∂L/∂b in the pair's own scale, and 0 in lanes that are not live."""
    if SOFT:
        partials, size = _soft_gradient(pair)
        doubtful = live & ~((size > CANCELLATION * CANCELLATION) & (partials[0] == partials[0]))
        if any_lane(doubtful):
            careful, size_64 = _soft_gradient(in_float64(pair))
            partials = _replaced(partials, doubtful, _zeroed(careful, size_64 <= NOISE * NOISE))
    else:
        live = live & ~is_joined(pair)
        partials, apart = _quick_gradient(pair)
        doubtful = live & ~apart
        if any_lane(doubtful):
            partials = _replaced(partials, doubtful, _careful_gradient(in_float64(pair)))
    return _zeroed(partials, ~live)


@triton.jit
def _replaced(old: tl.tuple, condition: Lanes, new: tl.tuple) -> tl.tuple:
    result = ()
    for k in tl.static_range(6):
        result = result + (tl.where(condition, new[k].to(old[k].dtype), old[k]),)
    return result


@triton.jit
def _zeroed(partials: tl.tuple, condition: Lanes) -> tl.tuple:
    result = ()
    for k in tl.static_range(6):
        result = result + (tl.where(condition, 0.0, partials[k]),)
    return result


@triton.jit
def _share_out(normals: tl.tuple, factors: tl.tuple, lengths: tl.tuple) -> tl.tuple:
    """From the parallelogram's sides to its corners, and from those to the end points."""
    pq, qr = times(normals[0], factors[0]), times(normals[1], factors[1])
    rs, sp = times(normals[2], factors[2]), times(normals[3], factors[3])
    p, q = times(plus(sp, pq), 1 / lengths[0]), times(plus(pq, qr), 1 / lengths[1])
    r, s = times(plus(qr, rs), 1 / lengths[2]), times(plus(rs, sp), 1 / lengths[3])
    return times(plus(p, q), 0.5 / TAU) + times(plus(r, s), 0.5 / TAU)


@triton.jit
def _quick_gradient(pair: Pair) -> tl.tuple:
    """The gradient, and whether each end point is far enough from the other segment for it."""
    lengths = corner_lengths(pair, False)
    pq, rs, qr, sp, _pr, _qs = cosine_factors(pair, lengths)
    near = (pair.uu + pair.vv) * NEAR_SIDE + 1e-12
    apart = (pq > near) & (rs > near) & (qr > near) & (sp > near)
    return _share_out(side_normals(pair), (2 / pq, 2 / qr, 2 / rs, 2 / sp), lengths), apart


@triton.jit
def _side_factor(normal: Vector, lengths: Lanes, inner: Lanes, squared_blur: Lanes) -> Lanes:
    """1 / (|x||y| + x·y) without cancellation; 0 if the side runs through the origin."""
    area, obtuse = dot(normal, normal), inner < 0
    factor = tl.where(obtuse, lengths - inner, 1.0) / tl.where(obtuse, area, lengths + inner)
    return tl.where(obtuse & (area <= squared_blur), 0.0, factor)


@triton.jit
def _careful_gradient(pair: Pair) -> tl.tuple:
    P, Q, R, S = corner_lengths(pair, False)
    normals, blur = side_normals(pair), rounding_unit(pair) * (2 * ROUNDING)
    along_u, along_v = blur * blur * pair.uu, blur * blur * pair.vv
    factors = (
        _side_factor(normals[0], P * Q, dot(pair.p, pair.q), along_v),
        _side_factor(normals[1], Q * R, dot(pair.q, pair.r), along_u),
        _side_factor(normals[2], R * S, dot(pair.r, pair.s), along_v),
        _side_factor(normals[3], S * P, dot(pair.s, pair.p), along_u),
    )
    joined = ((blur >= P) | (blur >= Q) | (blur >= R) | (blur >= S)) & (P + R >= 0)
    return _zeroed(_share_out(normals, factors, (P, Q, R, S)), joined)


@triton.jit
def _arctan_terms(yy: Lanes, x: Lanes) -> tl.tuple:
    """F = atan2(y, x) / 2πy, and its derivatives in x and in y²."""
    by = 1 / x
    z = yy * by * by
    small = (x > 0) & (z < TAN_EIGHTH * TAN_EIGHTH)
    rise = tl.sqrt(yy + TINY)
    value = tl.where(small, arctan_ratio(z) * by, full_turn(rise, x) / rise)
    in_x = -1 / ((x * x + yy) * TAU)
    wide = (value + x * in_x) * -0.5 / (yy + TINY)
    return value, in_x, tl.where(small, arctan_slope(z) * (by * by * by), wide)


@triton.jit
def _soft_gradient(pair: Pair) -> tl.tuple:
    """The chain rule through L = τ F(y², x), and x² + y².

    There τ, y and x are 4TΣ, 4HΣ and X over Σ⁴, with Σ = P + Q + R + S.
    """
    P, Q, R, S = corner_lengths(pair, True)
    by = 1 / ((P + Q) + (R + S))
    by_square, normal = by * by, cross(pair.u, pair.v)
    by_cube = 4 * by * by_square
    pq, rs, qr, sp, pr, qs = cosine_factors(pair, (P, Q, R, S))
    pq, rs, qr = pq * by_square, rs * by_square, qr * by_square
    sp, pr, qs = sp * by_square, pr * by_square, qs * by_square
    tau, lift = dot(normal, pair.p) * by_cube, pair.delta * by_cube
    x, yy = pq * rs + qr * sp - pr * qs, tau * tau + (lift * dot(normal, normal)) * lift
    value, in_x, in_yy = _arctan_terms(yy, x)

    in_x, in_yy = tau * in_x, 2 * tau * in_yy
    of_x, of_perimeter = 2 * in_x * by_square, in_x * x * by
    of_triple = by_cube * (value + tau * in_yy)
    PQ, RS, QR, SP = (P + Q) * rs, (R + S) * pq, (Q + R) * sp, (S + P) * qr
    PR, QS = (P - R) * qs, (Q - S) * pr
    p = plus(times(pair.p, (of_x * (PQ + SP + PR) - of_perimeter) / P), times(normal, of_triple))
    q = times(pair.q, (of_x * (PQ + QR + QS) - of_perimeter) / Q)
    r = times(pair.r, (of_x * (RS + QR - PR) - of_perimeter) / R)
    s = times(pair.s, (of_x * (RS + SP - QS) - of_perimeter) / S)
    of_normal = plus(times(pair.p, of_triple), times(times(normal, lift), in_yy * lift))
    of_u = plus(cross(pair.v, of_normal), times(pair.v, of_x * (qs - pr)))
    of_u = minus(of_u, times(pair.u, of_x * (qr + sp + (pr + qs))))
    return minus(plus(p, q), of_u) + plus(plus(r, s), of_u), x * x + yy
