"""What a back end provides: every computation over pairs, for one kind of device."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.devices import decompose, precise_dtype, send
from gemini_torch.linking.pairs import Pairs

SUMS = 4  # Σ|Λ|, ΣΛ², Σ|Λ cos θ| and ΣΛ cos θ, with θ the angle between two segments
# A back end may compile other code for calls on either side of these, so the self-check does both.
FEW_PARTNERS = 2  # of each segment, as when pairs are listed one by one
MOST_HELD = 8  # results for each segment that fit in registers; more take another pass


class Derivative(NamedTuple):
    """The derivative of any of our results in Λᵢⱼ: sign(Λᵢⱼ) (αᵢ + βⱼ) + Σₖ xᵢₖ yⱼₖ.

    A kernel rebuilds it tile by tile, so that a gradient never needs Λ in memory.
    """

    alpha: Tensor  # (*, m1)
    beta: Tensor  # (*, m2)
    x: Tensor  # (*, m1, k)
    y: Tensor  # (*, m2, k)

    def factors(self) -> tuple[Tensor, Tensor]:
        """x and y, with α and β as their first columns."""
        first = torch.cat([self.alpha.unsqueeze(-1), self.x], -1)
        return first, torch.cat([self.beta.unsqueeze(-1), self.y], -1)


class RowStatistics(NamedTuple):
    """Of each segment's linking with all its partners."""

    sums: Tensor  # (n, SUMS + shells); a shell has the Σ|Λ| of the partners in it
    largest: Tensor  # (n,) the largest |Λ|
    partner: Tensor  # (n,) a segment that reaches it; any valid number where it is 0


class WholeGraphs(Protocol):
    """Kernels that take a graph through all steps at once, while it is in the cache.

    A back end need not have them. Their callers can do the same work with the methods of
    ``Backend``, and do so for higher derivatives.
    """

    def row_features(self, pairs: Pairs, bounds: ndarray) -> Tensor:
        """Compute the finished columns of ``LinkingFeatures``, where no gradient is wanted."""

    def unbalance(
        self, pairs: Pairs, is_global: bool, floor: float, with_gradient: bool
    ) -> tuple[Tensor, Tensor | None, ndarray]:
        """Give a measure ``(graphs,)``, its gradient, and the unsolved graphs, which get 0."""

    def chain_sums(self, chains: Pairs, closed: ndarray, separations: ndarray) -> Tensor:
        """Compute the columns of ``ChainLinking`` that stay within a chain. Each graph is one."""

    def chain_sums_gradient(
        self, chains: Pairs, closed: ndarray, separations: ndarray, weights: Tensor
    ) -> Tensor:
        """Compute the gradient of Σ weights·``chain_sums``."""

    def smooth_twice(self, matrices: Tensor, smoothers: Sequence[Any]) -> tuple[Tensor, Tensor]:
        """Compute K² D K² for each symmetric matrix D, and the inner product of the two."""


class Backend(ABC):
    """A subclass provides the abstract methods, and may tune the others.

    Nothing here is seen by autograd. Batches are ragged, and graphs or sets may be empty. Results
    have the dtype and device of the segments, and gradients their shape. In one network each pair
    of different segments counts once, and serves both of them.

    ``bounds`` ``(graphs, 1 + shells)`` are float64 distances between midpoints: pairs beyond the
    first do not count, and each shell reaches from the one before, exclusive, to its own.
    """

    # Solvers ask whether they have converged this often, since each time waits for the device.
    steps_per_check = 16
    whole_graphs: WholeGraphs | None = None

    @abstractmethod
    def matrix(self, pairs: Pairs, out: Tensor) -> None:
        """Write each graph's Λ to the top left of its item of the contiguous ``out``.

        ``out`` is ``(graphs, m1, m2)``, and is zero beforehand unless all graphs have that shape.
        """

    @abstractmethod
    def matrix_gradient(self, pairs: Pairs, weights: Tensor) -> Tensor:
        """The gradient of Σ weights·Λ, for weights shaped as ``out`` above, with any strides."""

    @abstractmethod
    def products(self, pairs: Pairs, vectors: Tensor, absolute: bool) -> Tensor:
        """Σⱼ Λᵢⱼ vⱼ over the partners j of each segment i, or the same with |Λ|: ``(n, k)``."""

    @abstractmethod
    def products_gradient(self, pairs: Pairs, x: Tensor, y: Tensor) -> Tensor:
        """The gradient of Σ wᵢⱼ Λᵢⱼ over pairs i < j, for x and y ``(n, 1 + k)``.

        The weights are wᵢⱼ = sign(Λᵢⱼ)(xᵢ₀ + yⱼ₀) + Σₖ xᵢₖ yⱼₖ, with k from 1.
        """

    @abstractmethod
    def row_statistics(self, pairs: Pairs, bounds: Tensor) -> RowStatistics:
        """All statistics in one pass."""

    @abstractmethod
    def row_statistics_gradient(self, pairs: Pairs, bounds: Tensor, weights: Tensor) -> Tensor:
        """The gradient of Σ weights·sums, through both Λ and the angles."""

    @abstractmethod
    def strongest(self, pairs: Pairs, bounds: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Each segment's partners ``(n, count)`` by descending |Λ|, and Λ with them.

        Where fewer link, Λ is 0 and the partner is any valid number.
        """

    def curve_sums(self, pairs: Pairs, absolute: bool) -> Tensor:
        """Each graph's sum of Λ or |Λ| over its pairs, ``(graphs,)``.

        Each set is a curve: a segment starts exactly where the one before it ends.
        """
        ones = pairs.segments.new_ones(len(pairs.segments), 1)
        rows = self.products(pairs, ones, absolute)[:, 0].to(precise_dtype(ones.device))
        graph = torch.from_numpy(pairs.graph_numbers())
        twice = rows.new_zeros(len(pairs)).index_add(0, send(graph, rows.device), rows)
        return (twice / 2).to(ones)

    # The rest works on matrices ``(batch, m1, m2)`` in memory, none of whose sizes is 0.

    def degrees(self, lam: Tensor) -> tuple[Tensor, Tensor]:
        """The row and column sums of |Λ|."""
        sizes = lam.abs()
        return sizes.sum(-1), sizes.sum(-2)

    def gram_product(self, lam: Tensor, weights: Tensor, vectors: Tensor) -> Tensor:
        """Λᵀ diag(weights) Λ times vectors ``(batch, m2, k)``."""
        return ((vectors.mT @ lam.mT * weights.unsqueeze(1)) @ lam).mT

    def write_derivative(self, lam: Tensor, derivative: Derivative, out: Tensor) -> None:
        """Write a derivative out in full."""
        alpha, beta, x, y = derivative
        torch.add(alpha.unsqueeze(2), beta.unsqueeze(1), out=out).mul_(lam.sign()).baddbmm_(x, y.mT)

    def top_eigenpairs(self, matrices: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """At least ``count`` descending eigenvalues of finite symmetric matrices, and vectors."""
        values, vectors = decompose(torch.linalg.eigh, matrices)
        return values.flip(-1), vectors.flip(-1)
