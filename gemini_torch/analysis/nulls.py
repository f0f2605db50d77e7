"""A sweep beside those of null models, and the check that justifies shuffling radii."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.sweep import Sweep, threshold_sweep
from gemini_torch.networks.edges import edge_distances, edge_values
from gemini_torch.networks.null_models import null_model_name, null_network
from gemini_torch.support import progress

MEASURES = ("unbalance_score", "centrality_mean", "centrality_max")
NO_SPREAD = 1e-9  # a smaller standard deviation is the solver's rounding


class Band(NamedTuple):
    """One measure over the random networks, at each threshold."""

    mean: Tensor
    std: Tensor  # the sample standard deviation
    z_score: Tensor  # (real − mean) / std; NaN where the samples do not vary


@dataclass(frozen=True)
class NullComparison:
    """What a null model makes of each measure of a sweep."""

    model: str
    samples: int
    seed: int
    unbalance_score: Band
    centrality_mean: Band
    centrality_max: Band


def compare_to_null(
    data: Data, sweep: Sweep, model: str, samples: int = 10, seed: int = 0
) -> NullComparison:
    """Repeat ``sweep``, a result for ``data``, on random networks of one null model.

    Sample ``k`` is ``null_network(data, model, (seed, k), sweep.attribute)``.
    """
    model = null_model_name(model)
    if samples < 2:
        raise ValueError(f"samples must be at least 2 to give a spread, got {samples}")
    sweeps = []
    for sample in progress(range(samples), f"{model} samples"):
        null = null_network(data, model, (seed, sample), sweep.attribute)
        sweeps.append(threshold_sweep(null, sweep.thresholds, sweep.attribute))
    bands = []
    for measure in MEASURES:
        std, mean = torch.std_mean(torch.stack([getattr(each, measure) for each in sweeps]), 0)
        z_score = (getattr(sweep, measure) - mean) / std
        bands.append(Band(mean, std, z_score.masked_fill(std < NO_SPREAD, torch.nan)))
    return NullComparison(model, samples, seed, *bands)


def length_radius_correlation(data: Data, attribute: str = "radius") -> float:
    """Pearson's r between the distance of an edge's ends and its radius, or another attribute.

    The null models assume that it is small. It is NaN if either quantity is constant.
    """
    both = torch.stack([edge_distances(data).detach(), edge_values(data, attribute)]).double()
    if both.shape[1] < 2 or (both.std(1) <= 1e-12 * both.abs().amax(1)).any():
        return torch.nan
    return float(both.corrcoef()[0, 1])
