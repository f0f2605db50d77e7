"""The top singular vectors of Λ, dense or matrix-free, in a fixed basis and with derivatives.

Autograd through an SVD needs the dense matrix, and gives infinities at the tied values that
lattices have. So the vectors are found without it, and their first derivative is added afterwards.
"""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking import LinkingOperator
from gemini_torch.spectral import ConvergenceWarning, top_eigenpairs
from gemini_torch.support import counted

Matrix = Tensor | LinkingOperator

DIRECT_SIZE = 384  # up to here a full SVD beats iterating
SPARE = 2  # vectors beyond those asked for, which widen the gap that the derivative divides by
# Relative to the largest singular value: the gap within which values are tied, or are zero.
TIE = {torch.float32: 1e-5, torch.float64: 1e-9}
LOW_RANK = {torch.float32: 1e-2, torch.float64: 1e-4}  # and below which the spectrum has decayed
SUBSPACE_STEPS = 8
RESIDUAL = {torch.float32: 1e-5, torch.float64: 1e-10}
MAX_STEPS = 1000
OVERLAP = 1e-3  # a unit probe that meets a subspace less than this might do so by rounding alone


def singular_coordinates(
    lam: Matrix, k: int, probes: Callable[[int], Tensor]
) -> tuple[Tensor, Tensor]:
    """U S ``(m1, r)`` and V S ``(m2, r)`` for the r ≤ k largest singular values that are not zero.

    Args:
        lam: ``(m1, m2)``, with m2 ≤ m1 and not all zero.
        k: the most columns wanted.
        probes: gives at least the requested number of vectors ``(m2, count)``. Each column of V is
            the first probe that has a part in its singular space, less the columns before it.
    """
    fixed = lam.detach()
    with torch.no_grad():
        values, basis = _right_vectors(fixed, k)
        tie = TIE[values.dtype] * values[0]
        group = (-values.diff(prepend=values[:1]) > tie).cumsum(0)
        rank = int((values[:k] > tie).sum())
        whole = int((group <= group[rank - 1]).sum())  # ties across the cut are chosen from too
        spaces = basis[:, :whole].split(group[:whole].bincount().tolist(), 1)
        guides = probes(max(space.shape[1] for space in spaces))
        vectors = torch.cat([_fixed_basis(space, guides) for space in spaces], 1)[:, :rank]

    rows = lam @ vectors
    if not rows.requires_grad:
        return rows, vectors * rows.norm(dim=0)

    def solve(slope: Tensor) -> Tensor:
        """(σⱼ² − ΛᵀΛ)⁺ times column j, leaving out the turns within a tied space."""
        squares, parts = values.square(), basis.T @ slope
        gaps = (squares[:rank] - squares[:, None]).masked_fill(
            group[:rank] == group[:, None], torch.inf
        )
        known = basis @ (parts / gaps)
        if basis.shape[0] == basis.shape[1]:
            return known
        return known + _solve_outside(fixed, basis, squares[:rank], slope)

    vectors = vectors + _Perturbation.apply(lam.T @ rows, solve)
    rows = lam @ vectors
    # V (VᵀΛᵀΛV)^½ to first order, which keeps the inner products right within a tie too.
    gram, sizes = rows.T @ rows, rows.detach().norm(dim=0)
    return rows, vectors * sizes + vectors @ ((gram - gram.detach()) / (sizes + sizes[:, None]))


def _right_vectors(lam: Matrix, k: int) -> tuple[Tensor, Tensor]:
    """Descending singular values and their vectors ``(m2, count)``: at least k, if there are."""
    size = lam.shape[1]
    if isinstance(lam, Tensor) and size <= max(DIRECT_SIZE, 8 * k):
        _, values, vectors = torch.linalg.svd(lam, full_matrices=False)
        return values, vectors.T
    count = min(size, k + SPARE)
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(lam.shape[0], 2 * count, generator=generator, device="cpu")
    images = noise.to(lam.device, lam.dtype)
    # Lanczos sees squares, and cannot tell the small values of a Λ of low rank apart. Subspace
    # iteration can, and converges fast on just those; its first step shows which case this is.
    for _ in range(SUBSPACE_STEPS):
        basis = torch.linalg.qr(lam.T @ images).Q
        images, values, turn = torch.linalg.svd(lam @ basis, full_matrices=False)
        if values[count - 1] > LOW_RANK[lam.dtype] * values[0]:
            squares, vectors = top_eigenpairs(_gram_product(lam), size, values, count)
            return squares.clamp_min(0).sqrt(), vectors
    return values[:count], basis @ turn[:count].T


def _gram_product(lam: Matrix) -> Callable[[Tensor], Tensor]:
    """Multiplication by ΛᵀΛ, counted on a progress bar."""
    return counted(lambda vectors: lam.T @ (lam @ vectors), "Linking space")


def _fixed_basis(space: Tensor, probes: Tensor) -> Tensor:
    """The basis of ``space`` that Gram–Schmidt makes of the probes, whichever basis came in."""
    size = space.shape[1]
    axes = torch.eye(size, dtype=space.dtype, device=space.device)  # a last resort
    chosen = axes[:0]
    for part in torch.cat([probes.T @ space, axes]):
        for _ in range(2):
            part = part - chosen.T @ (chosen @ part)
        if part.norm() > OVERLAP:
            chosen = torch.cat([chosen, (part / part.norm()).unsqueeze(0)])
        if len(chosen) == size:
            break
    return space @ chosen.T


def _solve_outside(lam: Matrix, basis: Tensor, shifts: Tensor, targets: Tensor) -> Tensor:
    """Conjugate gradients for (shiftⱼ − ΛᵀΛ) xⱼ = targetⱼ, which is definite outside ``basis``."""

    def outside(vectors: Tensor) -> Tensor:
        return vectors - basis @ (basis.T @ vectors)

    multiply = _gram_product(lam)
    scale = targets.abs().amax(0).clamp_min(torch.finfo(targets.dtype).tiny)
    residual = direction = outside(targets / scale)
    solution, error = torch.zeros_like(residual), residual.square().sum(0)
    allowed = RESIDUAL[targets.dtype] ** 2 * (targets / scale).square().sum(0)
    for _ in range(MAX_STEPS):
        unsettled = error > allowed
        if not unsettled.any():
            break
        image = outside(shifts * direction - multiply(direction))
        step = torch.where(unsettled, error / (direction * image).sum(0), 0)
        solution, residual = solution + step * direction, residual - step * image
        error, before = residual.square().sum(0), error
        direction = residual + torch.where(unsettled, error / before, 0) * direction
    else:
        message = f"the gradient of the linking space has not converged after {MAX_STEPS} steps"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return solution * scale


class _Perturbation(torch.autograd.Function):
    """Zero, with the derivative of the singular vectors V in ΛᵀΛV, which ``solve`` applies."""

    @staticmethod
    def forward(ctx: Any, image: Tensor, solve: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.solve = solve
        return torch.zeros_like(image)

    @staticmethod
    def backward(ctx: Any, slope: Tensor) -> tuple[Tensor, None]:
        if torch.is_grad_enabled():
            raise NotImplementedError("LinkingSpace(k) has first derivatives only; k=None has all")
        return ctx.solve(slope), None
