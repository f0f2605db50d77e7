"""Compares a back end, on its device, with the torch back end on the CPU, on a small hard case."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor

from gemini_torch.linking.backends.protocol import SUMS, Backend, Derivative
from gemini_torch.linking.backends.torch_backend import TorchBackend
from gemini_torch.linking.devices import true_float32
from gemini_torch.linking.pairs import Pairs

ALLOWED = {torch.float32: 1e-4, torch.float64: 1e-11}  # of the largest entry of a result
SOFTENING = 0.02
BOUNDS = 3.1, 0.4, 0.9, 1.7
CPU = torch.device("cpu")


def require_agreement(
    backend: Backend, method: str, device: torch.device, dtype: torch.dtype, soft: bool
) -> float:
    """The relative error of one of the ``METHODS``, or an ``ArithmeticError`` if it is too much."""
    errors = []
    with true_float32(device), true_float32(CPU):
        for pairs in hard_cases(dtype, SOFTENING * soft, spoilt=method == "matrix"):
            found = METHODS[method](backend, pairs.moved_to(pairs.segments.to(device)))
            wanted = METHODS[method](TorchBackend(), pairs)
            errors += [_error(x.cpu(), y) for x, y in zip(found, wanted, strict=True)]
    if max(errors) > ALLOWED[dtype]:
        raise ArithmeticError(f"{method} in {dtype} is off by {max(errors):.1e}")
    return max(errors)


def _error(found: Tensor, wanted: Tensor) -> float:
    if found.shape != wanted.shape or not torch.equal(found.isnan(), wanted.isnan()):
        return math.inf
    found, wanted = found.double().nan_to_num(), wanted.double().nan_to_num()
    return float((found - wanted).abs().max() / wanted.abs().max())


def hard_cases(dtype: torch.dtype, softening: float, spoilt: bool) -> list[Pairs]:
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
    segments, others = (torch.tensor(points, dtype=dtype, device=CPU) for _ in range(2))
    others[-1, 0, 0] = math.inf if spoilt else 0
    return [
        Pairs.of_sizes(segments, np.array([13, 0, 9, 5, 1, 2]), None, softening),
        Pairs.of_sizes(others, np.array([15, 15]), np.array([9, 9]), softening),
    ]


def _noise(pairs: Pairs, *shape: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng(shape).normal(size=shape)).to(pairs.segments)


def _per_segment(pairs: Pairs, width: int) -> Tensor:
    return _noise(pairs, len(pairs.segments), width)


def _per_pair(pairs: Pairs) -> Tensor:
    return _noise(pairs, len(pairs), *pairs.shapes().max(0).tolist())


def _bounds(pairs: Pairs) -> Tensor:
    return torch.from_numpy(np.tile(BOUNDS, (len(pairs), 1)))


def _matrix(backend: Backend, pairs: Pairs) -> Iterable[Tensor]:
    backend.matrix(pairs, out := torch.zeros_like(_per_pair(pairs)))
    return out, out == 0


def _statistics(backend: Backend, pairs: Pairs) -> Iterable[Tensor]:
    sums, largest, partner = backend.row_statistics(pairs, _bounds(pairs))
    return sums, largest, partner * (largest != 0)


def _strongest(backend: Backend, pairs: Pairs) -> Iterable[Tensor]:
    partners, linking = backend.strongest(pairs, _bounds(pairs)[:, :1], 8)
    return linking, partners * (linking != 0)


def _derivative(backend: Backend, pairs: Pairs) -> Iterable[Tensor]:
    lam = _per_pair(pairs)
    out, derivative = torch.empty_like(lam), (lam[..., 0], lam[:, 0], lam[..., :2], lam[:, :2].mT)
    backend.write_derivative(lam, Derivative(*derivative), out)
    return [out]


METHODS: dict[str, Callable[[Backend, Pairs], Iterable[Tensor]]] = {
    "matrix": _matrix,
    "matrix_gradient": lambda backend, pairs: [backend.matrix_gradient(pairs, _per_pair(pairs))],
    "products": lambda backend, pairs: [backend.products(pairs, _per_segment(pairs, 4), False)],
    "products_gradient": lambda backend, pairs: [
        backend.products_gradient(pairs, *_per_segment(pairs, 6).chunk(2, 1))
    ],
    "row_statistics": _statistics,
    "row_statistics_gradient": lambda backend, pairs: [
        backend.row_statistics_gradient(
            pairs, _bounds(pairs), _per_segment(pairs, SUMS + len(BOUNDS) - 1)
        )
    ],
    "strongest": _strongest,
    "degrees": lambda backend, pairs: backend.degrees(_per_pair(pairs)),
    "write_derivative": _derivative,
}
