"""The intrinsic negative pairs: those that an optimal orientation cannot make positive."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gemini_torch.analysis.orientation.optimal import Orientation
from gemini_torch.linking.matrices.choice import Matrix, as_linking

NEGATIVE_MARKS = (-0.05, -0.1)  # the paper's, for a strong and a very strong pair
MAX_PAIRS = 100_000


@dataclass(frozen=True)
class NegativePairs:
    """Pairs of edges whose oriented linking is below a limit, the most negative first."""

    below: float
    count: int  # of all such pairs, listed or not
    rows: Tensor
    cols: Tensor
    linking: Tensor
    most_negative: tuple[Tensor, Tensor]  # each row's and each column's lowest entry, or 0

    @property
    def implicated(self) -> tuple[Tensor, Tensor]:
        """The rows and the columns that are in any of the pairs."""
        rows, cols = ((lowest < self.below).nonzero().squeeze(1) for lowest in self.most_negative)
        return rows, cols


def negative_pairs(
    lam: Matrix, orientation: Orientation, below: float = NEGATIVE_MARKS[0], limit: int = MAX_PAIRS
) -> NegativePairs:
    """The pairs whose linking stays under ``below`` after flipping edges, in one pass over Λ.

    Only the ``limit`` strongest are listed. One network lists each pair once, lower edge first.

    >>> from gemini_torch.analysis import optimal_orientation
    >>> lam = torch.tensor([[1.0, -2.0], [3.0, 4.0]])
    >>> negative_pairs(lam, optimal_orientation(lam)).linking
    tensor([-1.])
    """
    lam = as_linking(lam, batched=False).detach()
    check_below(below)
    if limit < 0:
        raise ValueError(f"limit must not be negative, got {limit}")
    x, y = (signs.to(lam.dtype) for signs in (orientation.rows, orientation.cols))
    if (len(x), len(y)) != tuple(lam.shape):
        raise ValueError(f"orientation is for {len(x)} × {len(y)} edges, not {tuple(lam.shape)}")
    row_lowest, col_lowest = torch.zeros_like(x), torch.zeros_like(y)
    count, pairs, linking = 0, x.new_empty(0, 2, dtype=torch.int64), x[:0]
    for rows, tile in lam.row_tiles("Negative pairs") if len(y) else ():
        oriented = (tile * y).mul_(x[rows, None])
        row_lowest[rows] = oriented.amin(1).clamp_max(0)
        col_lowest = col_lowest.minimum(oriented.amin(0))
        chosen = oriented < below
        found = (chosen if orientation.bipartite else chosen.triu(rows.start + 1)).nonzero()
        count += len(found)
        linking = torch.cat([linking, oriented[found[:, 0], found[:, 1]]])
        found[:, 0] += rows.start
        strongest = linking.argsort(stable=True)[:limit]
        pairs, linking = torch.cat([pairs, found])[strongest], linking[strongest]
    return NegativePairs(below, count, pairs[:, 0], pairs[:, 1], linking, (row_lowest, col_lowest))


def check_below(below: float) -> None:
    if not -torch.inf < below <= 0:
        raise ValueError(f"the limit for negative pairs must be 0 or less, got {below}")
