"""The exact linking of two stretches of curve that lie apart, from their outline alone.

Each pair of edges adds the solid angle of one parallelogram of differences, and neighbouring
parallelograms share their sides. If all the differences point into one half space, their sum is
therefore the solid angle of the outline: a fan of 2(m + n) triangles instead of mn pairs.
"""

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    align_stack,
    every,
    lane_numbers,
    load,
    total,
    where,
)
from gemini_torch.linking.backends.cpu.simd.packing import DIRECTION, segment_at
from gemini_torch.linking.backends.cpu.simd.pair import (
    Vector,
    cross,
    dot,
    full_turn,
    minus,
    norm,
    plus,
    times,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, subroutine

Stretch = tuple[int, int]  # its first segment, and the one after its last
# In squared distances between the stretches' middles, every point must lie this far on its side of
# the plane halfway, and within this reach. Together they keep the triangles well conditioned.
MARGIN, REACH = 1 / 32, 16.0
LEAST_GAP = 2.0**-18  # squared and rescaled; keeps fourth powers within float32


@inlined
def _vectors(packed: ndarray, field: int, j: int) -> Vector:
    return load(packed, (field, j)), load(packed, (field + 1, j)), load(packed, (field + 2, j))


@inlined
def _middles(packed: ndarray, rows: Stretch, cols: Stretch) -> tuple[Vector, Vector]:
    first = segment_at(packed, (rows[0] + rows[1]) // 2).start
    return first, segment_at(packed, (cols[0] + cols[1]) // 2).start


@subroutine
def lie_apart(packed: ndarray, rows: Stretch, cols: Stretch) -> bool:
    """Whether the plane halfway between the stretches' middles clearly separates them."""
    align_stack()
    first, second = _middles(packed, rows, cols)
    axis = minus(first, second)
    gap, centre = dot(axis, axis), plus(second, times(axis, 0.5))
    clear = gap > LEAST_GAP
    for (start, stop), side in ((rows, 1.0), (cols, -1.0)):
        for j in range(start, stop, LANES):
            spare = lane_numbers(gap) >= stop - j
            for field in (0, 3):
                offset = minus(_vectors(packed, field, j), centre)
                beyond = side * dot(offset, axis) > MARGIN * gap
                near = dot(offset, offset) < REACH * gap
                clear = clear & (spare | (beyond & near))
    return every(clear)


@inlined
def _triangle(axis: Vector, point: Vector, packed: ndarray, j: int) -> tuple[Lanes, Lanes]:
    """For the triangle of the axis and an edge seen from a point: atan2(y, x) is half its area."""
    p, q = minus(point, _vectors(packed, 0, j)), minus(point, _vectors(packed, 3, j))
    P, Q = norm(p), norm(q)
    x = P * Q + dot(p, q) + dot(axis, p) * Q + dot(axis, q) * P
    return x, dot(axis, cross(_vectors(packed, DIRECTION, j), p))


@subroutine
def outline_sum(packed: ndarray, rows: Stretch, cols: Stretch) -> float:
    """The sum of Λ over two stretches that ``lie_apart``."""
    align_stack()
    first, second = _middles(packed, rows, cols)
    axis = minus(first, second)
    axis = times(axis, 1.0 / norm(axis))
    sums = axis[0] * 0.0
    for ends, (start, stop) in ((rows, cols), (cols, rows)):
        head, tail = segment_at(packed, ends[0]).start, segment_at(packed, ends[1] - 1).end
        for j in range(start, stop, LANES):
            # Opposite sides run opposite ways. Each angle is below a quarter turn, so none wraps.
            (x, y), (u, v) = _triangle(axis, head, packed, j), _triangle(axis, tail, packed, j)
            turn = full_turn(y * u - x * v, x * u + y * v)
            sums = sums + where(lane_numbers(turn) < stop - j, turn, 0.0)
        axis = 0.0 - axis[0], 0.0 - axis[1], 0.0 - axis[2]
    return total(sums)
