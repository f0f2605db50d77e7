"""Small and large networks, float32."""

from collections.abc import Iterator
from functools import partial

import gemini_torch as gt
from experiments.benchmark.core import (
    matrix,
    matrix_with_backward,
    random_sets,
    score_with_gradient,
)
from experiments.benchmark.measure import Row, duration, seconds

CASES = {
    "Λ": matrix,
    "Λ with backward": matrix_with_backward,
    "Score with gradient": score_with_gradient,
}


def rows() -> Iterator[Row]:
    for edges in (100, 20_000):
        sets = random_sets(edges)
        for name, case in CASES.items():
            taken = seconds(partial(case, gt, *sets))
            yield Row(f"{name}, {edges:,} × {edges:,}", duration(taken))
