"""One pair of segments in each lane, and its integral. The symbols are those of docs/method.md.

The rules are those of ``limits.py``. A warp uses float64 only if one of its lanes is in doubt, and
then keeps the result in just those lanes. A pair that may be coplanar needs only its triple product
in float64. The whole integral is redone only where an end point comes near the other segment.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from gemini_torch.linking import limits
from gemini_torch.linking.backends.triton.arithmetic import (
    TINY,
    Lanes,
    Vector,
    any_lane,
    cross,
    dot,
    full_turn,
    minus,
    norm,
    plus,
    times,
    widened,
)

CANCELLATION = tl.constexpr(limits.CANCELLATION)
COPLANAR_SCREEN = tl.constexpr(limits.COPLANAR_SCREEN)
ROUNDING = tl.constexpr(limits.ROUNDING)
SCALE_EXPONENT = tl.constexpr(limits.SCALE_EXPONENT)
EPSILON_64 = tl.constexpr(2.0**-52)


class Pair(NamedTuple):
    """The segments from a to b and from c to d, times ``scale``, and what follows from them."""

    a: Vector
    b: Vector
    c: Vector
    d: Vector
    delta: Lanes  # the softening
    scale: Lanes
    p: Vector
    q: Vector
    r: Vector
    s: Vector
    u: Vector
    v: Vector
    uu: Lanes
    vv: Lanes


@triton.jit
def _pair(a: Vector, b: Vector, c: Vector, d: Vector, delta: Lanes, scale: Lanes) -> Pair:
    p, q, r, s, u, v = minus(a, c), minus(a, d), minus(b, d), minus(b, c), minus(b, a), minus(d, c)
    return Pair(a, b, c, d, delta, scale, p, q, r, s, u, v, dot(u, u), dot(v, v))


@triton.jit
def make_pair(one: tl.tuple, other: tl.tuple) -> Pair:
    """From two results of ``load_segment``. Each pair has its own scale, which spares a pass."""
    largest = tl.maximum(one[2], other[2])
    if largest.dtype == tl.float32:
        exponent = tl.maximum(largest.to(tl.int32, bitcast=True) >> 23, 24)
        scale = ((253 - exponent + SCALE_EXPONENT) << 23).to(tl.float32, bitcast=True)
    else:
        exponent = tl.maximum(largest.to(tl.int64, bitcast=True) >> 52, 60)
        scale = ((2045 - exponent + SCALE_EXPONENT) << 52).to(tl.float64, bitcast=True)
    a, b = times(one[0], scale), times(one[1], scale)
    return _pair(a, b, times(other[0], scale), times(other[1], scale), one[3] * scale, scale)


@triton.jit
def load_segment(segments: Lanes, index: Lanes, live: Lanes, softening: Lanes) -> tl.tuple:
    """Start, end, the largest length that sets the scale, and the softening."""
    place, ends = segments + index.to(tl.int64) * 6, ()
    delta = tl.full(index.shape, softening, segments.dtype.element_ty)
    largest = delta
    for k in tl.static_range(6):
        x = tl.load(place + k, live, 0.0)
        largest = tl.maximum(largest, tl.abs(x))
        ends = ends + (x + 0.0 * x,)  # NaN for an infinity, which would pass for coplanar
    return (ends[0], ends[1], ends[2]), (ends[3], ends[4], ends[5]), largest, delta


@triton.jit
def in_float64(pair: Pair) -> Pair:
    """Only the scale keeps its dtype, which tells how finely the input was rounded."""
    a, b, c, d = widened(pair.a), widened(pair.b), widened(pair.c), widened(pair.d)
    return _pair(a, b, c, d, pair.delta.to(tl.float64), pair.scale)


@triton.jit
def rounding_unit(pair: Pair) -> Lanes:
    """The input's epsilon times the largest distance of an end point from the origin."""
    one = tl.maximum(dot(pair.a, pair.a), dot(pair.b, pair.b))
    reach = tl.sqrt(tl.maximum(one, tl.maximum(dot(pair.c, pair.c), dot(pair.d, pair.d))))
    return reach * 2.0**-23 if pair.scale.dtype == tl.float32 else reach * EPSILON_64


@triton.jit
def squared_corners(pair: Pair) -> tl.tuple:
    return dot(pair.p, pair.p), dot(pair.q, pair.q), dot(pair.r, pair.r), dot(pair.s, pair.s)


@triton.jit
def corner_lengths(pair: Pair, SOFT: tl.constexpr) -> tl.tuple:
    """P, Q, R and S."""
    pp, qq, rr, ss = squared_corners(pair)
    if SOFT:
        lift = pair.delta * pair.delta + TINY
        pp, qq, rr, ss = pp + lift, qq + lift, rr + lift, ss + lift
    return tl.sqrt(pp), tl.sqrt(qq), tl.sqrt(rr), tl.sqrt(ss)


@triton.jit
def side_normals(pair: Pair) -> tl.tuple:
    """q × p, r × q, s × r and p × s, in forms that do not cancel for distant pairs."""
    p, r, u, v = pair.p, pair.r, pair.u, pair.v
    return cross(p, v), cross(u, r), cross(v, r), cross(p, u)


@triton.jit
def is_joined(pair: Pair) -> Lanes:
    """Whether finite segments share an end point exactly, or one has no length."""
    pp, qq, rr, ss = squared_corners(pair)
    nearest = tl.minimum(tl.minimum(pp, qq), tl.minimum(rr, ss))
    return (tl.minimum(nearest, tl.minimum(pair.uu, pair.vv)) == 0) & (pp + rr >= 0)


@triton.jit
def cosine_factors(pair: Pair, lengths: tl.tuple) -> tl.tuple:
    """The six factors of X = pq·rs + qr·sp − pr·qs."""
    P, Q, R, S = lengths
    uu, vv, uv = pair.uu, pair.vv, 2 * dot(pair.u, pair.v)
    pq, rs, qr, sp, pr, qs = P + Q, R + S, Q + R, S + P, P - R, Q - S
    diagonals = uu + vv - uv - pr * pr, uu + vv + uv - qs * qs
    return (pq * pq - vv, rs * rs - vv, qr * qr - uu, sp * sp - uu) + diagonals


@triton.jit
def _angle(pair: Pair, lengths: tl.tuple, triple: Lanes, SOFT: tl.constexpr) -> tl.tuple:
    """Give L, and whether the arguments of atan2 have kept their digits."""
    pq, rs, qr, sp, pr, qs = cosine_factors(pair, lengths)
    perimeter = (lengths[0] + lengths[1]) + (lengths[2] + lengths[3])
    x, squared = pq * rs + qr * sp - pr * qs, perimeter * perimeter
    if SOFT:
        by_cube, normal = 4 / (squared * perimeter), cross(pair.u, pair.v)
        tau, lift, run = triple * by_cube, pair.delta * by_cube, x / (squared * squared)
        yy = tau * tau + (lift * dot(normal, normal)) * lift + TINY
        rise = tl.sqrt(yy)
        value = tau / rise * full_turn(rise, run)
        intact = (yy + run * run > CANCELLATION * CANCELLATION) & (squared * squared > TINY)
    else:
        y = 4 * triple * perimeter
        value = tl.where(triple == 0, 0.0, full_turn(y, x))
        intact = tl.maximum(tl.abs(x), tl.abs(y)) > (squared * CANCELLATION) * squared + TINY
    return value, intact


@triton.jit
def _triple(pair: Pair) -> Lanes:
    return dot(cross(pair.u, pair.v), pair.p)


@triton.jit
def _blur(pair: Pair, perimeter: Lanes, noise: Lanes) -> Lanes:
    """Find how far the triple product moves when each end point moves by its rounding error."""
    normals = side_normals(pair)
    leverage = norm(normals[0]) + norm(normals[1]) + norm(normals[2]) + norm(normals[3])
    blur = rounding_unit(pair) * ROUNDING * (leverage + noise)
    return blur + tl.sqrt(pair.uu * pair.vv) * perimeter * EPSILON_64


@triton.jit
def _careful_integral(pair: Pair, SOFT: tl.constexpr) -> Lanes:
    lengths, triple = corner_lengths(pair, SOFT), _triple(pair)
    value, _ = _angle(pair, lengths, triple, SOFT)
    perimeter = (lengths[0] + lengths[1]) + (lengths[2] + lengths[3])
    return tl.where(tl.abs(triple) <= _blur(pair, perimeter, 0.0), 0.0, value)


@triton.jit
def _precise_triple(pair: Pair, perimeter: Lanes, extent: Lanes) -> Lanes:
    """Compute the triple product alone in float64, as 0 where the pair is coplanar."""
    triple = _triple(in_float64(pair)).to(perimeter.dtype)
    # In float32 the normals of collinear segments are rounding errors of this size.
    noise = extent * perimeter * 2.0**-23 if perimeter.dtype == tl.float32 else 0.0
    return tl.where(tl.abs(triple) <= _blur(pair, perimeter, noise), 0.0, triple)


@triton.jit
def integral(pair: Pair, live: Lanes, SOFT: tl.constexpr) -> Lanes:
    """Compute L in the live lanes, and 0 in the others."""
    lengths, triple = corner_lengths(pair, SOFT), _triple(pair)
    perimeter = (lengths[0] + lengths[1]) + (lengths[2] + lengths[3])
    extent, wanted = tl.sqrt(pair.uu) + tl.sqrt(pair.vv), live & ~is_joined(pair)
    screen = rounding_unit(pair) * COPLANAR_SCREEN * extent * perimeter
    unsettled = wanted & (triple != 0) & ~(tl.abs(triple) > screen)
    if any_lane(unsettled):
        triple = tl.where(unsettled, _precise_triple(pair, perimeter, extent), triple)
        wanted = wanted & ~(unsettled & (triple == 0))
    value, intact = _angle(pair, lengths, triple, SOFT)
    doubtful = wanted & ~intact
    if any_lane(doubtful):
        value = tl.where(doubtful, _careful_integral(in_float64(pair), SOFT).to(value.dtype), value)
    return tl.where(wanted, value, 0.0)


@triton.jit
def midpoint_distance(pair: Pair) -> Lanes:
    """In the units of the input."""
    return norm(plus(pair.p, pair.r)) * 0.5 / pair.scale


@triton.jit
def directions(pair: Pair) -> tl.tuple:
    """Both unit vectors and 1/|u|, which are 0 for a segment of no length."""
    by_u = tl.where(pair.uu == 0, 0.0, 1 / tl.sqrt(pair.uu))
    by_v = tl.where(pair.vv == 0, 0.0, 1 / tl.sqrt(pair.vv))
    return times(pair.u, by_u), times(pair.v, by_v), by_u
