"""The largest eigenvalues of symmetric operators, by block Lanczos with thick restarts."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from gemini_torch.linking.devices import orthonormal_columns, precise_dtype, send
from gemini_torch.spectral.solvers import ConvergenceWarning

# Relative to the largest eigenvalue: when a residual is small enough, and when two values are tied.
RESIDUAL = {torch.float32: 3e-6, torch.float64: 1e-10}
TIE = {torch.float32: 2e-6, torch.float64: 1e-10}
BLOCK = 4  # a block finds as many copies of a repeated eigenvalue as it has vectors
MAX_BLOCK = 64
BASIS = 64
BASIS_ENTRIES = 2**27  # with millions of rows a shorter basis keeps to about 1 GB
MAX_STEPS = 1000
TINY = 1e-6  # stands for the size of a matrix of zeros


class Eigenpairs(NamedTuple):
    """The eigenpairs of a batch of matrices. Those not ``found`` are padding, and are zero."""

    values: Tensor  # (batch, k), descending
    vectors: Tensor  # (batch, size, k), orthonormal
    found: Tensor  # (batch, k)


def top_eigenpairs(
    apply: Callable[[Tensor], Tensor],
    size: int,
    like: Tensor,
    count: int = 1,
    start: Tensor | None = None,
    tolerance: float | None = None,
) -> tuple[Tensor, Tensor]:
    """Find the ``count`` largest eigenpairs, and any more that are tied with the last of them.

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
    guesses = None if start is None else start[None]
    values, vectors, _ = batched_eigenpairs(
        lambda vectors: apply(vectors[0])[None], (1, size), like, count, guesses, tolerance
    )
    return values[0], vectors[0]


def batched_eigenpairs(
    apply: Callable[[Tensor], Tensor],
    shape: tuple[int, int],
    like: Tensor,
    count: int = 1,
    start: Tensor | None = None,
    tolerance: float | None = None,
    steps_per_check: int = 1,
) -> Eigenpairs:
    """``top_eigenpairs`` of ``shape[0]`` matrices at once, where all vectors have that batch too.

    Each check for convergence waits for the device, and solves a small eigenproblem on the host.
    """
    (batch, size), tie = shape, TIE[like.dtype]
    generator, precise = torch.Generator().manual_seed(0), precise_dtype(like.device)
    tolerance = RESIDUAL[like.dtype] if tolerance is None else tolerance

    def multiply(rows: Tensor) -> Tensor:
        return apply(rows.mT.to(like.dtype)).mT.to(precise)

    def noise(rows: int) -> Tensor:
        drawn = torch.randn(rows, size, generator=generator, device="cpu")
        return send(drawn, like.device, precise).expand(batch, -1, -1)

    block = max(BLOCK, count + 1, 0 if start is None else start.shape[2] + 1)
    while True:
        if size <= max(BASIS, 6 * block) + block:
            identity = torch.eye(size, dtype=precise, device=like.device).expand(batch, -1, -1)
            values, vectors = _descending(multiply(identity).cpu())
            found, vectors = through_ties(values, count, tie), send(vectors, like.device)
            break
        first = noise(block).clone()
        if start is not None:
            # Some noise stays, or a guess that is a lower eigenvector would pass as converged.
            first[:, : start.shape[2]] += 100 * size**0.5 * normalize(start.mT.to(precise), dim=2)
        limits = tolerance, tie, steps_per_check
        values, vectors, found = _lanczos(multiply, first, noise(block), count, *limits)
        if not found[:, -1].any():
            break
        if block >= max(MAX_BLOCK, 2 * count):
            message = f"more than {block} eigenvalues are tied; vectors cover only {block} of them"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
            break
        block *= 2  # all tied: there may be more
    return only_found(send(values, like.device, like.dtype), vectors.mT, found)


def through_ties(values: Tensor, count: int, tie: float) -> Tensor:
    """Marks the first ``count`` of descending values ``(batch, n)``, and any tied with the last."""
    scale = values.abs().amax(1, keepdim=True)
    last = values[:, min(count, values.shape[1]) - 1, None]
    wanted = torch.arange(values.shape[1], device=values.device) < count
    return wanted | ((values >= last - tie * scale) & (scale > 0))


def only_found(values: Tensor, vectors: Tensor, found: Tensor) -> Eigenpairs:
    width = int(found.sum(1).max())
    found = send(found[:, :width], values.device)
    vectors = vectors[..., :width].to(values.dtype)
    return Eigenpairs(values[:, :width] * found, vectors * found.unsqueeze(1), found)


def _lanczos(
    multiply: Callable[[Tensor], Tensor],
    first: Tensor,
    noise: Tensor,
    count: int,
    tolerance: float,
    tie: float,
    steps_per_check: int,
) -> tuple[Tensor, Tensor, Tensor]:
    """A block of values and vectors, and which count. Vectors are rows, to keep them contiguous."""
    batch, block, size = first.shape
    capacity = max(min(BASIS, BASIS_ENTRIES // size), 6 * block)
    basis = first.new_empty(batch, capacity, size)
    projected = first.new_zeros(batch, capacity, capacity)
    fresh, used, unchecked = orthonormal_columns(first.mT)[0].mT, 0, 0

    def orthogonalised(rows: Tensor) -> tuple[Tensor, Tensor]:
        outside = rows.baddbmm(rows @ known.mT, known, alpha=-1)
        columns, triangle = orthonormal_columns(outside.mT)
        return columns.mT, triangle

    for step in range(1, MAX_STEPS + 1):
        new = slice(used, used + block)
        used, unchecked = used + block, unchecked + 1
        basis[:, new] = fresh
        known, image = basis[:, :used], multiply(fresh)
        projected[:, new, :used] = overlaps = image @ known.mT
        if step == 1:
            largest = overlaps.abs().amax((1, 2), True)
            trace = largest.where(largest > 0, TINY) * (torch.finfo(noise.dtype).eps / size**0.5)
        # Once the space has closed, as that of a small padded graph soon does, a trace of noise
        # supplies new directions. The same noise twice would supply none.
        outside = image.baddbmm(overlaps, known, alpha=-1).addcmul_(noise.roll(step, 2), trace)
        fresh, triangle = orthogonalised(outside)

        full = used + block > capacity
        if unchecked < steps_per_check and not full and step < MAX_STEPS:
            fresh = orthogonalised(fresh)[0]
            continue
        unchecked = 0
        both = torch.cat([projected[:, :used, :used], triangle.new_zeros(batch, block, used)], 1)
        both[:, used:, new] = triangle
        both = both.cpu()
        values, mixes = _descending(both[:, :used])
        errors = (mixes[:, : block + 1] @ both[:, used:].mT).norm(dim=2)
        scale, found = values.abs().amax(1, keepdim=True), through_ties(values, count, tie)
        found = found[:, : block + 1] & (torch.arange(errors.shape[1], device="cpu") < block)
        # The next value must also be known well enough to rule out that it is tied.
        gaps = -values[:, : block + 1].diff(prepend=values[:, :1]) * ~found
        matters = found | found.roll(1, 1)
        if ((errors * matters <= gaps.maximum(tolerance * scale)) | (scale == 0)).all():
            break
        if (both[:, used:, new].diagonal(0, 1, 2).abs() <= 1e-3 * scale).any():
            fresh = orthogonalised(fresh)[0]  # enough cancelled to spoil orthogonality
        if full and step < MAX_STEPS:
            used = capacity // 3
            basis[:, :used] = send(mixes[:, :used], basis.device) @ known
            projected[:, :used, :used] = send(values[:, :used].diag_embed(), basis.device)
    else:
        warnings.warn(
            f"the eigenvalue solver has not converged after {MAX_STEPS} steps: the result may be "
            f"off by {float((errors * found).max()):.1e}, and its gradient by more",
            ConvergenceWarning,
            stacklevel=3,
        )
    return values[:, :block], send(mixes[:, :block], basis.device) @ known, found[:, :block]


def _descending(lower_triangle: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(lower_triangle)
    return values.flip(1), vectors.mT.flip(1)
