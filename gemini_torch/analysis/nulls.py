"""Results beside those of null models, and the check that justifies shuffling radii."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.placement import on_device
from gemini_torch.analysis.thresholds import Sweep, threshold_sweep
from gemini_torch.networks.edges import distinct_network, edge_distances, edge_values
from gemini_torch.networks.null_models import null_model_name, null_network
from gemini_torch.support import progress

MEASURES = ("unbalance_score", "centrality_mean", "centrality_max")  # the paper's
NO_SPREAD = 1e-9  # a smaller standard deviation is the solver's rounding
NO_GLOBAL_SPREAD = 2e-5
LENGTH_MISMATCH = 1.5  # the factor from which a null's edges are unlike the real ones


class Band(NamedTuple):
    """One measure over the random networks: a single value, or one for each threshold."""

    mean: Tensor
    std: Tensor  # the sample standard deviation
    z_score: Tensor  # (real − mean) / std; NaN where the samples do not vary


@dataclass(frozen=True)
class NullComparison:
    """What a null model makes of each measure."""

    model: str
    samples: int
    seed: int
    unbalance_score: Band
    centrality_mean: Band
    centrality_max: Band
    global_unbalance: Band | None = None  # if the real result has it
    length_ratio: float = math.nan  # the mean distance between an edge's ends, random over real

    @property
    def bands(self) -> dict[str, Band]:
        """Give the bands, keyed by the name of their measure."""
        named = {name: getattr(self, name) for name in (*MEASURES, "global_unbalance")}
        return {name: band for name, band in named.items() if band is not None}


def compare_to_null(
    data: Data, sweep: Sweep, model: str, samples: int = 10, seed: int = 0
) -> NullComparison:
    """Repeat a sweep on random networks of one null model.

    Sample ``k`` is ``null_network(data, model, (seed, k), sweep.attribute)``.

    Args:
        data: the real network.
        sweep: its result from ``threshold_sweep``.
        model: ``"Dir"``, ``"SER"``, ``"SRG"`` or ``"Rad"``, as in ``null_network``.
        samples: the number of random networks. Ten give a rough z-score.
        seed: the seed of the random numbers.
    """
    model = check_null(model, samples)
    data = distinct_network(on_device(data, sweep.thresholds.device))
    options: dict[str, Any] = {
        "softening": sweep.softening,
        "with_global": sweep.global_unbalance is not None,
    }

    def measure(null: list[Data]) -> Sweep:
        return threshold_sweep(null[0], sweep.thresholds, sweep.attribute, **options)

    return sample_null([data], model, samples, seed, sweep.attribute, measure)(sweep)


def check_null(model: str, samples: int) -> str:
    """Refuse an unknown model or too few samples, and return the model's usual spelling."""
    model = null_model_name(model)
    if samples < 2:
        raise ValueError(f"samples must be at least 2 to give a spread, got {samples}")
    return model


def sample_null(
    networks: Sequence[Data],
    model: str,
    samples: int,
    seed: int,
    attribute: str | None,
    measure: Callable[[list[Data]], Any],
) -> Callable[[Any], NullComparison]:
    """Measure random copies of one or two networks, and return what compares a real result.

    ``measure`` returns a result that has each measure as an attribute, a number or a tensor.
    """
    drawn, lengths = [], 0.0
    for sample in progress(range(samples), f"{model} samples"):
        seeds = zip(networks, ((seed, sample), (seed, sample, 1)), strict=False)
        random = [null_network(data, model, key, attribute) for data, key in seeds]
        drawn.append(_measures_of(measure(random)))
        lengths += _total_length(random) / (_total_length(networks) or math.nan)

    def compare(real: Any) -> NullComparison:
        bands = {}
        for name, value in _measures_of(real).items():
            std, mean = torch.std_mean(torch.stack([each[name] for each in drawn]), 0)
            same = std < (NO_SPREAD if name in MEASURES else NO_GLOBAL_SPREAD)
            bands[name] = Band(mean, std, ((value - mean) / std).masked_fill(same, torch.nan))
        return NullComparison(model, samples, seed, **bands, length_ratio=lengths / samples)

    return compare


def _measures_of(result: Any) -> dict[str, Tensor]:
    values = {name: getattr(result, name) for name in (*MEASURES, "global_unbalance")}
    return {name: _as_tensor(value) for name, value in values.items() if value is not None}


def _total_length(networks: Sequence[Data]) -> float:
    return sum(float(edge_distances(data).detach().sum()) for data in networks)


def length_radius_correlation(data: Data, attribute: str = "radius") -> float:
    """Compute Pearson's r between the distance of an edge's ends and its radius.

    The null models that shuffle radii assume that it is small. It is NaN if either is constant.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        attribute: the edge attribute to use in place of the radius.
    """
    both = torch.stack([edge_distances(data).detach(), edge_values(data, attribute)]).cpu().double()
    if both.shape[1] < 2 or (both.std(1) <= 1e-12 * both.abs().amax(1)).any():
        return torch.nan
    return float(both.corrcoef()[0, 1])


def _as_tensor(value: Tensor | float) -> Tensor:
    if isinstance(value, Tensor):
        return value
    return torch.tensor(value, dtype=torch.float64, device="cpu")
