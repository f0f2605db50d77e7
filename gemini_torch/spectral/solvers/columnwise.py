"""The largest eigenvalue of many related operators, with one column of vectors for each."""

import itertools
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from gemini_torch.spectral.solvers import ConvergenceWarning
from gemini_torch.support import progress

RESIDUAL = 1e-7  # bounds the error of a value, which in practice is nearer its square
STEPS_PER_CHECK = 8
MAX_STEPS = 2000


def largest_eigenvalues(apply: Callable[[Tensor], Tensor], start: Tensor) -> Tensor:
    """Lanczos on every column by itself.

    No basis is kept: lost orthogonality only repeats eigenvalues, and leaves the largest right.
    """
    from scipy.linalg import eigh_tridiagonal

    tiny = torch.finfo(start.dtype).tiny
    vectors = start / start.norm(dim=0).clamp_min(tiny)
    previous, beta = torch.zeros_like(start), start.new_zeros(start.shape[1])
    alphas, betas = [], []
    values, unsettled = [0.0] * start.shape[1], set(range(start.shape[1]))
    for step in progress(itertools.count(1), "Solver steps"):
        image = apply(vectors).addcmul_(previous, beta, value=-1)
        alphas.append(torch.linalg.vecdot(image, vectors, dim=0))
        image.addcmul_(vectors, alphas[-1], value=-1)
        betas.append(beta := torch.linalg.vecdot(image, image, dim=0).sqrt_())
        previous, vectors = vectors, image.div_(beta.clamp_min(tiny))
        if step % STEPS_PER_CHECK:
            continue
        diagonals, sides = (torch.stack(items, 1).cpu().numpy() for items in (alphas, betas))
        for column in sorted(unsettled):
            top, vector = eigh_tridiagonal(
                diagonals[column], sides[column, :-1], select="i", select_range=(step - 1,) * 2
            )
            values[column] = top[0]
            if abs(vector[-1, 0]) * sides[column, -1] <= RESIDUAL:
                unsettled.remove(column)
        if not unsettled or step >= MAX_STEPS:
            break
    if unsettled:
        message = f"the scores of {len(unsettled)} thresholds have not converged in {step} steps"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return start.new_tensor(values)
