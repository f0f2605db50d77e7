"""The matrix-free operator, with gradients."""

import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

from torch import Tensor

import gemini_torch as gt
from experiments.benchmark.core import random_sets
from experiments.benchmark.measure import (
    Row,
    added_bytes,
    duration,
    in_fresh_process,
    peak_bytes,
    real_file,
    seconds,
)
from gemini_torch.linking.backends.cpu.cpu_backend import CpuBackend

EDGES = 100_000


def _score_with_gradient(a: Tensor, b: Tensor) -> tuple[float, list[float], float]:
    """The score, the time of each pass before the backward one, and the time in all."""
    passes, products = [], CpuBackend.products

    def timed(*args: Any) -> Any:
        start = time.perf_counter()
        result = products(*args)
        passes.append(time.perf_counter() - start)
        return result

    start = time.perf_counter()
    with mock.patch.object(CpuBackend, "products", timed):
        score = gt.unbalance_score(gt.LinkingOperator(a.requires_grad_(), b.requires_grad_()))
        score.backward()
    return score.item(), passes, time.perf_counter() - start


def _arteries_and_veins(*paths: Any) -> list[Row]:
    from gemini_torch.io import read_network

    a, b = (gt.segments(data.pos, data.edge_index) for data in map(read_network, paths))
    _score_with_gradient(a[:300].clone(), b[:300].clone())  # loads the kernels
    results = []
    added = added_bytes(lambda: results.append(_score_with_gradient(a, b)))
    score, passes, total = results[0]
    case = f"Arteries against veins, {len(a):,} × {len(b):,}, float64"
    return [
        Row(case, f"score {score:.6f}; {len(passes)} + 1 passes in {duration(total)}"),
        Row("… memory added", f"{added / 1e6:.0f} MB", target="< 300 MB"),
    ]


def _large() -> list[Row]:
    small = random_sets(2000)
    dense_rate = 2000**2 / seconds(lambda: gt.linking_matrix(*small))
    score, passes, total = _score_with_gradient(*random_sets(EDGES))
    rate = EDGES**2 * len(passes) / sum(passes)
    rates = f"{rate / 1e9:.2f} G pairs/s", f"dense: {dense_rate / 1e9:.2f} G pairs/s"
    case = f"{EDGES:,} × {EDGES:,} random segments, float32"
    return [
        Row(case, f"score {score:.6f}; {len(passes)} + 1 passes in {duration(total)}"),
        Row("… speed of a pass", *rates, f"{rate / dense_rate:.0%}", "≥ 70%"),
        Row("… memory of the whole process", f"{peak_bytes() / 1e9:.2f} GB", target="< 1.5 GB"),
    ]


def rows() -> Iterator[Row]:
    paths = [real_file(f"vtk/{name}_smooth.vtk") for name in ("arteries", "venes")]
    if all(paths):
        yield from in_fresh_process(_arteries_and_veins, *paths)
    yield from in_fresh_process(_large)
