"""The sum of Λ over curves, with one square root per pair where loose segments need four.

A pair needs the distances between the ends of one edge and those of the other. Along a curve each
edge starts where the last one ended, so each distance serves four pairs. And since only the sum is
wanted, small angles are added by multiplying complex numbers, with one arctangent for many pairs.
Other pairs take the paths of ``pair.py``, and stretches that lie apart that of ``outlines.py``.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.outlines import lie_apart, outline_sum
from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    align_stack,
    epsilon,
    every,
    fabs,
    lane_numbers,
    load,
    spread,
    sqrt,
    store,
    total,
    where,
)
from gemini_torch.linking.backends.cpu.simd.packing import (
    LENGTH,
    TILE,
    Work,
    columns_at,
    keep,
    kept,
    kept_three,
    segment_at,
    take_columns,
)
from gemini_torch.linking.backends.cpu.simd.pair import (
    EPSILON_64,
    TINY,
    Segment,
    Vector,
    cosine_part,
    cross,
    dot,
    full_turn,
    integral,
    larger,
    minus,
    times,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine
from gemini_torch.linking.backends.cpu.simd.softened import soft_integral
from gemini_torch.linking.limits import CANCELLATION, COPLANAR_SCREEN, SCALE_EXPONENT

STRETCH = 32  # edges; longer ones save more by their outline, but lie apart less often
FAR = 2.0 ** (SCALE_EXPONENT + 3)  # beyond any rescaled distance
# A row of a tile adds this many angles in each lane, which must stay below a half turn in all.
SMALL_TANGENT = math.tan(0.99 * math.pi / (TILE // LANES))
# X is below 2**102. From this floor on, and so shrunk, a row's product of them fits in float64.
LEAST_FACTOR, SHRINK = 2.0**-18, 2.0**-42


@kernel
def curve_sums(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    sums: ndarray,
    absolute: bool,
) -> None:
    """Add Λ or |Λ| of each pair to its graph's entry of ``sums``."""
    outlines = softening is None and not absolute  # the other integrands have no such shortcut
    height = STRETCH if outlines else TILE
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        for row in range(top, bottom, height):
            rows = row, min(row + height, bottom)
            left = row if first == top else first  # the first column that is not yet added
            for start in range(left, last, STRETCH):
                stop = min(start + STRETCH, last)
                apart = outlines and lie_apart(packed, rows, (start, stop))
                if apart:
                    sums[graph] += outline_sum(packed, rows, (start, stop))
                width = (start if apart else stop) - left
                if width and (apart or width == TILE or stop == last):
                    take_columns(packed, left, width, work[0])
                    # Within one curve, partners start two edges on: neighbours are coplanar.
                    tile = rows + (left, width, row + 2 - left if first == top else -TILE)
                    scale = scales[graph]
                    sums[graph] += _tile_sum(packed, tile, work, softening, scale, absolute)
                if apart or width == TILE:
                    left = stop


@inlined
def _distance(x: Vector, y: Vector, lift: Lanes) -> Lanes:
    step = minus(x, y)
    return sqrt(lift + step[0] * step[0] + step[1] * step[1] + step[2] * step[2])


@inlined
def _lengths(lines: ndarray, near: int, far: int, j: int) -> tuple[Lanes, ...]:
    """P, Q, R and S, from the distances of a row's start and end to the corners of the columns."""
    P, Q = load(lines, (near, j)), load(lines, (near, j + 1))
    return P, Q, load(lines, (far, j + 1)), load(lines, (far, j))


@inlined
def _small_angles(
    one: Segment, other: Segment, lengths: tuple[Lanes, ...], blur: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The arguments x and y of atan2, and whether they are accurate and their angle is small."""
    P, Q, R, S = lengths
    normal, perimeter = cross(times(one.direction, 4.0), other.direction), (P + Q) + (R + S)
    x, y = cosine_part(one, other, lengths), dot(normal, minus(one.start, other.start)) * perimeter
    squared, rise = perimeter * perimeter, fabs(y)
    floor = (CANCELLATION * squared) * squared + LEAST_FACTOR
    return x, y, (rise + floor < SMALL_TANGENT * x) & ((rise > blur * squared) | (y == 0.0))


@inlined
def _turned(real: Lanes, imaginary: Lanes, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """A complex number, turned by the angle of x + iy."""
    if epsilon(x) > EPSILON_64:  # float32 lacks the range, but divides quickly
        tangent = y / x
        return real - imaginary * tangent, imaginary + real * tangent
    real, imaginary = real * SHRINK, imaginary * SHRINK
    return real * x - imaginary * y, imaginary * x + real * y


@subroutine
def _tile_sum(
    packed: ndarray,
    tile: tuple[int, int, int, int, int],
    work: Work,
    softening: float | None,
    scale: float,
    absolute: bool,
) -> float:
    """The sum over one tile, whose first row leaves out ``skipped`` columns and each next one more.

    Three lines of distances take turns: from a row's start, from its end, and from the end of the
    next row. The last is filled while the others are used, which keeps the divider busy.
    """
    align_stack()
    top, bottom, left, width, skipped = tile
    scratch, lines, spare = work
    spare[0, 0] = 0.0 if softening is None else softening * scale
    delta = spread(spare[0, 0])
    lift = delta * delta + (0.0 if softening is None else TINY)
    zero, final = delta * 0.0, segment_at(packed, left + width - 1).end
    near, far, coming = 0, 3, 6  # a line has one value more than a row of ``lines`` holds
    # Spare lanes become edges of no length at the tile's last point, which link with nothing.
    j = (width - 1) // LANES * LANES
    for field, filler in enumerate(final + final + (zero, zero, zero, zero)):
        keep(
            scratch,
            j,
            field,
            (where(lane_numbers(zero) < width - j, kept(scratch, j, field), filler),),
        )
    one = segment_at(packed, top)
    for line, point in ((near, one.start), (far, one.end)):
        for j in range(0, width, LANES):
            store(lines, (line, j), _distance(point, kept_three(scratch, j, 0), lift))
        store(lines, (line, width), _distance(point, final, lift))

    longest = reach = 0.0
    for column in range(left, left + width):
        longest, reach = max(longest, packed[LENGTH, column]), max(reach, packed[-1, column])

    result = 0.0
    for row in range(top, bottom):
        one, ahead = segment_at(packed, row), segment_at(packed, min(row + 1, bottom - 1)).end
        low = skipped + row - top
        # At least the bound of ``is_settled``, for every column of the tile.
        blur = (4 * COPLANAR_SCREEN * epsilon(zero)) * larger(one.reach, zero + reach)
        blur = blur * (one.length + longest)
        real, imaginary, left_over = zero + 1.0, zero, 0
        for j in range(max(0, low) // LANES * LANES, width, LANES):
            other = columns_at(scratch, j)
            store(lines, (coming, j), _distance(ahead, other.start, lift))
            if softening is None:
                x, y, small = _small_angles(one, other, _lengths(lines, near, far, j), blur)
                if every(small) & (low <= j):
                    real, imaginary = _turned(real, imaginary, x, fabs(y) if absolute else y)
                    continue
            left_over |= 1 << (j // LANES)
        store(lines, (coming, width), _distance(ahead, final, lift))
        # The length makes NaN show even where every pair is left out.
        result += total(full_turn(imaginary, real) + zero * one.length)
        if left_over:
            place = row, low, width, near, far, left_over
            result += _other_pairs(packed, place, work, softening, absolute)
        near, far, coming = far, coming, near
    return result


@subroutine
def _other_pairs(
    packed: ndarray,
    place: tuple[int, int, int, int, int, int],
    work: Work,
    softening: float | None,
    absolute: bool,
) -> float:
    """A row's sum over columns from ``low`` to ``width``, in the blocks whose bits are set."""
    align_stack()
    row, low, width, near, far, blocks = place
    scratch, lines, spare = work
    one, delta = segment_at(packed, row), spread(spare[0, 0])
    sums = delta * 0.0
    for j in range(0, width, LANES):
        if not blocks >> (j // LANES) & 1:
            continue
        other, (P, Q, R, S) = columns_at(scratch, j), _lengths(lines, near, far, j)
        normal = cross(times(one.direction, 4.0), other.direction)
        # Lanes that do not count pose as distant, so that they never call for the careful path.
        counts = (lane_numbers(P) >= low - j) & (lane_numbers(P) < width - j)
        P, Q = where(counts, P, FAR), where(counts, Q, FAR)
        R, S = where(counts, R, FAR), where(counts, S, FAR)
        triple = where(counts, dot(normal, minus(one.start, other.start)), 0.0)
        if softening is None:
            value = integral(one, other, (P, Q, R, S, triple))
        else:
            value = soft_integral(one, other, (P, Q, R, S, triple, dot(normal, normal)), delta)
        sums = sums + where(counts, fabs(value) if absolute else value, 0.0)
    return total(sums)
