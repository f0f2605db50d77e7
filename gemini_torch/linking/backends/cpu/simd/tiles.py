"""The hot loops, each over one tile of Λ. Filling a tile leaves its columns in ``scratch``.

The tile's first row is segment ``top`` and its first column segment ``left``. Where they are the
same segment, the tile is on the diagonal of one network, and only its upper triangle is computed.
``softening`` is ``None`` for the exact form, so that numba compiles just the one in use.

Sums run in the working precision only within a tile, and in float64 across tiles. A row goes
through the formula in two stages, one loop each: the processor overlaps the iterations of short
loops, but not those of one long chain of dependent operations.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    align_stack,
    load_clipped,
    load_down,
    prefetch,
    spread,
    store,
    store_clipped,
    total,
    where,
)
from gemini_torch.linking.backends.cpu.simd.packing import (
    FIELDS,
    TILE,
    Work,
    columns_at,
    keep,
    kept,
    kept_one,
    kept_three,
    segment_at,
    take_columns,
)
from gemini_torch.linking.backends.cpu.simd.pair import (
    distances,
    gradient,
    integral,
    plus,
    side_weights,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, subroutine
from gemini_torch.linking.backends.cpu.simd.softened import (
    soft_distances,
    soft_factors,
    soft_gradient,
    soft_integral,
)

STAGE = FIELDS + 6  # the slots before it hold the gradient of the columns


@inlined
def first_block(row: int, diagonal: bool) -> int:
    return row // LANES * LANES if diagonal else 0


@inlined
def _kept_six(scratch: ndarray, j: int, first: int) -> tuple[Lanes, ...]:
    return kept_three(scratch, j, first) + kept_three(scratch, j, first + 3)


@subroutine
def fill(
    packed: ndarray,
    top: int,
    left: int,
    tile: ndarray,
    scratch: ndarray,
    softening: float | None,
    scale: float,
) -> None:
    """Write the tile's values. On the diagonal a few below it are written too."""
    align_stack()
    height, width = tile.shape
    take_columns(packed, left, width, scratch)
    for i in range(height):
        one, first = segment_at(packed, top + i), first_block(i, top == left)
        if softening is None:
            for j in range(first, width, LANES):
                prefetch(tile, (i + 1, j))  # rows are too short for the hardware to see the pattern
                keep(scratch, j, FIELDS, distances(one, columns_at(scratch, j)))
            for j in range(first, width, LANES):
                measured = _kept_six(scratch, j, FIELDS)[:5]
                store_clipped(tile, (i, j), integral(one, columns_at(scratch, j), measured))
        else:
            delta = spread(tile.dtype.type(softening * scale))
            for j in range(first, width, LANES):
                prefetch(tile, (i + 1, j))
                keep(scratch, j, FIELDS, soft_distances(one, columns_at(scratch, j), delta))
            for j in range(first, width, LANES):
                other, lengths = columns_at(scratch, j), _kept_six(scratch, j, FIELDS)
                store_clipped(tile, (i, j), soft_integral(one, other, lengths, delta))


@subroutine
def fill_buffer(
    packed: ndarray,
    corner: tuple[int, int],
    stops: tuple[int, int],
    work: Work,
    softening: float | None,
    scale: float,
) -> tuple[int, int]:
    """Put a tile in the buffer, padded with zeros to multiples of 4 × 16, and give its shape."""
    (top, left), (scratch, buffer, _) = corner, work
    height, width = min(TILE, stops[0] - top), min(TILE, stops[1] - left)
    zero = spread(buffer.dtype.type(0))
    if height % 4 or width % LANES:
        for i in range(-(-height // 4) * 4):
            for j in range(0 if i >= height else (width - 1) // LANES * LANES, width, LANES):
                store(buffer, (i, j), zero)
    fill(packed, top, left, buffer[:height, :width], scratch, softening, scale)
    if top == left:
        clear_below(buffer, height, 0)
    return height, width


@subroutine
def clear_below(buffer: ndarray, height: int, offset: int) -> None:
    """Zero what lies left of the diagonal, or with an offset of 1 also on it."""
    zero = spread(buffer.dtype.type(0))
    for i in range(height):
        for j in range(0, i + offset, LANES):
            store_clipped(buffer[i, : i + offset], (j,), zero)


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
    packed: ndarray,
    top: int,
    left: int,
    weights: ndarray,
    sums: ndarray,
    scratch: ndarray,
    softening: float | None,
    scale: float,
) -> None:
    """Add the gradient of Σ weights·Λ to ``sums`` ``(n, 6)``, in the caller's units."""
    align_stack()
    (height, width), zero = weights.shape, spread(scratch.dtype.type(0))
    for j in range(0, width, LANES):
        keep(scratch, j, FIELDS, (zero, zero, zero, zero, zero, zero))
    unit = scale / (4 * math.pi)
    for i in range(height):
        one, first = segment_at(packed, top + i), first_block(i, top == left)
        if softening is not None:
            delta = spread(scratch.dtype.type(softening * scale))
        for j in range(first, width, LANES):
            prefetch(weights, (i + 1, j))
            other, weight = columns_at(scratch, j), load_clipped(weights, (i, j))
            if softening is None:
                keep(scratch, j, STAGE, (weight,) + side_weights(one, other, weight))
            else:
                keep(scratch, j, STAGE, (weight,) + soft_factors(one, other, weight, delta))
        start = end = (zero, zero, zero)
        for j in range(first, width, LANES):
            other, weight = columns_at(scratch, j), kept(scratch, j, STAGE)
            factors = _kept_six(scratch, j, STAGE + 1) + _kept_six(scratch, j, STAGE + 7)
            if softening is None:
                a, b, c, d = gradient(one, other, weight, factors[:8])
            else:
                a, b, c, d = soft_gradient(one, other, weight, factors, delta)
            start, end = plus(start, a), plus(end, b)
            keep(scratch, j, FIELDS, plus(kept_three(scratch, j, FIELDS), c))
            keep(scratch, j, FIELDS + 3, plus(kept_three(scratch, j, FIELDS + 3), d))
        for field, lanes in enumerate(start + end):
            sums[top + i, field] += unit * total(lanes)
    for j in range(width):
        for field in range(6):
            sums[left + j, field] -= unit * kept_one(scratch, j, FIELDS + field)


@subroutine
def add_buffer_gradient(
    packed: ndarray,
    corner: tuple[int, int],
    shape: tuple[int, int],
    work: Work,
    sums: ndarray,
    softening: float | None,
    scale: float,
) -> None:
    """``add_gradient`` for weights in the buffer. On the diagonal, those above it count."""
    (top, left), (height, width), (scratch, buffer, _) = corner, shape, work
    if top == left:
        clear_below(buffer, height, 1)
    add_gradient(packed, top, left, buffer[:height, :width], sums, scratch, softening, scale)


@subroutine
def take_vectors(vectors: ndarray, left: int, width: int, out: ndarray) -> None:
    """Copy the rows of ``vectors`` from ``left`` on to the columns of ``out``, and then zeros."""
    for k in range(vectors.shape[1]):
        store(out, (k, (width - 1) // LANES * LANES), spread(out.dtype.type(0)))
        for j in range(width):
            out[k, j] = vectors[left + j, k]


@inlined
def with_sign(values: Lanes, size: Lanes) -> Lanes:
    """sign(values) · size. NaN stays NaN."""
    return where(values > 0.0, size, where(values < 0.0, 0.0 - size, values))


@inlined
def derivative_entries(values: Lanes, x: ndarray, y: ndarray, j: int) -> Lanes:
    """sign(Λᵢⱼ)(x₀ + y₀ⱼ) + Σₖ xₖ yₖⱼ, with k from 1, for the values of one row from column j."""
    entries = with_sign(values, x[0] + load_clipped(y, (0, j)))
    for k in range(1, len(x)):
        entries = entries + x[k] * load_clipped(y, (k, j))
    return entries
