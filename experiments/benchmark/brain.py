"""Synthetic brains at a tolerance of 0.02, split at the median radius, in float64."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import torch

import gemini_torch as gt
from experiments.benchmark.measure import Row, duration, in_fresh_process, peak_bytes, run_command
from experiments.benchmark.tolerance import load_kernels
from gemini_torch.io import write_network
from gemini_torch.networks import vessel_network

WHOLE, GROWTH = 5_800_000, (500_000, 5_000_000)


def write_brain(edges: int, path: Path) -> float:
    """Write a synthetic brain as tables, and return its median radius."""
    data = vessel_network(edges, regions=12)
    write_network(data, path)
    return float(data.edge_radius.median())


def _scores_and_centralities(edges: int) -> tuple[float, int]:
    """The time that they take, and the process's peak memory."""
    load_kernels(torch.float64)
    data = vessel_network(edges)
    high = data.edge_radius > data.edge_radius.median()
    a, b = (gt.segments(data.pos, data.edge_index[:, side]) for side in (high, ~high))
    start = time.perf_counter()
    lam = gt.LinkingOperator(a, b, tolerance=0.02)
    for result in gt.linking_centrality, gt.unbalance_score, gt.global_unbalance:
        result(lam)
    return time.perf_counter() - start, peak_bytes()


def _analyze() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        median = in_fresh_process(write_brain, WHOLE, Path(folder, "brain.csv"))
        words = f"analyze brain.csv --threshold {median} --tolerance 0.02 -o out.csv"
        summary, taken, peak = run_command(folder, *words.split(), "--report", "out.html")
    case = f"`analyze` of {WHOLE:,} edges, from CSV files to a CSV table and the report"
    yield Row(case, f"{duration(taken)}, {peak / 1e9:.1f} GB")
    score, whole = summary["unbalance_score"], summary["global_unbalance"]
    results = f"score {score:.3f}, global {whole:.3f}, error {summary['measured_error']:.3f}"
    yield Row("… its results", results)


def rows() -> Iterator[Row]:
    times = []
    for edges in GROWTH:
        taken, peak = in_fresh_process(_scores_and_centralities, edges)
        times.append(taken)
        case = f"Both scores and all centralities of {edges:,} edges"
        yield Row(case, f"{duration(taken)}, {peak / 1e9:.1f} GB")
    small, large = times
    yield Row("Ten times the edges", duration(large), duration(small), cost=f"{large / small:.1f}×")
    yield from _analyze()
