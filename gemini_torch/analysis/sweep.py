"""The score and the centrality at every threshold on an edge attribute.

With the edges sorted by the attribute, each threshold's Λ is a corner of the network's own Λ.
Neighbouring corners nearly coincide, so one matrix product advances the solvers of many at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import Data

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
from gemini_torch.spectral.solvers.columnwise import largest_eigenvalues
from gemini_torch.support import progress

MAX_THRESHOLDS = 1000
THRESHOLDS_AT_ONCE = 64


@dataclass(frozen=True)
class Sweep:
    """One entry per threshold. Mean and max run over the edges of both sets."""

    attribute: str
    thresholds: Tensor
    high_edges: Tensor  # how many edges lie above the threshold
    low_edges: Tensor
    unbalance_score: Tensor
    centrality_mean: Tensor
    centrality_max: Tensor
    possible_thresholds: int  # how many different splits the attribute allows


def threshold_sweep(
    data: Data,
    thresholds: Sequence[float] | Tensor | None = None,
    attribute: str = "radius",
    max_thresholds: int = MAX_THRESHOLDS,
) -> Sweep:
    """Split a network into its edges above a threshold and the rest, and score every split.

    Λ is computed once if it fits the memory budget, and is otherwise never stored.

    Args:
        data: a network, which may be a zone or a ``branch_network``.
        thresholds: by default every distinct value but the largest, which splits nothing off.
        attribute: ``"radius"``, ``"length"`` or any other numeric edge attribute.
        max_thresholds: the cap on the default thresholds, met by spacing them evenly in rank.
    """
    data = distinct_network(data)
    values = edge_values(data, attribute)
    chosen = sweep_thresholds(data, thresholds, attribute, max_thresholds)
    low_edges = torch.searchsorted(values.sort().values, chosen.to(values), right=True)
    high_edges = len(values) - low_edges
    lam = precise_linking(select_edges(data, values.argsort(descending=True, stable=True)))
    cuts, positions = high_edges.unique(return_inverse=True)
    groups = progress(cuts.split(THRESHOLDS_AT_ONCE), "Groups of thresholds")
    score, mean, most = torch.cat([_score_cuts(lam, group) for group in groups], 1)[:, positions]
    name = attribute_key(data, attribute).removeprefix("edge_")
    return Sweep(name, chosen, high_edges, low_edges, score, mean, most, len(values.unique()) - 1)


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
            ranks = torch.linspace(0, len(chosen) - 1, max_thresholds, dtype=torch.float64)
            chosen = chosen[ranks.round().long()]
    else:
        chosen = torch.as_tensor(thresholds, dtype=torch.float64).cpu()
        if chosen.dim() != 1 or not len(chosen):
            raise ValueError(f"thresholds must list one or more numbers, got {thresholds}")
    check_thresholds(values, chosen, attribute)
    return chosen.to(values.device)


def _score_cuts(lam: Linking, cuts: Tensor) -> Tensor:
    """Score, mean and max centrality ``(3, cuts)`` of each Λ[:cut, cut:], for ascending cuts."""
    size, first, last = lam.shape[0], int(cuts[0]), int(cuts[-1])
    corner = lam.select(slice(last), slice(first, None))
    edges = torch.arange(size, device=cuts.device).unsqueeze(1)
    high, low = (edges[:last] < cuts).double(), (edges[first:] >= cuts).double()
    row_sums, col_sums = torch.zeros_like(high), torch.zeros_like(low)
    for rows, tile in corner.row_tiles():
        sizes = tile.abs()
        row_sums[rows] = sizes @ low * high[rows]
        col_sums.addmm_(sizes.T, high[rows])
    col_sums *= low
    # A zero scale confines each column of vectors to its own corner.
    left, right = inverse_root(row_sums).square(), inverse_root(col_sums)

    def gram(vectors: Tensor) -> Tensor:
        return (corner.T @ (corner @ (right * vectors)).mul_(left)).mul_(right)

    noise = torch.randn(size, 1, generator=torch.Generator().manual_seed(0), device="cpu")
    squares = largest_eigenvalues(gram, noise[first:].to(right) * (right > 0))
    total = row_sums.sum(0)
    score = (1 - squares.sqrt()).clamp_min(0).masked_fill(total == 0, 0)
    return torch.stack([score, 2 * total / size, torch.maximum(row_sums.amax(0), col_sums.amax(0))])
