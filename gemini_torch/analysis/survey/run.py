"""Cutting a network into zones, sending them out and gathering the results."""

import hashlib
import math
import os
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch_geometric.data import Data

from gemini_torch.analysis.placement import Device, analysis_device, on_device, require_device
from gemini_torch.analysis.survey.journal import Journal
from gemini_torch.analysis.survey.results import Survey, build_table
from gemini_torch.analysis.survey.scoring import Outcomes, Settings, Zone, score_zones
from gemini_torch.analysis.survey.tiling import Tiling, by
from gemini_torch.analysis.survey.workers import (
    DaskCluster,
    Job,
    LocalProcesses,
    ThisProcess,
    Workers,
    distribute,
)
from gemini_torch.linking.checks import check_amount
from gemini_torch.linking.memory import available_bytes
from gemini_torch.networks.edges import (
    attribute_key,
    check_thresholds,
    distinct_network,
    edge_values,
)
from gemini_torch.networks.null_models import null_model_name
from gemini_torch.support import progress, warn_if_long

PAPER_ZONE = (65.0, 100.0, 230.0)
# Rough costs on one core. They only size the batches, the pool and the warning.
SECONDS_PER_ZONE, SECONDS_PER_PAIR = 3e-3, 1e-8
SECONDS_PER_BATCH = 0.25
SECONDS_PER_PROCESS = 5  # less work than this does not repay starting one
BYTES_PER_PROCESS = 10**9


def survey_network(
    data: Data,
    thresholds: Sequence[float] | None = None,
    *,
    zone_size: float | Sequence[float] = PAPER_ZONE,
    attribute: str = "radius",
    null_model: str | None = None,
    samples: int = 10,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    restart: bool = False,
    softening: float = 0.0,
    with_global: bool = False,
    device: Device = None,
) -> Survey:
    """Tile a network into zones, and score each one's high edges against its low ones.

    A zone is what ``box_zone`` gives for its box, and its numbers are those of ``threshold_sweep``
    and ``compare_to_null``. They do not depend on the workers. A zone that fails is recorded with
    its cause, and a warning counts the failures.

    Args:
        data: a network of any size.
        thresholds: on the attribute; by default its median over the whole network.
        zone_size: along x, y and z, or one length for cubes, in the units of ``pos``.
        attribute: the edge attribute that is split.
        null_model: one of the models of ``null_network``, for z-scores.
        samples: the number of random networks for each zone.
        seed: with a zone's place in the grid, it decides these networks.
        workers: the number of local processes; 1 is this process. By default there is one for each
            of torch's threads if the work repays it. A script that starts processes must call
            this under ``if __name__ == "__main__":``.
        scheduler: the address of a Dask scheduler, to use in place of local processes.
        checkpoint: a file to which finished zones are saved, and from which a run resumes.
        restart: discard the zones in ``checkpoint``.
        softening, with_global: as for ``threshold_sweep``.
        device: where each worker computes; by default on the CPU, which suits small zones.

    >>> from gemini_torch.networks import vessel_network
    >>> survey = survey_network(vessel_network(1500), [2.0, 3.0])
    >>> survey.zones, len(survey.table["unbalance_score"])
    (6, 12)
    """
    _check_workers(workers, scheduler)
    data = distinct_network(on_device(data, "cpu"))
    values = edge_values(data, attribute).double().numpy()
    if "piece_segments" in data:
        raise ValueError("the network has curved branches: survey its segments or its chords")
    pos, edge_index = data.pos.detach().double().numpy(), data.edge_index.long().numpy()
    if not np.isfinite(pos).all():
        raise ValueError("the network has positions that are not finite")
    name = attribute_key(data, attribute).removeprefix("edge_")
    settings = _settings(values, thresholds, zone_size, name, null_model, samples, seed)
    # A cluster's workers may have a device that this machine lacks.
    place = (analysis_device if scheduler else require_device)(device or "cpu")
    settings = replace(
        settings,
        softening=check_amount("softening", softening),
        with_global=with_global,
        device=str(place),
    )
    tiling = Tiling(pos, edge_index, settings.zone_size)
    _warn_about_units(tiling, pos, settings.zone_size)

    journal = None
    if checkpoint is not None:
        # The first key that differs is named as the cause, so each follows what it depends on.
        identity: dict[str, object] = {
            "network_sha256": _digest(pos, edge_index),
            "attribute": name,
        }
        # In the digest, softening also makes a release that knows nothing of it refuse the file.
        softened = np.array([settings.softening] if settings.softening else [])
        identity |= {"softening": settings.softening, "values_sha256": _digest(values, softened)}
        identity |= settings.identity
        grid = [[float(faces[0]), len(faces) - 1] for faces in tiling.faces]
        journal = Journal(checkpoint, identity | {"grid": grid}, restart)
    outcomes: Outcomes = dict(journal.finished) if journal else {}
    resumed = len(outcomes)

    def cut(zone: int) -> Zone:
        edges = tiling.edges(zone)
        nodes, ends = np.unique(edge_index[:, edges].ravel(), return_inverse=True)
        seed, box = settings.zone_seed(tiling.cells[zone]), tiling.boxes[zone].copy()
        return Zone(zone, seed, box, pos[nodes], ends.reshape(2, -1), values[edges])

    def make_job(batch: list[int]) -> Job:
        return partial(score_zones, [cut(zone) for zone in batch], settings)

    if len(todo := np.setdiff1d(np.arange(len(tiling)), list(outcomes))):
        batches, seconds = _batches(todo, tiling.edge_counts[todo], settings)
        with closing(_start_workers(workers, scheduler, len(batches), seconds)) as pool:
            advice = "smaller zones, fewer samples or more workers would shorten it"
            warn_if_long(seconds / min(pool.slots(), len(batches)), "this survey", advice)
            ticks = iter(progress(todo, "Zones"))
            next(ticks)  # the bar counts an item when the next is asked for
            for finished in distribute(pool, batches, make_job):
                if journal:
                    journal.add(finished)
                outcomes |= finished
                for _ in finished:
                    next(ticks, None)

    table = build_table(data, values, tiling, settings, outcomes)
    survey = Survey(table, settings, tiling.faces, resumed)
    if failures := survey.failures:
        zone, cause = next(iter(failures.items()))
        message = f"{len(failures):,} of {len(tiling):,} zones failed; zone {zone}: {cause}"
        warnings.warn(message, stacklevel=2)
    return survey


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise ValueError("give either workers, for local processes, or a scheduler")
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, got {workers}")
    if scheduler is not None and not scheduler.strip():
        raise ValueError("the scheduler's address is empty")


def _settings(
    values: np.ndarray,
    thresholds: Sequence[float] | None,
    zone_size: float | Sequence[float],
    attribute: str,
    null_model: str | None,
    samples: int,
    seed: int,
) -> Settings:
    """Checked, and in one spelling, so that equal surveys have equal settings."""
    if not len(values):
        raise ValueError("the network has no edges")
    chosen = np.unique(np.median(values) if thresholds is None else np.array(thresholds, float))
    if not len(chosen):
        raise ValueError("thresholds must list one or more numbers")
    check_thresholds(torch.from_numpy(values), torch.from_numpy(chosen), attribute)
    size = np.array(zone_size, float).ravel()
    if len(size) not in (1, 3) or not (np.isfinite(size) & (size > 0)).all():
        raise ValueError(f"the zone size must be one or three positive lengths, got {zone_size}")
    if null_model is None:
        samples = seed = 0
    elif samples < 2 or seed < 0:
        raise ValueError(f"samples must be at least 2 and seed at least 0, got {samples}, {seed}")
    model = None if null_model is None else null_model_name(null_model)
    sizes = tuple(np.resize(size, 3).tolist())
    return Settings(sizes, tuple(chosen.tolist()), attribute, model, int(samples), int(seed))


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _batches(
    zones: np.ndarray, edges: np.ndarray, settings: Settings
) -> tuple[list[list[int]], float]:
    """Runs of zones of about equal cost, and the cost of all."""
    costs = (SECONDS_PER_ZONE + SECONDS_PER_PAIR * edges**2) * (1 + settings.samples)
    costs *= 2 if settings.with_global else 1
    breaks = np.diff(costs.cumsum() // SECONDS_PER_BATCH).nonzero()[0] + 1
    return [batch.tolist() for batch in np.split(zones, breaks)], float(costs.sum())


def _start_workers(count: int | None, scheduler: str | None, jobs: int, seconds: float) -> Workers:
    if scheduler is not None:
        return DaskCluster(scheduler.strip())
    if count is None:
        worthwhile = math.floor(seconds / SECONDS_PER_PROCESS)
        count = min(torch.get_num_threads(), worthwhile, available_bytes() // BYTES_PER_PROCESS)
    return LocalProcesses(min(count, jobs)) if min(count, jobs) > 1 else ThisProcess()


def _warn_about_units(tiling: Tiling, pos: np.ndarray, size: Sequence[float]) -> None:
    typical = np.median(tiling.edge_counts)
    if len(tiling) == 1 or typical < 10:
        effect = "one zone holds all" if len(tiling) == 1 else f"most hold {typical:g} edges or so"
        warnings.warn(
            f"zones are {by(size)} and the network {by(np.ptp(pos, axis=0))}, so {effect}: "
            "is the zone size in the units of the network?",
            stacklevel=3,
        )
