"""What a worker is sent, and what it does with it."""

import contextlib
import threading
import warnings
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch_geometric.data import Data

from gemini_torch.analysis.nulls import MEASURES, compare_to_null
from gemini_torch.analysis.thresholds import threshold_sweep
from gemini_torch.spectral import ConvergenceWarning

# By column, one number per threshold; None where it is undefined.
Scores = dict[str, list[float | None]]
# The scores of each zone, or the cause of its failure.
Outcomes = dict[int, Scores | str]
NULL_SUFFIXES = ("_null_mean", "_null_std", "_z")


@dataclass(frozen=True)
class Settings:
    """What is computed for each zone, and where."""

    zone_size: tuple[float, ...]
    thresholds: tuple[float, ...]
    attribute: str
    null_model: str | None
    samples: int
    seed: int
    softening: float = 0.0
    with_global: bool = False
    device: str = "cpu"

    @property
    def columns(self) -> list[str]:
        measures = [*MEASURES, "global_unbalance"] if self.with_global else MEASURES
        if not self.null_model:
            return [*measures, "score_edges"]
        bands = [measure + suffix for measure in measures for suffix in NULL_SUFFIXES]
        return [*measures, "score_edges", *bands, "null_length_ratio"]

    @property
    def identity(self) -> dict[str, Any]:
        """The settings that saved zones must share: those that change a number."""
        return {k: v for k, v in asdict(self).items() if k not in ("with_global", "device")}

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


class _BorrowedProcess:
    """One thread, as the last digits depend on that, and errors for warnings that nobody reads.

    A worker may serve others too. The last of our jobs in it puts its settings back.
    """

    def __init__(self) -> None:
        self.lock, self.filters = threading.Lock(), contextlib.ExitStack()
        self.jobs = self.threads = 0

    def __enter__(self) -> None:
        with self.lock:
            threads = torch.get_num_threads()  # a new thread takes its count at the first call
            if not self.jobs:
                self.threads = threads
                self.filters.enter_context(warnings.catch_warnings())
                warnings.simplefilter("error", ConvergenceWarning)
            self.jobs += 1
            torch.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.jobs -= 1
            torch.set_num_threads(self.threads)  # OpenMP keeps a count for each thread
            if not self.jobs:
                self.filters.close()


_BORROWED = _BorrowedProcess()


def score_zones(zones: list[Zone], settings: Settings) -> Outcomes:
    """Score each zone, on one thread."""
    outcomes: Outcomes = {}
    with _BORROWED:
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
        names = "pos", "edge_index", "edge_radius", "zone_box"
        arrays = zone.pos, zone.edge_index, zone.values, zone.box
        data = Data(**{k: torch.from_numpy(v.copy()) for k, v in zip(names, arrays, strict=True)})
        data.edge_id = torch.from_numpy(np.arange(len(zone.values)))  # parallel edges stay apart
        sweep = threshold_sweep(
            data,
            thresholds[splits].tolist(),
            softening=settings.softening,
            with_global=settings.with_global,
            device=settings.device,
        )
        found = {name: getattr(sweep, name) for name in settings.columns if hasattr(sweep, name)}
        if not all(row.isfinite().all() for row in found.values()):
            raise FloatingPointError("the linking is not finite")
        if settings.null_model:
            null = compare_to_null(data, sweep, settings.null_model, settings.samples, zone.seed)
            found["null_length_ratio"] = torch.full_like(sweep.thresholds, null.length_ratio)
            for measure, band in null.bands.items():
                found |= {measure + end: row for end, row in zip(NULL_SUFFIXES, band, strict=True)}
        table[:, splits] = [found[name].tolist() for name in settings.columns]
    listed = np.where(np.isfinite(table), table, np.array(None)).tolist()
    return dict(zip(settings.columns, listed, strict=True))
