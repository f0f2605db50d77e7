"""What every form of Λ can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from gemini_torch.linking.backends.protocol import Derivative
from gemini_torch.support import progress

PAIRS_PER_TILE = 2**21
FEW_VECTORS = 16  # past this, plain matrix products beat the ways that are tuned for a few
Index = Tensor | slice
# A number for each matrix of a batch ``(batch, m1, m2)`` and, if it is asked for, its derivative.
Solve = Callable[["Linking", bool], tuple[Tensor, Derivative]]


class ToleranceWarning(RuntimeWarning):
    """An approximate Λ missed its tolerance, or keeps to it only at the cost of the exact one."""


class Linking(ABC):
    """Λ ``(*, m1, m2)``. Solvers and analyses use nothing else, so they serve every subclass."""

    in_memory = False  # whether entries are at hand, or each pass over them computes them anew
    one_network = False  # whether it is known to be a network with itself, and so symmetric
    tolerance: float | None = None  # the error that an approximation aims for

    @property
    def measured_error(self) -> float:
        """The relative RMS error of a sample of rows, against the exact kernel. 0 if Λ is exact."""
        return 0.0

    def require_entries(self, purpose: str) -> None:  # noqa: B027
        """Call before visiting every entry. It raises where an approximation has too many."""

    @property
    @abstractmethod
    def shape(self) -> torch.Size: ...

    @property
    @abstractmethod
    def dtype(self) -> torch.dtype: ...

    @property
    @abstractmethod
    def device(self) -> torch.device: ...

    @property
    @abstractmethod
    def T(self) -> "Linking":
        """The transpose, of each matrix in a batch."""

    @property
    def mT(self) -> "Linking":
        return self.T

    @abstractmethod
    def __matmul__(self, right: Tensor) -> Tensor:
        """Λ times a vector ``(m2,)`` or vectors ``(*, m2, k)``."""

    def __rmatmul__(self, left: Tensor) -> Tensor:
        return self.T @ left if left.dim() == 1 else (self.T @ left.mT).mT

    @abstractmethod
    def products(self, right: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        """``(Λ @ right, Λᵀ @ left)`` in one pass, for ``(*, m2, k)`` and ``(*, m1, k)``."""

    @abstractmethod
    def degrees(self) -> tuple[Tensor, Tensor]:
        """The row sums ``(*, m1)`` and column sums ``(*, m2)`` of |Λ|, in one pass."""

    @abstractmethod
    def to_dense(self) -> Tensor:
        """The matrix, or a ``MemoryError`` if it cannot fit. Do not change it in place."""

    @abstractmethod
    def detach(self) -> "Linking": ...

    @abstractmethod
    def to(self, dtype: torch.dtype) -> "Linking": ...

    @abstractmethod
    def select(self, rows: Index, cols: Index) -> "Linking":
        """Some rows and columns. The same object for both keeps one network symmetric."""

    @abstractmethod
    def as_batch(self) -> "Linking":
        """The same with exactly one batch dimension."""

    @abstractmethod
    def as_one_network(self) -> "Linking":
        """Treat this Λ as that of a network with itself, and raise if it is not."""

    def looks_like_one_network(self) -> bool:
        return self.one_network

    @abstractmethod
    def measure(self, solve: Solve, of_dense: Callable[[Tensor], Tensor]) -> Tensor:
        """A number ``(*)`` with derivatives, by whichever of two equal ways suits this form.

        ``of_dense`` takes the dense Λ and is differentiable by itself.
        """

    def row_tiles(self, description: str | None = None) -> Iterator[tuple[slice, Tensor]]:
        """``(rows, Λ[..., rows, :])`` for consecutive strips of about two million entries.

        Do not change them in place. With a description, a long run shows its progress.
        """
        self.require_entries(description or "This analysis")
        *batch, count, width = self.shape
        height = max(1, PAIRS_PER_TILE // max(1, math.prod(batch) * width))
        tops = range(0, count, height)
        for top in progress(tops, description) if description else tops:
            rows = slice(top, min(top + height, count))
            yield rows, self.select(rows, slice(None)).to_dense()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={tuple(self.shape)}, dtype={self.dtype})"
