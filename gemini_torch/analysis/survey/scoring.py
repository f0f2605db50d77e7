"""What a worker is sent, and what it does with it."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch_geometric.data import Data

from gemini_torch.analysis.nulls import MEASURES, compare_to_null
from gemini_torch.analysis.sweep import threshold_sweep
from gemini_torch.spectral import ConvergenceWarning

# By column, one number per threshold; None where it is undefined.
Scores = dict[str, list[float | None]]
# The scores of each zone, or the cause of its failure.
Outcomes = dict[int, Scores | str]
NULL_SUFFIXES = ("_null_mean", "_null_std", "_z")


@dataclass(frozen=True)
class Settings:
    """All that the numbers depend on, besides the network."""

    zone_size: tuple[float, ...]
    thresholds: tuple[float, ...]
    attribute: str
    null_model: str | None
    samples: int
    seed: int

    @property
    def columns(self) -> list[str]:
        suffixes = NULL_SUFFIXES if self.null_model else ()
        return [*MEASURES, *(measure + suffix for measure in MEASURES for suffix in suffixes)]

    def zone_seed(self, cell: np.ndarray) -> int:
        return int(np.random.SeedSequence([*cell.tolist(), self.seed]).generate_state(1)[0])


class Zone(NamedTuple):
    """A zone's own edges and nodes, in arrays that share no memory with the whole network."""

    number: int
    seed: int
    box: np.ndarray
    pos: np.ndarray
    edge_index: np.ndarray
    values: np.ndarray


def score_zones(zones: list[Zone], settings: Settings) -> Outcomes:
    """Score each zone. This sets the process to one thread, as the last digits depend on that."""
    torch.set_num_threads(1)
    warnings.simplefilter("error", ConvergenceWarning)  # nobody reads a worker's warnings
    outcomes: Outcomes = {}
    for zone in zones:
        try:
            outcomes[zone.number] = _score(zone, settings)
        except Exception as error:
            outcomes[zone.number] = f"{type(error).__name__}: {error}"
    return outcomes


def _score(zone: Zone, settings: Settings) -> Scores:
    thresholds = np.array(settings.thresholds)
    splits = (zone.values.min() <= thresholds) & (thresholds < zone.values.max())
    table = np.full((len(settings.columns), len(thresholds)), np.nan)
    if splits.any():
        data = Data(
            pos=torch.tensor(zone.pos),
            edge_index=torch.tensor(zone.edge_index),
            edge_id=torch.arange(len(zone.values)),  # parallel edges stay apart
            edge_radius=torch.tensor(zone.values),
            zone_box=torch.tensor(zone.box),
        )
        sweep = threshold_sweep(data, thresholds[splits].tolist())
        rows = [getattr(sweep, measure) for measure in MEASURES]
        if not torch.stack(rows).isfinite().all():
            raise FloatingPointError("the linking is not finite")
        if settings.null_model:
            null = compare_to_null(data, sweep, settings.null_model, settings.samples, zone.seed)
            rows += [row for measure in MEASURES for row in getattr(null, measure)]
        table[:, splits] = torch.stack(rows).numpy()
    listed = np.where(np.isfinite(table), table, np.array(None)).tolist()
    return dict(zip(settings.columns, listed, strict=True))
