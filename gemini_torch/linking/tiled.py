"""The torch back end: ``formula.py`` applied tile by tile, on any device.

It offers the four functions of ``cpu/backend.py``, where they are described.
"""

import itertools
import math
from collections.abc import Iterable

import torch
from torch import Tensor

from gemini_torch.linking import formula
from gemini_torch.support import progress

# Pairs per tile: the temporaries should fit a CPU's cache, and keep an accelerator busy.
CPU_PAIRS, ACCELERATOR_PAIRS = 2**18, 2**22
Tile = tuple[slice, slice, slice]  # batch items, rows, columns


def matrix(a: Tensor, b: Tensor | None, out: Tensor) -> None:
    job = _Job(a, b)
    for items, rows, cols in job.tiles():
        values = job.values((items, rows, cols))
        if b is None:
            out[items, cols, rows] = values.mT
        out[items, rows, cols] = values + values.mT if b is None and rows == cols else values


def matrix_gradient(a: Tensor, b: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    job = _Job(a, b)
    return job.sum_gradients((tile, weights[tile]) for tile in job.tiles())


def products(
    a: Tensor, b: Tensor | None, x: Tensor, y: Tensor, absolute: bool
) -> tuple[Tensor, Tensor]:
    job = _Job(a, b)
    row_sums, col_sums = job.accumulator(x), job.accumulator(y)
    for items, rows, cols in job.tiles():
        values = job.values((items, rows, cols))
        values = values.abs() if absolute else values
        row_sums[items, rows] += values @ y[items, cols]
        col_sums[items, cols] += values.mT @ x[items, rows]
    return row_sums.to(a.dtype), col_sums.to(a.dtype)


def products_gradient(a: Tensor, b: Tensor | None, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    job = _Job(a, b)

    def weights(items: slice, rows: slice, cols: slice) -> Tensor:
        left, right = x[items, rows], y[items, cols].mT
        signs = job.values((items, rows, cols)).sign()
        full = signs * (left[..., :1] + right[:, :1]) + left[..., 1:] @ right[:, 1:]
        return full.triu(1) if b is None and rows == cols else full

    return job.sum_gradients((tile, weights(*tile)) for tile in job.tiles())


class _Job:
    """Rescaled segments and their tiles. One network has only the tiles of its upper triangle."""

    def __init__(self, a: Tensor, b: Tensor | None) -> None:
        self.symmetric = b is None
        b = a if b is None else b
        self.scale = formula.common_scale(a, b)
        self.a, self.b = a * self.scale, b * self.scale

    def tiles(self) -> Iterable[Tile]:
        pairs = CPU_PAIRS if self.a.is_cpu else ACCELERATOR_PAIRS
        sizes = len(self.a), self.a.shape[1], self.b.shape[1]
        height = min(sizes[1], max(math.isqrt(pairs), pairs // sizes[2]))
        width = min(sizes[2], pairs // height)
        steps = pairs // (height * width), height, width
        items, rows, cols = (
            [slice(start, start + step) for start in range(0, size, step)]
            for size, step in zip(sizes, steps, strict=True)
        )
        strips = list(itertools.product(items, rows))
        for item, row in progress(strips, "Linking pairs") if len(strips) > 16 else strips:
            for col in cols:
                if not self.symmetric or col.start >= row.start:
                    yield item, row, col

    def segments(self, tile: Tile) -> tuple[Tensor, Tensor]:
        items, rows, cols = tile
        return self.a[items, rows, None], self.b[items, None, cols]

    def values(self, tile: Tile) -> Tensor:
        values = formula.integral(*self.segments(tile))
        # The diagonal stays: it is zero, or NaN for a segment that is not finite.
        return values.triu() if self.symmetric and tile[1] == tile[2] else values

    def accumulator(self, like: Tensor) -> Tensor:
        return like.new_zeros(like.shape, dtype=formula.precise_dtype(like.device))

    def sum_gradients(self, weighted: Iterable[tuple[Tile, Tensor]]) -> tuple[Tensor, Tensor]:
        row_sums, col_sums = self.accumulator(self.a), self.accumulator(self.b)
        for tile, weights in weighted:
            items, rows, cols = tile
            partials = formula.gradient(*self.segments(tile), torch.finfo(self.a.dtype).eps)
            of_a = torch.stack([(partial * weights).sum(2) for partial in partials[:6]], -1)
            of_b = torch.stack([(partial * weights).sum(1) for partial in partials[6:]], -1)
            row_sums[items, rows] += of_a.unflatten(-1, (2, 3))
            col_sums[items, cols] += of_b.unflatten(-1, (2, 3))
        return (row_sums * self.scale).to(self.a.dtype), (col_sums * self.scale).to(self.a.dtype)
