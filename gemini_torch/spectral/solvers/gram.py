"""Solvers on ΛᵀΛ for a batch: its top singular vectors, and the system behind their derivative."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.devices import decompose, precise_dtype, send
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral.solvers import ConvergenceWarning
from gemini_torch.spectral.solvers.lanczos import batched_eigenpairs
from gemini_torch.support import counted

DIRECT_SIZE = 384  # up to here a direct solver beats iterating
SPARE = 2  # vectors beyond those asked for, which widen the gap that the derivative divides by
# Relative to the largest singular value: the gap within which values are tied, or are zero.
TIE = {torch.float32: 1e-5, torch.float64: 1e-9}
LOW_RANK = {torch.float32: 1e-2, torch.float64: 1e-4}  # and below which its square is too coarse
SUBSPACE_STEPS = 8
RESIDUAL = {torch.float32: 1e-5, torch.float64: 1e-10}
MAX_STEPS = 1000


def right_vectors(lam: Linking, k: int) -> tuple[Tensor, Tensor]:
    """Descending singular values ``(batch, c)`` and vectors ``(batch, m2, c)``, padded with zeros.

    They include the first k, if there are so many, and all that are tied with those.
    """
    count = min(lam.shape[2], k + SPARE)
    if lam.in_memory and lam.shape[2] <= max(DIRECT_SIZE, 8 * k):
        return _direct(lam.to_dense(), k, count)
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(lam.shape[1], 2 * count, generator=generator, device="cpu")
    images = send(noise, lam.device, lam.dtype).expand(lam.shape[0], -1, -1)
    # Lanczos sees squares, and cannot tell the small values of a Λ of low rank apart. Subspace
    # iteration can, and converges fast on just those; its first step shows which case this is.
    for _ in range(SUBSPACE_STEPS):
        basis = decompose(torch.linalg.qr, lam.T @ images)[0]
        images, values, turn = decompose(torch.linalg.svd, lam @ basis, full_matrices=False)
        rich = values[:, count - 1] > LOW_RANK[lam.dtype] * values[:, 0]
        if rich.all():
            break
    values, vectors = values[:, :count], basis @ turn[:, :count].mT
    if not rich.any():
        return values, vectors
    gram, shape = _gram_product(lam), (lam.shape[0], lam.shape[2])
    squares, found, _ = batched_eigenpairs(
        lambda v: gram(v) * rich.view(-1, 1, 1),
        shape,
        values,
        count,
        steps_per_check=steps_per_check(lam),
    )
    return _replaced((values, vectors), rich, (squares[rich].clamp_min(0).sqrt(), found[rich]))


def steps_per_check(lam: Linking) -> int:
    """How often a solver should test for convergence: whenever that costs little beside a step."""
    pairs, usual = lam.shape[-2] * lam.shape[-1], backend_for(lam.device).steps_per_check
    return 1 if pairs > 10**8 else max(usual, 4 if lam.in_memory and pairs < 10**7 else 1)


def _direct(lam: Tensor, k: int, count: int) -> tuple[Tensor, Tensor]:
    precise = lam.to(precise_dtype(lam.device))
    squares, vectors = backend_for(lam.device).top_eigenpairs(precise.mT @ precise, count)
    values, vectors = squares[:, :count].clamp_min(0).sqrt(), vectors[..., :count]
    tie, last = TIE[lam.dtype] * values[:, 0], values[:, min(k, count) - 1]
    # The few matrices of low rank, or with a tie that may go on, get a full SVD.
    hard = (last < LOW_RANK[precise.dtype] * values[:, 0]) | (last - values[:, -1] < 2 * tie)
    if hard.any():
        _, again, turn = decompose(torch.linalg.svd, precise[hard], full_matrices=False)
        floor = (again[:, min(k, count) - 1] - 2 * tie[hard]).maximum(tie[hard])
        width = max(count, int((again > floor.unsqueeze(1)).sum(1).max()) + SPARE)
        values, vectors = _replaced((values, vectors), hard, (again[:, :width], turn[:, :width].mT))
    return values.to(lam.dtype), vectors.to(lam.dtype)


def _replaced(
    old: tuple[Tensor, Tensor], which: Tensor, new: tuple[Tensor, Tensor]
) -> tuple[Tensor, Tensor]:
    values, vectors = (pad(x, (0, new[0].shape[1] - x.shape[-1])) for x in old)
    return values.index_put((which,), new[0]), vectors.index_put((which,), new[1])


def _gram_product(lam: Linking) -> Callable[[Tensor], Tensor]:
    """Multiplication by ΛᵀΛ, counted on a progress bar."""
    return counted(lambda vectors: lam.T @ (lam @ vectors), "Linking space")


def solve_outside(lam: Linking, basis: Tensor, shifts: Tensor, targets: Tensor) -> Tensor:
    """Conjugate gradients for (shiftⱼ − ΛᵀΛ) xⱼ = targetⱼ, which is definite outside ``basis``."""

    def outside(vectors: Tensor) -> Tensor:
        return vectors - basis @ (basis.mT @ vectors)

    def dot(x: Tensor, y: Tensor) -> Tensor:
        return (x * y).sum(1, keepdim=True)

    multiply, interval = _gram_product(lam), steps_per_check(lam)
    scale = targets.abs().amax(1, keepdim=True).clamp_min(torch.finfo(targets.dtype).tiny)
    residual = direction = outside(targets / scale)
    solution, error = torch.zeros_like(residual), dot(residual, residual)
    allowed = RESIDUAL[targets.dtype] ** 2 * dot(targets / scale, targets / scale)
    for number in range(MAX_STEPS):
        unsettled = error > allowed
        if number % interval == 0 and not unsettled.any():
            break
        image = outside(shifts.unsqueeze(1) * direction - multiply(direction))
        step = torch.where(unsettled, error / dot(direction, image), 0)
        solution, residual = solution + step * direction, residual - step * image
        error, before = dot(residual, residual), error
        direction = residual + torch.where(unsettled, error / before, 0) * direction
    else:
        message = f"the gradient of the linking space has not converged after {MAX_STEPS} steps"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return solution * scale
