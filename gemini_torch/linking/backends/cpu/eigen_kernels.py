"""A kernel for the few largest eigenpairs of many small symmetric matrices.

LAPACK would find all of them, one matrix at a time, and that is most of the cost of a batch's
scores. The steps are the textbook ones, in float64: Householder reflections to a tridiagonal
matrix, bisection on Sturm counts for its values, and inverse iteration for its vectors.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    fabs,
    load,
    load_clipped,
    spread,
    store,
    total,
    where,
    widen,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine

# ``work`` is (ROWS + order, order rounded up to whole lanes), and these are its first rows.
DIAGONAL, BESIDE, IMAGE, LOW, HIGH, PROBE, BELOW, FACTORS, VECTORS = 0, 1, 2, 3, 4, 5, 6, 7, 12
ROWS = VECTORS + LANES
ITERATIONS = 3
NUDGE = 1e-14  # keeps the shifted matrix from being singular; the entries are scaled to at most 1


@kernel
def top_eigenpairs(
    matrices: ndarray,
    values: ndarray,
    vectors: ndarray,
    errors: ndarray,
    precision: float,
    work: ndarray,
) -> None:
    """Write up to 16 values ``(batch, k)``, vectors ``(batch, k, order)`` and their residual."""
    order, count, matrix = matrices.shape[1], values.shape[1], work[ROWS:]
    for item in range(len(matrices)):
        scale = _take_scaled(matrices[item], work)
        _tridiagonalise(work, order)
        bisect(work, order, count, precision)
        errors[item] = 0
        for k in range(count):
            value, error = inverse_iteration(work, order, k)
            values[item, k] = value * scale
            errors[item] = errors[item] if error <= errors[item] else error
        for k in range(count):
            for row in range(2, order):
                overlap = _dot(matrix[row], work[VECTORS + k], row)
                _add(work[VECTORS + k], matrix[row], -overlap, row)
            for j in range(order):
                vectors[item, k, j] = work[VECTORS + k, j]


@inlined
def _dot(x: ndarray, y: ndarray, length: int) -> float:
    """Of rows that are whole lanes long, one of them zero from ``length`` on."""
    sums = spread(0.0)
    for j in range(0, length, LANES):
        sums = sums + load(x, (j,)) * load(y, (j,))
    return total(sums)


@inlined
def _add(x: ndarray, y: ndarray, factor: float, length: int) -> None:
    for j in range(0, length, LANES):
        store(x, (j,), load(x, (j,)) + factor * load(y, (j,)))


@subroutine
def _take_scaled(source: ndarray, work: ndarray) -> float:
    """Copy a matrix, divided by a bound on its eigenvalues, and return that bound."""
    order, bound = len(source), 1e-300
    for i in range(order):
        sizes = spread(0.0)
        for j in range(0, order, LANES):
            sizes = sizes + fabs(widen(load_clipped(source, (i, j))))
        bound = max(bound, total(sizes))
    for i in range(order):
        for j in range(0, order, LANES):
            store(work, (ROWS + i, j), widen(load_clipped(source, (i, j))) * (1 / bound))
    return bound


@subroutine
def _tridiagonalise(work: ndarray, order: int) -> None:
    """From the last row up. Each row is replaced by the v of its reflection I − v vᵀ."""
    matrix, image = work[ROWS:], work[IMAGE]
    for row in range(order - 1, -1, -1):
        v = matrix[row]
        work[DIAGONAL, row], last = v[row], v[row - 1] if row else 0.0
        for j in range(row, len(v)):
            v[j] = 0
        squared = _dot(v, v, row)
        if row < 2 or squared < 1e-60:
            work[BESIDE, row] = last
            v[:] = 0
            continue
        beside = work[BESIDE, row] = -math.copysign(math.sqrt(squared), last)
        v[row - 1] -= beside
        factor = 1 / math.sqrt(squared - last * beside)
        for j in range(0, row, LANES):
            store(v, (j,), load(v, (j,)) * factor)
        for j in range(0, row, LANES):
            even = odd = spread(0.0)  # two sums hide the latency; v[row] is 0
            for i in range(0, row, 2):
                even = even + v[i] * load(matrix, (i, j))
                odd = odd + v[i + 1] * load(matrix, (i + 1, j))
            store(image, (j,), even + odd)
        _add(image, v, -0.5 * _dot(v, image, row), row)
        for j in range(0, row, LANES):
            x, y = load(v, (j,)), load(image, (j,))
            for i in range(row):
                store(matrix, (i, j), load(matrix, (i, j)) - v[i] * y - image[i] * x)


@subroutine
def bisect(work: ndarray, order: int, count: int, precision: float) -> None:
    """Narrow an interval around each value, with the lanes shared out among them as probes."""
    low, high, probes, below = work[LOW], work[HIGH], work[PROBE], work[BELOW]
    share, width = LANES // count, 2.02
    for k in range(count):
        low[k] = -1.01
    probes[:] = 0
    while width > precision:
        width /= share + 1
        for lane in range(share * count):
            probes[lane] = low[lane // share] + width * (lane % share + 1)
        shift, pivot, negative = load(probes, (0,)), spread(1.0), spread(0.0)
        for i in range(order):
            pivot = (work[DIAGONAL, i] - shift) - (work[BESIDE, i] ** 2 + 1e-300) / pivot
            negative = where(pivot < 0.0, negative + 1.0, negative)
        store(below, (0,), negative)
        for lane in range(share * count):
            if below[lane] < order - lane // share:
                low[lane // share] = probes[lane]
    for k in range(count):
        high[k] = low[k] + width


@subroutine
def _factorise(work: ndarray, order: int, shift: float) -> None:
    """Eliminate with row exchanges: 1/pivot, the two entries right of it, multiplier, exchanged."""
    rows = work[FACTORS:]
    pivot, right = work[DIAGONAL, 0] - shift, work[BESIDE, 1] if order > 1 else 0.0
    for i in range(order):
        under = work[BESIDE, i + 1] if i + 1 < order else 0.0
        second = work[DIAGONAL, i + 1] - shift if i + 1 < order else 0.0
        third, far = work[BESIDE, i + 2] if i + 2 < order else 0.0, 0.0
        rows[4, i] = abs(under) > abs(pivot)
        if rows[4, i]:
            pivot, right, far, under, second, third = under, second, third, pivot, right, far
        inverse = 1 / math.copysign(max(abs(pivot), NUDGE / 100), pivot)
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = inverse, right, far, under * inverse
        pivot, right = second - rows[3, i] * right, third - rows[3, i] * far


@subroutine
def inverse_iteration(work: ndarray, order: int, k: int) -> tuple[float, float]:
    """Find vector k, orthogonal to those before it. Returns its value and its residual."""
    x, rows, image = work[VECTORS + k], work[FACTORS:], work[IMAGE]
    _factorise(work, order, work[HIGH, k] + NUDGE)
    x[:] = 0
    state = 12345 + 977 * k
    for i in range(order):
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        x[i] = state / 0x40000000 - 1
    for _ in range(ITERATIONS):
        carried = x[0]
        for i in range(order - 1):
            upper, lower = (x[i + 1], carried) if rows[4, i] else (carried, x[i + 1])
            x[i], carried = upper, lower - rows[3, i] * upper
        x[order - 1], after, further = carried, 0.0, 0.0
        for i in range(order - 1, -1, -1):
            x[i] = (x[i] - rows[2, i] * further - rows[1, i] * after) * rows[0, i]
            after, further = x[i], after
        for earlier in range(VECTORS, VECTORS + k):
            _add(x, work[earlier], -_dot(x, work[earlier], order), order)
        factor = 1 / math.sqrt(_dot(x, x, order))
        for j in range(0, order, LANES):
            store(x, (j,), load(x, (j,)) * factor)
    image[:] = 0
    for i in range(order):
        image[i] = work[DIAGONAL, i] * x[i]
    for i in range(1, order):
        image[i] += work[BESIDE, i] * x[i - 1]
        image[i - 1] += work[BESIDE, i] * x[i]
    value = _dot(x, image, order)
    _add(image, x, -value, order)
    return value, math.sqrt(_dot(image, image, order))
