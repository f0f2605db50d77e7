"""Kernels for Λ, its products with vectors, and their gradients.

Each walks the tiles of the rows of ``Pairs.strips`` that it is given.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd import tiles
from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    fabs,
    load,
    load_clipped,
    load_down,
    spread,
    store,
    store_clipped,
    total,
)
from gemini_torch.linking.backends.cpu.simd.packing import (
    FIELDS,
    TILE,
    Work,
    columns_at,
    common_scale,
    keep,
    kept_one,
    pack_one,
    take_columns,
)
from gemini_torch.linking.backends.cpu.simd.pair import distances, gradient, integral, side_weights
from gemini_torch.linking.backends.cpu.simd.runtime import kernel, subroutine
from gemini_torch.linking.backends.cpu.simd.softened import (
    soft_distances,
    soft_factors,
    soft_gradient,
    soft_integral,
)


@kernel
def matrix(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    blocks: ndarray,
    out: ndarray,
) -> None:
    """Write Λ to ``out``."""
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        lam, row, col = out[graph], blocks[graph, 0], blocks[graph, 2]
        for left in range(first, last, TILE):
            rows = slice(top - row, bottom - row)
            cols = slice(left - col, min(left + TILE, last) - col)
            tile = lam[rows, cols]
            tiles.fill(packed, top, left, tile, work[0], softening, scales[graph])
            if row == col:
                tiles.mirror(tile, lam[cols, rows], left == top)


@kernel
def matrix_gradient(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    sums: ndarray,
    blocks: ndarray,
    weights: ndarray,
) -> None:
    """Add up the gradient of Σ weights·Λ."""
    scratch, buffer, _ = work
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        row, col = blocks[graph, 0], blocks[graph, 2]
        for left in range(first, last, TILE):
            rows = slice(top - row, bottom - row)
            cols = slice(left - col, min(left + TILE, last) - col)
            tile = weights[graph, rows, cols]
            height, width = tile.shape
            take_columns(packed, left, width, scratch)
            if row == col:
                _fold(tile, weights[graph, cols, rows], buffer)
                if top == left:
                    tiles.clear_below(buffer, height, 1)
                tile = buffer[:height, :width]
            tiles.add_gradient(packed, top, left, tile, sums, scratch, softening, scales[graph])


@subroutine
def _fold(tile: ndarray, image: ndarray, out: ndarray) -> None:
    """Write tile + imageᵀ: in one network a pair has a weight on each side of the diagonal."""
    for j in range(0, tile.shape[1], LANES):
        for i in range(len(tile)):
            store(out, (i, j), load_clipped(tile, (i, j)) + load_down(image, (j, i)))


@kernel
def products(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    sums: ndarray,
    vectors: ndarray,
    absolute: bool,
) -> None:
    """Add up the products. There are two spare rows for each vector."""
    _, buffer, spare = work
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        scale = scales[graph]
        for left in range(first, last, TILE):
            shape = tiles.fill_buffer(packed, (top, left), (bottom, last), work, softening, scale)
            for i in range(shape[0] if absolute else 0):
                for j in range(0, shape[1], LANES):
                    store(buffer, (i, j), fabs(load(buffer, (i, j))))
            _add_products(buffer, top, left, shape, vectors, sums, spare)


@subroutine
def _add_products(
    tile: ndarray,
    top: int,
    left: int,
    shape: tuple[int, int],
    vectors: ndarray,
    sums: ndarray,
    spare: ndarray,
) -> None:
    (height, width), count, zero = shape, vectors.shape[1], spread(tile.dtype.type(0))
    y, of_cols = spare[:count], spare[count:]
    tiles.take_vectors(vectors, left, width, y)
    for k in range(count):
        for j in range(0, width, LANES):
            store(of_cols, (k, j), zero)
    # Four rows at a time share each load of y and each update of the column sums.
    for i in range(0, height, 4):
        r0, last = top + i, top + height - 1
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)  # spare rows are zero
        for k in range(count):
            x0, x1, x2, x3 = vectors[r0, k], vectors[r1, k], vectors[r2, k], vectors[r3, k]
            sum0 = sum1 = sum2 = sum3 = zero
            for j in range(0, width, LANES):
                row0, row1 = load(tile, (i, j)), load(tile, (i + 1, j))
                row2, row3 = load(tile, (i + 2, j)), load(tile, (i + 3, j))
                factor = load(y, (k, j))
                sum0, sum1 = sum0 + row0 * factor, sum1 + row1 * factor
                sum2, sum3 = sum2 + row2 * factor, sum3 + row3 * factor
                column = load(of_cols, (k, j)) + row0 * x0 + row1 * x1 + row2 * x2 + row3 * x3
                store(of_cols, (k, j), column)
            sums[r0, k] += total(sum0)
            sums[r1, k] += total(sum1)
            sums[r2, k] += total(sum2)
            sums[r3, k] += total(sum3)
    for j in range(width):
        for k in range(count):
            sums[left + j, k] += of_cols[k, j]


@kernel
def products_gradient(
    strips: ndarray,
    packed: ndarray,
    scales: ndarray,
    softening: float | None,
    work: Work,
    sums: ndarray,
    x: ndarray,
    y: ndarray,
) -> None:
    """Add up the gradient of Σ weights·Λ, for the weights of ``tiles.derivative_entries``."""
    _, buffer, spare = work
    for strip in range(len(strips)):
        top, bottom, first, last, graph = strips[strip]
        scale = scales[graph]
        for left in range(first, last, TILE):
            shape = tiles.fill_buffer(packed, (top, left), (bottom, last), work, softening, scale)
            tiles.take_vectors(y, left, shape[1], spare)
            for i in range(shape[0]):
                for j in range(0, shape[1], LANES):
                    entries = tiles.derivative_entries(load(buffer, (i, j)), x[top + i], spare, j)
                    store(buffer, (i, j), entries)
            tiles.add_buffer_gradient(packed, (top, left), shape, work, sums, softening, scale)


@subroutine
def _take_listed(
    listed: ndarray, first: int, softening: float, work: Work, scales: ndarray
) -> None:
    """Put 16 pairs in the first two blocks of the scratch, and their softening in a spare row."""
    scratch, packed, spare = work
    for lane in range(LANES):
        pair = listed[min(first + lane, len(listed) - 1)]
        scales[lane] = common_scale(pair, softening)
        spare[0, lane] = softening * scales[lane]
        pack_one(pair[0], scales[lane], packed, lane)
        pack_one(pair[1], scales[lane], packed, LANES + lane)
    take_columns(packed, 0, 2 * LANES, scratch)


@kernel
def listed_pairs(
    listed: ndarray, out: ndarray, softening: float | None, work: Work, scales: ndarray
) -> None:
    """The integral of each of ``(n, 2, 2, 3)`` pairs: a batch of 1 × 1 matrices fills the lanes."""
    for first in range(0, len(listed), LANES):
        _take_listed(listed, first, 0.0 if softening is None else softening, work, scales)
        one = columns_at(work[0], 0)
        other = columns_at(work[0], LANES)
        delta = load(work[2], (0, 0))
        if softening is None:
            values = integral(one, other, distances(one, other))
        else:
            values = soft_integral(one, other, soft_distances(one, other, delta), delta)
        store_clipped(out, (first,), values)


@kernel
def listed_gradient(
    listed: ndarray,
    weights: ndarray,
    out: ndarray,
    softening: float | None,
    work: Work,
    scales: ndarray,
) -> None:
    """Write the gradient of Σ weights·``listed_pairs`` to ``(n, 12)``."""
    scratch, _, spare = work
    for first in range(0, len(listed), LANES):
        _take_listed(listed, first, 0.0 if softening is None else softening, work, scales)
        one, other, delta = columns_at(scratch, 0), columns_at(scratch, LANES), load(spare, (0, 0))
        weight = load_clipped(weights, (first,))
        if softening is None:
            a, b, c, d = gradient(one, other, weight, side_weights(one, other, weight))
        else:
            factors = soft_factors(one, other, weight, delta)
            a, b, c, d = soft_gradient(one, other, weight, factors, delta)
        keep(scratch, 0, FIELDS, a + b + c + d)
        for lane in range(min(LANES, len(listed) - first)):
            unit = scales[lane] / (4 * math.pi)
            for field in range(12):
                value = unit * kept_one(scratch, lane, FIELDS + field)
                out[first + lane, field] = value if field < 6 else -value
