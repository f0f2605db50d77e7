"""The top of the spectrum of N = D₁^(−½) Λ D₂^(−½), from which the score and its slope follow."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking import LinkingOperator
from gemini_torch.linking.passes import Slope
from gemini_torch.spectral import stored
from gemini_torch.spectral.graph import inverse_root
from gemini_torch.spectral.krylov import TIE, top_eigenpairs
from gemini_torch.support import counted

DIRECT_SIZE = 256  # up to here a full eigendecomposition beats iterating


class Modes(NamedTuple):
    """The largest value σ of N, with σ = Σₖ xₖᵀ Λ yₖ.

    The columns of x and y are the vectors of all values tied with σ, times D^(−½) and over the
    root of their number. Columns of zeros pad a batch.
    """

    value: Tensor  # (batch,); 1 where nothing links, NaN where Λ is not finite
    x: Tensor  # (batch, m1, k)
    y: Tensor  # (batch, m2, k)

    def score(self) -> Tensor:
        return (1 - self.value).clamp_min(0)

    def slope(self) -> Slope:
        """The derivative of the score in Λ. The signed term comes from the degrees."""
        half = self.value.unsqueeze(-1) / 2
        alpha, beta = (half * side.square().sum(-1) for side in (self.x, self.y))
        return Slope(alpha, beta, -self.x, self.y)


def dense_modes(lam: Tensor, bipartite: bool, vectors: bool) -> Modes:
    """For a non-empty ``(batch, m1, m2)``. Without ``vectors``, x and y may have no columns."""
    if not bipartite:
        _require_symmetry(lam)
    if min(lam.shape[1:]) > DIRECT_SIZE:
        return _stack([_iterated_modes(matrix, bipartite, vectors) for matrix in lam])
    if lam.shape[1] >= lam.shape[2]:
        return _direct_modes(lam, bipartite, vectors)
    value, y, x = _direct_modes(lam.mT, bipartite, vectors)
    return Modes(value, x, y)


def operator_modes(op: LinkingOperator, vectors: bool) -> Modes:
    """For an operator with one batch dimension; ``b=None`` selects the score of one network."""
    return _stack(
        [
            _matrix_free_modes(LinkingOperator(a, None if op.b is None else op.b[item]), vectors)
            for item, a in enumerate(op.a)
        ]
    )


def _require_symmetry(lam: Tensor) -> None:
    """Refuse what is plainly not the Λ of one network. A probe is far cheaper than a transpose."""
    probe = torch.arange(1, lam.shape[1] + 1, dtype=lam.dtype, device=lam.device).square().sin()
    image = probe @ lam
    if ((lam @ probe - image).norm(dim=1) > 1e-3 * image.norm(dim=1)).any():
        raise ValueError("lam must be symmetric when bipartite=False, as linking_matrix(a) is")


def _direct_modes(lam: Tensor, bipartite: bool, vectors: bool) -> Modes:
    """By ``torch.linalg`` on the columns, which are the smaller side."""
    lam = lam if bipartite else (lam + lam.mT) / 2
    sizes = lam.abs()
    degrees = sizes.sum(2)
    left, right = inverse_root(degrees).unsqueeze(2), inverse_root(sizes.sum(1)).unsqueeze(2)
    normalised = torch.mul(lam, left, out=sizes).mul_(right.mT).nan_to_num_(0, 0, 0)
    square = normalised.mT @ normalised if bipartite else normalised
    if vectors:
        values, y = torch.linalg.eigh(square)
    else:
        values, y = torch.linalg.eigvalsh(square), square[..., :0]
    total = degrees.sum(1)
    top = values[:, -1].masked_fill(total == 0, 1) + 0 * total
    value = top.sqrt() if bipartite else top
    if vectors:
        tied = values >= (top * (1 - TIE[lam.dtype])).unsqueeze(1)
        ties = tied.sum(1, keepdim=True)
        width = max(1, int(ties.max()))
        shares = tied[:, -width:] / ties.clamp_min(1).to(lam.dtype).sqrt()
        y = y[..., -width:] * shares.unsqueeze(1)
    x = normalised @ y / value.view(-1, 1, 1) if bipartite else y
    return Modes(value, x * left, y * right)


def _iterated_modes(lam: Tensor, bipartite: bool, vectors: bool) -> Modes:
    row_sums, col_sums = stored.degrees(lam)
    if trivial := _trivial_modes(row_sums, col_sums):
        return trivial
    if not bipartite:
        scale = inverse_root((row_sums + col_sums) / 2).unsqueeze(1)
        value, x = _top(lambda v: scale * ((scale * v).T @ lam).T, scale, vectors, lam.numel())
        return Modes(value, scale * x, scale * x)

    # A step on NᵀN gains as much as two steps on the bipartite graph.
    weights, scale = inverse_root(row_sums).square(), inverse_root(col_sums).unsqueeze(1)
    square, v = _top(
        lambda v: scale * stored.gram_product(lam, weights, scale * v), scale, vectors, lam.numel()
    )
    value, y = square.sqrt(), scale * v
    return Modes(value, (weights / value).unsqueeze(1) * (lam @ y), y)


def _matrix_free_modes(op: LinkingOperator, vectors: bool) -> Modes:
    degrees = op.degrees()
    if trivial := _trivial_modes(*degrees):
        return trivial
    left, right = (inverse_root(side).unsqueeze(1) for side in degrees)
    rows, pairs = len(left), math.prod(op.shape)
    if op.b is None:
        value, x = _top(lambda v: left * (op @ (left * v)), left, vectors, pairs)
        return Modes(value, left * x, left * x)

    # A pass gives both directions at once, which is one step on the bipartite graph.
    scale = torch.cat([left, right])

    def step(v: Tensor) -> Tensor:
        v = scale * v
        return scale * torch.cat(op.products(v[rows:], v[:rows]))

    value, both = _top(step, scale, vectors, pairs)
    both = math.sqrt(2) * scale * both
    return Modes(value, both[:rows], both[rows:])


def _top(
    step: Callable[[Tensor], Tensor], like: Tensor, vectors: bool, pairs: int
) -> tuple[Tensor, Tensor]:
    """The mean of the tied top values, and their vectors over the root of their number."""
    if pairs > 10**7:
        step = counted(step, "Solver passes")
    # A value's error is the square of its vector's, so without vectors a looser residual serves.
    tolerance = None if vectors or like.dtype == torch.float32 else 1e-8
    values, found = top_eigenpairs(step, len(like), like, tolerance=tolerance)
    return values.mean(), found / math.sqrt(len(values))


def _trivial_modes(row_sums: Tensor, col_sums: Tensor) -> Modes | None:
    total = row_sums.sum()
    if 0 < total < math.inf:
        return None
    return Modes(1 + 0 * total, 0 * row_sums.unsqueeze(1), 0 * col_sums.unsqueeze(1))


def _stack(items: list[Modes]) -> Modes:
    width = max(item.x.shape[1] for item in items)
    return Modes(
        torch.stack([item.value for item in items]),
        torch.stack([pad(item.x, (0, width - item.x.shape[1])) for item in items]),
        torch.stack([pad(item.y, (0, width - item.y.shape[1])) for item in items]),
    )
