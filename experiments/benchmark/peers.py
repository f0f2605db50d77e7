"""Curves of 1,000 edges in float64, against other libraries where they are installed.

They are no dependencies: ``pip install pyelastica simsopt``. Each is timed through its compiled
routine, with its input prepared, and we through our public function.
"""

import importlib
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import torch

import gemini_torch as gt
from experiments.benchmark.measure import Row, seconds, speed_up

EDGES = 1000


def _steps(seed: int) -> torch.Tensor:
    return torch.randn(EDGES, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def _closed_walk(seed: int) -> torch.Tensor:
    """A random walk that returns to its start, which is not repeated."""
    steps = _steps(seed)
    points = (steps - steps.mean(0)).cumsum(0)
    return points - points.mean(0)


def _pyelastica() -> Iterator[Row]:
    theory = importlib.import_module("elastica.rod.knot_theory")
    points = torch.cat([torch.zeros(1, 3), _steps(0).cumsum(0)])
    history = np.ascontiguousarray(points.T[None].numpy())
    theirs = seconds(lambda: theory._compute_writhe(history))
    case = f"`writhe`, against PyElastica {version('pyelastica')}"
    yield speed_up(case, seconds(lambda: gt.writhe(points)), theirs)
    error = abs(gt.writhe(points).item() - theory._compute_writhe(history)[0])
    yield Row("Difference in the writhe", f"{error:.1e}")


def _simsopt() -> Iterator[Row]:
    compiled = importlib.import_module("simsoptpp")
    rings = _closed_walk(1), _closed_walk(2)
    midpoints = [((ring + ring.roll(-1, 0)) / 2).numpy() for ring in rings]
    steps = [(ring.roll(-1, 0) - ring).numpy() for ring in rings]

    def theirs() -> int:
        return compiled.compute_linking_number(midpoints, steps, np.ones(2), 1)

    def ours() -> float:
        return gt.linking_number(*rings, closed=True).item()

    case = f"`linking_number`, against the midpoint sum of simsopt {version('simsopt')}"
    yield speed_up(case, seconds(ours), seconds(theirs))
    yield Row("Its magnitude, which simsopt rounds", f"{abs(ours()):.12f}", str(theirs()))


def rows() -> Iterator[Row]:
    for name, module, compare in (
        ("pyelastica", "elastica", _pyelastica),
        ("simsopt", "simsoptpp", _simsopt),
    ):
        if find_spec(module):
            yield from compare()
        else:
            yield Row(name, "not installed")
