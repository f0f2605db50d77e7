"""Kernels that read a Λ in memory once where torch would read it several times.

Each works on some ``strips`` of a batch: an item, and where its rows start and stop.
"""

from typing import Any

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    fabs,
    load_clipped,
    prefetch,
    spread,
    store_clipped,
    total,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel
from gemini_torch.linking.backends.cpu.simd.tiles import derivative_entries


@kernel
def add_degrees(strips: ndarray, lam: ndarray, row_sums: ndarray, col_sums: ndarray) -> None:
    """Add the row and column sums of |Λ| to arrays of zeros."""
    for strip in range(len(strips)):
        item, top, bottom = strips[strip]
        for i in range(top, bottom):
            row = spread(row_sums[item, i])
            for j in range(0, lam.shape[2], LANES):
                sizes = fabs(load_clipped(lam, (item, i, j)))
                row = row + sizes
                store_clipped(col_sums, (item, j), load_clipped(col_sums, (item, j)) + sizes)
            row_sums[item, i] = total(row)


@inlined
def _four_rows(matrix: ndarray, top: int, j: int) -> Any:
    return (
        load_clipped(matrix, (top, j)),
        load_clipped(matrix, (top + 1, j)),
        load_clipped(matrix, (top + 2, j)),
        load_clipped(matrix, (top + 3, j)),
    )


@inlined
def _add_times(sums: Any, x: Any, factor: Any) -> Any:
    return (
        sums[0] + x[0] * factor,
        sums[1] + x[1] * factor,
        sums[2] + x[2] * factor,
        sums[3] + x[3] * factor,
    )


@inlined
def _totals(sums: Any, weight: float) -> Any:
    return (
        total(sums[0]) * weight,
        total(sums[1]) * weight,
        total(sums[2]) * weight,
        total(sums[3]) * weight,
    )


@kernel
def add_gram(
    strips: ndarray, lam: ndarray, weights: ndarray, vectors: ndarray, out: ndarray
) -> None:
    """Add vectors·Λᵀ·diag(weights)·Λ to zeros. The strips and vectors come in fours of rows."""
    for strip in range(len(strips)):
        item, top, bottom = strips[strip]
        _add_gram(lam[item, top:bottom], weights[item, top:bottom], vectors[item], out[item])


@inlined
def _add_gram(lam: ndarray, weights: ndarray, vectors: ndarray, out: ndarray) -> None:
    zero = spread(out.dtype.type(0))
    for i in range(0, len(lam), 4):
        for k in range(0, len(vectors), 4):
            a = b = c = d = (zero, zero, zero, zero)
            for j in range(0, lam.shape[1], LANES):
                rows, x = _four_rows(lam, i, j), _four_rows(vectors, k, j)
                a, b = _add_times(a, x, rows[0]), _add_times(b, x, rows[1])
                c, d = _add_times(c, x, rows[2]), _add_times(d, x, rows[3])
            of_a, of_b = _totals(a, weights[i]), _totals(b, weights[i + 1])
            of_c, of_d = _totals(c, weights[i + 2]), _totals(d, weights[i + 3])
            for j in range(0, lam.shape[1], LANES):
                rows, sums = _four_rows(lam, i, j), _four_rows(out, k, j)
                sums = _add_times(_add_times(sums, of_a, rows[0]), of_b, rows[1])
                sums = _add_times(_add_times(sums, of_c, rows[2]), of_d, rows[3])
                for row in range(4):
                    prefetch(lam, (i + 4 + row, j))
                    store_clipped(out, (k + row, j), sums[row])


@kernel
def write_derivative(strips: ndarray, lam: ndarray, x: ndarray, y: ndarray, out: ndarray) -> None:
    """Write sign(Λᵢⱼ)(xᵢ₀ + y₀ⱼ) + Σₖ xᵢₖ yₖⱼ, with k from 1."""
    for strip in range(len(strips)):
        item, top, bottom = strips[strip]
        for i in range(top, bottom):
            for j in range(0, lam.shape[2], LANES):
                entries = derivative_entries(
                    load_clipped(lam, (item, i, j)), x[item, i], y[item], j
                )
                store_clipped(out, (item, i, j), entries)
