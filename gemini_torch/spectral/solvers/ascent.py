"""The unit vectors, one per edge, that agree best with the signs of Λ: the global unbalance.

The maximum of Σᵢⱼ Λᵢⱼ xᵢ·yⱼ is found by over-relaxed block ascent. Each half round turns every
vector of one side towards, and a little past, the pull of the other side, which cannot lose.
"""

import math
import warnings
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.devices import send
from gemini_torch.spectral.solvers import ConvergenceWarning
from gemini_torch.support import progress

COLUMNS, MAX_COLUMNS = 8, 32  # the Λ of real networks needs 3 to 6
CROWDED = 0.03  # if even the least used column holds this share, more columns may gain
MAX_WIDENING_WORK = 10**9  # pairs times columns
# The error of the value at which to stop. While rounds are cheap the aim is finer, since the error
# of the gradient is its square root.
ERROR = {torch.float32: 1e-5, torch.float64: 1e-6}
FINE_ERROR = {torch.float32: 1e-8, torch.float64: 1e-16}
FINE_ROUNDS = 200
FINE_WORK = {torch.float32: 10**5, torch.float64: 4 * 10**6}  # pairs times rounds
MAX_ROUNDS = 1000
COSTLY = 10**7  # pairs, past which a round costs more than asking the device whether to stop
ROUNDS_PER_CHECK = 4
# For one network x and y are two copies. Adding this multiple of the degrees to Λ's diagonal makes
# it positive definite, and then the copies meet.
SHIFT = 1.05


class Alignment(NamedTuple):
    """The global unbalance and its vectors. An edge with no linking has the vector 0."""

    value: Tensor  # (*); 0 where nothing links, NaN where Λ is not finite
    x: Tensor  # (*, m1, k)
    y: Tensor  # (*, m2, k); x for one network
    total: Tensor  # (*): Σ|Λ|

    def derivative(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """α, β, x and y of ∂value/∂Λᵢⱼ = sign(Λᵢⱼ)(αᵢ + βⱼ) + xᵢ·yⱼ."""
        total = self.total.masked_fill(self.total == 0, math.inf).unsqueeze(-1)
        alpha = ((1 - self.value).unsqueeze(-1) / total).expand(self.x.shape[:-1]).contiguous()
        return alpha, alpha.new_zeros(self.y.shape[:-1]), -self.x / total.unsqueeze(-1), self.y


def align_vectors(
    lam: Any, degrees: tuple[Tensor, Tensor], bipartite: bool, tolerance: float | None = None
) -> Alignment:
    """Maximise the agreement for each Λ of a batch, from a fixed start.

    Args:
        lam: ``(*, m1, m2)`` without gradients. Only ``lam @ v`` and ``lam.T @ v`` are used.
        degrees: ``lam.degrees()``. An edge whose degree is 0 is left out.
        bipartite: ``False`` for the symmetric Λ of one network.
        tolerance: the error of an approximate Λ, far below which there is no point in solving.
    """
    pairs, columns = math.prod(lam.shape[-2:]), COLUMNS
    best = _ascend(lam, degrees, bipartite, tolerance, columns)
    # With enough columns the maximum leaves some unused, and then it is the true one.
    while (
        tolerance is None
        and columns < MAX_COLUMNS
        and 2 * pairs * columns <= MAX_WIDENING_WORK
        and min(lam.shape[-2:]) > columns
        and (crowded := _crowded(best.y)).any()
    ):
        wider = _ascend(lam, degrees, bipartite, tolerance, 2 * columns)
        x, y = (
            torch.where(crowded[..., None, None], new, pad(old, (0, columns)))
            for new, old in ((wider.x, best.x), (wider.y, best.y))
        )
        best = Alignment(torch.where(crowded, wider.value, best.value), x, y, best.total)
        columns *= 2
    return best


def _ascend(
    lam: Any, degrees: tuple[Tensor, Tensor], bipartite: bool, tolerance: float | None, columns: int
) -> Alignment:
    rows, cols = (side.unsqueeze(-1) for side in degrees)
    total = degrees[0].sum(-1)
    row_shares, col_shares = (
        side / total.masked_fill(total == 0, 1)[..., None, None] for side in (rows, cols)
    )
    # Pulls are taken per degree, so that their squares neither overflow nor vanish.
    row_scale, col_scale = (side.masked_fill(side == 0, math.inf) for side in (rows, cols))
    x, y = _start(rows, columns, seed=0), _start(cols, columns, seed=int(bipartite))
    pairs, transposed = math.prod(lam.shape[-2:]), lam.T if bipartite else lam
    enough = ERROR[total.dtype] if tolerance is None else max(tolerance / 20, ERROR[total.dtype])
    fine_rounds = min(FINE_ROUNDS, FINE_WORK[total.dtype] // max(1, pairs)) * (tolerance is None)
    done = torch.zeros_like(total, dtype=torch.bool)
    rounds = range(MAX_ROUNDS)
    for turn in progress(rounds, "Global unbalance", total=0) if pairs > COSTLY else rounds:
        # Slow modes, which are what is left late, want a factor nearer 2.
        factor = 2 - 8 / (turn + (16 if bipartite else 22)) if turn else 1.0
        aim, gain = _aim((lam @ y) / row_scale, x if bipartite else y, row_shares, bipartite)
        turned = _unit(torch.lerp(x, aim, factor))
        x = torch.where(done[..., None, None], x, turned)  # as if each Λ were solved alone
        pull = (transposed @ x) / col_scale
        aim, other_gain = _aim(pull, y if bipartite else x, col_shares, bipartite)
        # Slow modes hide many more steps of that gain.
        error = (gain + other_gain) * (turn + 8) / (16 if bipartite else 0.5)
        done = done | ~(error > (FINE_ERROR[total.dtype] if turn < fine_rounds else enough))
        if (pairs > COSTLY or (turn + 1) % ROUNDS_PER_CHECK == 0) and done.all():
            break
        y = _unit(torch.lerp(y, aim, factor))
    else:
        warnings.warn(
            f"the global unbalance has not converged after {MAX_ROUNDS} rounds: it may be too "
            f"high by {float(error.nan_to_num().max()):.1e}, and its gradient off by more",
            ConvergenceWarning,
            stacklevel=3,
        )
    y = aim if bipartite else x
    agreement = (col_shares * pull * y).sum((-2, -1)).masked_fill(total == 0, 1)
    value = (1 - agreement).clamp_min(0) + 0 * total
    return Alignment(value, x.contiguous(), y.contiguous(), total)


def _aim(pull: Tensor, now: Tensor, shares: Tensor, bipartite: bool) -> tuple[Tensor, Tensor]:
    """The best direction for each vector, and what turning them all from ``now`` would gain."""
    pull = pull if bipartite else pull.add(now, alpha=SHIFT)
    strength = _squared_lengths(pull).add_(1e-36).sqrt_()
    aim = pull / strength
    return aim, (shares * strength * _squared_lengths(aim - now)).sum((-2, -1)) / 2


def _start(degrees: Tensor, columns: int, seed: int) -> Tensor:
    """Uniform numbers are drawn in order, so padding a Λ does not change its start."""
    generator = torch.Generator("cpu").manual_seed(seed)
    shape = degrees.shape[-2], columns
    noise = torch.rand(shape, generator=generator, dtype=torch.float32, device="cpu")
    noise = send(noise.sub_(0.5), degrees.device, degrees.dtype)
    # Sums over the few columns are several times quicker when each column is contiguous.
    return (_unit(noise).T.contiguous() * (degrees.mT > 0)).mT


def _unit(vectors: Tensor) -> Tensor:
    return vectors * _squared_lengths(vectors).add_(1e-36).rsqrt_()


def _squared_lengths(vectors: Tensor) -> Tensor:
    return vectors.square().sum(-1, keepdim=True)


def _crowded(vectors: Tensor) -> Tensor:
    """Whether the vectors of each Λ spread over all their columns."""
    spread = torch.linalg.eigvalsh((vectors.mT @ vectors).nan_to_num_(0, 0, 0).cpu())
    limit = CROWDED * COLUMNS / vectors.shape[-1]
    return (spread[..., 0] > limit * spread.sum(-1)).to(vectors.device)
