"""The operator and the score, against the eager baseline."""

from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

import gemini_torch as gt
from experiments.benchmark import baseline
from experiments.benchmark.measure import (
    Row,
    added_bytes,
    cost,
    in_fresh_process,
    seconds,
    speed_up,
)

Case = Callable[[Any, Tensor, Tensor], object]


def random_sets(*shape: int, dtype: torch.dtype = torch.float32) -> tuple[Tensor, Tensor]:
    """Two sets of unit segments, pointing anywhere, with one segment of each per unit volume."""
    generator = torch.Generator().manual_seed(0)
    middles = torch.rand(2, *shape, 1, 3, generator=generator) * shape[-1] ** (1 / 3)
    halves = torch.nn.functional.normalize(torch.randn(middles.shape, generator=generator), dim=-1)
    a, b = torch.cat([middles - halves / 2, middles + halves / 2], -2).to(dtype)
    return a.clone(), b.clone()


def matrix(library: Any, a: Tensor, b: Tensor) -> object:
    return library.linking_matrix(a, b)


def matrix_with_backward(library: Any, a: Tensor, b: Tensor) -> object:
    a, b = a.detach().requires_grad_(), b.detach().requires_grad_()
    return torch.autograd.grad(library.linking_matrix(a, b).sum(), (a, b))


def score_with_gradient(library: Any, a: Tensor, b: Tensor) -> object:
    a, b = a.detach().requires_grad_(), b.detach().requires_grad_()
    return torch.autograd.grad(library.unbalance_score(library.linking_matrix(a, b)).sum(), (a, b))


def _compare(name: str, case: Case, sets: tuple[Tensor, Tensor]) -> Row:
    ours, theirs = (seconds(partial(case, library, *sets)) for library in (gt, baseline))
    return speed_up(name, ours, theirs)


def _peak_over_matrix(ours: bool) -> float:
    library = gt if ours else baseline
    matrix_with_backward(library, *random_sets(400))
    sets = random_sets(2000)
    return added_bytes(lambda: matrix_with_backward(library, *sets)) / (4 * 2000**2)


def rows() -> Iterator[Row]:
    sets = random_sets(2000)
    yield _compare("Λ, 2000 × 2000, float32", matrix, sets)
    yield _compare("Λ, float64", matrix, random_sets(2000, dtype=torch.float64))
    crowded = torch.rand(2, 2000, 2, 3, generator=torch.Generator().manual_seed(0))
    yield _compare("Λ, float32, all end points in one cube", matrix, (crowded[0], crowded[1]))
    with gt.use_backend("torch"):
        yield _compare("Λ, float32, torch back end", matrix, sets)
    yield _compare("Λ with backward", matrix_with_backward, sets)
    yield _compare("Score with gradient", score_with_gradient, sets)
    yield _compare("Score with gradient, 64 × 100 × 100", score_with_gradient, random_sets(64, 100))
    yield _compare("Score with gradient, 100 × 100", score_with_gradient, random_sets(100))
    softened = SimpleNamespace(linking_matrix=partial(gt.linking_matrix, softening=0.25))
    for name, case in ("Softened Λ", matrix), ("… with backward", matrix_with_backward):
        yield cost(
            f"{name}, against our exact form",
            partial(case, softened, *sets),
            partial(case, gt, *sets),
        )
    ours, theirs = (in_fresh_process(_peak_over_matrix, flag) for flag in (True, False))
    yield Row("Peak memory of Λ with backward", f"{ours:.1f} Λ", f"{theirs:.0f} Λ")
