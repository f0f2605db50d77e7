"""The top of the spectrum of N = D₁^(−½) Λ D₂^(−½), which gives the score and its derivative."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.protocol import Derivative
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral.laplacian import inverse_root
from gemini_torch.spectral.solvers.gram import steps_per_check
from gemini_torch.spectral.solvers.lanczos import (
    RESIDUAL,
    TIE,
    Eigenpairs,
    batched_eigenpairs,
    only_found,
    through_ties,
)
from gemini_torch.support import counted

DIRECT_SIZE = 256  # up to here a direct solver beats iterating


class Modes(NamedTuple):
    """The largest value σ of N, with σ = Σₖ xₖᵀ Λ yₖ.

    The columns of x and y are the vectors of all values tied with σ, times D^(−½) and over the
    root of their number. Columns of zeros pad a batch.
    """

    value: Tensor  # (batch,); 1 where nothing links, NaN where Λ is not finite
    x: Tensor  # (batch, m1, k)
    y: Tensor  # (batch, m2, k)
    degrees: tuple[Tensor, Tensor]

    def score(self) -> Tensor:
        return (1 - self.value).clamp_min(0)

    def derivative(self) -> Derivative:
        """Give the derivative of the score in Λ. Its signed term comes from the degrees."""
        half = self.value.unsqueeze(-1) / 2
        alpha, beta = (half * side.square().sum(-1) for side in (self.x, self.y))
        return Derivative(alpha, beta, -self.x, self.y)

    def weights(self) -> tuple[Tensor, Tensor]:
        """The shares of the rows and of the columns, each of which add up to ½."""
        sides = zip((self.x, self.y), self.degrees, strict=True)
        rows, cols = (side.square().sum(-1) * degrees / 2 for side, degrees in sides)
        return rows + 0 * self.value.unsqueeze(1), cols + 0 * self.value.unsqueeze(1)


def top_modes(lam: Linking, bipartite: bool, vectors: bool) -> Modes:
    """Solve a non-empty ``(batch, m1, m2)``. Without ``vectors``, x and y may be less accurate."""
    degrees = lam.degrees()
    if not bipartite:
        degrees = ((degrees[0] + degrees[1]) / 2,) * 2
    left, right = (inverse_root(side).nan_to_num_(0).unsqueeze(2) for side in degrees)
    # A value's error is the square of its vector's, so without vectors a looser residual serves.
    tolerance = None if vectors or lam.dtype == torch.float32 else 1e-8
    if lam.tolerance is not None:  # there is no point in solving far beyond the accuracy of Λ
        tolerance = max(lam.tolerance / 10, RESIDUAL[lam.dtype])

    def iterate(step: Callable[[Tensor], Tensor], scale: Tensor) -> tuple[Tensor, Tensor]:
        step = counted(step, "Solver passes") if math.prod(lam.shape) > 10**7 else step
        found = batched_eigenpairs(
            lambda v: (scale * step(scale * v)).nan_to_num_(0, 0, 0),
            (len(scale), scale.shape[1]),
            scale,
            tolerance=tolerance,
            steps_per_check=steps_per_check(lam),
        )
        return _mean_of_tied(found, scale)

    if lam.in_memory and min(lam.shape[1:]) <= DIRECT_SIZE:
        value, x, y = _direct(lam.to_dense(), left, right, bipartite)
    elif not bipartite:
        value, x = iterate(lam.__matmul__, left)
        y = x
    elif lam.in_memory or lam.tolerance is not None:
        # A step on NᵀN gains as much as two steps on the bipartite graph.
        weights = left.square()
        square, y = iterate(_gram_step(lam, weights), right)
        value = square.clamp_min(0).sqrt()
        x = weights * (lam @ y) * inverse_root(square.clamp_min(0)).view(-1, 1, 1)
    else:  # a pass gives both directions at once, which is one step on the bipartite graph
        rows, scale = lam.shape[1], torch.cat([left, right], 1)
        value, both = iterate(lambda v: torch.cat(lam.products(v[:, rows:], v[:, :rows]), 1), scale)
        x, y = (math.sqrt(2) * both).split(list(lam.shape[1:]), 1)
    total = degrees[0].sum(1)
    return Modes(value.masked_fill(total == 0, 1) + 0 * total, x, y, (degrees[0], degrees[1]))


def _gram_step(lam: Linking, weights: Tensor) -> Callable[[Tensor], Tensor]:
    """Λᵀ diag(weights) Λ times vectors."""
    if not lam.in_memory:
        return lambda v: lam.T @ (weights * (lam @ v))
    return partial(backend_for(lam.device).gram_product, lam.to_dense(), weights.squeeze(2))


def _direct(lam: Tensor, left: Tensor, right: Tensor, bipartite: bool) -> tuple[Tensor, ...]:
    if lam.shape[1] < lam.shape[2]:  # the eigenproblem is that of the smaller side
        value, y, x = _direct(lam.mT, right, left, bipartite)
        return value, x, y
    normalised = lam * left if bipartite else (lam + lam.mT).mul_(left / 2)
    normalised.mul_(right.mT).nan_to_num_(0, 0, 0)
    square = normalised.mT @ normalised if bipartite else normalised
    top, v = _mean_of_tied(_tied_top(square), 1)
    if not bipartite:
        return top, left * v, left * v
    u = normalised @ v * inverse_root(top.clamp_min(0)).view(-1, 1, 1)
    return top.clamp_min(0).sqrt(), left * u, right * v


def _tied_top(matrices: Tensor) -> Eigenpairs:
    """The largest eigenvalue of each matrix, and all that are tied with it."""
    solve, order = backend_for(matrices.device).top_eigenpairs, matrices.shape[1]
    values, vectors = solve(matrices, min(2, order))
    found = through_ties(values, 1, TIE[matrices.dtype])
    if values.shape[1] < order and (unfinished := found[:, -1]).any():
        values, vectors = (pad(x, (0, order - x.shape[-1])) for x in (values, vectors))
        values[unfinished], vectors[unfinished] = solve(matrices[unfinished], order)
        found = through_ties(values, 1, TIE[matrices.dtype])
    return only_found(values, vectors, found)


def _mean_of_tied(pairs: Eigenpairs, scale: Tensor | int) -> tuple[Tensor, Tensor]:
    """The mean of the tied values, and their scaled vectors over the root of their number."""
    ties = pairs.found.sum(1).to(pairs.values.dtype)
    return pairs.values.sum(1) / ties, scale * pairs.vectors * ties.rsqrt().view(-1, 1, 1)
