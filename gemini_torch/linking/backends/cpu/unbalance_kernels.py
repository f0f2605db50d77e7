"""A measure of unbalance and its gradient for each small graph of a batch, one graph at a time."""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.graph_solvers import (
    COLUMNS,
    SPARE_ROWS,
    best_agreement,
    top_mode,
)
from gemini_torch.linking.backends.cpu.simd import tiles
from gemini_torch.linking.backends.cpu.simd.lanes import LANES, fabs, load, spread, store
from gemini_torch.linking.backends.cpu.simd.packing import (
    FIELDS,
    TILE,
    Work,
    common_scale,
    pack_one,
    take_columns,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine

LARGEST = 1024  # edges; the matrix of a larger graph leaves the cache
LEAST_DEGREE = 1e-15  # below this, the solvers' squares could vanish in float32
# The rows of a graph's memory, before those of its matrix.
PACKED, DEGREES, ALPHA, VECTORS = 0, FIELDS, FIELDS + 1, FIELDS + 2
SPARE = VECTORS + COLUMNS
ROWS = SPARE + SPARE_ROWS


@kernel
def unbalance(
    graphs: ndarray,
    batch: tuple[ndarray, ndarray, ndarray, bool],
    softening: float | None,
    is_global: bool,
    floor: float,
    noise: ndarray,
    memory: tuple[Work, ndarray, ndarray, ndarray],
    values: ndarray,
    gradient: ndarray,
    unsolved: ndarray,
) -> None:
    """Write the graphs' values, and their gradient if it has rows. Both are zeros beforehand."""
    (segments, offsets, splits, two_sets), (work, rows, tridiagonals, sums) = batch, memory
    packed, matrix, x = rows[:FIELDS], rows[ROWS:], rows[VECTORS:SPARE]
    for graph in graphs:
        start, size = offsets[graph], offsets[graph + 1] - offsets[graph]
        split, unsolved[graph] = splits[graph] - start, size > LARGEST
        if size > LARGEST or size < 2 or (two_sets and not 0 < split < size):
            continue
        own, shape = segments[start : start + size], (size, split)
        scale = common_scale(own, 0.0 if softening is None else softening)
        for place in range(size):
            pack_one(own[_edge_at(place, shape)], scale, packed, place)
        weight = _fill(packed, shape, matrix, rows[DEGREES], work, softening, scale)
        if weight == 0:
            continue
        agreement, degrees, spare = math.nan, rows[DEGREES], rows[SPARE:ROWS]
        if weight > 0 and is_global:
            agreement = best_agreement(matrix, shape, degrees, noise, spare, x)
        elif weight > 0:
            wanted = len(gradient) > 0
            agreement = top_mode(matrix, shape, degrees, noise, wanted, spare, tridiagonals, x[0])
        if math.isnan(agreement):
            unsolved[graph] = True
            continue
        value = max(1 - agreement, 0.0)
        fade = 1 / (1 + (floor * size / weight) ** 2)
        values[graph] = value * fade
        if len(gradient) == 0:
            continue
        # The derivative in Λᵢⱼ is sign(Λᵢⱼ)(αᵢ + αⱼ) − 2 · unit · xᵢ·xⱼ.
        unit, fading = fade / weight if is_global else fade, 2 * value * fade * (1 - fade) / weight
        for j in range(-(-size // LANES) * LANES):
            rows[ALPHA, j] = fading + unit * agreement * (1 if is_global else x[0, j] ** 2)
        sums[:size] = 0
        derivative = rows[ALPHA], x[: COLUMNS if is_global else 1], -2 * unit
        _add_gradient(packed, shape, matrix, derivative, work, sums, softening, scale)
        for place in range(size):
            for field in range(6):
                gradient[start + _edge_at(place, shape), field] = sums[place, field]


@inlined
def _edge_at(place: int, shape: tuple[int, int]) -> int:
    """Deal out one network's edges so that the 16 of a block, which turn together, lie apart."""
    size, split = shape
    blocks = size // LANES
    if split or place >= blocks * LANES:
        return place
    return place % LANES * blocks + place // LANES


@subroutine
def _fill(
    packed: ndarray,
    shape: tuple[int, int],
    matrix: ndarray,
    degrees: ndarray,
    work: Work,
    softening: float | None,
    scale: float,
) -> float:
    """Write the matrix and its degrees, and return their sum. It is NaN if they cannot be used."""
    (size, split), zero = shape, spread(matrix.dtype.type(0))
    width, height = -(-size // LANES) * LANES, split or size
    for i in range(width):
        for j in range(0 if split or i >= size else width - LANES, width, LANES):
            store(matrix, (i, j), zero)
    for top in range(0, height, TILE):
        rows = slice(top, min(top + TILE, height))
        for left in range(split or top, size, TILE):
            cols = slice(left, min(left + TILE, size))
            tiles.fill(packed, top, left, matrix[rows, cols], work[0], softening, scale)
            tiles.mirror(matrix[rows, cols], matrix[cols, rows], left == top)
    for j in range(0, width, LANES):
        even = odd = zero
        for i in range(0, width, 2):
            even, odd = even + fabs(load(matrix, (i, j))), odd + fabs(load(matrix, (i + 1, j)))
        store(degrees, (j,), even + odd)
    weight = 0.0
    for degree in degrees[:size]:
        weight += math.nan if 0 < degree < LEAST_DEGREE else degree
    return weight


@subroutine
def _add_gradient(
    packed: ndarray,
    shape: tuple[int, int],
    matrix: ndarray,
    derivative: tuple[ndarray, ndarray, float],
    work: Work,
    sums: ndarray,
    softening: float | None,
    scale: float,
) -> None:
    (size, split), (alpha, x, factor), (scratch, buffer, _) = shape, derivative, work
    for top in range(0, split or size, TILE):
        for left in range(split or top, size, TILE):
            tile = min(TILE, (split or size) - top), min(TILE, size - left)
            for i in range(top, top + tile[0]):
                for j in range(
                    left + tiles.first_block(i - top, top == left), left + tile[1], LANES
                ):
                    inner = x[0, i] * load(x, (0, j))
                    for k in range(1, len(x)):
                        inner = inner + x[k, i] * load(x, (k, j))
                    signed = tiles.with_sign(load(matrix, (i, j)), alpha[i] + load(alpha, (j,)))
                    store(buffer, (i - top, j - left), signed + factor * inner)
            take_columns(packed, left, tile[1], scratch)
            tiles.add_buffer_gradient(packed, (top, left), tile, work, sums, softening, scale)
