"""The largest eigenvalues of a symmetric operator, by block Lanczos with thick restarts."""

import math
import warnings
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import normalize

from gemini_torch.linking.formula import precise_dtype

# Relative to the largest eigenvalue: when a residual is small enough, and when two values are tied.
RESIDUAL = {torch.float32: 3e-6, torch.float64: 1e-10}
TIE = {torch.float32: 2e-6, torch.float64: 1e-10}
BLOCK = 4  # a block finds as many copies of a repeated eigenvalue as it has vectors
MAX_BLOCK = 64
BASIS = 64
MAX_STEPS = 1000


class ConvergenceWarning(RuntimeWarning):
    """An iterative eigenvalue solver stopped short of its tolerance."""


def top_eigenpairs(
    apply: Callable[[Tensor], Tensor],
    size: int,
    like: Tensor,
    count: int = 1,
    start: Tensor | None = None,
    tolerance: float | None = None,
) -> tuple[Tensor, Tensor]:
    """The ``count`` largest eigenpairs, and any more that are tied with the last of them.

    The result is deterministic, and the global random state is not touched.

    Args:
        apply: multiplies ``(size, k)`` vectors by the symmetric matrix.
        size: the order of the matrix.
        like: a tensor with the dtype and device that ``apply`` works in.
        count: how many pairs are wanted.
        start: ``(size, j)`` guesses, such as the vectors of a similar matrix.
        tolerance: the residual, relative to the largest eigenvalue, at which to stop. The error of
            a vector is about residual/gap, and that of a value residual²/gap.

    Returns:
        Values ``(k,)`` in descending order and orthonormal vectors ``(size, k)``.
    """
    generator = torch.Generator().manual_seed(0)
    precise = precise_dtype(like.device)
    tolerance = RESIDUAL[like.dtype] if tolerance is None else tolerance

    def multiply(rows: Tensor) -> Tensor:
        return apply(rows.T.to(like.dtype)).T.to(precise)

    def noise(rows: int) -> Tensor:
        return torch.randn(rows, size, generator=generator, device="cpu").to(like.device, precise)

    block = max(BLOCK, count + 1, 0 if start is None else start.shape[1] + 1)
    while True:
        if size <= max(BASIS, 6 * block) + block:
            identity = torch.eye(size, dtype=precise, device=like.device)
            values, vectors = _descending(multiply(identity))
            found = _through_ties(values.tolist(), count, TIE[like.dtype])
            break
        first = noise(block)
        if start is not None:
            # Some noise stays, or a guess that is a lower eigenvector would pass as converged.
            first[: start.shape[1]] += 100 * size**0.5 * normalize(start.T.to(precise))
        values, vectors = _lanczos(multiply, first, noise(block), count, tolerance, TIE[like.dtype])
        found = len(values)
        if found < block:
            break
        if block >= max(MAX_BLOCK, 2 * count):
            message = f"more than {block} eigenvalues are tied; vectors cover only {block} of them"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
            break
        block *= 2  # all tied: there may be more
    return values[:found].to(like.dtype), vectors[:found].T.to(like.dtype)


def _lanczos(
    multiply: Callable[[Tensor], Tensor],
    first: Tensor,
    noise: Tensor,
    count: int,
    tolerance: float,
    tie: float,
) -> tuple[Tensor, Tensor]:
    """Vectors are rows here, so that the growing basis stays contiguous."""
    block, size = first.shape
    capacity = max(BASIS, 6 * block)
    basis, projected = first.new_empty(capacity, size), first.new_zeros(capacity, capacity)
    fresh, used = torch.linalg.qr(first.T).Q.T, 0
    for _ in range(MAX_STEPS):
        new = slice(used, used + block)
        used += block
        basis[new] = fresh
        known = basis[:used]
        image = multiply(fresh)
        projected[new, :used] = image @ known.T
        residual = image.addmm(projected[new, :used], known, alpha=-1)

        values, mixes = _descending(projected[:used, :used])
        spectrum = values.tolist()
        found = min(block, _through_ties(spectrum, count, tie))
        errors = (mixes[: found + 1, new] @ residual).norm(dim=1).tolist()
        scale = max(spectrum[0], -spectrum[-1])
        # The next value must also be known well enough to rule out that it is tied.
        gap = spectrum[found - 1] - spectrum[found] if found < used else math.inf
        if max(errors[:found]) <= tolerance * scale and errors[-1] <= max(gap, tolerance * scale):
            break

        # If the space has closed, a trace of noise supplies new directions.
        fresh = residual.add(noise, alpha=torch.finfo(noise.dtype).eps * scale / size**0.5)
        for _ in range(2):
            columns, triangle = torch.linalg.qr(fresh.addmm(fresh @ known.T, known, alpha=-1).T)
            fresh = columns.T
            if min(map(abs, triangle.diagonal().tolist())) > 1e-3 * scale:
                break  # too little cancelled to spoil orthogonality
        if used + block > capacity:
            used = capacity // 3
            basis[:used] = mixes[:used] @ known
            projected[:used, :used] = torch.diag(values[:used])
            mixes, known = torch.eye(used).to(basis), basis[:used]
    else:
        warnings.warn(
            f"the eigenvalue solver has not converged after {MAX_STEPS} steps: the result may be "
            f"off by {max(errors[:found]):.1e}, and its gradient by more",
            ConvergenceWarning,
            stacklevel=3,
        )
    return values[:found], mixes[:found] @ known


def _descending(lower_triangle: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(lower_triangle)
    return values.flip(0), vectors.T.flip(0)


def _through_ties(values: list[float], count: int, tie: float) -> int:
    floor = values[min(count, len(values)) - 1] - tie * max(values[0], -values[-1])
    return sum(value >= floor for value in values)
