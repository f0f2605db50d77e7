"""Differentiable passes over a Λ that is not stored.

Whatever we compute from Λ has a derivative in Λ of one form,

    sign(Λᵢⱼ) (αᵢ + βⱼ) + Σₖ xᵢₖ yⱼₖ,

which a kernel rebuilds tile by tile, so one more pass gives the gradient in the segments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gemini_torch.linking.autograd import dense_matrix, flat_batch
from gemini_torch.linking.backends import backend_name, load_backend, use_backend
from gemini_torch.linking.checks import has_values
from gemini_torch.linking.glue import full_precision, is_transformed

Tensors = tuple[Tensor, ...]


class Slope(NamedTuple):
    """A derivative in Λ, in the form above."""

    alpha: Tensor  # (*, m1)
    beta: Tensor  # (*, m2)
    x: Tensor  # (*, m1, k)
    y: Tensor  # (*, m2, k)


# From the gradients of the outputs to the slope, and the gradients of any further inputs.
PullBack = Callable[..., tuple[Slope, Tensors]]


def differentiable(
    run: Callable[[], tuple[Tensors, PullBack]],
    dense_twin: Callable[..., Tensors],
    a: Tensor,
    b: Tensor | None,
    *inputs: Tensor,
) -> Tensors:
    """The outputs of ``run()``, connected to autograd.

    ``dense_twin(lam, *inputs)`` computes the same from the dense Λ. It serves whatever goes beyond
    a first backward pass.
    """
    if torch.compiler.is_compiling():
        return torch.compiler.disable(differentiable)(run, dense_twin, a, b, *inputs)
    if is_transformed() or not has_values(a) or not a.numel() or (b is not None and not b.numel()):
        with full_precision(a):
            return dense_twin(dense_matrix(a, b), *inputs)
    return _Pass.apply(run, dense_twin, a, b, *inputs)


def products(a: Tensor, b: Tensor | None, right: Tensor, left: Tensor) -> Tensors:
    """Λ·right and Λᵀ·left. For one network ``left`` must be ``right``; only one is returned."""

    def pull_back(of_rows: Tensor, of_cols: Tensor | None = None) -> tuple[Slope, Tensors]:
        alpha, beta = left.new_zeros(left.shape[:-1]), right.new_zeros(right.shape[:-1])
        if of_cols is None:
            slope, of_cols = Slope(alpha, beta, of_rows, right), of_rows
        else:
            slope = Slope(
                alpha, beta, torch.cat([of_rows, left], -1), torch.cat([right, of_cols], -1)
            )
        if not (right.requires_grad or left.requires_grad):
            return slope, (torch.zeros_like(right), torch.zeros_like(left))
        of_left, of_right = _multiply(a, b, of_cols, of_rows)
        return slope, (of_right, torch.zeros_like(left) if b is None else of_left)

    kept = 1 if b is None else 2
    return differentiable(
        lambda: (_multiply(a, b, right, left)[:kept], pull_back),
        lambda lam, right, left: (lam @ right, lam.mT @ left)[:kept],
        a,
        b,
        right,
        left,
    )


def degrees(a: Tensor, b: Tensor | None) -> Tensors:
    """The row and column sums of |Λ|."""

    def pull_back(alpha: Tensor, beta: Tensor) -> tuple[Slope, Tensors]:
        return Slope(
            alpha, beta, alpha.new_empty(*alpha.shape, 0), beta.new_empty(*beta.shape, 0)
        ), ()

    def run() -> tuple[Tensors, PullBack]:
        right, left = (a.new_ones(*side.shape[:-2], 1) for side in (a if b is None else b, a))
        sums = _multiply(a, b, right, left, absolute=True)
        return tuple(side.squeeze(-1) for side in sums), pull_back

    return differentiable(run, lambda lam: (lam.abs().sum(-1), lam.abs().sum(-2)), a, b)


def _multiply(
    a: Tensor, b: Tensor | None, right: Tensor, left: Tensor, absolute: bool = False
) -> tuple[Tensor, Tensor]:
    if not right.shape[-1]:
        return torch.empty_like(left), torch.empty_like(right)
    vectors = flat_batch(left, 2), flat_batch(right, 2)
    rows, cols = load_backend(backend_name(a)).products(*_flat_sets(a, b), *vectors, absolute)
    if b is None:  # the back end saw the upper triangle
        rows = cols = rows + cols
    return rows.reshape(left.shape), cols.reshape(right.shape)


def _segment_gradients(a: Tensor, b: Tensor | None, slope: Slope) -> tuple[Tensor, Tensor | None]:
    alpha, beta, x, y = slope
    if b is None:  # fold the lower triangle onto the upper
        alpha = beta = alpha + beta
        x, y = torch.cat([x, y], -1), torch.cat([y, x], -1)
    x, y = (flat_batch(torch.cat([s.unsqueeze(-1), v], -1), 2) for s, v in ((alpha, x), (beta, y)))
    of_a, of_b = load_backend(backend_name(a)).products_gradient(*_flat_sets(a, b), x, y)
    if b is None:
        return (of_a + of_b).view(a.shape), None
    return of_a.view(a.shape), of_b.view(b.shape)


def _flat_sets(a: Tensor, b: Tensor | None) -> tuple[Tensor, Tensor | None]:
    return flat_batch(a, 3), None if b is None else flat_batch(b, 3)


class _Pass(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, run: Any, dense_twin: Any, *tensors: Tensor) -> Tensors:
        with full_precision(tensors[0]):
            outputs, ctx.pull_back = run()
        ctx.dense_twin, ctx.backend = dense_twin, backend_name(tensors[0])
        ctx.save_for_backward(*tensors)
        return tuple(output.clone() for output in outputs)  # a view could not be changed in place

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        a, b, *inputs = ctx.saved_tensors
        with use_backend(ctx.backend), full_precision(a):
            if torch.is_grad_enabled() or is_transformed():
                return None, None, *_dense_gradients(ctx.dense_twin, grads, a, b, *inputs)
            slope, of_inputs = ctx.pull_back(*grads)
            moving = any(ctx.needs_input_grad[2:4])
            of_a, of_b = _segment_gradients(a, b, slope) if moving else (None, None)
            return None, None, of_a, of_b, *of_inputs


def _dense_gradients(
    dense_twin: Callable[..., Tensors], grads: Tensors, a: Tensor, b: Tensor | None, *inputs: Tensor
) -> tuple[Tensor | None, ...]:
    """The gradients of ``a``, ``b`` and ``inputs``, in a form that can be differentiated again."""

    def twin(a: Tensor, b: Tensor | None, *inputs: Tensor) -> Tensors:
        return dense_twin(dense_matrix(a, b), *inputs)

    if b is not None:
        return torch.func.vjp(twin, a, b, *inputs)[1](grads)
    of_a, *of_inputs = torch.func.vjp(lambda a, *rest: twin(a, None, *rest), a, *inputs)[1](grads)
    return of_a, None, *of_inputs
