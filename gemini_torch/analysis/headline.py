"""The main numbers of one Λ: both measures of unbalance, centrality, and who carries the score."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral.modes import top_modes
from gemini_torch.spectral.solvers.ascent import align_vectors

CARRIED = 0.9  # the share of the score that its edges carry
NAMED_EDGES = 20  # up to so many edges that carry the score are few enough to name
# The name of each measure, wherever a person reads it.
TITLES = {
    "unbalance_score": "Unbalance score",
    "global_unbalance": "Global unbalance",
    "centrality_mean": "Mean centrality",
    "centrality_max": "Max centrality",
}


class EdgeTotals:
    """The numbers that follow from values per edge, which come as one tensor for each network."""

    centrality: tuple[Tensor, ...]
    shares: tuple[Tensor, ...]  # of the score's mode; together 1, or 0 if nothing links

    @property
    def centrality_mean(self) -> float:
        """The mean centrality over the edges of all networks."""
        return float(torch.cat(self.centrality).mean().nan_to_num())

    @property
    def centrality_max(self) -> float:
        return max((float(side.max()) for side in self.centrality if len(side)), default=0.0)

    @property
    def total_linking(self) -> float:
        """The sum of |Λ| over all pairs, each counted once."""
        return sum(float(side.sum()) for side in self.centrality) / 2

    @cached_property
    def score_edges(self) -> int:
        """The fewest edges whose shares of the score reach 0.9; 0 if nothing links."""
        return int(count_carriers(torch.cat(self.shares))) if self.shares else 0


@dataclass(frozen=True)
class Headline(EdgeTotals):
    """Both measures of unbalance, and each edge's centrality and share of the score."""

    unbalance_score: float
    global_unbalance: float
    centrality: tuple[Tensor, ...]
    shares: tuple[Tensor, ...]


def headline(lam: Linking, bipartite: bool) -> Headline:
    """Compute the main numbers of one Λ, without gradients."""
    sides = 2 if bipartite else 1
    if 0 in lam.shape:
        return Headline(0.0, 0.0, lam.degrees()[:sides], lam.degrees()[:sides])
    modes = top_modes(lam.as_batch(), bipartite, vectors=True)
    score, (rows, cols) = float(modes.score()), (side[0] for side in modes.weights())
    degrees = modes.degrees[0][0], modes.degrees[1][0]
    del modes  # its vectors may be large
    whole = float(align_vectors(lam, degrees, bipartite, lam.tolerance).value)
    return Headline(score, whole, degrees[:sides], (rows, cols) if bipartite else (rows + cols,))


def count_carriers(shares: Tensor) -> Tensor:
    """The fewest of the shares ``(*, m)`` that reach 0.9 of their sum; 0 if all are 0.

    >>> count_carriers(torch.tensor([0.05, 0.6, 0.35]))
    tensor(2)
    """
    total = shares.sum(-1, keepdim=True)
    short = shares.sort(descending=True).values.cumsum(-1) < (CARRIED - 1e-9) * total
    return short.sum(-1) + (total.squeeze(-1) > 0)
