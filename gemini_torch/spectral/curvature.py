"""The second derivative of the score, from perturbation theory.

Autograd through ``eigh`` divides by the gap between every two eigenvalues, and some nearly always
repeat. The mean of the tied top values needs only the gaps between them and the rest.
"""

from typing import Any, NoReturn

import torch
from torch import Tensor

from gemini_torch.linking.devices import decompose, precise_dtype
from gemini_torch.spectral.laplacian import inverse_root, signed_adjacency
from gemini_torch.spectral.solvers.lanczos import TIE


def hessian_product(lam: Tensor, direction: Tensor, bipartite: bool) -> Tensor:
    """The Hessian of the score in Λ, times ``direction``. It costs a full eigendecomposition."""
    if not lam.numel():
        return torch.zeros_like(direction)
    dtype, precise = lam.dtype, precise_dtype(lam.device)
    lam = _LastDerivative.apply(lam).to(precise)

    def normalised(lam: Tensor) -> Tensor:
        weights = signed_adjacency(lam) if bipartite else (lam + lam.mT) / 2
        scale = inverse_root(weights.abs().sum(-1))
        return scale.unsqueeze(-1) * weights * scale.unsqueeze(-2)

    here = normalised(lam.detach())
    values, vectors = decompose(torch.linalg.eigh, here.nan_to_num(0, 0, 0))
    gaps = values[..., -1:] - values
    tied = gaps <= TIE[dtype]
    share = tied.to(precise) / tied.sum(-1, keepdim=True)
    coupling = share.unsqueeze(-1) / gaps.masked_fill(tied, torch.inf).unsqueeze(-2)

    def expansion(lam: Tensor) -> Tensor:
        """The change of the score, exact to second order."""
        change = vectors.mT @ (normalised(lam) - here) @ vectors
        return -(share * change.diagonal(0, -2, -1)).sum() - (coupling * change.square()).sum()

    return torch.func.vjp(torch.func.grad(expansion), lam)[1](direction.to(precise))[0].to(dtype)


def _refuse(ctx: Any, *grads: Any) -> NoReturn:
    raise NotImplementedError("unbalance_score has first and second derivatives, but no third")


class _LastDerivative(torch.autograd.Function):
    """The identity, refusing a derivative that the expansion would get wrong."""

    generate_vmap_rule = True
    backward: Any = staticmethod(_refuse)
    jvp: Any = staticmethod(_refuse)

    @staticmethod
    def forward(lam: Tensor) -> Tensor:
        return lam.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass
