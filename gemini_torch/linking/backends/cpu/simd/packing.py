"""Segments in the layouts that the kernels read.

``packed`` is ``(FIELDS, segments + LANES)``, rescaled graph by graph. ``scratch`` holds the columns
of one tile in blocks of 16: their fields, and after them room for intermediate values.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    load,
    spread,
    store,
    where,
)
from gemini_torch.linking.backends.cpu.simd.pair import Segment, Vector
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine
from gemini_torch.linking.limits import SCALE_EXPONENT

TILE = 256  # a tile's columns stay in the L1 cache, and its values in L2
FIELDS = 12  # start, end, direction, squared length, length, reach
DIRECTION, LENGTH = 6, 10
SLOTS = FIELDS + 19  # ``scratch`` is (1, SLOTS · TILE)

Work = tuple[ndarray, ndarray, ndarray]  # one thread's scratch, buffer for a tile, and spare rows


@subroutine
def common_scale(segments: ndarray, softening: float) -> float:
    """The power of two that brings the largest finite length near 2**SCALE_EXPONENT."""
    largest = max(softening, 1e-290)
    for coordinate in segments.flat:
        size = abs(coordinate)
        largest = max(largest, size if size < math.inf else 0.0)
    return math.ldexp(1.0, SCALE_EXPONENT - math.frexp(largest)[1])


@inlined
def pack_one(segment: ndarray, scale: float, packed: ndarray, place: int) -> None:
    """Write one ``(2, 3)`` segment to a column of ``packed``."""
    squared = start_squared = end_squared = 0.0
    for axis in range(3):
        start, end = segment[0, axis] * scale, segment[1, axis] * scale
        if not math.isfinite(start + end):
            start = end = math.nan  # an infinity would pass for coplanar
        packed[axis, place], packed[3 + axis, place] = start, end
        packed[DIRECTION + axis, place] = end - start
        squared += (end - start) ** 2
        start_squared += start**2
        end_squared += end**2
    packed[9, place] = squared
    packed[LENGTH, place] = math.sqrt(squared)
    packed[11, place] = math.sqrt(max(start_squared, end_squared))


@kernel
def pack(
    segments: ndarray, offsets: ndarray, softening: float, packed: ndarray, scales: ndarray
) -> None:
    """Fill ``packed``, and each graph's entry of ``scales``."""
    for graph in range(len(scales)):
        scales[graph] = common_scale(segments[offsets[graph] : offsets[graph + 1]], softening)
        for index in range(offsets[graph], offsets[graph + 1]):
            pack_one(segments[index], scales[graph], packed, index)


@subroutine
def take_columns(packed: ndarray, left: int, width: int, scratch: ndarray) -> None:
    """Copy the segments from ``left`` on to ``scratch``."""
    for field in range(FIELDS):
        # Spare lanes repeat the last segment, so they never call for the careful path alone.
        last = packed[field, left + width - 1]
        for j in range(0, width, LANES):
            lanes = load(packed, (field, left + j))
            keep(scratch, j, field, (where(lane_numbers(lanes) < width - j, lanes, last),))


@inlined
def keep(scratch: ndarray, j: int, first: int, values: tuple[Lanes, ...]) -> None:
    """Set values aside for the columns from ``j``, in slots from ``first``."""
    for slot, lanes in enumerate(values):
        store(scratch, (0, j * SLOTS + (first + slot) * LANES), lanes)


@inlined
def kept(scratch: ndarray, j: int, slot: int) -> Lanes:
    return load(scratch, (0, j * SLOTS + slot * LANES))


@inlined
def kept_three(scratch: ndarray, j: int, first: int) -> Vector:
    return kept(scratch, j, first), kept(scratch, j, first + 1), kept(scratch, j, first + 2)


@inlined
def kept_one(scratch: ndarray, column: int, slot: int) -> float:
    return scratch[0, (column // LANES * SLOTS + slot) * LANES + column % LANES]


@inlined
def columns_at(scratch: ndarray, j: int) -> Segment:
    """Sixteen consecutive columns of the tile, one per lane."""
    squared, length, reach = kept_three(scratch, j, 9)
    start, end = kept_three(scratch, j, 0), kept_three(scratch, j, 3)
    return Segment(start, end, kept_three(scratch, j, DIRECTION), squared, length, reach)


@inlined
def segment_at(packed: ndarray, index: int) -> Segment:
    """One segment, in every lane."""
    fields = packed[:, index]
    return Segment(
        (spread(fields[0]), spread(fields[1]), spread(fields[2])),
        (spread(fields[3]), spread(fields[4]), spread(fields[5])),
        (spread(fields[6]), spread(fields[7]), spread(fields[8])),
        spread(fields[9]),
        spread(fields[10]),
        spread(fields[11]),
    )
