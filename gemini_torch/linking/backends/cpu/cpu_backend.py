"""The CPU back end: from tensors to the kernels, spread over threads, and back."""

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
from gemini_torch.linking.backends.cpu.job import Job, add_shares
from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import TILE
from gemini_torch.linking.backends.cpu.threads import run_parts, thread_count
from gemini_torch.linking.backends.cpu.whole_graphs import WholeGraphKernels
from gemini_torch.linking.backends.cpu.workspace import aligned, as_array, workspace
from gemini_torch.linking.backends.protocol import Backend, Derivative, RowStatistics
from gemini_torch.linking.pairs import Pairs

PACKING_COST = 50  # a listed pair is packed on its own, which takes as long as this many in a tile
SMALL = 2**16  # entries of a Λ in memory; below this torch is as quick
LARGEST_ORDER = 400  # of an eigenproblem, past which LAPACK's blocking wins
# How closely eigenvalues are bracketed, and the residual past which LAPACK takes over.
BRACKET = {torch.float32: (1e-10, 1e-8), torch.float64: (1e-15, 1e-13)}


class CpuBackend(Backend):
    steps_per_check = 1
    whole_graphs = WholeGraphKernels()

    def matrix(self, pairs: Pairs, out: Tensor) -> None:
        if _is_listed(pairs, out):
            _run_listed(matrix_kernels.listed_pairs, pairs, out.numpy().reshape(-1))
        else:
            Job(pairs).run(matrix_kernels.matrix, None, 0, pairs.blocks(), out.numpy())

    def matrix_gradient(self, pairs: Pairs, weights: Tensor) -> Tensor:
        if _is_listed(pairs, weights):
            out = pairs.segments.new_empty(pairs.segments.shape)
            arrays = as_array(weights).reshape(-1), out.numpy().reshape(-1, 12)
            _run_listed(matrix_kernels.listed_gradient, pairs, *arrays)
            return out
        # The gradient of a sum is one row, repeated without being stored; leave it so.
        stored = weights[:, :1] if weights.stride(1) == 0 else weights
        factors = stored.contiguous().expand_as(weights).numpy(force=True)
        return Job(pairs).gradient(matrix_kernels.matrix_gradient, 0, pairs.blocks(), factors)

    def products(self, pairs: Pairs, vectors: Tensor, absolute: bool) -> Tensor:
        count, arguments = vectors.shape[1], (as_array(vectors), absolute)
        return Job(pairs).add_up(matrix_kernels.products, count, 2 * count, *arguments)

    def products_gradient(self, pairs: Pairs, x: Tensor, y: Tensor) -> Tensor:
        arrays = as_array(x), as_array(y)
        return Job(pairs).gradient(matrix_kernels.products_gradient, y.shape[1], *arrays)

    def row_statistics(self, pairs: Pairs, bounds: Tensor) -> RowStatistics:
        table, partner = Job(pairs).statistics(bounds.numpy())
        found = np.delete(table, 1, 1), table[:, 1].copy(), partner
        return RowStatistics(*map(torch.from_numpy, found))

    def row_statistics_gradient(self, pairs: Pairs, bounds: Tensor, weights: Tensor) -> Tensor:
        job, kernel = Job(pairs), statistics_kernels.row_statistics_gradient
        return job.gradient(
            kernel, weights.shape[1], job.squared(bounds.numpy()), as_array(weights)
        )

    def strongest(self, pairs: Pairs, bounds: Tensor, count: int) -> tuple[Tensor, Tensor]:
        job, shape = Job(pairs, both_ways=True), (len(pairs.segments), count)
        found = np.zeros(shape, np.int64), np.zeros(shape, job.dtype)
        numbers = aligned((job.parts, count, TILE), np.dtype(np.float64))
        job.run(statistics_kernels.strongest, numbers, count, job.squared(bounds.numpy()), *found)
        return torch.from_numpy(found[0]), torch.from_numpy(found[1])

    def curve_sums(self, pairs: Pairs, absolute: bool) -> Tensor:
        job = Job(pairs)
        shares = np.zeros((job.parts, len(pairs)))
        job.run(curve_kernels.curve_sums, shares, 0, absolute)
        return job.tensor(add_shares(shares))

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
