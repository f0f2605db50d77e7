"""Timing and memory measurement, and the rows that every section reports."""

import contextlib
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

Result = TypeVar("Result")


class Row(NamedTuple):
    """One line of a section's table."""

    case: str
    measured: str
    reference: str = ""
    speed_up: str = ""  # how many times quicker we are than the reference
    cost: str = ""  # how many times longer we take


class CommandRun(NamedTuple):
    summary: dict[str, Any]
    seconds: float
    peak_bytes: int  # of each of its processes, summed


def seconds(work: Callable[[], object], budget: float = 1.0, at_least: int = 3) -> float:
    """The median time of ``work`` after one warm-up, repeated for about ``budget`` seconds."""
    work()
    times: list[float] = []
    while len(times) < at_least or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def duration(value: float) -> str:
    """Seconds, in the unit that reads best."""
    return f"{value:.3g} s" if value >= 0.9995 else f"{value * 1e3:.3g} ms"


def speed_up(case: str, ours: float, reference: float) -> Row:
    """A row that compares our time with a reference time."""
    return Row(case, duration(ours), duration(reference), f"{reference / ours:.1f}×")


def cost(
    case: str, work: Callable[[], object], reference: Callable[[], object], budget: float = 1.0
) -> Row:
    """How many times longer ``work`` takes. They take turns, so that both meet the same noise."""
    turns = [[seconds(job, budget / 5, 2) for job in (work, reference)] for _ in range(5)]
    ours, theirs = (statistics.median(times) for times in zip(*turns, strict=True))
    return Row(case, duration(ours), duration(theirs), cost=f"{ours / theirs:.2f}×")


def in_fresh_process(function: Callable[..., Result], *args: Any) -> Result:
    """Call a module-level function in a new interpreter, whose memory has no history."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def run_command(folder: str, *words: str) -> CommandRun:
    """Run ``gemini-linking`` with ``--json`` in a folder, from its start to its exit (Linux)."""
    line, peaks = [sys.executable, "-m", "gemini_torch", *words, "--json"], {}
    start, printed = time.perf_counter(), Path(folder, "summary.json")
    with printed.open("w") as file, psutil.Popen(line, cwd=folder, stdout=file) as command:
        while command.poll() is None:
            with contextlib.suppress(OSError, IndexError, psutil.Error):  # one has just ended
                for process in command, *command.children(recursive=True):
                    peaks[process.pid] = _status_bytes("VmHWM", process.pid)
            time.sleep(0.1)
    elapsed = time.perf_counter() - start
    if command.returncode:
        raise subprocess.CalledProcessError(command.returncode, line)
    return CommandRun(json.loads(printed.read_text()), elapsed, sum(peaks.values()))


def peak_bytes() -> int:
    """The most resident memory this process has held (Linux)."""
    return _status_bytes("VmHWM")


def added_bytes(work: Callable[[], object]) -> int:
    """How far ``work`` raises resident memory at its peak. Use it in a fresh process (Linux)."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status_bytes("VmRSS")
    work()
    return peak_bytes() - before


def real_file(name: str) -> Path | None:
    """A file below ``GEMINI_DATA``, if it is there."""
    path = Path(os.environ.get("GEMINI_DATA", "data")) / name
    return path if path.exists() else None


def _status_bytes(field: str, process: int | str = "self") -> int:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024
