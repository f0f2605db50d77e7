"""The three searches for an orientation, and a bound on what any search can reach.

"spectral" is the paper's Algorithm 1, which takes signs from the lowest eigenvectors of D − W.
"refined" anneals and searches locally, with products alone so that Λ need not be stored.
"exact" tries every orientation.
"""

import dataclasses
import itertools
import math

import torch
from torch import Tensor

from gemini_torch.analysis.orientation.signed_graph import MAX_SOLUTIONS, SignedGraph, sign_patterns
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.spectral import top_eigenpairs
from gemini_torch.spectral.laplacian import inverse_root
from gemini_torch.spectral.solvers.ascent import align_vectors
from gemini_torch.spectral.solvers.davidson import BLOCK, lowest_of_laplacian
from gemini_torch.support import progress

LARGE = 2 * 10**7  # pairs, past which fewer and shorter runs are made
RUNS, STEPS = 32, 300
LARGE_RUNS, LARGE_STEPS = 8, 150
COUPLINGS = (1.0, 2.0)  # the range over the runs
DIRECT_SIZE = 500
MAX_ANGLES = 256
MAX_WORK = 2**29  # orientations times edges: several seconds
ENTRIES_AT_ONCE = 2**18
RESIDUAL = 1e-5
MARGIN = 20 * RESIDUAL  # an iterated eigenvalue falls short of the true one, by about the residual


def refined_signs(graph: SignedGraph, start: Tensor, seed: int) -> Tensor:
    """The best of ``start`` and of several annealed orientations, each taken to a local minimum."""
    lam = graph.lam
    if lam.in_memory:  # a user's matrix may have any scale, and must fit single precision
        lam = as_linking(lam.to_dense() / graph.degrees.max())
    quick = dataclasses.replace(graph, lam=lam.to(torch.float32))
    large = math.prod(lam.shape) > LARGE
    annealed = _anneal(quick, *((LARGE_RUNS, LARGE_STEPS) if large else (RUNS, STEPS)), seed)
    if large:
        annealed = annealed[:, quick.frustration(annealed).argsort()[:2]]
    else:
        annealed = torch.cat([annealed, start[:, :RUNS].float()], 1)
    return graph.best(torch.cat([start, _descend(quick, annealed).to(start)], 1))


def _anneal(graph: SignedGraph, runs: int, steps: int, seed: int) -> Tensor:
    """Discrete simulated bifurcation.

    Each sign is a particle between walls at ±1. Its neighbours pull on it, and a spring that
    draws it to 0 is slowly released.
    """
    degrees = graph.degrees.unsqueeze(1)
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(2, graph.size, runs, generator=generator, device="cpu")
    places, speeds = 0.1 * noise.to(degrees)
    couplings = torch.linspace(*COUPLINGS, runs, device="cpu").to(degrees)
    couplings = couplings / degrees.clamp_min(1e-30)
    for step in progress(range(steps), "Annealing"):
        speeds.addcmul_(couplings, graph @ places.sign()).sub_(places, alpha=1 - step / steps)
        places += speeds
        speeds *= places.abs() <= 1
        places.clamp_(-1, 1)
    return torch.where(places < 0, -1, 1).to(degrees)


def _descend(graph: SignedGraph, signs: Tensor) -> Tensor:
    """Flip nodes until no single flip gains.

    Many flips at once can undo each other. If they do, only the half that gain most are tried
    again, and the single best always succeeds.
    """
    pull = graph @ signs
    noise = 1e-5 * graph.degrees.unsqueeze(1)
    at_once = torch.full_like(signs[0], graph.size)
    for _ in progress(itertools.count(), "Local search"):
        gains = -signs * pull - noise
        flips = (gains > 0) & (gains.argsort(0, descending=True).argsort(0) < at_once.floor())
        if not flips.any():
            break
        trial = torch.where(flips, -signs, signs)
        trial_pull = graph @ trial
        better = ((trial - signs) * (pull + trial_pull)).sum(0) > 0
        signs, pull = torch.where(better, trial, signs), torch.where(better, trial_pull, pull)
        at_once = flips.sum(0) * torch.where(better, 4, 0.5)
    return signs


def spectral_signs(graph: SignedGraph, vectors: Tensor) -> Tensor:
    """The best sign patterns among the combinations of the tied lowest eigenvectors.

    At a tie those of the normalised Laplacian are tried too. The paper's text allows either, and
    only these give the solutions it shows for the step lattices.
    """
    patterns = _patterns(vectors, graph.rounding)
    if vectors.shape[1] > 1:
        scale = graph.degrees.rsqrt().unsqueeze(1)
        _, normalised = top_eigenpairs(
            lambda v: scale * (graph @ (scale * v)), graph.size, scale, count=2, tolerance=1e-12
        )
        patterns = torch.cat([patterns, _patterns(normalised, graph.rounding)], 1)
    return graph.best(graph.complete(patterns))


def _patterns(vectors: Tensor, rounding: float) -> Tensor:
    """Two vectors give every pattern of −1, 0 and +1. Of more, each pair is swept."""
    zero = rounding / 100 * vectors.abs().max()
    pairs = itertools.combinations(vectors.T[:BLOCK], 2)
    mixes = torch.cat([vectors[:, :1], *(_sweep_plane(*pair, zero) for pair in pairs)], 1)
    return mixes.sign() * (mixes.abs() > zero)


def _sweep_plane(first: Tensor, second: Tensor, zero: Tensor) -> Tensor:
    """cos θ·first + sin θ·second at each θ where an entry changes sign, and between them."""
    angles = torch.atan2(-first, second)[torch.hypot(first, second) > zero]
    angles = angles.remainder(math.pi).sort().values
    angles = angles[angles.diff(append=angles[:1] + math.pi) > zero]
    between = angles + angles.diff(append=angles[:1] + math.pi) / 2
    stride = math.ceil(len(angles) / MAX_ANGLES)
    angles = torch.cat([angles[::stride], between[::stride]])
    return torch.outer(first, angles.cos()) + torch.outer(second, angles.sin())


def lowest_eigenpairs(graph: SignedGraph) -> tuple[float, Tensor]:
    """The lowest eigenvalue of D − W for a connected graph, and the vectors tied for it."""
    tie = graph.rounding * float(graph.degrees.mean())
    if graph.size > DIRECT_SIZE:
        values, vectors = lowest_of_laplacian(graph.__matmul__, graph.degrees, tie)
    else:
        values, vectors = torch.linalg.eigh(graph.degrees.diag() - graph.weights())
    return max(0.0, float(values[0])), vectors[:, values <= values[0] + tie]


def check_exact_size(shape: tuple[int, ...], bipartite: bool) -> None:
    """Refuse a search that would take long."""
    free, other = sorted(shape)
    most = max(1, (MAX_WORK // max(other, 32)).bit_length())
    if free > most:
        side = "in the smaller network" if bipartite else "in one network"
        raise ValueError(
            f"the exact orientation of {shape[0]:,} × {shape[1]:,} edges is out of reach: the "
            f"limit here is {most} edges {side}. Use the method 'refined'"
        )


def exact_signs(graph: SignedGraph) -> Tensor:
    """All optimal signs of a connected graph.

    Of two networks only the smaller is searched, since each edge of the other then has a best sign.
    """
    lam = graph.lam.to_dense()
    flipped = len(lam) > lam.shape[1]
    wide = lam.T if flipped else lam
    free = len(wide)
    kept, kept_frustration = lam.new_empty(free, 0), lam.new_empty(0)
    # The last sign stays +1, because flipping all gives the same solution.
    count, step = 2 ** (free - 1), max(1, ENTRIES_AT_ONCE // wide.shape[1])
    for start in progress(range(0, count, step), "Exact search"):
        codes = torch.arange(start, min(start + step, count), device=lam.device)
        signs = sign_patterns(codes, free).to(lam)
        pull = wide.T @ signs
        agreement = 2 * pull.abs().sum(0) if graph.bipartite else (pull * signs).sum(0)
        frustration = torch.cat([kept_frustration, (graph.degrees.sum() - agreement) / 4])
        best = graph.tied(frustration).nonzero()[:MAX_SOLUTIONS, 0]
        kept, kept_frustration = torch.cat([kept, signs], 1)[:, best], frustration[best]
    if graph.bipartite:
        pull = wide.T @ kept
        following = pull.sign() * (pull.abs() > graph.rounding * wide.abs().sum(0).unsqueeze(1))
        kept = graph.complete(torch.cat([following, kept] if flipped else [kept, following]))
    return graph.best(kept)


def relaxation_bound(graph: SignedGraph) -> float:
    """Compute a lower bound on the frustration of any orientation.

    The ascent stops below the relaxation's maximum, so its value alone bounds nothing. But for any
    numbers μ and all signs s, sᵀWs ≤ Σμ + t·Σd, where t is the largest eigenvalue of
    D^(−½) (W − diag μ) D^(−½). With the μ of the ascent's vectors t is nearly 0.
    """
    degrees = graph.degrees
    if not degrees.any():
        return 0.0
    rows, cols = degrees.split(list(graph.lam.shape)) if graph.bipartite else (degrees, degrees)
    found = align_vectors(graph.lam, (rows, cols), graph.bipartite)
    vectors = torch.cat([found.x, found.y]) if graph.bipartite else found.x
    multipliers = (vectors * (graph @ vectors)).sum(1, keepdim=True)
    scale = inverse_root(degrees).unsqueeze(1)

    def apply(v: Tensor) -> Tensor:
        return scale * (graph @ (scale * v) - multipliers * scale * v)

    if graph.size <= DIRECT_SIZE:
        top = torch.linalg.eigvalsh(apply(torch.ones_like(degrees).diag()))[-1]
    else:
        top = top_eigenpairs(apply, graph.size, degrees, tolerance=RESIDUAL)[0][0] + MARGIN
    return float((1 - top) * degrees.sum() - multipliers.sum()) / 4
