"""Measure many corners Λ[:cut, cut:] of one network's Λ at once.

With the edges sorted by an attribute, each threshold's Λ is such a corner. Neighbouring corners
nearly coincide, so one matrix product advances the solvers of them all.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from gemini_torch.analysis.headline import count_carriers
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral.laplacian import inverse_root
from gemini_torch.spectral.solvers.ascent import align_vectors
from gemini_torch.spectral.solvers.columnwise import largest_eigenpairs

CUTS_AT_ONCE = 64
ENTRIES_AT_ONCE = 2**21  # cuts times edges; the solver keeps some tens of vectors of this size
GLOBAL_TOLERANCE = 1e-4


def cuts_at_once(edges: int) -> int:
    return max(8, min(CUTS_AT_ONCE, ENTRIES_AT_ONCE // max(1, edges)))


class Corners:
    """The corners for some ascending cuts. Each result has one entry per cut."""

    def __init__(self, lam: Linking, cuts: Tensor) -> None:
        self.size, self.first, last = lam.shape[0], int(cuts[0]), int(cuts[-1])
        self.block = lam.select(slice(last), slice(self.first, None))  # holds them all
        edges = torch.arange(self.size, device=cuts.device).unsqueeze(1)
        high, low = (edges[:last] < cuts).double(), (edges[self.first :] >= cuts).double()
        # The degrees (edges, cuts) are 0 outside a corner, which confines vectors to it.
        self.row_sums, self.col_sums = torch.zeros_like(high), torch.zeros_like(low)
        for rows, tile in self.block.row_tiles():
            sizes = tile.abs()
            self.row_sums[rows] = sizes @ low * high[rows]
            self.col_sums.addmm_(sizes.T, high[rows])
        self.col_sums *= low

    def centrality(self) -> tuple[Tensor, Tensor]:
        """Its mean and its maximum, over the edges of both sides."""
        most = torch.maximum(self.row_sums.amax(0), self.col_sums.amax(0))
        return 2 * self.row_sums.sum(0) / self.size, most

    def score_and_edges(self) -> tuple[Tensor, Tensor]:
        """The unbalance score, and how many edges carry it. At a tie, one mode is counted."""
        left, right = inverse_root(self.row_sums).square(), inverse_root(self.col_sums)

        def gram(vectors: Tensor) -> Tensor:
            return (self.block.T @ (self.block @ (right * vectors)).mul_(left)).mul_(right)

        noise = torch.randn(self.size, 1, generator=torch.Generator().manual_seed(0), device="cpu")
        squares, v = largest_eigenpairs(gram, noise[self.first :].to(right) * (right > 0))
        sides = (self.block @ (right * v)).square_().mul_(left), v.square()
        shares = torch.cat([side / side.sum(0).clamp_min(1e-300) for side in sides])
        score = 1 - squares.sqrt()
        score = score.masked_fill((score < 1e-14) | (self.row_sums.sum(0) == 0), 0)
        return score, count_carriers(shares.T).to(score)

    def global_unbalance(self) -> Tensor:
        """In single precision, which is ample for its solver's tolerance and twice as quick."""
        degrees = self.row_sums.T.float().contiguous(), self.col_sums.T.float().contiguous()
        batch = _Repeated(self.block.to(torch.float32), len(degrees[0]))
        return align_vectors(batch, degrees, True, GLOBAL_TOLERANCE).value.double()


class _Repeated(NamedTuple):
    """A batch of copies of one matrix, multiplied in a single product."""

    block: Linking
    copies: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, *self.block.shape

    @property
    def T(self) -> "_Repeated":
        return _Repeated(self.block.T, self.copies)

    def __matmul__(self, vectors: Tensor) -> Tensor:
        product = self.block @ vectors.mT.flatten(0, 1).T
        return product.T.unflatten(0, (self.copies, -1)).mT
