"""Kernels for the gradients of what ``value_kernels.py`` computes, with the same arguments first.

They differ in how they find the weight of a pair. Each writes ``out`` ``(segments, 6)``.
"""

import triton
import triton.language as tl

from gemini_torch.linking.backends.triton.arithmetic import (
    Lanes,
    add_up,
    dot,
    minus,
    repeated,
    times,
    with_sign,
)
from gemini_torch.linking.backends.triton.launching import kernel
from gemini_torch.linking.backends.triton.pair_gradients import gradient
from gemini_torch.linking.backends.triton.pair_values import (
    Pair,
    directions,
    integral,
    load_segment,
    make_pair,
    midpoint_distance,
)
from gemini_torch.linking.backends.triton.rows import find_rows, origin, store_sums
from gemini_torch.linking.backends.triton.value_kernels import SUMS


@triton.jit
def _weighted(pair: Pair, weight: Lanes, live: Lanes, SOFT: tl.constexpr) -> tl.tuple:
    """The weight times the gradient, in the units of the input."""
    partials, terms = gradient(pair, live, SOFT), ()
    for k in tl.static_range(6):
        terms = terms + (partials[k] * pair.scale * tl.where(live, weight, 0.0),)
    return terms


@kernel
def matrix_gradient(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    out: Lanes,
    weights: Lanes,
    origins: Lanes,
    graph_stride: tl.int64,
    row_stride: tl.int64,
    column_stride: tl.int64,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    corner, place = weights + origin(rows, origins, graph_stride), rows.place.to(tl.int64)
    sums, lost = repeated(tl.zeros_like(own[2]), 6), repeated(tl.zeros_like(own[2]), 6)
    for step in range(0, tl.max(rows.count, 0), WIDTH):
        partner, theirs = rows.first + step + rows.lane, (step + rows.lane).to(tl.int64)
        live = (step + rows.lane < rows.count) & (partner != rows.index)
        as_row = corner + place * row_stride + theirs * column_stride
        as_column = corner + theirs * row_stride + place * column_stride
        weight = tl.load(as_row, live & rows.is_row, 0.0)
        weight += tl.load(as_column, live & rows.is_column, 0.0)
        pair = make_pair(own, load_segment(segments, partner, live, softening))
        sums, lost = add_up(sums, lost, _weighted(pair, weight, live, SOFT))
    store_sums(out, rows, 6, 0, sums, WIDTH)


@kernel
def products_gradient(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    out: Lanes,
    x: Lanes,
    y: Lanes,
    width: tl.int32,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    sums, lost = repeated(tl.zeros_like(own[2]), 6), repeated(tl.zeros_like(own[2]), 6)
    for step in range(0, tl.max(rows.count, 0), WIDTH):
        partner = rows.first + step + rows.lane
        live = (step + rows.lane < rows.count) & (partner != rows.index)
        pair = make_pair(own, load_segment(segments, partner, live, softening))
        earlier = x + tl.minimum(rows.index, partner).to(tl.int64) * width
        later = y + tl.maximum(rows.index, partner).to(tl.int64) * width
        signed = tl.load(earlier, live, 0.0) + tl.load(later, live, 0.0)
        weight = with_sign(integral(pair, live, SOFT), signed)
        for k in range(1, width):
            weight += tl.load(earlier + k, live, 0.0) * tl.load(later + k, live, 0.0)
        sums, lost = add_up(sums, lost, _weighted(pair, weight, live, SOFT))
    store_sums(out, rows, 6, 0, sums, WIDTH)


@triton.jit
def _of_both(mine: Lanes, theirs: Lanes, column: Lanes, live: Lanes) -> Lanes:
    return tl.load(mine + column, live, 0.0) + tl.load(theirs + column, live, 0.0)


@kernel
def row_statistics_gradient(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    out: Lanes,
    bounds: Lanes,
    shells: tl.int32,
    weights: Lanes,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    limits = bounds + rows.graph * (1 + shells)
    reach, mine = tl.load(limits), weights + rows.index.to(tl.int64) * (shells + SUMS)
    sums, lost = repeated(tl.zeros_like(reach), 6), repeated(tl.zeros_like(reach), 6)
    for step in range(0, tl.max(rows.count, 0), WIDTH):
        partner = rows.first + step + rows.lane
        live = (step + rows.lane < rows.count) & (partner != rows.index)
        pair = make_pair(own, load_segment(segments, partner, live, softening))
        apart, shell = midpoint_distance(pair), tl.zeros_like(partner)
        live = live & ~(apart > reach)
        for k in range(shells):
            shell += (apart > tl.load(limits + 1 + k)).to(tl.int32)
        value, theirs = integral(pair, live, SOFT), weights + partner.to(tl.int64) * (shells + SUMS)
        one, other, by_length = directions(pair)
        cosine = dot(one, other)

        of_size = _of_both(mine, theirs, 0, live)
        of_size += _of_both(mine, theirs, shell + SUMS, live & (shell < shells))
        of_twist = with_sign(value * cosine, _of_both(mine, theirs, 2, live))
        of_twist += _of_both(mine, theirs, 3, live)
        of_value = with_sign(value, of_size) + 2 * value * _of_both(mine, theirs, 1, live)
        turn = times(minus(other, times(one, cosine)), by_length * pair.scale * value * of_twist)
        through, terms = _weighted(pair, of_value + cosine * of_twist, live, SOFT), ()
        for k in tl.static_range(6):  # the angle turns with the end, and against the start
            terms = terms + (through[k] + tl.where(live, turn[k % 3], 0.0) * (k // 3 * 2 - 1),)
        sums, lost = add_up(sums, lost, terms)
    store_sums(out, rows, 6, 0, sums, WIDTH)
