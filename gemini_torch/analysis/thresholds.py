"""The measures of unbalance and the centrality at every threshold on an edge attribute."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.corners import Corners, cuts_at_once
from gemini_torch.analysis.placement import Device, on_device
from gemini_torch.networks.edges import (
    attribute_key,
    check_thresholds,
    distinct_network,
    edge_values,
    select_edges,
)
from gemini_torch.networks.linking import precise_linking
from gemini_torch.support import progress

MAX_THRESHOLDS = 1000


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
