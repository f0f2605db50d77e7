"""The matrix-free operator, with gradients: exact, and error against time with a tolerance."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor

import gemini_torch as gt
from experiments.benchmark.core import random_sets
from experiments.benchmark.measure import (
    Row,
    added_bytes,
    duration,
    in_fresh_process,
    peak_bytes,
    seconds,
    speed_up,
)
from experiments.benchmark.tolerance import cosine, load_kernels, read_sets, relative_rms
from gemini_torch.linking.backends.cpu.cpu_backend import CpuBackend

EDGES = 100_000
TOLERANCES = 0.1, 0.05, 0.02, 0.005


class Run(NamedTuple):
    score: float
    gradient: Tensor
    seconds: float


def _score_with_gradient(
    a: Tensor, b: Tensor, tolerance: float | None = None
) -> tuple[Run, Tensor]:
    """And the centralities, which are not timed."""
    start = time.perf_counter()
    lam = gt.LinkingOperator(a.requires_grad_(), b.requires_grad_(), tolerance=tolerance)
    score = gt.unbalance_score(lam)
    gradient = torch.cat(torch.autograd.grad(score, (a, b)))
    run = Run(score.item(), gradient, time.perf_counter() - start)
    return run, torch.cat(gt.linking_centrality(lam.detach()))


def _exactly(a: Tensor, b: Tensor) -> tuple[tuple[Run, Tensor], list[float]]:
    """``_score_with_gradient``, and the time of each pass before the backward one."""
    passes, products = [], CpuBackend.products

    def timed(*args: Any) -> Any:
        start = time.perf_counter()
        result = products(*args)
        passes.append(time.perf_counter() - start)
        return result

    with mock.patch.object(CpuBackend, "products", timed):
        return _score_with_gradient(a, b), passes[:-1]


def _error_against_time(a: Tensor, b: Tensor, exact: tuple[Run, Tensor]) -> Iterator[Row]:
    load_kernels(a.dtype)
    for tolerance in TOLERANCES:
        (ours, centrality), theirs = _score_with_gradient(a, b, tolerance), exact[0]
        case = (
            f"… at a tolerance of {tolerance}: score off by {abs(ours.score - theirs.score):.1e}, "
            f"centrality by {relative_rms(centrality, exact[1]):.1e}, "
            f"gradient's cosine {cosine(ours.gradient, theirs.gradient):.4f}"
        )
        yield speed_up(case, ours.seconds, theirs.seconds)


def _exact_row(case: str, run: Run, passes: list[float]) -> Row:
    return Row(case, f"score {run.score:.6f}; {len(passes)} + 1 passes in {duration(run.seconds)}")


def _arteries_and_veins() -> list[Row]:
    if not (sets := read_sets([f"vtk/{name}_smooth.vtk" for name in ("arteries", "venes")], None)):
        return []
    a, b = sets
    _score_with_gradient(a[:300].clone(), b[:300].clone())  # loads the kernels
    results = []
    added = added_bytes(lambda: results.append(_exactly(a, b)))
    exact, passes = results[0]
    return [
        _exact_row(f"Arteries against veins, {len(a):,} × {len(b):,}, float64", exact[0], passes),
        Row("… memory added", f"{added / 1e6:.0f} MB"),
        *_error_against_time(a, b, exact),
    ]


def _large() -> list[Row]:
    small, (a, b) = random_sets(2000), random_sets(EDGES)
    dense_rate = 2000**2 / seconds(lambda: gt.linking_matrix(*small))
    _score_with_gradient(a[:300].clone(), b[:300].clone())
    exact, passes = _exactly(a, b)
    rate = EDGES**2 * len(passes) / sum(passes)
    rates = f"{rate / 1e9:.2f} G pairs/s", f"dense: {dense_rate / 1e9:.2f} G pairs/s"
    return [
        _exact_row(f"{EDGES:,} × {EDGES:,} random segments, float32", exact[0], passes),
        Row("… speed of a pass", *rates, cost=f"{dense_rate / rate:.2f}×"),
        Row("… memory of the whole process", f"{peak_bytes() / 1e9:.2f} GB"),
        *_error_against_time(a, b, exact),
    ]


def rows() -> Iterator[Row]:
    yield from in_fresh_process(_arteries_and_veins)
    yield from in_fresh_process(_large)
