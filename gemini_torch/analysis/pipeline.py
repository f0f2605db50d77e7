"""One call that analyses one or two networks, for the command line and the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.chain_measures import ChainMeasures, chain_measures
from gemini_torch.analysis.cycle_numbers import (
    CycleLinking,
    LinkedLoops,
    cycle_linking,
    linked_loops,
)
from gemini_torch.analysis.frames import local_measures
from gemini_torch.analysis.headline import EdgeTotals, Headline, headline
from gemini_torch.analysis.nulls import NullComparison, check_null, sample_null
from gemini_torch.analysis.orientation.optimal import (
    NEGATIVE_MARKS,
    NegativePairs,
    Orientation,
    check_below,
    check_method,
    negative_pairs,
    optimal_orientation,
)
from gemini_torch.analysis.placement import Device, on_device
from gemini_torch.analysis.removal import Removal, edge_removal, removal_grid
from gemini_torch.linking.matrices.choice import Matrix, as_public
from gemini_torch.networks import edge_segments, split_edges
from gemini_torch.networks.edges import distinct_network
from gemini_torch.networks.linking import precise_linking


@dataclass(frozen=True)
class Analysis(EdgeTotals):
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
    global_unbalance: float = torch.nan
    shares: tuple[Tensor, ...] = ()  # of the score's mode, one tensor per network
    nulls: tuple[NullComparison, ...] = ()
    chains: ChainMeasures | None = None  # if the input is nothing but chains and rings
    threshold: float | None = None
    softening: float = 0.0
    tolerance: float | None = None
    measured_error: float | None = None  # with a tolerance: relative RMS, on sampled rows of Λ
    linked_loops: LinkedLoops | None = None  # for any choice of cycles
    max_radius: float | None = None
    local: dict[str, float] | None = None  # the measures within that radius


def analyze_networks(
    first: Data,
    second: Data | None = None,
    *,
    threshold: float | None = None,
    attribute: str = "radius",
    labels: Sequence[str] | None = None,
    orientation: str | None = "auto",
    seed: int = 0,
    negative_below: float = NEGATIVE_MARKS[0],
    remove: int = 0,
    remove_from: str = "both",
    grid: int = 0,
    cycles: str | None = None,
    null_models: Sequence[str] = (),
    samples: int = 10,
    softening: float = 0.0,
    tolerance: float | None = None,
    device: Device = None,
    max_radius: float | None = None,
) -> Analysis:
    """Score two networks, or one, or the two sides of a threshold on one.

    Λ is dense within the memory budget and otherwise matrix-free.

    Args:
        first, second: the networks, which may be zones or come from ``branch_network``.
        threshold, attribute: split ``first`` into the edges above the threshold and the rest.
        labels: a name for each network, for tables and figures.
        orientation: the method of :func:`optimal_orientation`, or ``None`` to skip it. ``"auto"``
            is ``"refined"``, or with a tolerance ``None``.
        seed: for the orientation and the null models.
        negative_below: the limit for :func:`negative_pairs`.
        remove, remove_from: the steps and the side for :func:`edge_removal`.
        grid: the steps for :func:`removal_grid`.
        cycles: the basis for :func:`cycle_linking`, or ``"short"`` for :func:`linked_loops`.
            Neither is ever softened.
        null_models, samples: compare with so many random networks of each of these models.
        softening: a length, as for ``linking_matrix``.
        tolerance: approximate Λ in near-linear time, as ``LinkingOperator`` does.
        device: where to compute; by default where the networks are.
        max_radius: for one network, a length. It adds the mean centrality and the unbalance within
            this radius, which have a meaning in a periodic box.

    >>> from gemini_torch.networks import step_lattices
    >>> result = analyze_networks(*step_lattices(1))
    >>> round(result.unbalance_score, 6), round(result.global_unbalance, 6), result.score_edges
    (0.287808, 0.302844, 11)
    """
    if orientation == "auto":
        orientation = "refined" if tolerance is None else None
    models = check_options(
        second is not None,
        threshold,
        orientation,
        remove or grid,
        cycles,
        null_models,
        samples,
        tolerance,
    )
    inputs = [
        distinct_network(on_device(data, device)) for data in (first, second) if data is not None
    ]
    networks = _sides(inputs, threshold, attribute)
    bipartite = len(networks) == 2
    if threshold is not None:
        labels = labels or (f"{attribute} > {threshold:.12g}", f"{attribute} <= {threshold:.12g}")
    labels = tuple(labels or (("first", "second") if bipartite else ("network",)))
    if len(labels) != len(networks):
        raise ValueError(f"labels must name {len(networks)} networks, got {labels}")
    if grid and not bipartite:
        raise ValueError("the removal grid needs two networks, or a threshold")
    if orientation:
        shape = len(edge_segments(networks[0])), len(edge_segments(networks[-1]))
        check_method(orientation, shape, bipartite)
        check_below(negative_below)
    first, second = networks[0], networks[1] if bipartite else None
    link = partial(precise_linking, softening=softening, tolerance=tolerance)

    # These come first so that each Λ of theirs is gone before ours is made.
    if max_radius is not None and bipartite:
        raise ValueError("max_radius measures one network, and cannot be used with two sets")
    local = None if max_radius is None else local_measures(first, max_radius, softening)
    loops = cycle_linking(first, second, cycles) if cycles and cycles != "short" else None
    listed = linked_loops(first, second) if cycles == "short" else None
    removal = (
        edge_removal(first, second, remove_from, remove, softening=softening) if remove else None
    )
    scores = removal_grid(first, second, grid, softening=softening) if grid else None
    chains = chain_measures(inputs, softening, quick=tolerance is not None)

    def measure(random: list[Data]) -> Headline:
        return headline(link(*_sides(random, threshold, attribute)), bipartite)

    dealt = None if threshold is None else attribute
    random = [sample_null(inputs, model, samples, seed, dealt, measure) for model in models]
    lam = link(first, second)
    real = headline(lam, bipartite)
    best = pairs = None
    if orientation:
        best = optimal_orientation(lam, orientation, bipartite, seed, score=real.unbalance_score)
        pairs = negative_pairs(lam, best, negative_below)
    return Analysis(
        networks,
        labels,
        as_public(lam),
        real.unbalance_score,
        real.centrality,
        orientation=best,
        negative_pairs=pairs,
        removal=removal,
        removal_grid=scores,
        cycle_linking=loops,
        global_unbalance=real.global_unbalance,
        shares=real.shares,
        nulls=tuple(compare(real) for compare in random),
        chains=chains,
        threshold=threshold,
        softening=softening,
        tolerance=tolerance,
        measured_error=None if tolerance is None else lam.measured_error,
        linked_loops=loops.listed(not bipartite) if loops else listed,
        max_radius=max_radius,
        local=local,
    )


def check_options(
    two_networks: bool,
    threshold: float | None,
    orientation: str | None,
    removals: int,
    cycles: str | None,
    null_models: Sequence[str],
    samples: int,
    tolerance: float | None,
) -> list[str]:
    """Refuse options that cannot go together, and return each null model's usual name, once."""
    basis = None if cycles == "short" else cycles
    asked = {"the orientation": orientation, "edge removal": removals, "cycle linking": basis}
    for name, wanted in asked.items():
        if wanted and tolerance is not None:
            raise ValueError(
                f"{name} needs every entry of Λ, which a tolerance avoids computing: leave out "
                "one of the two, and if the network is large choose a zone of it"
            )
    if threshold is not None and two_networks:
        raise ValueError("a threshold splits one network, and cannot be used with two")
    given = [null_models] if isinstance(null_models, str) else null_models
    models = list(dict.fromkeys(check_null(model, samples) for model in given))
    if "Rad" in models and threshold is None:
        raise ValueError("Rad shuffles radii, which matter only with a threshold: use Dir")
    return models


def _sides(inputs: Sequence[Data], threshold: float | None, attribute: str) -> tuple[Data, ...]:
    return tuple(inputs) if threshold is None else split_edges(inputs[0], threshold, attribute)
