"""Λ as an operator that is recomputed whenever it is applied."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from gemini_torch.linking import passes
from gemini_torch.linking.autograd import dense_matrix
from gemini_torch.linking.checks import check_float, check_sets
from gemini_torch.linking.memory import dense_bytes, memory_budget

PAIRS_PER_TILE = 2**21


class LinkingOperator:
    """The matrix ``linking_matrix(a, b)``, never stored.

    Each product is one pass over all pairs, in memory proportional to the number of edges, and so
    is ``backward()``. Second derivatives and ``torch.func`` transforms form the dense matrix.

    Args:
        a: segments ``(*, m1, 2, 3)``.
        b: segments ``(*, m2, 2, 3)``. Without it Λ is ``a`` with itself, and a pass computes each
            pair once.

    >>> a, b = torch.rand(5, 2, 3), torch.rand(7, 2, 3)
    >>> op = LinkingOperator(a, b)
    >>> op.shape, (op @ torch.ones(7)).shape, (op.T @ torch.ones(5, 2)).shape
    (torch.Size([5, 7]), torch.Size([5]), torch.Size([7, 2]))
    """

    def __init__(self, a: Tensor, b: Tensor | None = None) -> None:
        self.a, self.b = check_sets(a, b)

    @property
    def shape(self) -> torch.Size:
        return torch.Size((*self.a.shape[:-2], self.columns.shape[-3]))

    @property
    def dtype(self) -> torch.dtype:
        return self.a.dtype

    @property
    def device(self) -> torch.device:
        return self.a.device

    @property
    def columns(self) -> Tensor:
        """The segments of the columns: ``b``, or ``a`` for one network."""
        return self.a if self.b is None else self.b

    @property
    def T(self) -> "LinkingOperator":
        """The transpose, of each matrix in a batch."""
        return self if self.b is None else LinkingOperator(self.b, self.a)

    mT = T

    def __repr__(self) -> str:
        return f"LinkingOperator(shape={tuple(self.shape)}, dtype={self.dtype})"

    def to_dense(self) -> Tensor:
        """The stored matrix, or a ``MemoryError`` if it cannot fit."""
        return dense_matrix(self.a, self.b)

    def detach(self) -> "LinkingOperator":
        return LinkingOperator(self.a.detach(), None if self.b is None else self.b.detach())

    def row_tiles(self) -> Iterator[tuple[slice, Tensor]]:
        """``(rows, Λ[..., rows, :])`` for consecutive strips of about two million entries."""
        height = max(1, PAIRS_PER_TILE // max(1, math.prod(self.columns.shape[:-2])))
        for top in range(0, self.shape[-2], height):
            rows = slice(top, min(top + height, self.shape[-2]))
            yield rows, dense_matrix(self.a[..., rows, :, :], self.columns)

    def __matmul__(self, right: Tensor) -> Tensor:
        """Λ times a vector ``(m2,)`` or vectors ``(*, m2, k)``."""
        if isinstance(right, Tensor) and right.dim() == 1:
            return (self @ right.unsqueeze(-1)).squeeze(-1)
        right = self._check_vectors("right", right, self.shape[-1], "k")
        left = right if self.b is None else right.new_zeros(*self.shape[:-1], right.shape[-1])
        return passes.products(self.a, self.b, right, left)[0]

    def __rmatmul__(self, left: Tensor) -> Tensor:
        return self.T @ left if left.dim() == 1 else (self.T @ left.mT).mT

    def products(self, right: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        """``(Λ @ right, Λᵀ @ left)`` in one pass, for ``(*, m2, k)`` and ``(*, m1, k)``."""
        right = self._check_vectors("right", right, self.shape[-1], "k")
        left = self._check_vectors("left", left, self.shape[-2], right.shape[-1])
        if self.b is None:
            rows, cols = (self @ torch.cat([right, left], -1)).tensor_split(2, -1)
        else:
            rows, cols = passes.products(self.a, self.b, right, left)
        return rows, cols

    def degrees(self) -> tuple[Tensor, Tensor]:
        """The row sums ``(*, m1)`` and column sums ``(*, m2)`` of |Λ|, in one pass."""
        rows, cols = passes.degrees(self.a, self.b)
        return rows, cols

    def _check_vectors(self, name: str, vectors: Tensor, *trailing: str | int) -> Tensor:
        checked = check_float(name, vectors, *trailing)
        if checked.dtype != self.dtype:
            raise TypeError(f"{name} must have the dtype of Λ, {self.dtype}, got {vectors.dtype}")
        if vectors.device != self.device:
            raise ValueError(f"{name} must be on Λ's device, {self.device}, got {vectors.device}")
        if vectors.shape[:-2] not in ((), self.shape[:-2]):
            raise ValueError(
                f"{name} must have no batch dimensions or those of Λ, {tuple(self.shape[:-2])}, "
                f"got shape {tuple(vectors.shape)}"
            )
        return checked.expand(*self.shape[:-2], -1, -1)


def matrix_or_operator(a: Tensor, b: Tensor | None = None) -> Tensor | LinkingOperator:
    """The dense Λ if it fits the memory budget, and otherwise the operator."""
    operator = LinkingOperator(a, b)
    fits = dense_bytes(operator.a, operator.b) <= memory_budget()
    return operator.to_dense() if fits else operator
