"""Survey of a tenth of a synthetic brain.

The command itself runs on CSV files, so times include starting, reading, the table and the report.
"""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil
import torch

from experiments.benchmark.measure import Row, duration, in_fresh_process, seconds
from gemini_torch.analysis import threshold_sweep
from gemini_torch.analysis.survey import PAPER_ZONE
from gemini_torch.io import write_network
from gemini_torch.networks import box_zone, vessel_network

EDGES = 580_000
THRESHOLDS = (1.5, 2.0, 5.0)  # the paper's, in µm


class Run(NamedTuple):
    zones: int
    seconds: float
    peak_bytes: int


def rows() -> Iterator[Row]:
    alone = one_zone_alone()
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_write_brain, EDGES, Path(folder, "synthetic.csv"))
        plain, full = survey(folder, "--no-global"), survey(folder, "--restart")
    case = f"{EDGES:,} edges, {plain.zones:,} zones, 3 thresholds, `--no-global`"
    yield Row(case, duration(plain.seconds))
    each = plain.seconds / plain.zones
    case = "… for each zone, against one zone alone"
    yield Row(case, duration(each), duration(alone), f"{each / alone:.2f}×", "≤ 2×")
    times = duration(full.seconds), duration(plain.seconds)
    yield Row("With the global unbalance", *times, f"{full.seconds / plain.seconds:.1f}×")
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


def survey(folder: str, option: str) -> Run:
    words = ["survey", "synthetic.csv", "--json", option, "--threshold", *map(str, THRESHOLDS)]
    peaks: dict[int, int] = {}
    start = time.perf_counter()
    with psutil.Popen(
        [sys.executable, "-m", "gemini_torch", *words], cwd=folder, stdout=subprocess.PIPE
    ) as command:
        while command.poll() is None:
            _note_peaks(command, peaks)
            time.sleep(0.1)
        elapsed, summary = time.perf_counter() - start, json.load(command.stdout)
    if summary["failed"]:
        raise RuntimeError(f"{summary['failed']} zones failed")
    return Run(summary["zones"], elapsed, sum(peaks.values()))


def _write_brain(edges: int, path: Path) -> None:
    write_network(vessel_network(edges, regions=12), path)


def _note_peaks(command: psutil.Process, peaks: dict[int, int]) -> None:
    """The kernel's own high-water marks (Linux), so that no peak falls between two looks."""
    with contextlib.suppress(OSError, IndexError, psutil.Error):  # a process has just ended
        for process in command, *command.children(recursive=True):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks[process.pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024
