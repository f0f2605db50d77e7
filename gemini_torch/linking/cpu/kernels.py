"""The compiled entry points. Each walks the tiles of the strips of rows that it is given.

``strips`` lists ``(batch item, first row)``. With ``symmetric`` the rows and columns are one
network, and only tiles on or above the diagonal are computed.
"""

from numpy import ndarray

from gemini_torch.linking.cpu import tiles
from gemini_torch.linking.cpu.lanes import LANES, load_clipped, store, store_clipped
from gemini_torch.linking.cpu.packing import block_at, common_scale, pack_one
from gemini_torch.linking.cpu.pair import distances, gradient, integral, side_weights
from gemini_torch.linking.cpu.runtime import kernel, subroutine
from gemini_torch.linking.cpu.tiles import TILE


@kernel
def matrix(
    strips: ndarray, rows: ndarray, cols: ndarray, symmetric: bool, out: ndarray, scratch: ndarray
) -> None:
    """Write Λ to ``out``."""
    for strip in range(len(strips)):
        item, top = strips[strip, 0], strips[strip, 1]
        lam = out[item]
        for left in range(top if symmetric else 0, lam.shape[1], TILE):
            tile = lam[top : top + TILE, left : left + TILE]
            tiles.fill(rows[item], cols[item], top, left, tile, scratch)
            if symmetric:
                tiles.mirror(tile, lam[left : left + TILE, top : top + TILE], left == top)


@kernel
def matrix_gradient(
    strips: ndarray,
    rows: ndarray,
    cols: ndarray,
    weights: ndarray,
    row_sums: ndarray,
    col_sums: ndarray,
    scratch: ndarray,
) -> None:
    """Add up the gradient of Σ weights·Λ."""
    for strip in range(len(strips)):
        item, top = strips[strip, 0], strips[strip, 1]
        for left in range(0, weights.shape[2], TILE):
            tile = weights[item, top : top + TILE, left : left + TILE]
            tiles.add_gradient(
                rows[item], cols[item], top, left, tile, row_sums[item], col_sums[item], scratch
            )


@subroutine
def _fill_buffer(
    rows: ndarray,
    cols: ndarray,
    top: int,
    left: int,
    shape: tuple[int, int],
    buffer: ndarray,
    scratch: ndarray,
) -> None:
    """Fill a full-size buffer, with zeros past the edge of Λ."""
    tile = buffer[: shape[0] - top, : shape[1] - left]
    if tile.size < buffer.size:
        buffer[:] = 0
    tiles.fill(rows, cols, top, left, tile, scratch)


@kernel
def products(
    strips: ndarray,
    rows: ndarray,
    cols: ndarray,
    symmetric: bool,
    shape: tuple[int, int],
    x: ndarray,
    y: ndarray,
    absolute: bool,
    row_sums: ndarray,
    col_sums: ndarray,
    buffer: ndarray,
    scratch: ndarray,
    partial_sums: ndarray,
) -> None:
    """Add up Λy and Λᵀx. Vectors and sums are ``(batch, tiles, vectors, TILE)``."""
    for strip in range(len(strips)):
        item, top = strips[strip, 0], strips[strip, 1]
        for left in range(top if symmetric else 0, shape[1], TILE):
            _fill_buffer(rows[item], cols[item], top, left, shape, buffer, scratch)
            if absolute:
                tiles.take_absolute(buffer)
            if symmetric and left == top:
                _halve(buffer)
            i, j = (item, top // TILE), (item, left // TILE)
            tiles.add_products(buffer, x[i], y[j], row_sums[i], col_sums[j], partial_sums)


@kernel
def products_gradient(
    strips: ndarray,
    rows: ndarray,
    cols: ndarray,
    symmetric: bool,
    shape: tuple[int, int],
    x: ndarray,
    y: ndarray,
    row_sums: ndarray,
    col_sums: ndarray,
    buffer: ndarray,
    scratch: ndarray,
) -> None:
    """Add up the gradient of Σ weights·Λ, for the weights of ``tiles.to_weights``."""
    for strip in range(len(strips)):
        item, top = strips[strip, 0], strips[strip, 1]
        for left in range(top if symmetric else 0, shape[1], TILE):
            _fill_buffer(rows[item], cols[item], top, left, shape, buffer, scratch)
            tiles.to_weights(buffer, x[item, top // TILE], y[item, left // TILE])
            if symmetric and left == top:
                _halve(buffer)
            tile = buffer[: shape[0] - top, : shape[1] - left]
            tiles.add_gradient(
                rows[item], cols[item], top, left, tile, row_sums[item], col_sums[item], scratch
            )


@subroutine
def _halve(buffer: ndarray) -> None:
    """A tile on the diagonal holds each of its pairs twice."""
    for i in range(TILE):
        for j in range(TILE):
            buffer[i, j] *= 0.5


@subroutine
def _pack_pairs(a: ndarray, b: ndarray, first: int, blocks: ndarray, scales: ndarray) -> None:
    for lane in range(LANES):
        pair = min(first + lane, len(a) - 1)
        scales[lane] = common_scale(a[pair], b[pair])
        pack_one(a[pair, 0], scales[lane], blocks[0], lane)
        pack_one(b[pair, 0], scales[lane], blocks[1], lane)


@kernel
def pairs(a: ndarray, b: ndarray, out: ndarray, blocks: ndarray, scales: ndarray) -> None:
    """The integral of ``a[n, 0]`` with ``b[n, 0]``: a batch of 1 × 1 matrices fills the lanes."""
    for first in range(0, len(a), LANES):
        _pack_pairs(a, b, first, blocks, scales)
        one, other = block_at(blocks, 0), block_at(blocks, 1)
        store_clipped(out, (first,), integral(one, other, distances(one, other)))


@kernel
def pairs_gradient(
    a: ndarray,
    b: ndarray,
    weights: ndarray,
    a_out: ndarray,
    b_out: ndarray,
    blocks: ndarray,
    scales: ndarray,
) -> None:
    """4π times the gradient of Σ weights·pairs, into two ``(n, 6)`` arrays."""
    for first in range(0, len(a), LANES):
        _pack_pairs(a, b, first, blocks, scales)
        one, other = block_at(blocks, 0), block_at(blocks, 1)
        weight = load_clipped(weights, (first,))
        ends = gradient(one, other, weight, side_weights(one, other, weight))
        for field, lanes in enumerate(ends[0] + ends[1] + ends[2] + ends[3]):
            store(blocks, (0, field, 0), lanes)
        for lane in range(min(LANES, len(a) - first)):
            for field in range(6):
                a_out[first + lane, field] = blocks[0, field, lane] * scales[lane]
                b_out[first + lane, field] = -blocks[0, 6 + field, lane] * scales[lane]
