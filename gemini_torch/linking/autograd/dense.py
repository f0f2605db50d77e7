"""The dense Λ as a torch operator, with its derivatives.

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
from gemini_torch.linking.autograd.registration import (
    QuickFunction,
    batch_first,
    entry_point,
    opaque,
    tangent_inputs,
    wants_derivatives,
)
from gemini_torch.linking.backends import backend_for, chosen_backend
from gemini_torch.linking.devices import precise_dtype
from gemini_torch.linking.memory import require_room
from gemini_torch.linking.pairs import Pairs, split_sets
from gemini_torch.linking.resolution import warn_if_unresolved

PAIRS_PER_STRIP = 2**17  # bounds the temporaries of the plain-autograd derivatives


def flat_batch(tensor: Tensor, kept: int) -> Tensor:
    """``tensor`` with exactly one dimension before its last ``kept``."""
    return tensor.reshape(math.prod(tensor.shape[:-kept]), *tensor.shape[-kept:])


@entry_point
def dense_matrix(a: Tensor, b: Tensor | None, softening: float) -> Tensor:
    """Λ for checked segments."""
    compute = _Matrix.apply if wants_derivatives(a, b) else _matrix
    return compute(a, b, softening, "")


def _empty_matrix(a: Tensor, b: Tensor | None, *_: Any) -> Tensor:
    return a.new_empty(*a.shape[:-2], (a if b is None else b).shape[-3])


@opaque(
    "linking_matrix(Tensor a, Tensor? b, float softening, str backend) -> Tensor",
    _empty_matrix,
    lambda *inputs: _Matrix.apply(*inputs),
)
def _matrix(a: Tensor, b: Tensor | None, softening: float, _: str) -> Tensor:
    """The back end is chosen at each call, because an exported program may move between devices.

    The last argument is unused. It stays so that the programs that users have saved still load.
    """
    require_room(a, b)
    out = _empty_matrix(a, b)
    if out.numel():
        warn_if_unresolved(a, b)
        backend_for(a.device).matrix(Pairs.of_sets(a, b, softening), flat_batch(out, 2))
    return out


def _empty_gradient(a: Tensor, b: Tensor | None, *_: Any) -> Tensor:
    return a.new_empty(*a.shape[:-3], a.shape[-3] + (0 if b is None else b.shape[-3]), 2, 3)


@opaque(
    "linking_gradient(Tensor a, Tensor? b, Tensor weights, float softening, str backend) -> Tensor",
    _empty_gradient,
    lambda *inputs: _Gradient.apply(*inputs),
)
def _gradient(
    a: Tensor, b: Tensor | None, weights: Tensor, softening: float, backend: str
) -> Tensor:
    """Compute the gradient in the segments of ``a``, and after them in those of ``b``."""
    out = _empty_gradient(a, b)
    if not weights.numel():
        return out.zero_()
    pairs = Pairs.of_sets(a, b, softening)
    found = backend_for(a.device, backend).matrix_gradient(pairs, flat_batch(weights, 2))
    return out.copy_(found.view_as(out))


class _OnBackend(QuickFunction):
    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        *tensors, ctx.softening, ctx.backend = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)


class _Matrix(_OnBackend):
    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return _matrix(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _OnBackend.setup_context(ctx, inputs, output)
        ctx.backend = chosen_backend()  # the backward pass may run outside ``use_backend``

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        a, b = ctx.saved_tensors
        compute = _Gradient.apply if wants_derivatives(a, b, weights) else _gradient
        both = compute(a, b, weights, ctx.softening, ctx.backend)
        return *split_sets(both.reshape(-1, 2, 3), a, b), None, None

    @staticmethod
    def jvp(ctx: Any, da: Tensor, db: Tensor, *_: None) -> Tensor:
        with tangent_inputs(ctx) as (a, b):
            b, db = (a, da) if b is None else (b, db)
            return _plain_tangent(a, b, da, db, ctx.softening)

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _Matrix.apply(*batch_first(info.batch_size, dims, *inputs)), 0


class _Gradient(_OnBackend):
    """The gradient of Σ weights·Λ. Its Jacobian in the segments is a Hessian, hence symmetric."""

    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return _gradient(*inputs)

    @staticmethod
    def backward(ctx: Any, both: Tensor) -> tuple[Tensor | None, ...]:
        a, b, weights = ctx.saved_tensors
        da, db = split_sets(both.reshape(-1, 2, 3), a, b)
        return *_plain_curvature(a, b, weights, da, db, ctx.softening), None, None

    @staticmethod
    def jvp(ctx: Any, da: Tensor, db: Tensor | None, dweights: Tensor, *_: None) -> Tensor:
        with tangent_inputs(ctx) as (a, b, weights):
            of_a, of_b, _tangent = _plain_curvature(a, b, weights, da, db, ctx.softening)
            bent = of_a if of_b is None else torch.cat([of_a, of_b], -3)
            return bent + _Gradient.apply(a, b, dweights, ctx.softening, ctx.backend)

    @staticmethod
    def vmap(info: Any, dims: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _Gradient.apply(*batch_first(info.batch_size, dims, *inputs)), 0


def _strips(a: Tensor, b: Tensor) -> list[slice]:
    height = max(1, PAIRS_PER_STRIP // max(1, math.prod(b.shape[:-2])))
    return [slice(top, top + height) for top in range(0, max(1, a.shape[-3]), height)]


def _plain_tangent(a: Tensor, b: Tensor, da: Tensor, db: Tensor, softening: float) -> Tensor:
    """The change of Λ along ``(da, db)``."""
    dtype, precise = a.dtype, precise_dtype(a.device)
    a, b, da, db = (tensor.to(precise) for tensor in (a, b, da, db))
    scale = formula.common_scale(a, b, softening)
    delta = softening * scale.squeeze(-1) if softening else None
    a, da = ((tensor * scale).unsqueeze(-3) for tensor in (a, da))
    b, db = ((tensor * scale).unsqueeze(-4) for tensor in (b, db))
    strips = []
    for rows in _strips(a.squeeze(-3), b):
        partials = formula.gradient(a[..., rows, :, :, :], b, torch.finfo(dtype).eps, delta)
        steps = (*da[..., rows, :, :, :].flatten(-2).unbind(-1), *db.flatten(-2).unbind(-1))
        strips.append(torch.stack([x * dx for x, dx in zip(partials, steps, strict=True)]).sum(0))
    return torch.cat(strips, -2).to(dtype)


def _plain_curvature(
    a: Tensor, b: Tensor | None, weights: Tensor, da: Tensor, db: Tensor | None, softening: float
) -> tuple[Tensor, Tensor | None, Tensor]:
    """The Hessian of Σ weights·Λ times ``(da, db)``, and the change of Λ along them."""
    one_network = b is None
    b, db = a if b is None else b, da if db is None else db
    of_a, of_b, tangents = [], torch.zeros_like(b), []
    for rows in _strips(a, b):
        along = functools.partial(
            _plain_tangent, da=da[..., rows, :, :], db=db, softening=softening
        )
        tangent, pull_back = torch.func.vjp(along, a[..., rows, :, :], b)[:2]
        of_rows, of_cols = pull_back(weights[..., rows, :])
        of_a.append(of_rows)
        of_b = of_b + of_cols
        tangents.append(tangent)
    as_rows, tangent = torch.cat(of_a, -3), torch.cat(tangents, -2)
    return (as_rows + of_b, None, tangent) if one_network else (as_rows, of_b, tangent)
