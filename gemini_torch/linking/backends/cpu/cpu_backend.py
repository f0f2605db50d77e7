"""The CPU back end: from tensors to the kernels, spread over threads, and back."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.backends.cpu import (
    curve_kernels,
    eigen_kernels,
    matrix_kernels,
    memory_kernels,
    statistics_kernels,
)
from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import FIELDS, SLOTS, TILE, Work, pack
from gemini_torch.linking.backends.cpu.threads import run_parts, thread_count
from gemini_torch.linking.backends.protocol import SUMS, Backend, Derivative, RowStatistics
from gemini_torch.linking.pairs import Pairs
from gemini_torch.support import progress

# Python regains control this often, to show progress and to honour Ctrl-C.
PAIRS_PER_ROUND = 2**30
PACKING_COST = 50  # a listed pair is packed on its own, which takes as long as this many in a tile
SMALL = 2**16  # entries of a Λ in memory; below this torch is as quick
LARGEST_ORDER = 400  # of an eigenproblem, past which LAPACK's blocking wins
# How closely eigenvalues are bracketed, and the residual past which LAPACK takes over.
BRACKET = {torch.float32: (1e-10, 1e-8), torch.float64: (1e-15, 1e-13)}


class CpuBackend(Backend):
    steps_per_check = 1

    def matrix(self, pairs: Pairs, out: Tensor) -> None:
        if _is_listed(pairs, out):
            _run_listed(matrix_kernels.listed_pairs, pairs, out.numpy().reshape(-1))
        else:
            _Job(pairs).run(matrix_kernels.matrix, None, 0, pairs.blocks(), out.numpy())

    def matrix_gradient(self, pairs: Pairs, weights: Tensor) -> Tensor:
        if _is_listed(pairs, weights):
            out = pairs.segments.new_empty(pairs.segments.shape)
            arrays = as_array(weights).reshape(-1), out.numpy().reshape(-1, 12)
            _run_listed(matrix_kernels.listed_gradient, pairs, *arrays)
            return out
        # The gradient of a sum is one row, repeated without being stored; leave it so.
        stored = weights[:, :1] if weights.stride(1) == 0 else weights
        factors = stored.contiguous().expand_as(weights).numpy(force=True)
        return _Job(pairs).gradient(matrix_kernels.matrix_gradient, 0, pairs.blocks(), factors)

    def products(self, pairs: Pairs, vectors: Tensor, absolute: bool) -> Tensor:
        count, arguments = vectors.shape[1], (as_array(vectors), absolute)
        return _Job(pairs).add_up(matrix_kernels.products, count, 2 * count, *arguments)

    def products_gradient(self, pairs: Pairs, x: Tensor, y: Tensor) -> Tensor:
        arrays = as_array(x), as_array(y)
        return _Job(pairs).gradient(matrix_kernels.products_gradient, y.shape[1], *arrays)

    def row_statistics(self, pairs: Pairs, bounds: Tensor) -> RowStatistics:
        job, shells = _Job(pairs), bounds.shape[1] - 1
        shares = np.zeros((job.parts, len(pairs.segments), SUMS + shells + 2))
        job.run(statistics_kernels.row_statistics, shares, 2 * shells, job.squared(bounds))
        largest, partner = shares[0, :, -2].copy(), shares[0, :, -1].astype(np.int64)
        for share in shares[1:]:
            np.copyto(partner, share[:, -1], "unsafe", share[:, -2] > largest)
            np.maximum(largest, share[:, -2], out=largest)
        sums = job.tensor(_total(shares)[:, :-2])
        return RowStatistics(sums, job.tensor(largest), torch.from_numpy(partner))

    def row_statistics_gradient(self, pairs: Pairs, bounds: Tensor, weights: Tensor) -> Tensor:
        job, kernel = _Job(pairs), statistics_kernels.row_statistics_gradient
        return job.gradient(kernel, weights.shape[1], job.squared(bounds), as_array(weights))

    def strongest(self, pairs: Pairs, bounds: Tensor, count: int) -> tuple[Tensor, Tensor]:
        job, shape = _Job(pairs, both_ways=True), (len(pairs.segments), count)
        found = np.zeros(shape, np.int64), np.zeros(shape, job.dtype)
        numbers = aligned((job.parts, count, TILE), np.dtype(np.float64))
        job.run(statistics_kernels.strongest, numbers, count, job.squared(bounds), *found)
        return torch.from_numpy(found[0]), torch.from_numpy(found[1])

    def curve_sums(self, pairs: Pairs, absolute: bool) -> Tensor:
        job = _Job(pairs)
        shares = np.zeros((job.parts, len(pairs)))
        job.run(curve_kernels.curve_sums, shares, 0, absolute)
        return job.tensor(_total(shares))

    def degrees(self, lam: Tensor) -> tuple[Tensor, Tensor]:
        if not _on_kernels(lam):
            return super().degrees(lam)
        shares = _shares(lam, lam.shape[1])
        rows, cols = lam.new_zeros(lam.shape[:2]), lam.new_zeros(len(shares), *lam[:, 0].shape)
        _run_shares(memory_kernels.add_degrees, shares, lambda part: (lam, rows, cols[part]))
        return rows, cols.sum(0)

    def gram_product(self, lam: Tensor, weights: Tensor, vectors: Tensor) -> Tensor:
        done, count = lam.shape[1] // 4 * 4 if _on_kernels(lam) else 0, vectors.shape[2]
        if not done:
            return super().gram_product(lam, weights, vectors)
        shares, rows = _shares(lam, done), pad(vectors.mT, (0, 0, 0, -count % 4)).contiguous()
        sums, weights = lam.new_zeros(len(shares), *rows.shape), weights.contiguous()
        _run_shares(memory_kernels.add_gram, shares, lambda part: (lam, weights, rows, sums[part]))
        product = sums.sum(0)[:, :count].mT
        if done < lam.shape[1]:
            product += super().gram_product(lam[:, done:], weights[:, done:], vectors)
        return product

    def write_derivative(self, lam: Tensor, derivative: Derivative, out: Tensor) -> None:
        if not _on_kernels(lam):
            return super().write_derivative(lam, derivative, out)
        x, y = derivative.factors()
        tensors = lam, x.contiguous(), y.mT.contiguous(), out
        _run_shares(memory_kernels.write_derivative, _shares(lam, lam.shape[1]), lambda _: tensors)

    def top_eigenpairs(self, matrices: Tensor, count: int) -> tuple[Tensor, Tensor]:
        batch, order = matrices.shape[:2]
        if count > LANES or order > LARGEST_ORDER:
            return super().top_eigenpairs(matrices, count)
        values, vectors = matrices.new_empty(batch, count), matrices.new_empty(batch, count, order)
        errors, (precision, allowed) = np.empty(batch), BRACKET[matrices.dtype]
        arrays = as_array(matrices), values.numpy(), vectors.numpy(), errors
        shape = eigen_kernels.ROWS + order, -(-order // LANES) * LANES
        _run_in_batches(
            eigen_kernels.top_eigenpairs,
            arrays,
            20 * order**2,
            lambda: (precision, aligned(shape, errors.dtype)),
        )
        if len(failed := np.flatnonzero(~(errors <= allowed))):
            again = super().top_eigenpairs(matrices[failed], count)
            values[failed], vectors[failed] = again[0][:, :count], again[1].mT[:, :count]
        return values, vectors.mT


class _Job:
    """Packed segments, and the division of their strips among threads."""

    def __init__(self, pairs: Pairs, both_ways: bool = False) -> None:
        segments = as_array(pairs.segments)
        self.count, self.dtype, self.softening = len(segments), segments.dtype, pairs.softening
        self.packed = np.empty((FIELDS, self.count + LANES), self.dtype)
        self.scales = np.empty(len(pairs))
        pack(segments, pairs.offsets, pairs.softening, self.packed, self.scales)
        self.strips = strips = pairs.strips(TILE, both_ways)
        self.pairs = int((strips[:, 1] - strips[:, 0]) @ (strips[:, 3] - strips[:, 2]))
        self.parts = thread_count(self.pairs, len(strips))

    def run(
        self, kernel: Callable[..., None], own: ndarray | None, spare: int, *arguments: Any
    ) -> None:
        """Run a kernel on all strips. Each thread gets its item of ``own``, and spare rows.

        Which thread takes which strip is fixed, so sums are the same from run to run.
        """

        def work(part: int, strips: ndarray) -> None:
            memory, mine = workspace(self.dtype, spare), () if own is None else (own[part],)
            common = self.packed, self.scales, self.softening or None
            kernel(strips, *common, memory, *mine, *arguments)

        if self.parts == 1 and self.pairs <= PAIRS_PER_ROUND:
            return work(0, self.strips)
        # Dealing forwards and then backwards evens out the triangle of one network.
        turn = np.arange(len(self.strips)) % (2 * self.parts)
        owner = np.minimum(turn, 2 * self.parts - 1 - turn)
        rounds = -(-self.pairs // PAIRS_PER_ROUND)
        step = 2 * self.parts * -(-len(turn) // (2 * self.parts * rounds))
        starts = range(0, len(turn), step)
        for start in starts if rounds == 1 else progress(starts, "Linking pairs"):
            now, owners = self.strips[start : start + step], owner[start : start + step]
            run_parts([partial(work, k, now[owners == k]) for k in range(self.parts)])

    def add_up(
        self, kernel: Callable[..., None], width: int, spare: int, *arguments: Any
    ) -> Tensor:
        """Run a kernel that adds to sums ``(n, width)``."""
        shares = np.zeros((self.parts, self.count, width))
        self.run(kernel, shares, spare, *arguments)
        return self.tensor(_total(shares))

    def gradient(self, kernel: Callable[..., None], spare: int, *arguments: Any) -> Tensor:
        return self.add_up(kernel, 6, spare, *arguments).view(-1, 2, 3)

    def tensor(self, array: ndarray) -> Tensor:
        return torch.from_numpy(array.astype(self.dtype))

    def squared(self, bounds: Tensor) -> ndarray:
        """Distances as the kernels compare them."""
        with np.errstate(over="ignore"):
            return np.square(bounds.numpy() * self.scales[:, None]).astype(self.dtype)


def as_array(tensor: Tensor) -> ndarray:
    return tensor.contiguous().numpy(force=True)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> ndarray:
    """An empty array that starts on a cache line."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.__array_interface__["data"][0] % 64)


def workspace(dtype: np.dtype, spare: int) -> Work:
    rows = aligned((SLOTS + TILE + max(1, spare), TILE), dtype)
    return rows[:SLOTS].reshape(1, -1), rows[SLOTS : SLOTS + TILE], rows[SLOTS + TILE :]


def _total(shares: ndarray) -> ndarray:
    for share in shares[1:]:
        shares[0] += share
    return shares[0]


def _is_listed(pairs: Pairs, matrices: Tensor) -> bool:
    return matrices.shape[1:] == (1, 1) and len(pairs.segments) == 2 * len(pairs)


def _run_listed(kernel: Callable[..., None], pairs: Pairs, *per_pair: ndarray) -> None:
    listed = as_array(pairs.segments).reshape(-1, 2, 2, 3)
    _run_in_batches(
        kernel,
        (listed, *per_pair),
        PACKING_COST,
        lambda: (pairs.softening or None, workspace(listed.dtype, 1), np.empty(LANES)),
    )


def _run_in_batches(
    kernel: Callable[..., None], arrays: tuple[ndarray, ...], cost: int, rest: Callable[[], Any]
) -> None:
    """Give each thread a part of every array. An item costs as much as ``cost`` pairs."""
    count = len(arrays[0])
    step = -(-count // thread_count(count * cost, count))
    parts = ([array[start : start + step] for array in arrays] for start in range(0, count, step))
    run_parts([partial(kernel, *part, *rest()) for part in parts])


def _on_kernels(lam: Tensor) -> bool:
    return lam.numel() > SMALL and lam.is_contiguous()


def _shares(lam: Tensor, rows: int) -> list[ndarray]:
    """For each thread, strips of the first ``rows`` rows of each matrix, in multiples of four."""
    parts = thread_count(lam.numel() // 8, len(lam) * rows)
    height = 4 * -(-rows // (4 * parts)) if len(lam) < 4 * parts else rows
    tops = np.arange(0, rows, height)
    strips = np.empty((len(lam), len(tops), 3), np.int64)
    strips[..., 0], strips[..., 1] = np.arange(len(lam))[:, None], tops
    strips[..., 2] = np.minimum(tops + height, rows)
    return np.array_split(strips.reshape(-1, 3), parts)


def _run_shares(
    kernel: Callable[..., None], shares: list[ndarray], tensors: Callable[[int], tuple[Tensor, ...]]
) -> None:
    arrays = ([tensor.numpy(force=True) for tensor in tensors(part)] for part in range(len(shares)))
    run_parts([partial(kernel, share, *own) for share, own in zip(shares, arrays, strict=True)])
