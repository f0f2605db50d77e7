"""From tensors to the kernels and back. ``tiled.py`` offers the same four functions.

Segments are ``(batch, m, 2, 3)`` and not empty; ``b=None`` means ``a`` with itself.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.cpu import kernels
from gemini_torch.linking.cpu.lanes import LANES
from gemini_torch.linking.cpu.packing import FIELDS, pack
from gemini_torch.linking.cpu.threads import run_parts, thread_count
from gemini_torch.linking.cpu.tiles import SLOTS, TILE
from gemini_torch.support import progress

# Python regains control this often, to show progress and to honour Ctrl-C.
PAIRS_PER_ROUND = 2**30
PACKING_COST = 50  # a listed pair is packed on its own, which takes as long as this many in a tile


def matrix(a: Tensor, b: Tensor | None, out: Tensor) -> None:
    """Write Λ to the contiguous ``out``, of shape ``(batch, m1, m2)``."""
    values = out.numpy()
    if out.shape[1:] == (1, 1):
        _run_pairs(kernels.pairs, a, a if b is None else b, values.reshape(-1))
        return
    job = _Job(a, b)
    job.run(
        lambda _, strips: kernels.matrix(
            strips, job.rows, job.cols, job.symmetric, values, job.scratch()
        )
    )


def matrix_gradient(a: Tensor, b: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The gradients of Σ weights·Λ with respect to ``a`` and ``b``."""
    if weights.shape[1:] == (1, 1):
        factors = _array(weights)
        both = np.empty((2, len(a), 6), factors.dtype)
        _run_pairs(kernels.pairs_gradient, a, b, factors.reshape(-1), *both)
        both /= 4 * math.pi
        return torch.from_numpy(both[0]).view(a.shape), torch.from_numpy(both[1]).view(b.shape)
    # The gradient of a sum is one row, repeated without being stored; leave it so.
    stored = weights[:, :1] if weights.stride(1) == 0 else weights
    factors = stored.contiguous().expand_as(weights).numpy(force=True)
    job = _Job(a, b)
    return job.sum_gradients(
        lambda strips, *sums: kernels.matrix_gradient(
            strips, job.rows, job.cols, factors, *sums, job.scratch()
        )
    )


def products(
    a: Tensor, b: Tensor | None, x: Tensor, y: Tensor, absolute: bool
) -> tuple[Tensor, Tensor]:
    """Λy and Λᵀx, or the same with |Λ|, for vectors ``(batch, m, k)``.

    For one network the results are those of the upper triangle alone.
    """
    job = _Job(a, b)
    x_tiles, y_tiles = _tile_vectors(x), _tile_vectors(y)
    row_sums, col_sums = np.zeros(x_tiles.shape), np.zeros((job.parts, *y_tiles.shape))
    problem = (job.rows, job.cols, job.symmetric, job.shape, x_tiles, y_tiles, absolute)
    job.run(
        lambda part, strips: kernels.products(
            strips,
            *problem,
            row_sums,
            col_sums[part],
            job.buffer(),
            job.scratch(),
            job.buffer(x.shape[2]),
        )
    )
    return _untile_vectors(row_sums, x), _untile_vectors(col_sums.sum(0), y)


def products_gradient(a: Tensor, b: Tensor | None, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """The gradients of Σ weights·Λ for weights sign(Λᵢⱼ)(xᵢ₀ + yⱼ₀) + Σₖ xᵢₖ yⱼₖ, k from 1.

    For one network the sum runs over the upper triangle alone.
    """
    job = _Job(a, b)
    problem = (job.rows, job.cols, job.symmetric, job.shape, _tile_vectors(x), _tile_vectors(y))
    return job.sum_gradients(
        lambda strips, *sums: kernels.products_gradient(
            strips, *problem, *sums, job.buffer(), job.scratch()
        )
    )


class _Job:
    """Packed segments, and the division of their rows among threads."""

    def __init__(self, a: Tensor, b: Tensor | None) -> None:
        first = _array(a)
        second = first if b is None else _array(b)
        self.symmetric = b is None
        self.batch, self.dtype = len(first), first.dtype
        self.shape = first.shape[1], second.shape[1]
        self.rows, self.cols = (
            _aligned((self.batch, -(-count // LANES), FIELDS, LANES), self.dtype)
            for count in self.shape
        )
        self.scales = np.empty(self.batch)
        pack(first, second, self.rows, self.cols, self.scales)
        self.pairs = self.batch * math.prod(self.shape)
        self.strips_per_item = -(-self.shape[0] // TILE)
        self.parts = thread_count(self.pairs, self.batch * self.strips_per_item)

    def scratch(self) -> ndarray:
        return _aligned((1, SLOTS * TILE), self.dtype)

    def buffer(self, height: int = TILE) -> ndarray:
        return _aligned((height, TILE), self.dtype)

    def run(self, work: Callable[[int, ndarray], None]) -> None:
        """Call ``work(part, strips)`` until all strips are done.

        Which thread takes which strip is fixed, so sums are the same from run to run.
        """
        order = np.arange(self.batch * self.strips_per_item)
        strips = np.stack([order // self.strips_per_item, order % self.strips_per_item * TILE], 1)
        # Dealing forwards and then backwards evens out the triangle of one network.
        turn = order % (2 * self.parts)
        owner = np.minimum(turn, 2 * self.parts - 1 - turn)
        rounds = -(-self.pairs // PAIRS_PER_ROUND)
        step = 2 * self.parts * -(-len(order) // (2 * self.parts * rounds))
        starts = range(0, len(order), step)
        for start in starts if rounds == 1 else progress(starts, "Linking pairs"):
            now, owners = strips[start : start + step], owner[start : start + step]
            run_parts([partial(work, k, now[owners == k]) for k in range(self.parts)])

    def sum_gradients(self, work: Callable[..., None]) -> tuple[Tensor, Tensor]:
        """Run ``work(strips, row_sums, col_sums)`` and return the sums in the caller's units."""
        row_sums = np.zeros((self.batch, self.shape[0], 6))
        col_sums = np.zeros((self.parts, self.batch, self.shape[1], 6))
        self.run(lambda part, strips: work(strips, row_sums, col_sums[part]))
        unit = self.scales[:, None, None] / (4 * math.pi)
        first, second = (
            torch.from_numpy((sums * unit).astype(self.dtype).reshape(self.batch, -1, 2, 3))
            for sums in (row_sums, col_sums.sum(0))
        )
        return first, second


def _run_pairs(kernel: Callable[..., None], a: Tensor, b: Tensor, *per_pair: ndarray) -> None:
    arrays = (_array(a), _array(b), *per_pair)
    step = -(-len(a) // thread_count(len(a) * PACKING_COST, len(a)))
    run_parts(
        [
            partial(
                kernel,
                *(array[start : start + step] for array in arrays),
                _aligned((2, FIELDS, LANES), arrays[0].dtype),
                np.empty(LANES),
            )
            for start in range(0, len(a), step)
        ]
    )


def _array(tensor: Tensor) -> ndarray:
    return tensor.contiguous().numpy(force=True)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> ndarray:
    """An empty array that starts on a cache line, as torch's allocator guarantees."""
    size = math.prod(shape) * dtype.itemsize
    return torch.empty(size, dtype=torch.uint8, device="cpu").numpy().view(dtype).reshape(shape)


def _tile_vectors(vectors: Tensor) -> ndarray:
    """``(batch, m, k)`` as ``(batch, tiles, k, TILE)``, padded with zeros."""
    batch, count, width = vectors.shape
    padded = np.pad(_array(vectors), ((0, 0), (0, -count % TILE), (0, 0)))
    tiled = _aligned((batch, padded.shape[1] // TILE, width, TILE), padded.dtype)
    tiled[:] = padded.reshape(batch, -1, TILE, width).swapaxes(2, 3)
    return tiled


def _untile_vectors(tiled: ndarray, like: Tensor) -> Tensor:
    batch, count, width = like.shape
    return torch.from_numpy(tiled.swapaxes(2, 3).reshape(batch, -1, width)[:, :count]).to(like)
