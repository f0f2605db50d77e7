"""The top singular vectors of a batch of Λ, in a fixed basis and with derivatives.

Autograd through an SVD needs the dense matrix, and gives infinities at the tied values that
lattices have. So the vectors are found without it, and their first derivative is added afterwards.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.autograd.registration import full_precision
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral.solvers.gram import TIE, right_vectors, solve_outside

OVERLAP = 1e-3  # a unit probe that meets a subspace less than this might do so by rounding alone


def singular_coordinates(
    lam: Linking, k: int, probes: Callable[[int], Tensor]
) -> tuple[Tensor, Tensor]:
    """U S ``(batch, m1, r)`` and V S ``(batch, m2, r)``, with r ≤ k and zeros past the rank.

    Args:
        lam: ``(batch, m1, m2)``, with m2 ≤ m1.
        k: the most columns wanted.
        probes: gives at least the requested number of vectors ``(batch, m2, count)``. Each column
            of V is the first probe that has a part in its singular space, less the columns before.
    """
    fixed = lam.detach()
    with torch.no_grad():
        values, basis = right_vectors(fixed, k)
        tie = TIE[values.dtype] * values[:, :1]
        group = (-values.diff(prepend=values[:, :1]) > tie).cumsum(1)
        live = (values[:, :k] > tie).unsqueeze(1)
        tied = group.unsqueeze(2) == group[:, None, :k]  # ties across the cut are chosen from too
        widest = int((tied & live).sum(1).max())
        vectors = basis @ _fixed_turn(probes(widest).mT @ basis, tied, widest) * live

    rows = lam @ vectors
    if not rows.requires_grad:
        return rows, vectors * rows.norm(dim=1, keepdim=True)

    def solve(gradient: Tensor) -> Tensor:
        """(σⱼ² − ΛᵀΛ)⁺ times column j, leaving out the turns within a tied space."""
        squares, gradient = values.square(), gradient * live
        gaps = (squares[:, None, :k] - squares.unsqueeze(2)).masked_fill(tied | ~live, torch.inf)
        with full_precision(gradient):
            known = basis @ (basis.mT @ gradient / gaps)
            return known + solve_outside(fixed, basis, squares[:, :k], gradient)

    vectors = vectors + _Perturbation.apply(lam.T @ rows, solve) * live
    rows = lam @ vectors
    # V (VᵀΛᵀΛV)^½ to first order, which keeps the inner products right within a tie too.
    gram, sizes = exact_matmul(rows.mT, rows), rows.detach().norm(dim=1, keepdim=True)
    both = (sizes + sizes.mT).masked_fill(~(live & live.mT), torch.inf)
    return rows, vectors * sizes + exact_matmul(vectors, (gram - gram.detach()) / both)


def _fixed_turn(parts: Tensor, tied: Tensor, widest: int) -> Tensor:
    """What Gram–Schmidt makes of the probes in each tied space, whichever basis came in.

    ``parts`` ``(batch, probes, c)`` and the result ``(batch, c, k)`` are in terms of that basis.
    """
    batch, size, count = tied.shape
    axes = torch.eye(size, dtype=parts.dtype, device=parts.device)  # a last resort
    parts = torch.cat([parts, axes.expand(batch, -1, -1)], 1)
    if widest <= 1:  # only signs are open
        first = (parts[..., :count].abs() > OVERLAP).byte().argmax(1, keepdim=True)
        return axes[:, :count] * parts.gather(1, first).sign()
    chosen = parts.new_zeros(batch, count, size)
    for column in range(count):
        left = parts * tied[:, None, :, column]
        for _ in range(2):
            left = left - (left @ chosen.mT) @ chosen
        first = (left.norm(dim=2) > OVERLAP).byte().argmax(1)
        chosen[:, column] = normalize(left[torch.arange(batch, device=first.device), first], dim=1)
    return chosen.mT


class _Perturbation(torch.autograd.Function):
    """Zero, with the derivative of the singular vectors V in ΛᵀΛV, which ``solve`` applies."""

    @staticmethod
    def forward(ctx: Any, image: Tensor, solve: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.solve = solve
        return torch.zeros_like(image)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        if torch.is_grad_enabled():
            raise NotImplementedError("LinkingSpace(k) has first derivatives only; k=None has all")
        return ctx.solve(gradient), None
