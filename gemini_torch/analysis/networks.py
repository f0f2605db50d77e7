"""One call that analyses one or two networks, for the command line and the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.cycle_numbers import CycleLinking, cycle_linking
from gemini_torch.analysis.orientation.negative import (
    NEGATIVE_MARKS,
    NegativePairs,
    check_below,
    negative_pairs,
)
from gemini_torch.analysis.orientation.optimal import Orientation, check_method, optimal_orientation
from gemini_torch.analysis.removal import Removal, edge_removal, removal_grid
from gemini_torch.linking.matrices.choice import Matrix, as_public
from gemini_torch.networks import edge_segments, split_edges
from gemini_torch.networks.edges import distinct_network
from gemini_torch.networks.linking import precise_linking
from gemini_torch.spectral import linking_centrality, unbalance_score


@dataclass(frozen=True)
class Analysis:
    """The results for one or two networks. What was not asked for is ``None``."""

    networks: tuple[Data, ...]
    labels: tuple[str, ...]
    lam: Matrix
    unbalance_score: float
    centrality: tuple[Tensor, ...]  # one tensor per network
    orientation: Orientation | None = None
    negative_pairs: NegativePairs | None = None
    removal: Removal | None = None
    removal_grid: Tensor | None = None
    cycle_linking: CycleLinking | None = None

    @property
    def centrality_mean(self) -> float:
        """Over the edges of all networks."""
        return float(torch.cat(self.centrality).mean().nan_to_num())

    @property
    def centrality_max(self) -> float:
        return max(torch.cat(self.centrality).tolist(), default=0.0)


def analyze_networks(
    first: Data,
    second: Data | None = None,
    *,
    threshold: float | None = None,
    attribute: str = "radius",
    labels: Sequence[str] | None = None,
    orientation: str | None = "refined",
    seed: int = 0,
    negative_below: float = NEGATIVE_MARKS[0],
    remove: int = 0,
    remove_from: str = "both",
    grid: int = 0,
    cycles: str | None = None,
) -> Analysis:
    """Score two networks, or one, or the two sides of a threshold on one.

    Λ is dense within the memory budget and otherwise matrix-free.

    Args:
        first, second: the networks, which may be zones or come from ``branch_network``.
        threshold, attribute: split ``first`` into the edges above the threshold and the rest.
        labels: a name for each network, for tables and figures.
        orientation, seed: the method of :func:`optimal_orientation`, or ``None`` to skip it.
        negative_below: the limit for :func:`negative_pairs`.
        remove, remove_from: the steps and the side for :func:`edge_removal`.
        grid: the steps for :func:`removal_grid`.
        cycles: the basis for :func:`cycle_linking`.

    >>> from gemini_torch.networks import step_lattices
    >>> result = analyze_networks(*step_lattices(1))
    >>> round(result.unbalance_score, 6), round(result.orientation.frustration, 6)
    (0.287808, 0.495608)
    """
    first, second = distinct_network(first), None if second is None else distinct_network(second)
    if threshold is not None:
        if second is not None:
            raise ValueError("a threshold splits one network, and cannot be used with two")
        first, second = split_edges(first, threshold, attribute)
        labels = labels or (f"{attribute} > {threshold:.12g}", f"{attribute} <= {threshold:.12g}")
    networks, bipartite = ((first,), False) if second is None else ((first, second), True)
    labels = tuple(labels or (("first", "second") if bipartite else ("network",)))
    if len(labels) != len(networks):
        raise ValueError(f"labels must name {len(networks)} networks, got {labels}")
    if grid and second is None:
        raise ValueError("the removal grid needs two networks, or a threshold")
    if orientation:
        shape = len(edge_segments(first)), len(edge_segments(networks[-1]))
        check_method(orientation, shape, bipartite)
        check_below(negative_below)

    # These come first so that each Λ of theirs is gone before ours is made.
    loops = cycle_linking(first, second, cycles) if cycles else None
    removal = edge_removal(first, second, remove_from, remove) if remove else None
    scores = removal_grid(first, second, grid) if grid else None
    lam = precise_linking(first, second)
    score = float(unbalance_score(lam, bipartite))
    centrality = linking_centrality(lam)[: len(networks)]
    best = pairs = None
    if orientation:
        best = optimal_orientation(lam, orientation, bipartite, seed, score=score)
        pairs = negative_pairs(lam, best, negative_below)
    return Analysis(
        networks, labels, as_public(lam), score, centrality, best, pairs, removal, scores, loops
    )
