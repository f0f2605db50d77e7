"""The measures of unbalance and the centrality at every threshold on an edge attribute.

With the edges sorted by the attribute, each threshold's Λ is a corner Λ[:cut, cut:] of the whole.
Neighbouring corners nearly coincide, so one matrix product advances the solvers of them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.headline import count_carriers
from gemini_torch.analysis.placement import Device, on_device
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.networks.edges import (
    attribute_key,
    check_thresholds,
    distinct_network,
    edge_values,
    select_edges,
)
from gemini_torch.networks.linking import precise_linking
from gemini_torch.spectral.laplacian import inverse_root
from gemini_torch.spectral.solvers.ascent import align_vectors
from gemini_torch.spectral.solvers.columnwise import largest_eigenpairs
from gemini_torch.support import progress

MAX_THRESHOLDS = 1000
CUTS_AT_ONCE = 64
ENTRIES_AT_ONCE = 2**21  # cuts times edges; the solver keeps some tens of vectors of this size
GLOBAL_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Sweep:
    """The measures of a network at each threshold. Mean and max run over both sets of edges."""

    attribute: str
    thresholds: Tensor
    high_edges: Tensor  # how many edges lie above the threshold
    low_edges: Tensor
    unbalance_score: Tensor
    centrality_mean: Tensor
    centrality_max: Tensor
    possible_thresholds: int  # how many different splits the attribute allows
    global_unbalance: Tensor | None = None  # if it was asked for
    score_edges: Tensor | None = None  # the fewest edges that carry 90% of the score
    softening: float = 0.0


def threshold_sweep(
    data: Data,
    thresholds: Sequence[float] | Tensor | None = None,
    attribute: str = "radius",
    max_thresholds: int = MAX_THRESHOLDS,
    *,
    softening: float = 0.0,
    with_global: bool = False,
    device: Device = None,
) -> Sweep:
    """Split a network into its edges above a threshold and the rest, and score every split.

    Λ is computed once if it fits the memory budget, and is otherwise never stored.

    Args:
        data: a network, which may be a zone or a ``branch_network``.
        thresholds: by default every distinct value but the largest, which splits nothing off.
        attribute: ``"radius"``, ``"length"`` or any other numeric edge attribute.
        max_thresholds: the cap on the default thresholds, met by spacing them evenly in rank.
        softening: a length, as for ``linking_matrix``.
        with_global: also find the global unbalance, which takes several times as long.
        device: where to compute; by default where the network is.
    """
    data = distinct_network(on_device(data, device))
    values = edge_values(data, attribute)
    chosen = sweep_thresholds(data, thresholds, attribute, max_thresholds)
    low_edges = torch.searchsorted(values.sort().values, chosen.to(values), right=True)
    high_edges = len(values) - low_edges
    ranked = select_edges(data, values.argsort(descending=True, stable=True))
    lam = precise_linking(ranked, softening=softening)
    cuts, positions = high_edges.unique(return_inverse=True)
    parts = []
    for group in progress(cuts.split(cuts_at_once(len(values))), "Groups of thresholds"):
        corners = Corners(lam, group)
        rows = [*corners.score_and_edges(), *corners.centrality()]
        parts.append(torch.stack([*rows, corners.global_unbalance()] if with_global else rows))
    score, carriers, mean, most, *whole = torch.cat(parts, 1)[:, positions]
    return Sweep(
        *(attribute_key(data, attribute).removeprefix("edge_"), chosen, high_edges, low_edges),
        *(score, mean, most, len(values.unique()) - 1),
        global_unbalance=whole[0] if with_global else None,
        score_edges=carriers.long(),
        softening=softening,
    )


def sweep_thresholds(
    data: Data, thresholds: Sequence[float] | Tensor | None, attribute: str, max_thresholds: int
) -> Tensor:
    """The thresholds that :func:`threshold_sweep` takes for these arguments, checked."""
    values = edge_values(data, attribute)
    if thresholds is None:
        if max_thresholds < 1:
            raise ValueError(f"max_thresholds must be at least 1, got {max_thresholds}")
        chosen = values.unique()[:-1].double().cpu()
        if len(chosen) > max_thresholds:
            ranks = np.linspace(0, len(chosen) - 1, max_thresholds).round().astype(np.int64)
            chosen = chosen[torch.from_numpy(ranks)]
    else:
        chosen = torch.as_tensor(thresholds, dtype=torch.float64, device="cpu")
        if chosen.dim() != 1 or not len(chosen):
            raise ValueError(f"thresholds must list one or more numbers, got {thresholds}")
    check_thresholds(values, chosen, attribute)
    return chosen.to(values.device)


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
