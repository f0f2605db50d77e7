"""Segments in the layout that the kernels read: ``(blocks, FIELDS, LANES)``, rescaled."""

import math

from numpy import ndarray

from gemini_torch.linking.cpu.lanes import LANES, Lanes, load, spread
from gemini_torch.linking.cpu.pair import Segment
from gemini_torch.linking.cpu.runtime import inlined, kernel, subroutine
from gemini_torch.linking.limits import SCALE_EXPONENT

FIELDS = 12  # start, end, direction, squared length, length, reach


@subroutine
def common_scale(a: ndarray, b: ndarray) -> float:
    """The power of two that brings the largest finite coordinate near 2**SCALE_EXPONENT."""
    largest = 1e-290
    for segments in (a, b):
        for coordinate in segments.flat:
            if largest < abs(coordinate) < math.inf:
                largest = abs(coordinate)
    return math.ldexp(1.0, SCALE_EXPONENT - math.frexp(largest)[1])


@subroutine
def pack_one(segment: ndarray, scale: float, block: ndarray, lane: int) -> None:
    """Write one ``(2, 3)`` segment into a lane of a ``(FIELDS, LANES)`` block."""
    squared = start_squared = end_squared = 0.0
    for axis in range(3):
        start, end = segment[0, axis] * scale, segment[1, axis] * scale
        if not math.isfinite(start + end):
            start = end = math.nan  # an infinity would pass for coplanar
        block[axis, lane], block[3 + axis, lane], block[6 + axis, lane] = start, end, end - start
        squared += (end - start) ** 2
        start_squared += start**2
        end_squared += end**2
    block[9, lane] = squared
    block[10, lane] = math.sqrt(squared)
    block[11, lane] = math.sqrt(max(start_squared, end_squared))


@subroutine
def _pack_all(segments: ndarray, scale: float, packed: ndarray) -> None:
    count = len(segments)
    for index in range(len(packed) * LANES):
        # Spare lanes repeat the last segment, so they never call for the careful path alone.
        pack_one(segments[min(index, count - 1)], scale, packed[index // LANES], index % LANES)


@kernel
def pack(a: ndarray, b: ndarray, rows: ndarray, cols: ndarray, scales: ndarray) -> None:
    """Pack each item of two ``(batch, m, 2, 3)`` arrays, on a scale common to both."""
    for item in range(len(a)):
        scales[item] = common_scale(a[item], b[item])
        _pack_all(a[item], scales[item], rows[item])
        _pack_all(b[item], scales[item], cols[item])


@inlined
def _field(packed: ndarray, block: int, field: int) -> Lanes:
    # Indexed as if flat, so that the offsets are constants and need no registers.
    return load(packed, (0, 0, (block * FIELDS + field) * LANES))


@inlined
def block_at(packed: ndarray, block: int) -> Segment:
    """Sixteen consecutive segments, one per lane."""
    return Segment(
        (_field(packed, block, 0), _field(packed, block, 1), _field(packed, block, 2)),
        (_field(packed, block, 3), _field(packed, block, 4), _field(packed, block, 5)),
        (_field(packed, block, 6), _field(packed, block, 7), _field(packed, block, 8)),
        _field(packed, block, 9),
        _field(packed, block, 10),
        _field(packed, block, 11),
    )


@inlined
def segment_at(packed: ndarray, index: int) -> Segment:
    """One segment, in every lane."""
    fields = packed[index // LANES, :, index % LANES]
    return Segment(
        (spread(fields[0]), spread(fields[1]), spread(fields[2])),
        (spread(fields[3]), spread(fields[4]), spread(fields[5])),
        (spread(fields[6]), spread(fields[7]), spread(fields[8])),
        spread(fields[9]),
        spread(fields[10]),
        spread(fields[11]),
    )
