"""The integral, and its gradient, between a leaf and up to 16 segments from anywhere.

Distant pairs may take the midpoint rule. For the rest, each of the exact formula's two stages is a
loop of its own, as in ``tiles.py``.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, ndarray, uint64

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    align_stack,
    epsilon,
    every,
    fabs,
    load,
    narrow,
    quick_rsqrt,
    spread,
    store,
    widen,
)
from gemini_torch.linking.backends.cpu.simd.packing import DIRECTION, segment_at
from gemini_torch.linking.backends.cpu.simd.pair import (
    TINY,
    Segment,
    Vector,
    cross,
    distances,
    dot,
    gradient,
    integral,
    larger,
    minus,
    plus,
    side_weights,
    times,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, subroutine
from gemini_torch.linking.backends.cpu.simd.softened import (
    soft_distances,
    soft_factors,
    soft_gradient,
    soft_integral,
)
from gemini_torch.linking.backends.cpu.workspace import aligned
from gemini_torch.linking.limits import COPLANAR_SCREEN

STAGED = 12  # what the first stage keeps for each segment
SMALLEST = 1e-20  # keeps 1/ρ³ within the range of float32


class Rule(NamedTuple):
    """How to integrate. The midpoint rule is off by at most half of ``short``."""

    softening: float
    delta: float | None  # the same, but None for 0, so that only the formula in use is compiled
    short: float  # it serves where |u|² + |v|² is below this share of the squared distance


class Room(NamedTuple):
    """A thread's scratch space."""

    rows: ndarray  # the first LANES hold a value or a weight for each pair
    pending: ndarray  # the segments that need the exact formula


def new_room(dtype: np.dtype) -> Room:
    return Room(aligned(((1 + STAGED) * LANES, LANES), dtype), np.empty(LANES, np.int64))


@inlined
def row(array: ndarray, index: int) -> Lanes:
    """A row of a ``(rows, LANES)`` array."""
    return load(array, (0, index * LANES))


@inlined
def set_row(array: ndarray, index: int, lanes: Lanes) -> None:
    store(array, (0, index * LANES), lanes)


@inlined
def add_row(array: ndarray, index: int, lanes: Lanes) -> None:
    set_row(array, index, row(array, index) + lanes)


@inlined
def three_rows(array: ndarray, first: int) -> Vector:
    return row(array, first), row(array, first + 1), row(array, first + 2)


@inlined
def leaf_at(packed: ndarray, leaf: int) -> Segment:
    """The segments of a leaf, one per lane."""
    fields = packed[leaf]
    start = three_rows(fields, 0)
    end = three_rows(fields, 3)
    squared, length, reach = three_rows(fields, 9)
    return Segment(start, end, three_rows(fields, DIRECTION), squared, length, reach)


@inlined
def slot_at(packed: ndarray, slot: int) -> Segment:
    """One segment, in every lane."""
    return segment_at(packed[uint64(slot) // uint64(LANES)], uint64(slot) % uint64(LANES))


@inlined
def _stage(scratch: ndarray, s: int, values: tuple[Lanes, ...]) -> None:
    for field, lanes in enumerate(values):
        set_row(scratch, LANES + s * STAGED + field, lanes)


@inlined
def _staged_six(scratch: ndarray, s: int, first: int) -> tuple[Lanes, ...]:
    at = LANES + s * STAGED + first
    return three_rows(scratch, at) + three_rows(scratch, at + 3)


@inlined
def between_midpoints(one: Segment, other: Segment) -> Vector:
    return plus(minus(one.start, other.start), times(minus(one.direction, other.direction), 0.5))


@inlined
def _midpoints(one: Segment, other: Segment, rule: Rule) -> tuple[Vector, Lanes, Lanes]:
    """The step r between midpoints, 1/ρ with ρ² = r² + δ², and where the midpoint rule serves."""
    r = between_midpoints(one, other)
    squared = dot(r, r) + (rule.softening**2 + TINY)
    inverse = narrow(widen(quick_rsqrt(narrow(squared, spread(float32(0))))), squared)
    return r, inverse, one.squared_length + other.squared_length + SMALLEST < rule.short * squared


@subroutine
def link(packed: ndarray, rule: Rule, leaf: int, slots: ndarray, room: Room) -> None:
    """Write the leaf's integrals with the segment in ``slots[s]`` to row s of ``room.rows``."""
    align_stack()
    own, (rows, pending), count = leaf_at(packed, leaf), room, 0
    for s, slot in enumerate(slots):
        if rule.short > 0:
            one = slot_at(packed, slot)
            r, inverse, distant = _midpoints(one, own, rule)
            triple = dot(cross(one.direction, own.direction), r)
            # Only the exact formula can tell whether a pair is coplanar but for rounding.
            blur = (4 * COPLANAR_SCREEN * epsilon(triple)) * larger(one.reach, own.reach)
            clear = fabs(triple) * inverse > blur * (one.length + own.length)
            if every(distant & (clear | (triple == 0.0))):
                set_row(rows, s, (triple * inverse) * (inverse * inverse) * (1 / (4 * math.pi)))
                continue
        pending[count] = s
        count += 1
    if count:
        _link_exactly(packed, rule.delta, leaf, slots, pending[:count], rows)


@subroutine
def _link_exactly(
    packed: ndarray, delta: float | None, leaf: int, slots: ndarray, chosen: ndarray, rows: ndarray
) -> None:
    align_stack()
    own = leaf_at(packed, leaf)
    if delta is None:
        for s in chosen:
            _stage(rows, s, distances(slot_at(packed, slots[s]), own))
        for s in chosen:
            set_row(rows, s, integral(slot_at(packed, slots[s]), own, _staged_six(rows, s, 0)[:5]))
    else:
        lift = spread(rows.dtype.type(delta))
        for s in chosen:
            _stage(rows, s, soft_distances(slot_at(packed, slots[s]), own, lift))
        for s in chosen:
            one = slot_at(packed, slots[s])
            set_row(rows, s, soft_integral(one, own, _staged_six(rows, s, 0), lift))


@subroutine
def pull(packed: ndarray, rule: Rule, leaf: int, slots: ndarray, room: Room, sums: ndarray) -> None:
    """Add 4π times the leaf's gradient of those integrals, weighted by ``room.rows``."""
    align_stack()
    own, (rows, pending), count = leaf_at(packed, leaf), room, 0
    zero = spread(packed.dtype.type(0))
    shift = stretch = (zero, zero, zero)
    for s, slot in enumerate(slots):
        one = slot_at(packed, slot)
        r, inverse, distant = _midpoints(one, own, rule)
        if every(distant):
            normal, towards = cross(one.direction, own.direction), times(r, inverse)
            factor = (row(rows, s) * inverse) * inverse
            along = times(towards, 3.0 * dot(normal, towards))
            shift = plus(shift, times(minus(along, normal), factor * inverse))
            stretch = plus(stretch, times(cross(towards, one.direction), factor))
        else:
            pending[count] = s
            count += 1
    start, end = minus(times(shift, 0.5), stretch), plus(times(shift, 0.5), stretch)
    for field, lanes in enumerate(start + end):
        add_row(sums, field, lanes)
    if count:
        _pull_exactly(packed, rule.delta, leaf, slots, pending[:count], rows, sums)


@subroutine
def _pull_exactly(
    packed: ndarray,
    delta: float | None,
    leaf: int,
    slots: ndarray,
    chosen: ndarray,
    rows: ndarray,
    sums: ndarray,
) -> None:
    align_stack()
    own, zero = leaf_at(packed, leaf), spread(rows.dtype.type(0))
    start = end = (zero, zero, zero)
    for s in chosen:
        one, weight = slot_at(packed, slots[s]), row(rows, s)
        if delta is None:
            _stage(rows, s, side_weights(one, own, weight))
        else:
            _stage(rows, s, soft_factors(one, own, weight, zero + delta))
    for s in chosen:
        one, weight = slot_at(packed, slots[s]), row(rows, s)
        staged = _staged_six(rows, s, 0) + _staged_six(rows, s, 6)
        if delta is None:
            _, _, c, d = gradient(one, own, weight, staged[:8])
        else:
            _, _, c, d = soft_gradient(one, own, weight, staged, zero + delta)
        start, end = minus(start, c), minus(end, d)
    for field, lanes in enumerate(start + end):
        add_row(sums, field, lanes)
