"""Kernels for Λ, its products, the statistics of its rows and the strongest partners.

Each starts with the arguments of ``find_rows``. One that keeps ``HELD`` results for each segment in
registers covers more of them with the second axis of its grid, or with further launches.
"""

import triton.language as tl

from gemini_torch.linking.backends import protocol
from gemini_torch.linking.backends.triton.arithmetic import Lanes, add_up, dot, repeated
from gemini_torch.linking.backends.triton.launching import kernel
from gemini_torch.linking.backends.triton.pair_values import (
    directions,
    integral,
    load_segment,
    make_pair,
    midpoint_distance,
)
from gemini_torch.linking.backends.triton.rows import (
    best_of_row,
    find_rows,
    origin,
    row_max,
    store_in_row,
    store_sums,
)

SUMS = tl.constexpr(protocol.SUMS)


@kernel
def matrix(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    out: Lanes,
    origins: Lanes,
    graph_stride: tl.int64,
    width: tl.int64,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    """One network computes its upper triangle and mirrors it, so that Λ is exactly symmetric."""
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    corner, skipped = (
        out + origin(rows, origins, graph_stride),
        tl.where(rows.is_column, rows.place, 0),
    )
    count = tl.where(rows.is_row, rows.count, 0)
    for step in range(0, tl.max(count - skipped, 0), WIDTH):
        column = skipped + step + rows.lane
        live = column < count
        pair = make_pair(own, load_segment(segments, rows.first + column, live, softening))
        value = integral(pair, live, SOFT)
        tl.store(corner + rows.place.to(tl.int64) * width + column, value, live)
        tl.store(corner + column.to(tl.int64) * width + rows.place, value, live & rows.is_column)


@kernel
def products(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    vectors: Lanes,
    out: Lanes,
    width: tl.int32,
    absolute: tl.int32,
    HELD: tl.constexpr,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    left, zeros = tl.program_id(1) * HELD, repeated(tl.zeros_like(own[2]), HELD)
    sums, lost = zeros, zeros
    for step in range(0, tl.max(rows.count, 0), WIDTH):
        partner, live = rows.first + step + rows.lane, step + rows.lane < rows.count
        value = integral(
            make_pair(own, load_segment(segments, partner, live, softening)), live, SOFT
        )
        if absolute != 0:
            value = tl.abs(value)
        theirs, terms = vectors + partner.to(tl.int64) * width, ()
        for k in tl.static_range(HELD):
            terms = terms + (value * tl.load(theirs + tl.minimum(left + k, width - 1), live, 0.0),)
        sums, lost = add_up(sums, lost, terms)
    store_sums(out, rows, width, left, sums, WIDTH)


@kernel
def row_statistics(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    bounds: Lanes,
    shells: tl.int32,
    out: Lanes,
    largest: Lanes,
    partners: Lanes,
    HELD: tl.constexpr,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    """``HELD`` counts shells. Only the first program of a row writes what is not a shell."""
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    left, limits = tl.program_id(1) * HELD, bounds + rows.graph * (1 + shells)
    reach, inner = tl.load(limits), tl.load(limits + left)
    if left == 0:
        inner = tl.zeros_like(reach) - 1
    radii = (inner,)
    for k in tl.static_range(HELD):
        radii = radii + (tl.load(limits + tl.minimum(left + k + 1, shells)),)
    most, best = tl.zeros_like(reach), rows.index
    sums, lost = repeated(most, SUMS), repeated(most, SUMS)
    by_shell, lost_by_shell = repeated(most, HELD), repeated(most, HELD)
    for step in range(0, tl.max(rows.count, 0), WIDTH):
        partner, live = rows.first + step + rows.lane, step + rows.lane < rows.count
        pair = make_pair(own, load_segment(segments, partner, live, softening))
        apart = midpoint_distance(pair)
        value = integral(pair, live & ~(apart > reach), SOFT)
        one, other, _ = directions(pair)
        amount, twist = tl.abs(value), tl.where(live, value * dot(one, other), 0.0)
        sums, lost = add_up(sums, lost, (amount, amount * amount, tl.abs(twist), twist))
        most, best = tl.where(amount > most, amount, most), tl.where(amount > most, partner, best)
        terms = ()
        for k in tl.static_range(HELD):
            terms = terms + (tl.where((apart <= radii[k]) | (apart > radii[k + 1]), 0.0, amount),)
        by_shell, lost_by_shell = add_up(by_shell, lost_by_shell, terms)
    store_sums(out, rows, shells + SUMS, left + SUMS, by_shell, WIDTH)
    if left == 0:
        store_sums(out, rows, shells + SUMS, 0, sums, WIDTH)
        most, best = best_of_row(most, best, WIDTH)
        store_in_row(largest, rows, 1, 0, most)
        store_in_row(partners, rows, 1, 0, best)


@kernel
def strongest(
    segments: Lanes,
    table: Lanes,
    total: tl.int32,
    size: tl.int32,
    split: tl.int32,
    softening: tl.float64,
    reaches: Lanes,
    partners: Lanes,
    linking: Lanes,
    width: tl.int32,
    left: tl.int32,
    HELD: tl.constexpr,
    SOFT: tl.constexpr,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    """Fill the ranks from ``left``, given those before. Of equal partners the earlier wins."""
    rows = find_rows(table, total, size, split, HEIGHT, WIDTH)
    own = load_segment(segments, rows.index, rows.real, softening)
    reach, before = tl.load(reaches + rows.graph), rows.index.to(tl.int64) * width + left - 1
    ceiling, last = tl.zeros_like(reach) + 1, rows.index
    if left > 0:
        ceiling = tl.abs(tl.load(linking + before, rows.real, 0.0))
        last = tl.load(partners + before, rows.real, 0).to(tl.int32)
    values, holders = repeated(tl.zeros_like(reach), HELD), repeated(rows.index, HELD)
    for step in range(0, tl.max(rows.count, 0), WIDTH):
        partner, live = rows.first + step + rows.lane, step + rows.lane < rows.count
        pair = make_pair(own, load_segment(segments, partner, live, softening))
        value = integral(pair, live & ~(midpoint_distance(pair) > reach), SOFT)
        amount = tl.abs(value)
        amount = tl.where(
            (amount < ceiling) | ((amount == ceiling) & (partner > last)), amount, 0.0
        )
        ranked, named = (), ()
        for k in tl.static_range(HELD):  # each lane keeps a ranked list of its own
            beats = amount > tl.abs(values[k])
            ranked = ranked + (tl.where(beats, value, values[k]),)
            named = named + (tl.where(beats, partner, holders[k]),)
            value, partner = tl.where(beats, values[k], value), tl.where(beats, holders[k], partner)
        values, holders = ranked, named
    for rank in range(left, tl.minimum(left + HELD, width)):
        _, best = best_of_row(tl.abs(values[0]), holders[0], WIDTH)
        won = holders[0] == best
        store_in_row(linking, rows, width, rank, row_max(tl.where(won, values[0], -1.0), WIDTH))
        store_in_row(partners, rows, width, rank, best)
        following, followers = values + (tl.zeros_like(reach),), holders + (rows.index,)
        rest, others = (), ()
        for k in tl.static_range(HELD):
            rest = rest + (tl.where(won, following[k + 1], values[k]),)
            others = others + (tl.where(won, followers[k + 1], holders[k]),)
        values, holders = rest, others
