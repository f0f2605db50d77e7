"""The derivatives of the dense Λ.

The first reverse derivative runs on the back end and needs only the segments. Forward mode and all
higher derivatives come from the closed form in ``formula.py``, by plain autograd.
Segments are ``(*, m, 2, 3)`` with equal batch dimensions; ``b=None`` means ``a`` with itself.
"""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking import formula
from gemini_torch.linking.backends import backend_name, load_backend
from gemini_torch.linking.glue import batch_first, entry_point, opaque, tangent_inputs
from gemini_torch.linking.memory import require_room

PAIRS_PER_STRIP = 2**17  # bounds the temporaries of the plain-autograd derivatives


def flat_batch(tensor: Tensor, kept: int) -> Tensor:
    """``tensor`` with exactly one dimension before its last ``kept``."""
    return tensor.reshape(math.prod(tensor.shape[:-kept]), *tensor.shape[-kept:])


def _empty_matrix(a: Tensor, b: Tensor | None, backend: str) -> Tensor:
    return a.new_empty(*a.shape[:-2], (a if b is None else b).shape[-3])


@opaque("linking_matrix(Tensor a, Tensor? b, str backend) -> Tensor", _empty_matrix)
def _matrix(a: Tensor, b: Tensor | None, backend: str) -> Tensor:
    require_room(a, b)
    out = _empty_matrix(a, b, backend)
    if out.numel():
        second = None if b is None else flat_batch(b, 3)
        load_backend(backend).matrix(flat_batch(a, 3), second, flat_batch(out, 2))
    return out


@opaque(
    "linking_gradient(Tensor a, Tensor b, Tensor weights, str backend) -> (Tensor, Tensor)",
    lambda a, b, *_: (a.new_empty(a.shape), b.new_empty(b.shape)),
)
def _gradient(a: Tensor, b: Tensor, weights: Tensor, backend: str) -> tuple[Tensor, Tensor]:
    if not weights.numel():
        return a.new_zeros(a.shape), b.new_zeros(b.shape)
    flat = flat_batch(a, 3), flat_batch(b, 3), flat_batch(weights, 2)
    of_a, of_b = load_backend(backend).matrix_gradient(*flat)
    return of_a.view(a.shape).clone(), of_b.view(b.shape).clone()


@entry_point
def dense_matrix(a: Tensor, b: Tensor | None) -> Tensor:
    """Λ for checked segments."""
    return _Matrix.apply(a, b, backend_name(a))


class _Matrix(torch.autograd.Function):
    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return _matrix(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        *segments, ctx.backend = inputs
        ctx.save_for_backward(*segments)
        ctx.save_for_forward(*segments)

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        a, b = ctx.saved_tensors
        of_a, of_b = _Gradient.apply(a, a if b is None else b, weights, ctx.backend)
        return (of_a + of_b, None, None) if b is None else (of_a, of_b, None)

    @staticmethod
    def jvp(ctx: Any, da: Tensor, db: Tensor, _: None) -> Tensor:
        with tangent_inputs(ctx) as (a, b):
            return _plain_tangent(a, a, da, da) if b is None else _plain_tangent(a, b, da, db)

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _Matrix.apply(*batch_first(info.batch_size, dims, *inputs)), 0


class _Gradient(torch.autograd.Function):
    """The gradient of Σ weights·Λ. Its Jacobian in the segments is a Hessian, hence symmetric."""

    @staticmethod
    def forward(*inputs: Any) -> tuple[Tensor, Tensor]:
        return _gradient(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        *tensors, ctx.backend = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, da: Tensor, db: Tensor) -> tuple[Tensor | None, ...]:
        a, b, weights = ctx.saved_tensors
        return *_plain_curvature(a, b, weights, da, db), None

    @staticmethod
    def jvp(ctx: Any, da: Tensor, db: Tensor, dweights: Tensor, _: None) -> tuple[Tensor, Tensor]:
        with tangent_inputs(ctx) as (a, b, weights):
            bent_a, bent_b, _tangent = _plain_curvature(a, b, weights, da, db)
            of_a, of_b = _Gradient.apply(a, b, dweights, ctx.backend)
            return bent_a + of_a, bent_b + of_b

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> Any:
        return _Gradient.apply(*batch_first(info.batch_size, dims, *inputs)), (0, 0)


def _strips(a: Tensor, b: Tensor) -> list[slice]:
    height = max(1, PAIRS_PER_STRIP // max(1, math.prod(b.shape[:-2])))
    return [slice(top, top + height) for top in range(0, max(1, a.shape[-3]), height)]


def _plain_tangent(a: Tensor, b: Tensor, da: Tensor, db: Tensor) -> Tensor:
    """The change of Λ along ``(da, db)``."""
    dtype, precise = a.dtype, formula.precise_dtype(a.device)
    a, b, da, db = (tensor.to(precise) for tensor in (a, b, da, db))
    scale = formula.common_scale(a, b)
    a, da = ((tensor * scale).unsqueeze(-3) for tensor in (a, da))
    b, db = ((tensor * scale).unsqueeze(-4) for tensor in (b, db))
    strips = []
    for rows in _strips(a.squeeze(-3), b):
        partials = formula.gradient(a[..., rows, :, :, :], b, torch.finfo(dtype).eps)
        steps = (*da[..., rows, :, :, :].flatten(-2).unbind(-1), *db.flatten(-2).unbind(-1))
        strips.append(torch.stack([x * dx for x, dx in zip(partials, steps, strict=True)]).sum(0))
    return torch.cat(strips, -2).to(dtype)


def _plain_curvature(
    a: Tensor, b: Tensor, weights: Tensor, da: Tensor, db: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The Hessian of Σ weights·Λ times ``(da, db)``, and the change of Λ along them."""
    of_a, of_b, tangents = [], torch.zeros_like(b), []
    for rows in _strips(a, b):
        along = functools.partial(_plain_tangent, da=da[..., rows, :, :], db=db)
        tangent, pull_back = torch.func.vjp(along, a[..., rows, :, :], b)[:2]
        of_rows, of_cols = pull_back(weights[..., rows, :])
        of_a.append(of_rows)
        of_b = of_b + of_cols
        tangents.append(tangent)
    return torch.cat(of_a, -3), of_b, torch.cat(tangents, -2)
