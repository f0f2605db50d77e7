"""Survey of a synthetic brain.

The command itself runs on CSV files, so times include starting, reading, the table and the report.
"""

import contextlib
import json
import os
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

BRAIN_EDGES = 5_800_000
THRESHOLDS = (1.5, 2.0, 5.0)  # the paper's, in µm


class Run(NamedTuple):
    zones: int
    seconds: float
    core_seconds: float
    peak_bytes: int


def rows(edges: int = BRAIN_EDGES) -> Iterator[Row]:
    alone = one_zone_alone()
    tenth, whole = survey(edges // 10), survey(edges)
    for count, run in (edges // 10, tenth), (edges, whole):
        yield Row(
            f"{count:,} synthetic edges, {run.zones:,} zones, 3 thresholds", duration(run.seconds)
        )
    memory = f"{whole.peak_bytes / 1e9:.2f} GB"
    yield Row("Peak memory of each process, summed", memory, target="< 6 GB")
    for kind, total, target in (
        ("Time", whole.seconds, "≤ 2×"),
        ("CPU time", whole.core_seconds, ""),
    ):
        each = total / whole.zones
        case = f"{kind} per zone, against one zone alone"
        yield Row(case, duration(each), duration(alone), f"{each / alone:.2f}×", target)
    times = duration(whole.seconds), duration(tenth.seconds)
    ratio = f"{whole.seconds / tenth.seconds:.1f}×"
    yield Row("Ten times the volume", *times, ratio, "≤ 12×")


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


def survey(edges: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_write_brain, edges, Path(folder, "synthetic.csv"))
        words = ["survey", "synthetic.csv", "--json", "--threshold", *map(str, THRESHOLDS)]
        peaks: dict[int, int] = {}
        start, used = time.perf_counter(), os.times()
        with psutil.Popen(
            [sys.executable, "-m", "gemini_torch", *words], cwd=folder, stdout=subprocess.PIPE
        ) as command:
            while command.poll() is None:
                _note_peaks(command, peaks)
                time.sleep(0.1)
            elapsed, summary = time.perf_counter() - start, json.load(command.stdout)
    if summary["failed"]:
        raise RuntimeError(f"{summary['failed']} zones failed")
    now = os.times()
    cpu = now.children_user + now.children_system - used.children_user - used.children_system
    return Run(summary["zones"], elapsed, cpu, sum(peaks.values()))


def _write_brain(edges: int, path: Path) -> None:
    write_network(vessel_network(edges, regions=12), path)


def _note_peaks(command: psutil.Process, peaks: dict[int, int]) -> None:
    """The kernel's own high-water marks (Linux), so that no peak falls between two looks."""
    with contextlib.suppress(OSError, IndexError, psutil.Error):  # a process has just ended
        for process in command, *command.children(recursive=True):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks[process.pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024
