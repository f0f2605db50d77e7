"""The matrix product for what autograd records, whose backward pass runs outside our blocks."""

from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking.autograd.registration import is_transformed
from gemini_torch.linking.devices import rounds_products, true_float32


def exact_matmul(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b``, with TF32 in neither it nor its derivatives. Autocast is left to the caller."""
    kind = a.device.type
    if a.dtype != torch.float32 or not rounds_products(kind) or torch.is_autocast_enabled(kind):
        return a @ b
    if torch.compiler.is_compiling() or is_transformed():  # these would not keep the setting
        return (a.double() @ b.double()).float()
    if a.dim() == 1:
        return exact_matmul(a.unsqueeze(0), b).squeeze(-min(2, b.dim()))
    return _Product.apply(a, b.unsqueeze(1)).squeeze(-1) if b.dim() == 1 else _Product.apply(a, b)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        ctx.save_for_backward(a, b)
        with true_float32(a.device):
            return a @ b

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        (a, b), wanted = ctx.saved_tensors, ctx.needs_input_grad
        of_a = exact_matmul(grad, b.mT).sum_to_size(a.shape) if wanted[0] else None
        return of_a, exact_matmul(a.mT, grad).sum_to_size(b.shape) if wanted[1] else None
