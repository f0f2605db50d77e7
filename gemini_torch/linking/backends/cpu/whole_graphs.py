"""From tensors to the kernels that take one whole graph at a time, and back."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.backends.cpu import (
    chain_kernels,
    eigen_kernels,
    smoothing_kernels,
    unbalance_kernels,
)
from gemini_torch.linking.backends.cpu.graph_solvers import COLUMNS, STEPS
from gemini_torch.linking.backends.cpu.job import Job
from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import FIELDS, TILE
from gemini_torch.linking.backends.cpu.threads import run_parts, thread_count
from gemini_torch.linking.backends.cpu.unbalance_kernels import LARGEST
from gemini_torch.linking.backends.cpu.workspace import as_array, own_workspace, scratch
from gemini_torch.linking.pairs import Pairs

_DOUBLE = np.dtype(np.float64)
_ONE_GRAPH = np.zeros(1, np.int64)


class WholeGraphKernels:
    """The CPU's ``WholeGraphs``."""

    def row_features(self, pairs: Pairs, bounds: ndarray) -> Tensor:
        table = Job(pairs).statistics(bounds)[0]
        norms = table[:, 2]
        np.sqrt(norms, norms)
        return torch.from_numpy(table)

    def unbalance(
        self, pairs: Pairs, is_global: bool, floor: float, with_gradient: bool
    ) -> tuple[Tensor, Tensor | None, ndarray]:
        segments, offsets = as_array(pairs.segments), pairs.offsets
        dtype, splits = segments.dtype, offsets[:-1] if pairs.splits is None else pairs.splits
        values, unsolved = np.zeros(len(pairs), dtype), np.zeros(len(pairs), np.bool_)
        gradient = np.zeros((len(segments) if with_gradient else 0, 6), dtype)
        batch = segments, offsets, splits, pairs.splits is not None

        def work(graphs: ndarray, longest: int) -> None:
            width = _whole_lanes(min(longest, LARGEST))
            memory = (
                own_workspace(dtype, 1),
                scratch("graph", (width + unbalance_kernels.ROWS, width + LANES), dtype),
                scratch("tridiagonal", (2, eigen_kernels.ROWS, STEPS + LANES), _DOUBLE),
                scratch("sums", (width, 6), _DOUBLE),
            )
            options = pairs.softening or None, is_global, floor, _noise(dtype)
            unbalance_kernels.unbalance(graphs, batch, *options, memory, values, gradient, unsolved)

        _share_out(work, offsets)
        slopes = torch.from_numpy(gradient).view(-1, 2, 3) if with_gradient else None
        return torch.from_numpy(values), slopes, unsolved.nonzero()[0]

    def chain_sums(self, chains: Pairs, closed: ndarray, separations: ndarray) -> Tensor:
        bands = len(separations) + 1 if len(separations) else 0
        out = chains.segments.new_empty(chains.offsets[-1], 5 + 2 * bands)
        _along_chains(chain_kernels.chain_sums, chains, closed, separations, out.numpy())
        return out

    def chain_sums_gradient(
        self, chains: Pairs, closed: ndarray, separations: ndarray, weights: Tensor
    ) -> Tensor:
        sums = np.zeros((len(weights), 6))
        kernel = chain_kernels.chain_sums_gradient
        _along_chains(kernel, chains, closed, separations, as_array(weights), sums)
        return torch.from_numpy(sums).to(weights.dtype).view(-1, 2, 3)

    def smooth_twice(self, matrices: Tensor, smoothers: Sequence[Any]) -> tuple[Tensor, Tensor]:
        given = as_array(matrices)
        out, norms = np.empty_like(given), np.empty(len(given))

        def work(graphs: ndarray, width: int) -> None:
            half = scratch("graph", (width, width), given.dtype)
            rows = scratch("sums", (3 * width, LANES), _DOUBLE)
            for k in graphs:
                factors = tuple(smoothers[k])
                norms[k] = smoothing_kernels.smooth_twice(given[k], factors, half, rows, out[k])

        _share_out(work, np.arange(len(given) + 1) * given.shape[1])
        return torch.from_numpy(out), torch.from_numpy(norms.clip(0).astype(given.dtype))


def _along_chains(
    kernel: Callable[..., None],
    chains: Pairs,
    closed: ndarray,
    separations: ndarray,
    *rest: ndarray,
) -> None:
    segments = as_array(chains.segments)
    dtype, batch = segments.dtype, (segments, chains.offsets, closed, separations)

    def work(graphs: ndarray, longest: int) -> None:
        width, rows = _whole_lanes(longest) + LANES, chain_kernels.ROWS + 4 * (len(separations) + 1)
        memory = (
            own_workspace(dtype, 1),
            scratch("graph", (chain_kernels.KEPT_TILES + 1, TILE, TILE), dtype),
            scratch("packed", (FIELDS, width), dtype),
            scratch("sums", (rows, width), _DOUBLE),
        )
        kernel(graphs, batch, chains.softening or None, memory, *rest)

    _share_out(work, chains.offsets)


def _share_out(work: Callable[[ndarray, int], None], offsets: ndarray) -> None:
    """Call ``work(graphs, most edges)`` on each thread, with about equally many pairs."""
    if len(offsets) == 2:
        return work(_ONE_GRAPH, int(offsets[1]))
    sizes = np.diff(offsets)
    parts, order = thread_count(int(sizes @ sizes), len(sizes)), np.argsort(-sizes, kind="stable")
    shares = [order[part::parts].copy() for part in range(parts)]
    run_parts([partial(work, share, int(sizes[share[0]])) for share in shares if len(share)])


def _whole_lanes(count: int) -> int:
    return max(1, -(-count // LANES)) * LANES


@cache
def _noise(dtype: np.dtype) -> ndarray:
    """Make the fixed start of both solvers."""
    return np.random.default_rng(0).normal(size=(COLUMNS, LARGEST)).astype(dtype)
