"""Derivatives of results that are computed without storing Λ."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking.autograd.registration import (
    full_precision,
    is_transformed,
    wants_derivatives,
)
from gemini_torch.linking.backends import backend_name, use_backend
from gemini_torch.linking.checks import has_values

Tensors = tuple[Tensor, ...]
# From the gradients of the outputs to those of the inputs.
PullBack = Callable[..., tuple[Any, ...]]


def differentiable(
    run: Callable[[], tuple[Tensors, PullBack]],
    dense_twin: Callable[..., Tensors],
    *inputs: Tensor,
) -> Tensors:
    """The outputs of ``run()``, connected to autograd through the function it returns with them.

    ``dense_twin(*inputs)`` computes the same by way of the dense Λ. It serves whatever goes beyond
    a first backward pass, and inputs that are empty.
    """
    if torch.compiler.is_dynamo_compiling():
        return torch.compiler.disable(differentiable)(run, dense_twin, *inputs)
    if is_transformed() or not has_values(inputs[0]) or not all(map(Tensor.numel, inputs)):
        with full_precision(inputs[0]):
            return dense_twin(*inputs)
    if not wants_derivatives(*inputs):
        with full_precision(inputs[0]):
            return run()[0]
    return _Recomputed.apply(run, dense_twin, *inputs)


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, run: Any, dense_twin: Any, *inputs: Tensor) -> Tensors:
        with full_precision(inputs[0]):
            outputs, ctx.pull_back = run()
        ctx.dense_twin, ctx.backend = dense_twin, backend_name(inputs[0].device)
        ctx.save_for_backward(*inputs)
        return tuple(output.clone() for output in outputs)  # a view could not be changed in place

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        inputs = ctx.saved_tensors  # this also refuses inputs that were since changed in place
        with use_backend(ctx.backend), full_precision(inputs[0]):
            if torch.is_grad_enabled() or is_transformed():
                return None, None, *torch.func.vjp(ctx.dense_twin, *inputs)[1](grads)
            return None, None, *ctx.pull_back(*grads)
