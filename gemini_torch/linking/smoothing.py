"""The size of a symmetric matrix over the edges of a graph, after smoothing along the graph.

With B the node-by-edge incidence matrix, the smoothing is K = (I + τ BᵀB)⁻¹. K is dense, but it
equals I − Bᵀ (BBᵀ + I/τ)⁻¹ B, and the graph Laplacian BBᵀ has a sparse factorisation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from scipy.sparse import csc_array, csr_array, eye_array, tril
from scipy.sparse.linalg import splu, spsolve_triangular
from torch import Tensor

from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.devices import send

# Beyond this, float64 loses I/τ beside the Laplacian. K has long reached its limit by then.
LARGEST_SMOOTHING = 1e13


class Smoother(NamedTuple):
    """BBᵀ + I/τ of one graph as L D Lᵀ, with its nodes renumbered so that L stays sparse."""

    ends: ndarray  # (2, m) the nodes of each edge
    starts: ndarray  # (nodes + 1,) where each column of L starts in the next two
    rows: ndarray  # of the entries below the diagonal
    entries: ndarray
    inverse_pivots: ndarray  # (nodes,) the diagonal of D⁻¹

    @classmethod
    def of(cls, ends: ndarray, smoothing: float) -> "Smoother":
        """Factorise for the edges ``(2, m)`` and a positive τ."""
        if not ends.size:
            return cls(ends, *np.empty((4, 0)))
        ends = np.unique(ends, return_inverse=True)[1].reshape(2, -1)
        incidence = _incidence(ends)
        shift = eye_array(incidence.shape[0]) / min(smoothing, LARGEST_SMOOTHING)
        matrix = (incidence @ incidence.T + shift).tocsc()
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        lower = tril(factors.L, -1, "csc")
        ends, starts, rows = (
            np.ascontiguousarray(numbers, np.int64)
            for numbers in (factors.perm_c[ends], lower.indptr, lower.indices)
        )
        return cls(ends, starts, rows, lower.data, 1 / factors.U.diagonal())

    def dense(self, width: int) -> ndarray:
        """Write K out in full, padded with zeros to ``(width, width)``."""
        nodes, size = len(self.inverse_pivots), self.ends.shape[1]
        lower = csc_array((self.entries, self.rows, self.starts), shape=(nodes, nodes)).tocsr()
        half = spsolve_triangular(lower, _incidence(self.ends).toarray(), unit_diagonal=True)
        return np.pad(np.eye(size) - half.T * self.inverse_pivots @ half, (0, width - size))


def smoothed_norms(matrices: Tensor, smoothers: Sequence[Smoother]) -> Tensor:
    """Compute ‖K D K‖² for symmetric matrices D ``(graphs, w, w)`` that are padded with zeros."""

    def by_dense_products(matrices: Tensor) -> Tensors:
        distinct = {id(each): each for each in smoothers}
        filled = {key: each.dense(matrices.shape[1]) for key, each in distinct.items()}
        stacked = torch.from_numpy(np.stack([filled[id(each)] for each in smoothers]))
        smoothing = send(stacked, matrices.device, matrices.dtype)
        return (exact_matmul(exact_matmul(smoothing, matrices), smoothing).square().sum((1, 2)),)

    if (kernels := backend_for(matrices.device).whole_graphs) is None:
        return by_dense_products(matrices)[0]

    def by_sparse_solves() -> tuple[Tensors, PullBack]:
        # ‖K D K‖² is the inner product of D with K² D K², which is also half its gradient.
        twice, norms = kernels.smooth_twice(matrices, smoothers)
        return (norms,), lambda grad: (twice * (2 * grad).view(-1, 1, 1),)

    return differentiable(by_sparse_solves, by_dense_products, matrices)[0]


def _incidence(ends: ndarray) -> csr_array:
    edges = np.arange(ends.shape[1])
    return csr_array((np.repeat([-1.0, 1.0], len(edges)), (ends.ravel(), np.tile(edges, 2))))
