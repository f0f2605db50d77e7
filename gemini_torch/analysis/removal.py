"""How the score falls as the most central edges are removed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.placement import on_device
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.networks import cycle_count
from gemini_torch.networks.distinct import first_copies
from gemini_torch.networks.linking import precise_linking
from gemini_torch.spectral import linking_centrality, unbalance_score
from gemini_torch.support import progress

SIDES = {"first": (0,), "second": (1,), "both": (0, 1)}
TIE = 1e-9  # relative: centralities this close are equal


@dataclass(frozen=True)
class Removal:
    """Entry k describes the networks after k removals, so entry 0 has no removed edge."""

    remove_from: str
    removed_network: Tensor  # 0 for the first, 1 for the second; −1 in entry 0
    removed_edge: Tensor  # its index in that network; −1 in entry 0
    removed_centrality: Tensor  # just before its removal; NaN in entry 0
    unbalance_score: Tensor
    centrality_mean: Tensor  # over the edges that are left
    centrality_max: Tensor
    cycles: Tensor  # (entries, networks)


class _State(NamedTuple):
    kept: list[Tensor]  # the indices of the edges left in each network
    lam: Linking
    centrality: Sequence[Tensor]
    removed: tuple[int, int, float]  # network, edge and centrality


def edge_removal(
    first: Data,
    second: Data | None = None,
    remove_from: str = "both",
    steps: int | None = None,
    *,
    softening: float = 0.0,
) -> Removal:
    """Remove the most central edge again and again, recomputing centrality each time.

    A tie goes to the first network, and then to the lowest index.

    Args:
        first, second: two networks, or one.
        remove_from: ``"first"``, ``"second"``, or ``"both"`` for the most central edge of all.
        steps: how many edges to remove. It stops in any case when a network has none left.
        softening: a length, as for ``linking_matrix``.

    >>> from gemini_torch.networks import ladder_lattices
    >>> edge_removal(*ladder_lattices(2), "first", steps=2).unbalance_score
    tensor([0.1833, 0.1398, 0.0579], dtype=torch.float64)
    """
    networks = [on_device(data) for data in (first, second) if data is not None]
    if remove_from not in SIDES:
        raise ValueError(f"remove_from must be one of {', '.join(SIDES)}, got {remove_from!r}")
    sides = [side for side in SIDES[remove_from] if side < len(networks)]
    if not sides:
        raise ValueError("there is no second network to remove edges from")
    lam = precise_linking(networks[0], None if second is None else networks[1], softening)
    edges = [first_copies(data) for data in networks]
    steps = _limited(steps, sum(len(edges[side]) for side in sides))
    states = islice(_removals(lam, edges, sides), steps + 1)
    removed, measures, cycles = [], [], []
    for state in progress(states, "Removing edges", total=steps + 1):
        score = float(unbalance_score(state.lam, second is not None))
        centrality = torch.cat(list(state.centrality)).tolist() or [0.0]
        removed.append(state.removed[:2])
        measures.append(
            (state.removed[2], score, sum(centrality) / len(centrality), max(centrality))
        )
        cycles.append([cycle_count(*pair) for pair in zip(networks, state.kept, strict=True)])
    network, edge = torch.tensor(removed, device="cpu").T
    was, scores, mean, most = torch.tensor(measures, dtype=torch.float64, device="cpu").T
    return Removal(remove_from, network, edge, was, scores, mean, most, edge.new_tensor(cycles))


def removal_grid(
    first: Data, second: Data, steps: int | None = None, *, softening: float = 0.0
) -> Tensor:
    """Compute the score ``[i, j]`` without i edges of the first network, and then j of the second.

    Both run from 0 to ``steps``, or to all edges of that network.

    Args:
        first, second: the two networks.
        steps: the most edges to remove from each. The time grows with its square.
        softening: a length, as in ``linking_integral``.
    """
    first, second = on_device(first), on_device(second)
    lam = precise_linking(first, second, softening)
    edges = [first_copies(first), first_copies(second)]
    rows, cols = (_limited(steps, len(side)) + 1 for side in edges)
    # 0 is the score once a network is gone.
    grid = torch.zeros(rows, cols, dtype=torch.float64, device="cpu")
    starts = islice(_removals(lam, edges, [0]), rows)
    for i, start in enumerate(progress(starts, "Removal grid", total=rows)):
        for j, state in enumerate(islice(_removals(lam, start.kept, [1]), cols)):
            grid[i, j] = unbalance_score(state.lam, bipartite=True)
    return grid


def _limited(steps: int | None, edges: int) -> int:
    if steps is not None and steps < 0:
        raise ValueError(f"steps must not be negative, got {steps}")
    return edges if steps is None else min(steps, edges)


def _removals(lam: Linking, kept: list[Tensor], sides: Sequence[int]) -> Iterator[_State]:
    """The state now, and after each removal from ``sides``."""
    removed = (-1, -1, torch.nan)
    while True:
        left = lam.select(kept[0], kept[-1])
        centrality = linking_centrality(left)[: len(kept)]
        yield _State(kept, left, centrality, removed)
        if 0 in left.shape:
            return
        least = (1 - TIE) * max(float(centrality[side].max()) for side in sides)
        side = next(side for side in sides if centrality[side].max() >= least)
        place = int((centrality[side] >= least).nonzero()[0])
        removed = side, int(kept[side][place]), float(centrality[side][place])
        kept = list(kept)
        kept[side] = kept[side][kept[side] != removed[1]]
