"""The lowest eigenvectors of a signed Laplacian D − W, by block Davidson."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import normalize

from gemini_torch.spectral.solvers import ConvergenceWarning
from gemini_torch.support import progress

BLOCK = 4
BASIS = 80
MAX_STEPS = 1000
RESIDUAL = 1e-13  # the vector sits on a few weak edges, yet the signs of all entries matter


def lowest_of_laplacian(
    multiply: Callable[[Tensor], Tensor], degrees: Tensor, tie: float
) -> tuple[Tensor, Tensor]:
    """``BLOCK`` ascending values and their vectors, of which those within ``tie`` are converged.

    ``multiply`` applies W. Degrees span decades, which stalls Lanczos; dividing residuals by them
    undoes that.
    """
    degrees = degrees.unsqueeze(1)
    tolerance = RESIDUAL * float(degrees.max())
    damped = degrees + 1e-9 * degrees.max()
    noise = torch.randn(
        len(degrees), BLOCK, generator=torch.Generator().manual_seed(0), device="cpu"
    )
    fresh = noise.to(degrees) / damped
    basis = images = degrees[:, :0]
    for _ in progress(range(MAX_STEPS), "Lowest eigenvector", total=0):
        for _ in range(2):
            fresh = normalize(fresh, dim=0, eps=1e-300)
            fresh = torch.linalg.qr(fresh - basis @ (basis.T @ fresh)).Q
        basis = torch.cat([basis, fresh], 1)
        images = torch.cat([images, degrees * fresh - multiply(fresh)], 1)
        values, mixes = torch.linalg.eigh(basis.T @ images)
        values, vectors = values[:BLOCK], basis @ mixes[:, :BLOCK]
        residuals = images @ mixes[:, :BLOCK] - vectors * values
        errors, ties = residuals.norm(dim=0), int((values <= values[0] + tie).sum())
        # The next value must be known well enough to rule out that it is tied too.
        apart = ties == BLOCK or errors[ties] <= (values[ties] - values[0]) / 10 + tolerance
        if apart and errors[:ties].max() <= tolerance:
            break
        fresh = residuals / (damped - 0.9 * values[0].clamp(0, float(degrees.min())))
        if basis.shape[1] >= BASIS:
            basis, images = basis @ mixes[:, : BASIS // 3], images @ mixes[:, : BASIS // 3]
    else:
        message = f"the lowest eigenvector has not converged in {MAX_STEPS} steps"
        warnings.warn(f"{message}: the spectral signs may be poor", ConvergenceWarning, 2)
    return values, vectors
