"""The unbalance score and its derivatives."""

from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking import LinkingOperator, passes
from gemini_torch.linking.autograd import flat_batch
from gemini_torch.linking.glue import (
    batch_first,
    entry_point,
    is_transformed,
    opaque,
    tangent_inputs,
)
from gemini_torch.spectral import stored
from gemini_torch.spectral.curvature import hessian_product
from gemini_torch.spectral.graph import check_matrix
from gemini_torch.spectral.modes import dense_modes, operator_modes


def unbalance_score(lam: Tensor | LinkingOperator, bipartite: bool = True) -> Tensor:
    """The smallest eigenvalue of the signed random-walk Laplacian.

    It is 0 if some choice of edge directions makes all linking non-negative, and grows towards 1
    with frustration. With N = D₁^(−½) Λ D₂^(−½) it equals 1 − σ_max(N) for two networks, and
    1 − λ_max(N) for one. Edges with no linking are left out; with none left the score is 0.
    Where the eigenvalue is tied, derivatives are those of the mean of the tied values.

    Args:
        lam: ``(*, m1, m2)``, or a ``LinkingOperator``.
        bipartite: ``False`` for the symmetric Λ of one network.

    Returns:
        ``(*)``; NaN where Λ is not finite.

    Warns:
        ConvergenceWarning: if the Krylov method, used for large matrices, stops short.

    >>> unbalance_score(torch.tensor([[1.0, 1.0], [1.0, -1.0]]))
    tensor(0.2929)
    """
    if isinstance(lam, LinkingOperator):
        return _operator_score(lam, bipartite)
    return _dense_score(check_matrix(lam, bipartite), bool(bipartite))


def _operator_score(op: LinkingOperator, bipartite: bool) -> Tensor:
    if not bipartite and op.b is not None and op.b is not op.a:
        raise ValueError("lam must be LinkingOperator(a), of one network, when bipartite=False")
    a, b = op.a, op.columns if bipartite else None
    vectors = torch.is_grad_enabled() and (a.requires_grad or op.columns.requires_grad)

    def run() -> tuple[passes.Tensors, passes.PullBack]:
        flat = LinkingOperator(flat_batch(a, 3), None if b is None else flat_batch(b, 3))
        modes = operator_modes(flat.detach(), vectors)

        def pull_back(grad: Tensor) -> tuple[passes.Slope, passes.Tensors]:
            alpha, beta, x, y = modes.slope()
            factor = grad.reshape(-1, 1)
            return passes.Slope(factor * alpha, factor * beta, factor.unsqueeze(-1) * x, y), ()

        return (modes.score().view(op.shape[:-2]),), pull_back

    return passes.differentiable(run, lambda lam: (_dense_score(lam, bipartite),), a, b)[0]


def _empty_results(lam: Tensor, bipartite: bool, with_gradient: bool) -> tuple[Tensor, Tensor]:
    batch = lam.shape[:-2]
    return lam.new_empty(batch), lam.new_empty(lam.shape if with_gradient else (*batch, 0, 0))


@opaque(
    "unbalance_score(Tensor lam, bool bipartite, bool with_gradient) -> (Tensor, Tensor)",
    _empty_results,
)
def _score_and_gradient(lam: Tensor, bipartite: bool, with_gradient: bool) -> tuple[Tensor, Tensor]:
    """The gradient is returned in full because, unlike the tied vectors, its shape is fixed."""
    score, gradient = _empty_results(lam, bipartite, with_gradient)
    if not lam.numel():
        return score.zero_(), gradient
    flat = flat_batch(lam.detach(), 2)
    modes = dense_modes(flat, bipartite, with_gradient)
    if with_gradient:
        stored.write_slope(flat, modes.slope(), flat_batch(gradient, 2))
    return score.copy_(modes.score().view(score.shape)), gradient


@entry_point
def _dense_score(lam: Tensor, bipartite: bool) -> Tensor:
    with_gradient = (lam.requires_grad and torch.is_grad_enabled()) or is_transformed()
    return _Score.apply(lam, bipartite, with_gradient)[0]


class _Score(torch.autograd.Function):
    @staticmethod
    def forward(*inputs: Any) -> tuple[Tensor, Tensor]:
        return _score_and_gradient(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        lam, ctx.bipartite, _ = inputs
        ctx.mark_non_differentiable(output[1])
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(lam, output[1])
        ctx.save_for_forward(lam, output[1])

    @staticmethod
    def backward(ctx: Any, grad: Tensor | None, _: None) -> tuple[Tensor | None, None, None]:
        if grad is None:
            return None, None, None
        lam, gradient = ctx.saved_tensors
        if torch.is_grad_enabled() or is_transformed():
            gradient = _KnownGradient.apply(lam, gradient, ctx.bipartite)
        return grad[..., None, None] * gradient, None, None

    @staticmethod
    def jvp(ctx: Any, dlam: Tensor, *_: None) -> tuple[Tensor, None]:
        with tangent_inputs(ctx) as (lam, gradient):
            return (_KnownGradient.apply(lam, gradient, ctx.bipartite) * dlam).sum((-2, -1)), None

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> Any:
        return _Score.apply(*batch_first(info.batch_size, dims, *inputs)), (0, 0)


class _KnownGradient(torch.autograd.Function):
    """Passes on a gradient already computed, as the function of Λ that it is."""

    @staticmethod
    def forward(lam: Tensor, gradient: Tensor, bipartite: bool) -> Tensor:
        return gradient.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        lam, _, ctx.bipartite = inputs
        ctx.save_for_backward(lam)
        ctx.save_for_forward(lam)

    @staticmethod
    def backward(ctx: Any, direction: Tensor) -> tuple[Tensor, None, None]:
        return hessian_product(ctx.saved_tensors[0], direction, ctx.bipartite), None, None

    @staticmethod
    def jvp(ctx: Any, direction: Tensor, *_: Any) -> Tensor:
        with tangent_inputs(ctx) as (lam,):
            return hessian_product(lam, direction, ctx.bipartite)

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _KnownGradient.apply(*batch_first(info.batch_size, dims, *inputs)), 0
