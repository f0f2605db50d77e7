"""The hot loops, each over one tile of Λ whose corner is at row ``top`` and column ``left``.

Sums run in the working precision only within a tile, and in float64 across tiles. A row goes
through the formula in two stages, one loop each: the processor overlaps the iterations of short
loops, but not those of one long chain of dependent operations.
"""

from numpy import ndarray

from gemini_torch.linking.cpu.lanes import (
    LANES,
    Lanes,
    align_stack,
    fabs,
    load,
    load_clipped,
    load_down,
    prefetch,
    spread,
    store,
    store_clipped,
    total,
    where,
)
from gemini_torch.linking.cpu.packing import block_at, segment_at
from gemini_torch.linking.cpu.pair import Vector, distances, gradient, integral, plus, side_weights
from gemini_torch.linking.cpu.runtime import inlined, subroutine

TILE = 256  # a tile's columns stay in the L1 cache, and its values in L2
SLOTS = 15  # `scratch` is (1, SLOTS · TILE): room for this many values per column


@inlined
def _keep(scratch: ndarray, j: int, first: int, values: tuple[Lanes, ...]) -> None:
    """Set values aside for the columns from ``j``, in slots from ``first``."""
    for slot, lanes in enumerate(values):
        store(scratch, (0, j * SLOTS + (first + slot) * LANES), lanes)


@inlined
def _kept(scratch: ndarray, j: int, slot: int) -> Lanes:
    return load(scratch, (0, j * SLOTS + slot * LANES))


@inlined
def _kept_three(scratch: ndarray, j: int, first: int) -> Vector:
    return _kept(scratch, j, first), _kept(scratch, j, first + 1), _kept(scratch, j, first + 2)


@subroutine
def fill(
    rows: ndarray, cols: ndarray, top: int, left: int, tile: ndarray, scratch: ndarray
) -> None:
    """Write the tile's values."""
    align_stack()
    height, width = tile.shape
    first = left // LANES
    for i in range(height):
        one = segment_at(rows, top + i)
        for j in range(0, width, LANES):
            prefetch(tile, (i + 1, j))  # rows are too short for the hardware to notice the pattern
            _keep(scratch, j, 0, distances(one, block_at(cols, first + j // LANES)))
        for j in range(0, width, LANES):
            measured = _kept_three(scratch, j, 0) + (_kept(scratch, j, 3), _kept(scratch, j, 4))
            other = block_at(cols, first + j // LANES)
            store_clipped(tile, (i, j), integral(one, other, measured))


@subroutine
def mirror(tile: ndarray, image: ndarray, diagonal: bool) -> None:
    """Write the tile's transpose to ``image``; on the diagonal, the part below it alone."""
    for j in range(len(image)):
        row = image[j, : j if diagonal else len(tile)]
        for i in range(0, len(row), LANES):
            prefetch(image, (j + 2, i))
            store_clipped(row, (i,), load_down(tile, (i, j)))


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
    align_stack()
    height, width = weights.shape
    first = left // LANES
    scratch[:] = 0
    zero = spread(scratch[0, 0])
    for i in range(height):
        one = segment_at(rows, top + i)
        for j in range(0, width, LANES):
            prefetch(weights, (i + 1, j))
            other, weight = block_at(cols, first + j // LANES), load_clipped(weights, (i, j))
            _keep(scratch, j, 6, side_weights(one, other, weight) + (weight,))
        start = end = (zero, zero, zero)
        for j in range(0, width, LANES):
            kept = _kept_three(scratch, j, 6) + _kept_three(scratch, j, 9)
            kept_all = kept + _kept_three(scratch, j, 12)
            other = block_at(cols, first + j // LANES)
            a, b, c, d = gradient(one, other, kept_all[8], kept_all[:8])
            start, end = plus(start, a), plus(end, b)
            _keep(scratch, j, 0, plus(_kept_three(scratch, j, 0), c))
            _keep(scratch, j, 3, plus(_kept_three(scratch, j, 3), d))
        for field, lanes in enumerate(start + end):
            row_sums[top + i, field] += total(lanes)
    for j in range(width):
        for field in range(6):
            col_sums[left + j, field] -= scratch[
                0, (j // LANES * SLOTS + field) * LANES + j % LANES
            ]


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


@inlined
def slope_entries(values: Lanes, x: ndarray, y: ndarray, j: int) -> Lanes:
    """sign(Λᵢⱼ)(x₀ + y₀ⱼ) + Σₖ xₖ yₖⱼ, with k from 1, for the values of one row from column j."""
    size = x[0] + load_clipped(y, (0, j))
    entries = where(values > 0.0, size, where(values < 0.0, 0.0 - size, values))
    for k in range(1, len(x)):
        entries = entries + x[k] * load_clipped(y, (k, j))
    return entries


@subroutine
def to_weights(tile: ndarray, x: ndarray, y: ndarray) -> None:
    """Replace the values of a full-size tile by ``slope_entries``."""
    for i in range(TILE):
        for j in range(0, TILE, LANES):
            store(tile, (i, j), slope_entries(load(tile, (i, j)), x[:, i], y, j))
