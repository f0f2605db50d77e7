"""CPU kernels that read a large stored Λ once where torch would read it several times."""

from typing import Any

from numpy import ndarray

from gemini_torch.linking.cpu.lanes import (
    LANES,
    fabs,
    load_clipped,
    prefetch,
    spread,
    store_clipped,
    total,
)
from gemini_torch.linking.cpu.runtime import inlined, kernel
from gemini_torch.linking.cpu.tiles import slope_entries


@kernel
def add_degrees(lam: ndarray, row_sums: ndarray, col_sums: ndarray) -> None:
    """Add the row and column sums of |Λ| to arrays of zeros."""
    for i in range(len(lam)):
        row = spread(row_sums[i])
        for j in range(0, lam.shape[1], LANES):
            sizes = fabs(load_clipped(lam, (i, j)))
            row = row + sizes
            store_clipped(col_sums, (j,), load_clipped(col_sums, (j,)) + sizes)
        row_sums[i] = total(row)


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
def add_gram(lam: ndarray, weights: ndarray, vectors: ndarray, out: ndarray) -> None:
    """Add vectors·Λᵀ·diag(weights)·Λ to zeros. Λ and the vectors come in fours of rows."""
    zero = spread(out[0, 0])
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
def write_slope(lam: ndarray, x: ndarray, y: ndarray, out: ndarray) -> None:
    """Write sign(Λᵢⱼ)(xᵢ₀ + y₀ⱼ) + Σₖ xᵢₖ yₖⱼ, with k from 1."""
    for i in range(len(lam)):
        for j in range(0, lam.shape[1], LANES):
            store_clipped(out, (i, j), slope_entries(load_clipped(lam, (i, j)), x[i], y, j))
