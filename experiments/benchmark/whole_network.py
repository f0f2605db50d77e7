"""The global unbalance with its gradient, as a multiple of the score with its gradient."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

import gemini_torch as gt
from experiments.benchmark.core import random_sets
from experiments.benchmark.measure import Row, cost


def _from_segments(measure: Callable[[Tensor], Tensor], a: Tensor, b: Tensor) -> object:
    a, b = a.detach().requires_grad_(), b.detach().requires_grad_()
    return torch.autograd.grad(measure(gt.linking_matrix(a, b)).sum(), (a, b))


def _from_matrix(measure: Callable[[Tensor], Tensor], lam: Tensor) -> object:
    lam = lam.detach().requires_grad_()
    return torch.autograd.grad(measure(lam), lam)


def _compare(name: str, case: Callable[..., object], *inputs: Tensor) -> Row:
    measures = gt.global_unbalance, gt.unbalance_score
    ours, score = (partial(case, measure, *inputs) for measure in measures)
    return cost(name, ours, score)


def rows() -> Iterator[Row]:
    sets = random_sets(2000)
    yield _compare("2000 × 2000, float32, from segments", _from_segments, *sets)
    yield _compare("The same from a ready Λ", _from_matrix, gt.linking_matrix(*sets))
    yield _compare("2000 × 2000, float64", _from_segments, *random_sets(2000, dtype=torch.float64))
    yield _compare("64 × 100 × 100, float32", _from_segments, *random_sets(64, 100))
