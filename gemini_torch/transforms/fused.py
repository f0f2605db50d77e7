"""All statistics of a tile of Λ in one pass on the CPU.

``statistics.py`` has the same in torch operations, for gradients and for other devices.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking import linking_matrix
from gemini_torch.linking.cpu.lanes import (
    LANES,
    Lanes,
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
from gemini_torch.linking.cpu.runtime import inlined, kernel
from gemini_torch.linking.cpu.threads import run_parts, thread_count
from gemini_torch.transforms.tiles import Tiling

# The results for an edge are four sums, the largest value, and then the shells.
LARGEST, SHELLS = 4, 5
MIDDLE, DIRECTION = 0, 3  # where they start among the six numbers that place an edge


def accumulate(geometry: Tensor, tiling: Tiling, radii: Sequence[float]) -> tuple[Tensor, Tensor]:
    """The sums ``(d, 4 + shells)`` and largest values ``(d,)`` of one graph's rows."""
    values = geometry.numpy(force=True)
    places = np.concatenate([tiling.middles.numpy(), values[:, 2]], 1)
    limits = [tiling.limit(radius) ** 2 for radius in (tiling.max_radius or np.inf, *radii)]
    bounds = np.array(limits, values.dtype)
    results = np.zeros((len(values), SHELLS + len(radii)))

    def merge(edges: ndarray, found: ndarray) -> None:
        before = results[edges]
        merged = before + found
        merged[:, LARGEST] = np.maximum(before[:, LARGEST], found[:, LARGEST])
        results[edges] = merged

    for tile in tiling:
        rows, cols = tile.rows.numpy(), tile.cols.numpy()
        a, b = (torch.from_numpy(values[side, :2]) for side in (rows, cols))
        lam = linking_matrix(a, None if tile.diagonal else b).numpy()
        of_rows, shares = _reduce_tile(lam, places[rows], places[cols].T.copy(), bounds)
        merge(rows, of_rows)
        for share in () if tile.diagonal else shares:
            merge(cols, share[:, : len(cols)].T)
    sums, largest = np.delete(results, LARGEST, 1), results[:, LARGEST]
    return torch.from_numpy(sums).to(geometry), torch.from_numpy(largest.copy()).to(geometry)


def _reduce_tile(
    lam: ndarray, first: ndarray, second: ndarray, bounds: ndarray
) -> tuple[ndarray, ndarray]:
    """The results of the rows, and each thread's share of those of the columns."""
    (height, width), fields = lam.shape, SHELLS + len(bounds) - 1
    parts = thread_count(lam.size, height)
    of_rows = np.zeros((height, fields))
    # A row length that is no power of two keeps the fields in different lines of the cache.
    shares = np.zeros((parts, fields, width + LANES), lam.dtype)
    strips = [slice(k * height // parts, (k + 1) * height // parts) for k in range(parts)]
    run_parts(
        [
            partial(_reduce, lam[s], first[s], second, bounds, of_rows[s], share, share[0].copy())
            for s, share in zip(strips, shares, strict=True)
        ]
    )
    return of_rows, shares


@inlined
def _row_vector(place: ndarray, start: int) -> Vector:
    return spread(place[start]), spread(place[start + 1]), spread(place[start + 2])


@inlined
def _column_vectors(places: ndarray, start: int, j: int) -> Vector:
    x, y = load_clipped(places, (start, j)), load_clipped(places, (start + 1, j))
    return x, y, load_clipped(places, (start + 2, j))


@inlined
def _shell_numbers(squares: Lanes, bounds: ndarray) -> Lanes:
    passed = spread(bounds.dtype.type(0))
    for k in range(1, len(bounds)):
        passed = where(squares > bounds[k], passed + 1.0, passed)
    return passed


@kernel
def _reduce(
    lam: ndarray,
    first: ndarray,
    second: ndarray,
    bounds: ndarray,
    of_rows: ndarray,
    of_cols: ndarray,
    spare: ndarray,
) -> None:
    """Add a strip to ``of_rows`` ``(rows, fields)`` and ``of_cols`` ``(fields, padded columns)``.

    ``first`` ``(rows, 6)`` and ``second`` ``(6, columns)`` place the edges. ``bounds`` holds the
    squares of the maximum radius and then of the shells' radii. ``spare`` has room for the lanes.
    """
    height, width = lam.shape
    shells, zero = len(bounds) - 1, spread(lam.dtype.type(0))
    measured = shells > 0 or bounds[0] < np.inf
    for i in range(height):
        middle, direction = _row_vector(first[i], MIDDLE), _row_vector(first[i], DIRECTION)
        sizes = squares = alignment = handedness = largest = zero
        for j in range(0, width, LANES):
            value = load_clipped(lam, (i, j))
            if measured:
                gap = minus(middle, _column_vectors(second, MIDDLE, j))
                apart = dot(gap, gap)
                value = where(apart > bounds[0], 0.0, value)
                if shells > 0 and not every(apart > bounds[shells]):
                    store(spare, (0,), _shell_numbers(apart, bounds))
                    for lane in range(min(LANES, width - j)):
                        if spare[lane] < shells:
                            field, amount = SHELLS + int(spare[lane]), abs(lam[i, j + lane])
                            of_rows[i, field] += amount
                            of_cols[field, j + lane] += amount
            size, twist = fabs(value), value * dot(direction, _column_vectors(second, DIRECTION, j))
            sizes, squares, largest = sizes + size, squares + size * size, larger(largest, size)
            alignment, handedness = alignment + fabs(twist), handedness + twist
            for field, term in enumerate((size, size * size, fabs(twist), twist)):
                store(of_cols, (field, j), load(of_cols, (field, j)) + term)
            store(of_cols, (LARGEST, j), larger(load(of_cols, (LARGEST, j)), size))
        for field, lanes in enumerate((sizes, squares, alignment, handedness)):
            of_rows[i, field] = total(lanes)
        store(spare, (0,), largest)
        for lane in range(LANES):
            of_rows[i, LARGEST] = max(of_rows[i, LARGEST], spare[lane])
