"""The statistics of a tile in one CPU kernel, which reduces Λ while it is still in the cache.

``statistics.py`` has the same in torch operations, for gradients and for other devices.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.cpu import tiles
from gemini_torch.linking.cpu.backend import _Job
from gemini_torch.linking.cpu.lanes import (
    LANES,
    every,
    fabs,
    load,
    load_clipped,
    spread,
    store,
    total,
    where,
)
from gemini_torch.linking.cpu.pair import Vector, dot, larger, minus
from gemini_torch.linking.cpu.runtime import inlined, kernel, subroutine
from gemini_torch.linking.cpu.tiles import TILE
from gemini_torch.transforms.tiles import Tiling

SIDE = 4096  # nothing is stored per pair, so tiles can be large enough to hide Python
# The columns of the results: four sums, the largest value, and then the shells.
LARGEST, SHELLS = 4, 5


def accumulate(geometry: Tensor, tiling: Tiling, radii: Sequence[float]) -> tuple[Tensor, Tensor]:
    """The sums ``(d, 4 + shells)`` and largest values ``(d,)`` of one graph's rows."""
    values = geometry.numpy(force=True)
    places = np.concatenate([tiling.middles.numpy(), values[:, 2]], 1)
    limits = [tiling.limit(radius) ** 2 for radius in (tiling.max_radius or np.inf, *radii)]
    bounds = np.array(limits, values.dtype)
    results = np.zeros((len(values), SHELLS + len(radii)))
    for tile in tiling.tiles(SIDE):
        rows, cols = tile.rows.numpy(), tile.cols.numpy()
        a, b = (torch.from_numpy(values[None, side, :2]) for side in (rows, cols))
        job = _Job(a, None if tile.diagonal else b)
        of_rows, of_cols = _run(job, places[rows].T.copy(), places[cols].T.copy(), bounds)
        for edges, found in [(rows, of_rows), *((cols, part) for part in of_cols)]:
            before = results[edges]
            merged = before + found
            merged[:, LARGEST] = np.maximum(before[:, LARGEST], found[:, LARGEST])
            results[edges] = merged
    results = results.astype(values.dtype)
    sums, largest = np.delete(results, LARGEST, 1), results[:, LARGEST].copy()
    return torch.from_numpy(sums), torch.from_numpy(largest)


def _run(job: _Job, first: ndarray, second: ndarray, bounds: ndarray) -> tuple[ndarray, ndarray]:
    """The results of the rows, and each thread's share of those of the columns."""
    width = SHELLS + len(bounds) - 1
    of_rows, of_cols = np.zeros((job.shape[0], width)), np.zeros((job.parts, job.shape[1], width))
    problem = (job.rows[0], job.cols[0], job.symmetric, first, second, bounds)
    job.run(
        lambda part, strips: _statistics(
            strips, *problem, of_rows, of_cols[part], job.scratch(TILE), job.scratch(SHELLS + 1)
        )
    )
    return of_rows, of_cols


@inlined
def _one_vector(places: ndarray, field: int, i: int) -> Vector:
    return spread(places[field, i]), spread(places[field + 1, i]), spread(places[field + 2, i])


@inlined
def _vectors(places: ndarray, field: int, j: int) -> Vector:
    x, y = load_clipped(places, (field, j)), load_clipped(places, (field + 1, j))
    return x, y, load_clipped(places, (field + 2, j))


@subroutine
def _cut_and_sort(
    tile: ndarray,
    first: ndarray,
    second: ndarray,
    bounds: ndarray,
    of_rows: ndarray,
    of_cols: ndarray,
    spare: ndarray,
) -> None:
    """Zero the pairs beyond ``bounds[0]``, and add the rest to their shells."""
    shells = len(bounds) - 1
    for i in range(len(of_rows)):
        middle = _one_vector(first, 0, i)
        for j in range(0, len(of_cols), LANES):
            gap = minus(middle, _vectors(second, 0, j))
            squares = dot(gap, gap)
            store(tile, (i, j), where(squares > bounds[0], 0.0, load(tile, (i, j))))
            if shells == 0 or every(squares > bounds[shells]):
                continue
            passed = 0.0 * squares
            for k in range(1, shells + 1):
                passed = where(squares > bounds[k], passed + 1.0, passed)
            store(spare, (0,), passed)
            for lane in range(min(LANES, len(of_cols) - j)):
                if spare[lane] < shells:
                    column, size = SHELLS + int(spare[lane]), abs(tile[i, j + lane])
                    of_rows[i, column] += size
                    of_cols[j + lane, column] += size


@subroutine
def _reduce(
    tile: ndarray,
    first: ndarray,
    second: ndarray,
    of_rows: ndarray,
    of_cols: ndarray,
    scratch: ndarray,
) -> None:
    """Add a tile to the four sums and the largest value of its rows and columns."""
    scratch[:] = 0
    zero = spread(scratch[0, 0])
    for i in range(len(of_rows)):
        direction = _one_vector(first, 3, i)
        sizes = squares = alignment = handedness = largest = zero
        for j in range(0, len(of_cols), LANES):
            value = load(tile, (i, j))
            size, twist = fabs(value), value * dot(direction, _vectors(second, 3, j))
            sizes, squares, largest = sizes + size, squares + size * size, larger(largest, size)
            alignment, handedness = alignment + fabs(twist), handedness + twist
            for column, term in enumerate((size, size * size, fabs(twist), twist)):
                store(scratch, (column, j), load(scratch, (column, j)) + term)
            store(scratch, (LARGEST, j), larger(load(scratch, (LARGEST, j)), size))
        for column, lanes in enumerate((sizes, squares, alignment, handedness)):
            of_rows[i, column] += total(lanes)
        store(scratch, (SHELLS, 0), largest)
        for lane in range(LANES):
            of_rows[i, LARGEST] = max(of_rows[i, LARGEST], scratch[SHELLS, lane])
    for j in range(len(of_cols)):
        for column in range(LARGEST):
            of_cols[j, column] += scratch[column, j]
        of_cols[j, LARGEST] = max(of_cols[j, LARGEST], scratch[LARGEST, j])


@kernel
def _statistics(
    strips: ndarray,
    rows: ndarray,
    cols: ndarray,
    symmetric: bool,
    first: ndarray,
    second: ndarray,
    bounds: ndarray,
    of_rows: ndarray,
    of_cols: ndarray,
    buffer: ndarray,
    scratch: ndarray,
) -> None:
    """``first`` and ``second`` are ``(6, m)``: midpoints and directions. ``bounds`` are squared."""
    for strip in range(len(strips)):
        top = strips[strip, 1]
        for left in range(top if symmetric else 0, len(of_cols), TILE):
            tile = buffer[: len(of_rows) - top, : len(of_cols) - left]
            if tile.shape[1] < TILE:
                buffer[:] = 0
            tiles.fill(rows, cols, top, left, tile)
            if symmetric and left == top:  # each pair once
                for i in range(len(tile)):
                    for j in range(i):
                        buffer[i, j] = 0
            these, those = first[:, top:], second[:, left:]
            sums = of_rows[top : top + TILE], of_cols[left : left + TILE]
            if len(bounds) > 1 or bounds[0] < np.inf:
                _cut_and_sort(buffer, these, those, bounds, *sums, scratch[SHELLS])
            _reduce(buffer, these, those, *sums, scratch)
