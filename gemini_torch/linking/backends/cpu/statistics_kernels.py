"""Kernels for statistics of the rows of Λ, their gradient, and the strongest partners.

They walk tiles as those of ``matrix_kernels.py`` do. ``bounds`` are rescaled and squared.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd import tiles
from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    every,
    fabs,
    lane_numbers,
    load,
    spread,
    store,
    total,
    where,
)
from gemini_torch.linking.backends.cpu.simd.packing import (
    DIRECTION,
    FIELDS,
    LENGTH,
    TILE,
    Work,
    columns_at,
    keep,
    kept,
    kept_one,
    kept_three,
    segment_at,
)
from gemini_torch.linking.backends.cpu.simd.pair import (
    Segment,
    Vector,
    dot,
    minus,
    plus,
    times,
    unit_direction,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine
from gemini_torch.linking.backends.protocol import SUMS

# Slots of the scratch, once a tile's values are in the buffer.
MIDDLE, UNIT, COLUMN_SUMS = FIELDS, FIELDS + 3, FIELDS + 6
LARGEST, PARTNER = COLUMN_SUMS + SUMS, COLUMN_SUMS + SUMS + 1


@inlined
def _placed(segment: Segment) -> tuple[Vector, Vector]:
    """The midpoint and the unit direction."""
    return times(plus(segment.start, segment.end), 0.5), unit_direction(segment)


@subroutine
def _place_columns(width: int, scratch: ndarray) -> None:
    zero = spread(scratch.dtype.type(0))
    for j in range(0, width, LANES):
        middle, unit = _placed(columns_at(scratch, j))
        keep(scratch, j, MIDDLE, middle + unit + (zero, zero, zero, zero, zero, zero))


@inlined
def _squared_distance(middle: Vector, scratch: ndarray, j: int) -> Lanes:
    gap = minus(middle, kept_three(scratch, j, MIDDLE))
    return dot(gap, gap)


@inlined
def _offer(results: ndarray, edge: int, size: float, partner: float) -> None:
    if size > results[edge, -2]:
        results[edge, -2], results[edge, -1] = size, partner


@kernel
def row_statistics(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    results: ndarray,
    bounds: ndarray,
) -> None:
    """Add up the sums, and after them keep the largest value and its partner."""
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        scale = scales[graph]
        for left in range(first, last, TILE):
            shape = tiles.fill_buffer(packed, (top, left), (bottom, last), work, softening, scale)
            _reduce(packed, top, left, shape, bounds[graph], work, results)


@subroutine
def _reduce(
    packed: ndarray,
    top: int,
    left: int,
    shape: tuple[int, int],
    bounds: ndarray,
    work: Work,
    results: ndarray,
) -> None:
    """Each shell has two spare rows: its sums for the columns, and the lanes of one row's."""
    (scratch, tile, spare), (height, width), shells = work, shape, len(bounds) - 1
    zero, measured = spread(tile.dtype.type(0)), shells > 0 or bounds[0] < math.inf
    _place_columns(width, scratch)
    for shell in range(2 * shells):
        for j in range(0, width, LANES):
            store(spare, (shell, j), zero)
    for i in range(height):
        middle, unit = _placed(segment_at(packed, top + i))
        sizes = squares = alignment = handedness = largest = partner = zero
        for j in range(tiles.first_block(i, top == left), width, LANES):
            value = load(tile, (i, j))
            if measured:
                apart = _squared_distance(middle, scratch, j)
                value = where(apart > bounds[0], 0.0, value)
                if shells > 0 and not every(apart > bounds[shells]):
                    rest = fabs(value)
                    for shell in range(shells):
                        inside = where(apart > bounds[1 + shell], 0.0, rest)
                        rest = rest - inside
                        store(spare, (shell, j), load(spare, (shell, j)) + inside)
                        store(spare, (shells + shell, 0), load(spare, (shells + shell, 0)) + inside)
            size, twist = fabs(value), value * dot(unit, kept_three(scratch, j, UNIT))
            sizes, squares = sizes + size, squares + size * size
            alignment, handedness = alignment + fabs(twist), handedness + twist
            partner = where(size > largest, j, partner)
            largest = where(size > largest, size, largest)
            for field, term in enumerate((size, size * size, fabs(twist), twist)):
                slot = COLUMN_SUMS + field
                keep(scratch, j, slot, (kept(scratch, j, slot) + term,))
            most, row = kept(scratch, j, LARGEST), kept(scratch, j, PARTNER)
            keep(scratch, j, LARGEST, (where(size > most, size, most), where(size > most, i, row)))
        for field, lanes in enumerate((sizes, squares, alignment, handedness)):
            results[top + i, field] += total(lanes)
        for shell in range(shells):
            results[top + i, SUMS + shell] += total(load(spare, (shells + shell, 0)))
            store(spare, (shells + shell, 0), zero)
        if not every(largest <= results[top + i, -2]):
            keep(scratch, 0, PARTNER + 1, (largest, partner + lane_numbers(zero)))
            best, place = 0.0, 0.0
            for lane in range(LANES):
                found = kept_one(scratch, lane, PARTNER + 1)
                place = kept_one(scratch, lane, PARTNER + 2) if found > best else place
                best = max(best, found)
            _offer(results, top + i, best, left + place)
    for j in range(width):
        for field in range(SUMS):
            results[left + j, field] += kept_one(scratch, j, COLUMN_SUMS + field)
        for shell in range(shells):
            results[left + j, SUMS + shell] += spare[shell, j]
        _offer(
            results, left + j, kept_one(scratch, j, LARGEST), top + kept_one(scratch, j, PARTNER)
        )


@kernel
def row_statistics_gradient(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    sums: ndarray,
    bounds: ndarray,
    weights: ndarray,
) -> None:
    """Add up the gradient of the weighted sums. There is a spare row for each of them."""
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        scale = scales[graph]
        for left in range(first, last, TILE):
            shape = tiles.fill_buffer(packed, (top, left), (bottom, last), work, softening, scale)
            _differentiate(packed, top, left, shape, bounds[graph], weights, work, sums, scale)
            tiles.add_buffer_gradient(packed, (top, left), shape, work, sums, softening, scale)


@subroutine
def _differentiate(
    packed: ndarray,
    top: int,
    left: int,
    shape: tuple[int, int],
    bounds: ndarray,
    weights: ndarray,
    work: Work,
    sums: ndarray,
    scale: float,
) -> None:
    """Replace the tile by the derivative in Λ, and add the gradient through the angles."""
    (scratch, tile, theirs), (height, width), shells = work, shape, len(bounds) - 1
    zero, measured = spread(tile.dtype.type(0)), shells > 0 or bounds[0] < math.inf
    _place_columns(width, scratch)
    tiles.take_vectors(weights, left, width, theirs)
    for i in range(height):
        (middle, unit), own = _placed(segment_at(packed, top + i)), weights[top + i]
        turn = zero, zero, zero
        for j in range(tiles.first_block(i, top == left), width, LANES):
            value, other = load(tile, (i, j)), kept_three(scratch, j, UNIT)
            of_size, of_square = own[0] + load(theirs, (0, j)), own[1] + load(theirs, (1, j))
            of_aligned, of_twist = own[2] + load(theirs, (2, j)), own[3] + load(theirs, (3, j))
            if measured:
                apart, of_shell = _squared_distance(middle, scratch, j), zero
                value = where(apart > bounds[0], 0.0, value)
                of_twist = where(apart > bounds[0], 0.0, of_twist)
                for shell in range(shells - 1, -1, -1):
                    both = own[SUMS + shell] + load(theirs, (SUMS + shell, j))
                    of_shell = where(apart > bounds[1 + shell], of_shell, both)
                of_size = of_size + of_shell
            cosine = dot(unit, other)
            of_twist = of_twist + tiles.with_sign(value * cosine, of_aligned)
            of_value = tiles.with_sign(value, of_size) + (value + value) * of_square
            store(tile, (i, j), of_value + cosine * of_twist)
            turn = plus(turn, times(other, value * of_twist))
            so_far = kept_three(scratch, j, COLUMN_SUMS)
            keep(scratch, j, COLUMN_SUMS, plus(so_far, times(unit, value * of_twist)))
        _add_turn(packed, top + i, (total(turn[0]), total(turn[1]), total(turn[2])), sums, scale)
    for j in range(width):
        x, y = kept_one(scratch, j, COLUMN_SUMS), kept_one(scratch, j, COLUMN_SUMS + 1)
        _add_turn(packed, left + j, (x, y, kept_one(scratch, j, COLUMN_SUMS + 2)), sums, scale)


@inlined
def _add_turn(packed: ndarray, edge: int, of_unit: Vector, sums: ndarray, scale: float) -> None:
    """From the derivative in a segment's unit direction to those in its end points."""
    if packed[LENGTH, edge] != 0:
        by_length, step = 1.0 / packed[LENGTH, edge], packed[DIRECTION : DIRECTION + 3, edge]
        along = dot((step[0], step[1], step[2]), of_unit) * by_length * by_length
        for axis in range(3):
            across = (of_unit[axis] - along * step[axis]) * (by_length * scale)
            sums[edge, axis] -= across
            sums[edge, 3 + axis] += across


@kernel
def strongest(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    numbers: ndarray,
    bounds: ndarray,
    partners: ndarray,
    linking: ndarray,
) -> None:
    """Write the strongest partners of the strips' rows, given ``both_ways``.

    Those rows take the lanes, so that 16 ranked lists take a new partner at once. The lists are
    the spare rows, with the partners in the float64 ``numbers`` of the same shape.
    """
    (scratch, buffer, best), count = work, partners.shape[1]
    for strip in range(len(strips)):
        left, right, first, last, graph = strips[strip]
        scale = scales[graph]
        width, limit = right - left, bounds[graph, 0]
        for rank in range(count):
            for j in range(0, width, LANES):
                store(best, (rank, j), spread(best.dtype.type(0)))
                store(numbers, (rank, j), spread(0.0))
        for top in range(first, last, TILE):
            shape = tiles.fill_buffer(packed, (top, left), (last, right), work, softening, scale)
            if top == left:
                tile = buffer[:width, :width]
                tiles.mirror(tile, tile, top == left)
            _place_columns(width, scratch)
            for i in range(shape[0]):
                for j in range(0, width, LANES):
                    value, number = load(buffer, (i, j)), spread(float(top + i))
                    if limit < math.inf:
                        middle = _placed(segment_at(packed, top + i))[0]
                        value = where(_squared_distance(middle, scratch, j) > limit, 0.0, value)
                    if every(fabs(value) <= fabs(load(best, (count - 1, j)))):
                        continue
                    for rank in range(min(count, top + i - first + 1)):
                        held, holder = load(best, (rank, j)), load(numbers, (rank, j))
                        beats = fabs(value) > fabs(held)
                        store(best, (rank, j), where(beats, value, held))
                        store(numbers, (rank, j), where(beats, number, holder))
                        value, number = where(beats, held, value), where(beats, holder, number)
        for j in range(width):
            for rank in range(count):
                partners[left + j, rank], linking[left + j, rank] = numbers[rank, j], best[rank, j]


@kernel
def square_bounds(bounds: ndarray, scales: ndarray, squares: ndarray) -> None:
    """Rescale and square each graph's distances, which is how the kernels compare them."""
    for graph in range(len(bounds)):
        for k in range(bounds.shape[1]):
            squares[graph, k] = (bounds[graph, k] * scales[graph]) ** 2


@kernel
def join_shares(shares: ndarray, table: ndarray, partner: ndarray) -> None:
    """Join what each thread found in ``row_statistics``."""
    for edge in range(len(table)):
        found = shares[0, edge]
        for share in shares[1:, edge]:
            for k in range(len(found) - 2):
                found[k] += share[k]
            if share[-2] > found[-2] or math.isnan(share[-2]):
                found[-2], found[-1] = share[-2], share[-1]
        table[edge, 0], table[edge, 1], partner[edge] = found[0], found[-2], found[-1]
        for k in range(1, len(found) - 2):
            table[edge, k + 1] = found[k]
