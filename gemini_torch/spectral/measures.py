"""Turns the solver for either unbalance into a differentiable function of any form of Λ."""

import functools
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking.autograd.dense import flat_batch
from gemini_torch.linking.autograd.registration import (
    QuickFunction,
    batch_first,
    entry_point,
    full_precision,
    is_transformed,
    opaque,
    tangent_inputs,
    wants_derivatives,
)
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.protocol import Derivative
from gemini_torch.linking.matrices.in_memory import StoredLinking
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral.curvature import hessian_product
from gemini_torch.spectral.modes import top_modes
from gemini_torch.spectral.solvers.ascent import align_vectors


def _solve_score(lam: Linking, with_derivative: bool, bipartite: bool) -> tuple[Tensor, Derivative]:
    modes = top_modes(lam, bipartite, with_derivative)
    return modes.score(), modes.derivative()


def _solve_global(
    lam: Linking, with_derivative: bool, bipartite: bool
) -> tuple[Tensor, Derivative]:
    found = align_vectors(lam, lam.degrees(), bipartite, lam.tolerance)
    return found.value, Derivative(*found.derivative())


SOLVERS = {"unbalance_score": _solve_score, "global_unbalance": _solve_global}


def measure(
    name: str, lam: Linking, bipartite: bool, floor: float = 0.0, edges: Tensor | None = None
) -> Tensor:
    """Compute the measure called ``name``. ``edges`` counts each graph's edges without padding."""
    solve = functools.partial(SOLVERS[name], bipartite=bipartite)
    value = lam.measure(solve, lambda dense: _of_dense(dense, name, bipartite, lam.one_network))
    if not floor:
        return value
    total = lam.degrees()[0].sum(-1) * (2 if bipartite else 1)
    count = max(1, sum(lam.shape[-2:]) if bipartite else lam.shape[-2]) if edges is None else edges
    return faded(value, total / count, floor)


def faded(value: Tensor, mean_centrality: Tensor, floor: float) -> Tensor:
    """Fade a measure to 0 where the linking falls below ``floor``."""
    # The fade is 1 to all digits long before the square could overflow.
    squared = (mean_centrality / floor).clamp_max(1e12).square()
    return value * (squared / (squared + 1))


@entry_point
def _of_dense(lam: Tensor, name: str, bipartite: bool, symmetric: bool) -> Tensor:
    with_gradient = wants_derivatives(lam)
    compute = _Measure.apply if with_gradient else _value_and_gradient
    return compute(lam, name, bipartite, symmetric, with_gradient)[0]


def _empty_results(lam: Tensor, *options: Any) -> tuple[Tensor, Tensor]:
    batch, with_gradient = lam.shape[:-2], options[-1]
    return lam.new_empty(batch), lam.new_empty(lam.shape if with_gradient else (*batch, 0, 0))


def _with_derivatives(lam: Tensor, *options: Any) -> tuple[Tensor, Tensor]:
    """An exported call needs the gradient now, even if it was traced without one."""
    value, gradient = _Measure.apply(lam, *options[:-1], True)
    return value, gradient if options[-1] else gradient[..., :0, :0]


@opaque(
    "unbalance(Tensor lam, str name, bool bipartite, bool symmetric, bool with_gradient) "
    "-> (Tensor, Tensor)",
    _empty_results,
    _with_derivatives,
)
def _value_and_gradient(
    lam: Tensor, name: str, bipartite: bool, symmetric: bool, with_gradient: bool
) -> tuple[Tensor, Tensor]:
    """The gradient is returned in full because, unlike its factors, its shape is fixed."""
    value, gradient = _empty_results(lam, with_gradient)
    if not lam.numel():
        return value.zero_(), gradient
    flat = StoredLinking(flat_batch(lam.detach(), 2), symmetric)
    # Only here can a traced Λ be read, and so checked.
    flat = flat if bipartite else flat.as_one_network()
    found, derivative = SOLVERS[name](flat, with_gradient, bipartite)
    if with_gradient:
        backend_for(lam.device).write_derivative(flat.matrix, derivative, flat_batch(gradient, 2))
    return value.copy_(found.view(value.shape)), gradient


def _second_derivative(lam: Tensor, direction: Tensor, name: str, bipartite: bool) -> Tensor:
    if name != "unbalance_score":
        raise NotImplementedError(f"{name} has first derivatives only")
    with full_precision(lam):
        return hessian_product(lam, direction, bipartite)


class _Measure(QuickFunction):
    @staticmethod
    def forward(*inputs: Any) -> tuple[Tensor, Tensor]:
        return _value_and_gradient(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        lam, ctx.name, ctx.bipartite, *_ = inputs
        ctx.mark_non_differentiable(output[1])
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(lam, output[1])
        ctx.save_for_forward(lam, output[1])

    @staticmethod
    def backward(ctx: Any, grad: Tensor | None, _: None) -> tuple[Tensor | None, ...]:
        if grad is None:
            return (None,) * 5
        lam, gradient = ctx.saved_tensors
        if torch.is_grad_enabled() or is_transformed():
            gradient = _KnownGradient.apply(lam, gradient, ctx.name, ctx.bipartite)
        return grad[..., None, None] * gradient, None, None, None, None

    @staticmethod
    def jvp(ctx: Any, dlam: Tensor, *_: None) -> tuple[Tensor, None]:
        with tangent_inputs(ctx) as (lam, gradient):
            gradient = _KnownGradient.apply(lam, gradient, ctx.name, ctx.bipartite)
            return (gradient * dlam).sum((-2, -1)), None

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> Any:
        return _Measure.apply(*batch_first(info.batch_size, dims, *inputs)), (0, 0)


class _KnownGradient(torch.autograd.Function):
    """Passes on a gradient already computed, as the function of Λ that it is."""

    @staticmethod
    def forward(lam: Tensor, gradient: Tensor, name: str, bipartite: bool) -> Tensor:
        return gradient.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        lam, _, ctx.name, ctx.bipartite = inputs
        ctx.save_for_backward(lam)
        ctx.save_for_forward(lam)

    @staticmethod
    def backward(ctx: Any, direction: Tensor) -> tuple[Tensor, None, None, None]:
        (lam,) = ctx.saved_tensors
        return _second_derivative(lam, direction, ctx.name, ctx.bipartite), None, None, None

    @staticmethod
    def jvp(ctx: Any, direction: Tensor, *_: Any) -> Tensor:
        with tangent_inputs(ctx) as (lam,):
            return _second_derivative(lam, direction, ctx.name, ctx.bipartite)

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _KnownGradient.apply(*batch_first(info.batch_size, dims, *inputs)), 0
