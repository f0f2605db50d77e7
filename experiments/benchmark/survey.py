"""Survey of a tenth of a synthetic brain.

The command itself runs on CSV files, so times include starting, reading, the table and the report.
"""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import torch

from experiments.benchmark.brain import write_brain
from experiments.benchmark.measure import (
    CommandRun,
    Row,
    duration,
    in_fresh_process,
    run_command,
    seconds,
)
from gemini_torch.analysis import threshold_sweep
from gemini_torch.analysis.survey import PAPER_ZONE
from gemini_torch.networks import box_zone, vessel_network

EDGES = 580_000
THRESHOLDS = (1.5, 2.0, 5.0)  # the paper's, in µm


def rows() -> Iterator[Row]:
    alone = one_zone_alone()
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(write_brain, EDGES, Path(folder, "synthetic.csv"))
        plain, full = survey(folder, "--no-global"), survey(folder, "--restart")
    zones = plain.summary["zones"]
    case = f"{EDGES:,} edges, {zones:,} zones, 3 thresholds, `--no-global`"
    yield Row(case, duration(plain.seconds))
    each = plain.seconds / zones
    case = "… for each zone, against one zone alone"
    yield Row(case, duration(each), duration(alone), cost=f"{each / alone:.2f}×")
    times = duration(full.seconds), duration(plain.seconds)
    yield Row("With the global unbalance", *times, cost=f"{full.seconds / plain.seconds:.1f}×")
    yield Row("Peak memory of each process, summed", f"{full.peak_bytes / 1e9:.2f} GB")


def one_zone_alone() -> float:
    """The median over inner zones that are already cut out, on the better number of threads."""
    data, size = vessel_network(100_000), torch.tensor(PAPER_ZONE)
    corners = [torch.tensor([50.0 + 55 * step] * 2 + [200.0]) for step in range(9)]
    zones = [box_zone(data, corner, corner + size) for corner in corners]
    times, threads = [], torch.get_num_threads()
    for count in 1, threads:
        torch.set_num_threads(count)
        sweeps = (partial(threshold_sweep, zone, THRESHOLDS) for zone in zones)
        times.append(statistics.median(seconds(sweep, budget=0.1) for sweep in sweeps))
    return min(times)


def survey(folder: str, option: str) -> CommandRun:
    words = ["survey", "synthetic.csv", option, "--threshold", *map(str, THRESHOLDS)]
    run = run_command(folder, *words)
    if run.summary["failed"]:
        raise RuntimeError(f"{run.summary['failed']} zones failed")
    return run
