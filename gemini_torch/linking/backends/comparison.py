"""Compares a back end, on its device, with the torch back end on the CPU, on a small hard case."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gemini_torch.linking.backends.protocol import (
    FEW_PARTNERS,
    MOST_HELD,
    SUMS,
    Backend,
    Derivative,
)
from gemini_torch.linking.backends.torch_backend import TorchBackend
from gemini_torch.linking.devices import true_float32
from gemini_torch.linking.pairs import Pairs

ALLOWED = {torch.float32: 1e-4, torch.float64: 1e-11}  # of the largest entry of a result
SOFTENING = 0.02
REACH, RADII = 3.1, (0.4, 0.7, 0.9, 1.2, 1.4, 1.7, 2.0, 2.3, 2.6)
CPU = torch.device("cpu")


class Variant(NamedTuple):
    """Everything about a call for which a back end may compile a binary of its own."""

    method: str
    dtype: torch.dtype
    soft: bool = False
    listed: bool = False  # whether no segment has more than FEW_PARTNERS
    results: int = 0  # the vectors, shells or partners of each segment, up to MOST_HELD + 1

    @classmethod
    def of_call(cls, method: str, first: Pairs | Tensor, *args: Any, **options: Any) -> "Variant":
        if not isinstance(first, Pairs):
            return cls(method, first.dtype)
        results = RESULTS[method](*args, **options) if method in RESULTS else 0
        listed = bool(first.shapes().max(initial=0) <= FEW_PARTNERS)
        dtype, soft = first.segments.dtype, first.softening > 0
        return cls(method, dtype, soft, listed, min(results, MOST_HELD + 1))


# How many results a call wants for each segment, from its arguments after the pairs.
RESULTS: dict[str, Callable[..., int]] = {
    "products": lambda vectors, absolute: vectors.shape[1],
    "row_statistics": lambda bounds: bounds.shape[1] - 1,
    "strongest": lambda bounds, count: count,
}


def all_variants(method: str, dtype: torch.dtype) -> list[Variant]:
    """Calls that between them use every binary of a method."""
    if method in ("degrees", "write_derivative"):
        return [Variant(method, dtype)]
    results = (1, 2, 4, MOST_HELD + 1) if method in RESULTS else (0,)
    choices = itertools.product((False, True), (False, True), results)
    return [Variant(method, dtype, *choice) for choice in choices]


def require_agreement(backend: Backend, variant: Variant, device: torch.device) -> float:
    """Return the relative error of a variant, or raise ``ArithmeticError`` if it is too large."""
    errors, compute = [], METHODS[variant.method]
    with true_float32(device), true_float32(CPU):
        for pairs in hard_cases(variant):
            found = compute(backend, pairs.moved_to(pairs.segments.to(device)), variant.results)
            wanted = compute(TorchBackend(), pairs, variant.results)
            errors += [_error(x.cpu(), y) for x, y in zip(found, wanted, strict=True)]
    if max(errors) > ALLOWED[variant.dtype]:
        raise ArithmeticError(f"{variant.method} in {variant.dtype} is off by {max(errors):.1e}")
    return max(errors)


def _error(found: Tensor, wanted: Tensor) -> float:
    if found.shape != wanted.shape or not torch.equal(found.isnan(), wanted.isnan()):
        return math.inf
    if not found.numel():
        return 0.0
    found, wanted = found.double().nan_to_num(), wanted.double().nan_to_num()
    return float((found - wanted).abs().max() / wanted.abs().max())


def hard_cases(variant: Variant) -> list[Pairs]:
    """Graphs of several sizes as one network each, and equal graphs as two sets each."""
    random = np.random.default_rng(0)
    walk = random.normal(size=(14, 3)).cumsum(0) / 2
    chain = np.stack([walk[:-1], walk[1:]], 1)  # neighbours share an end
    flat = random.normal(size=(9, 2, 3)) * [1, 1, 0]  # once turned, only within rounding
    close = [
        [[-1, 0, 0], [1, 0, 0]],
        [[-0.8, -0.1, 1e-3], [0.9, 0.1, 1e-3]],  # nearly crosses the first
        [[0.3, 0.02, -0.03], [0.4, 1, -0.5]],  # nearly ends on it
        [[0.2, 0.5, 0.1], [0.2, 0.5, 0.1]],
        [[40, 1, 2], [41, 2, 1]],
    ]
    turn = np.linalg.qr(random.normal(size=(3, 3))).Q
    points = np.concatenate([chain, flat, close, random.normal(size=(3, 2, 3))]) @ turn + 1
    segments, others = (torch.tensor(points, dtype=variant.dtype, device=CPU) for _ in range(2))
    others[-1, 0, 0] = math.inf if variant.method == "matrix" else 0
    softening = SOFTENING if variant.soft else 0.0
    ragged, size, first = [13, 0, 9, 5, 1, 2], 15, 9
    if variant.listed:
        ragged, size, first = [2] * 14 + [0, 1, 1], 3, 2
    equal = np.full(len(points) // size, size)
    return [
        Pairs.of_sizes(segments, np.array(ragged), None, softening),
        Pairs.of_sizes(others, equal, np.full_like(equal, first), softening),
    ]


def _noise(pairs: Pairs, *shape: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng(shape).normal(size=shape)).to(pairs.segments)


def _per_segment(pairs: Pairs, width: int) -> Tensor:
    return _noise(pairs, len(pairs.segments), width)


def _per_pair(pairs: Pairs) -> Tensor:
    return _noise(pairs, len(pairs), *pairs.shapes().max(0).tolist())


def _bounds(pairs: Pairs, shells: int) -> Tensor:
    return torch.from_numpy(np.tile([REACH, *RADII[:shells]], (len(pairs), 1)))


def _matrix(backend: Backend, pairs: Pairs, _: int) -> Iterable[Tensor]:
    backend.matrix(pairs, out := torch.zeros_like(_per_pair(pairs)))
    return out, out == 0


def _statistics(backend: Backend, pairs: Pairs, shells: int) -> Iterable[Tensor]:
    sums, largest, partner = backend.row_statistics(pairs, _bounds(pairs, shells))
    return sums, largest, partner * (largest != 0)


def _strongest(backend: Backend, pairs: Pairs, count: int) -> Iterable[Tensor]:
    partners, linking = backend.strongest(pairs, _bounds(pairs, 0), count)
    return linking, partners * (linking != 0)


def _derivative(backend: Backend, pairs: Pairs, _: int) -> Iterable[Tensor]:
    lam = _per_pair(pairs)
    out, derivative = torch.empty_like(lam), (lam[..., 0], lam[:, 0], lam[..., :2], lam[:, :2].mT)
    backend.write_derivative(lam, Derivative(*derivative), out)
    return [out]


# Each calls one method of a back end, on some pairs and for some number of results.
METHODS: dict[str, Callable[[Backend, Pairs, int], Iterable[Tensor]]] = {
    "matrix": _matrix,
    "matrix_gradient": lambda backend, pairs, _: [backend.matrix_gradient(pairs, _per_pair(pairs))],
    "products": lambda backend, pairs, vectors: [
        backend.products(pairs, _per_segment(pairs, vectors), False)
    ],
    "products_gradient": lambda backend, pairs, _: [
        backend.products_gradient(pairs, *_per_segment(pairs, 6).chunk(2, 1))
    ],
    "row_statistics": _statistics,
    "row_statistics_gradient": lambda backend, pairs, _: [
        backend.row_statistics_gradient(pairs, _bounds(pairs, 3), _per_segment(pairs, SUMS + 3))
    ],
    "strongest": _strongest,
    "degrees": lambda backend, pairs, _: backend.degrees(_per_pair(pairs)),
    "write_derivative": _derivative,
}
