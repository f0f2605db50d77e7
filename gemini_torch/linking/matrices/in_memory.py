"""Λ as a tensor in memory."""

from collections.abc import Callable

import torch
from torch import Tensor

from gemini_torch.linking.autograd.dense import flat_batch
from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.autograd.registration import full_precision, is_transformed
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.checks import check_square, has_values
from gemini_torch.linking.devices import converted
from gemini_torch.linking.matrices.interface import FEW_VECTORS, Index, Linking, Solve


class StoredLinking(Linking):
    """A checked tensor ``(*, m1, m2)``, behind the common interface."""

    in_memory = True

    def __init__(self, matrix: Tensor, one_network: bool = False) -> None:
        self.matrix, self.one_network = matrix, one_network

    @property
    def shape(self) -> torch.Size:
        return self.matrix.shape

    @property
    def dtype(self) -> torch.dtype:
        return self.matrix.dtype

    @property
    def device(self) -> torch.device:
        return self.matrix.device

    @property
    def T(self) -> "StoredLinking":
        return self if self.one_network else StoredLinking(self.matrix.mT)

    def __matmul__(self, right: Tensor) -> Tensor:
        if right.dim() == 1 or right.shape[-1] > FEW_VECTORS:
            return exact_matmul(self.matrix, right)
        # With a few vectors, BLAS is quickest when they come first and Λ is read along its rows.
        return exact_matmul(right.mT, self.matrix if self.one_network else self.matrix.mT).mT

    def products(self, right: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        return self @ right, self.T @ left

    def degrees(self) -> tuple[Tensor, Tensor]:
        lam = self.matrix
        if lam.requires_grad or is_transformed() or not has_values(lam) or not lam.numel():
            sizes = lam.abs()
            return sizes.sum(-1), sizes.sum(-2)
        rows, cols = backend_for(lam.device).degrees(flat_batch(lam, 2))  # spares a copy of Λ
        return rows.view(lam.shape[:-1]), cols.view(lam.mT.shape[:-1])

    def to_dense(self) -> Tensor:
        return self.matrix

    def detach(self) -> "StoredLinking":
        return StoredLinking(self.matrix.detach(), self.one_network)

    def to(self, dtype: torch.dtype) -> "StoredLinking":
        return StoredLinking(converted(self.matrix, dtype), self.one_network)

    def select(self, rows: Index, cols: Index) -> "StoredLinking":
        part = self.matrix[..., rows, :][..., cols]
        return StoredLinking(part, self.one_network and rows is cols)

    def as_batch(self) -> "StoredLinking":
        return StoredLinking(flat_batch(self.matrix, 2), self.one_network)

    def as_one_network(self) -> "StoredLinking":
        check_square(self.matrix)
        if self.one_network or not self._can_be_read():
            return self
        if not self._is_symmetric():
            raise ValueError("lam must be symmetric when bipartite=False, as linking_matrix(a) is")
        return StoredLinking(self.matrix, True)

    def looks_like_one_network(self) -> bool:
        if self.shape[-1] != self.shape[-2] or self.shape[-1] < 3 or not self._can_be_read():
            return False
        lam = self.matrix.detach()
        return not lam.diagonal(0, -2, -1).any() and self._is_symmetric() and bool(lam.any())

    def measure(self, solve: Solve, of_dense: Callable[[Tensor], Tensor]) -> Tensor:
        return of_dense(self.matrix)

    def _can_be_read(self) -> bool:
        return has_values(self.matrix) and not is_transformed()

    def _is_symmetric(self) -> bool:
        """Test symmetry cheaply, by comparing Λv with Λᵀv for one vector."""
        lam, count = self.matrix.detach(), self.shape[-1]
        probe = torch.arange(1, count + 1, dtype=self.dtype, device=self.device).square().sin()
        with full_precision(lam):
            image, other = probe @ lam, lam @ probe
        return not ((other - image).norm(dim=-1) > 1e-3 * image.norm(dim=-1)).any()
