"""The hot loops, each over one tile of Λ whose corner is at row ``top`` and column ``left``.

Sums run in the working precision only within a tile, and in float64 across tiles.
"""

from numpy import ndarray

from gemini_torch.linking.cpu.lanes import (
    LANES,
    fabs,
    load,
    load_clipped,
    spread,
    store,
    store_clipped,
    total,
    where,
)
from gemini_torch.linking.cpu.packing import block_at, segment_at
from gemini_torch.linking.cpu.pair import Vector, gradient, integral, plus
from gemini_torch.linking.cpu.runtime import inlined, subroutine

TILE = 256  # a tile's columns stay in the L1 cache, and its values in L2


@subroutine
def fill(rows: ndarray, cols: ndarray, top: int, left: int, tile: ndarray) -> None:
    """Write the tile's values."""
    for i in range(tile.shape[0]):
        one = segment_at(rows, top + i)
        for j in range(0, tile.shape[1], LANES):
            store_clipped(tile, (i, j), integral(one, block_at(cols, (left + j) // LANES)))


@inlined
def _add_lanes(sums: ndarray, field: int, j: int, x: Vector) -> None:
    store(sums, (field, j), load(sums, (field, j)) + x[0])
    store(sums, (field + 1, j), load(sums, (field + 1, j)) + x[1])
    store(sums, (field + 2, j), load(sums, (field + 2, j)) + x[2])


@subroutine
def add_gradient(
    rows: ndarray,
    cols: ndarray,
    top: int,
    left: int,
    weights: ndarray,
    row_sums: ndarray,
    col_sums: ndarray,
    scratch: ndarray,
) -> None:
    """Add 4π times the gradient of Σ weights·Λ to two ``(m, 6)`` sums, in packed units."""
    height, width = weights.shape
    scratch[:] = 0
    zero = spread(scratch[0, 0])
    for i in range(height):
        one = segment_at(rows, top + i)
        start = end = (zero, zero, zero)
        for j in range(0, width, LANES):
            other = block_at(cols, (left + j) // LANES)
            a, b, c, d = gradient(one, other, load_clipped(weights, (i, j)))
            start, end = plus(start, a), plus(end, b)
            _add_lanes(scratch, 0, j, c)
            _add_lanes(scratch, 3, j, d)
        for field, lanes in enumerate(start + end):
            row_sums[top + i, field] += total(lanes)
    for j in range(width):
        for field in range(6):
            col_sums[left + j, field] -= scratch[field, j]


@subroutine
def take_absolute(tile: ndarray) -> None:
    """Replace the values of a full-size tile by their magnitudes."""
    for i in range(TILE):
        for j in range(0, TILE, LANES):
            store(tile, (i, j), fabs(load(tile, (i, j))))


@subroutine
def add_products(
    tile: ndarray, x: ndarray, y: ndarray, row_sums: ndarray, col_sums: ndarray, scratch: ndarray
) -> None:
    """Add tile·y to ``row_sums`` and xᵀ·tile to ``col_sums``. All four are ``(vectors, TILE)``."""
    scratch[:] = 0
    zero = spread(scratch[0, 0])
    # Four rows at a time share each load of y and each update of the column sums.
    for i in range(0, TILE, 4):
        for k in range(len(x)):
            x0, x1, x2, x3 = x[k, i], x[k, i + 1], x[k, i + 2], x[k, i + 3]
            sum0 = sum1 = sum2 = sum3 = zero
            for j in range(0, TILE, LANES):
                row0, row1 = load(tile, (i, j)), load(tile, (i + 1, j))
                row2, row3 = load(tile, (i + 2, j)), load(tile, (i + 3, j))
                factor = load(y, (k, j))
                sum0, sum1 = sum0 + row0 * factor, sum1 + row1 * factor
                sum2, sum3 = sum2 + row2 * factor, sum3 + row3 * factor
                column = load(scratch, (k, j)) + row0 * x0 + row1 * x1 + row2 * x2 + row3 * x3
                store(scratch, (k, j), column)
            row_sums[k, i] += total(sum0)
            row_sums[k, i + 1] += total(sum1)
            row_sums[k, i + 2] += total(sum2)
            row_sums[k, i + 3] += total(sum3)
    for k in range(len(x)):
        for j in range(TILE):
            col_sums[k, j] += scratch[k, j]


@subroutine
def to_weights(tile: ndarray, x: ndarray, y: ndarray) -> None:
    """Replace values Λᵢⱼ by sign(Λᵢⱼ)(x₀ᵢ + y₀ⱼ) + Σₖ xₖᵢ yₖⱼ, with k from 1."""
    for i in range(TILE):
        for j in range(0, TILE, LANES):
            value, magnitude = load(tile, (i, j)), x[0, i] + load(y, (0, j))
            weight = where(value > 0.0, magnitude, where(value < 0.0, 0.0 - magnitude, value))
            for k in range(1, len(x)):
                weight = weight + x[k, i] * load(y, (k, j))
            store(tile, (i, j), weight)
