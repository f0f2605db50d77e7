"""The largest eigenpair of many related operators, with one column of vectors for each."""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gemini_torch.spectral.solvers import ConvergenceWarning
from gemini_torch.support import progress

RESIDUAL = 1e-7  # bounds the error of a value, which in practice is nearer its square
STEPS_PER_CHECK = 8
MAX_STEPS = 2000


def largest_eigenpairs(apply: Callable[[Tensor], Tensor], start: Tensor) -> tuple[Tensor, Tensor]:
    """The largest eigenvalue and its vector, not normalised, by Lanczos on each column by itself.

    The basis is not kept orthogonal: that only repeats eigenvalues, and leaves the largest right.
    """
    from scipy.linalg import eigh_tridiagonal

    tiny, columns = torch.finfo(start.dtype).tiny, start.shape[1]
    vectors = start / start.norm(dim=0).clamp_min(tiny)
    previous, beta = torch.zeros_like(start), start.new_zeros(columns)
    alphas, betas, basis = [], [], []
    values = np.zeros(columns)
    mixes = np.zeros((MAX_STEPS, columns))
    unsettled = set(range(columns))
    for step in progress(itertools.count(1), "Solver steps"):
        basis.append(vectors.float())
        image = apply(vectors).addcmul_(previous, beta, value=-1)
        alphas.append(torch.linalg.vecdot(image, vectors, dim=0))
        image.addcmul_(vectors, alphas[-1], value=-1)
        betas.append(beta := torch.linalg.vecdot(image, image, dim=0).sqrt_())
        previous, vectors = vectors, image.div_(beta.clamp_min(tiny))
        if step % STEPS_PER_CHECK and step < MAX_STEPS:
            continue
        diagonals, sides = (torch.stack(items, 1).cpu().numpy() for items in (alphas, betas))
        for column in sorted(unsettled):
            # Once a small operator's space is used up, further steps are rounding noise.
            used = int(np.append(sides[column, :-1] <= RESIDUAL, True).argmax()) + 1
            top, mix = eigh_tridiagonal(
                diagonals[column, :used],
                sides[column, : used - 1],
                select="i",
                select_range=(used - 1,) * 2,
            )
            values[column], mixes[:used, column] = top[0], mix[:, 0]
            if abs(mix[-1, 0]) * sides[column, used - 1] <= RESIDUAL:
                unsettled.remove(column)
        if not unsettled or step >= MAX_STEPS:
            break
    if unsettled:
        message = f"the scores of {len(unsettled)} thresholds have not converged in {step} steps"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    found = torch.zeros_like(basis[0])
    for vector, weights in zip(basis, found.new_tensor(mixes[:step]), strict=True):
        found.addcmul_(vector, weights)
    return start.new_tensor(values), found.to(start)
