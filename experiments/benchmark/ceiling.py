"""The float32 kernels on one thread, against the processor's limits."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import torch

from experiments.benchmark.core import random_sets
from experiments.benchmark.measure import Row, seconds
from gemini_torch.linking.backends import load_backend
from gemini_torch.linking.backends.cpu.simd.lanes import LANES, load, sqrt, store
from gemini_torch.linking.pairs import Pairs

REPEATS, CHAINS, EDGES = 200_000, 12, 2000


def _nanoseconds(operation: Callable[[Any], Any]) -> float:
    """The time per vector. Independent chains hide the latency, which leaves the throughput."""
    step = numba.njit(operation, forceinline=True)

    @numba.njit(forceinline=True)
    def read(x: Any, k: int) -> Any:
        return load(x, (k, 0)), load(x, (k + 1, 0)), load(x, (k + 2, 0)), load(x, (k + 3, 0))

    @numba.njit(forceinline=True)
    def four(x: Any) -> Any:
        return step(x[0]), step(x[1]), step(x[2]), step(x[3])

    @numba.njit
    def spin(values: Any) -> None:
        a, b, c = read(values, 0), read(values, 4), read(values, 8)
        for _ in range(REPEATS):
            a, b, c = four(a), four(b), four(c)
        for row, lanes in enumerate(a + b + c):
            store(values, (row, 0), lanes)

    values = np.full((CHAINS, LANES), 1.7, np.float32)
    return seconds(lambda: spin(values), 0.3) / (CHAINS * REPEATS) * 1e9


def rows() -> Iterator[Row]:
    fused, root, division = map(
        _nanoseconds, (lambda x: x * 0.99 + 0.017, lambda x: sqrt(x) + 0.7, lambda x: 3.1 / x)
    )
    yield Row(
        f"Multiply-add, root, division, per {LANES} lanes",
        f"{fused:.2f}, {root:.2f}, {division:.2f} ns",
    )
    backend, pairs = load_backend("numba"), Pairs.of_sets(*random_sets(1, EDGES))
    lam, threads = torch.empty(1, EDGES, EDGES), torch.get_num_threads()
    torch.set_num_threads(1)
    for name, work, limit in (
        ("Λ, against 4 roots and 1 division", partial(backend.matrix, pairs, lam), 1),
        (
            "Gradient, against 4 roots and 2 divisions",
            partial(backend.matrix_gradient, pairs, lam),
            2,
        ),
    ):
        taken, least = seconds(work) / EDGES**2 * LANES * 1e9, 4 * root + limit * division
        yield Row(name, f"{taken:.1f} ns", f"{least:.1f} ns", f"{least / taken:.0%}")
    torch.set_num_threads(threads)
