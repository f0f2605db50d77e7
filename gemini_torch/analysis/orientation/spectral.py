"""The paper's Algorithm 1: signs from the lowest eigenvectors of the signed Laplacian D − W."""

import itertools
import math
import warnings

import torch
from torch import Tensor
from torch.nn.functional import normalize

from gemini_torch.analysis.orientation.signed_graph import SignedGraph
from gemini_torch.spectral import ConvergenceWarning, top_eigenpairs
from gemini_torch.support import progress

DIRECT_SIZE = 500
BLOCK = 4  # also the most tied eigenvectors that are combined
BASIS = 80
MAX_STEPS = 1000
RESIDUAL = 1e-13  # the vector sits on a few weak edges, yet the signs of all entries matter
MAX_ANGLES = 256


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
    if graph.size > DIRECT_SIZE:
        values, vectors = _davidson(graph)
    else:
        values, vectors = torch.linalg.eigh(graph.degrees.diag() - graph.weights())
    return max(0.0, float(values[0])), vectors[:, : _ties(graph, values)]


def _ties(graph: SignedGraph, values: Tensor) -> int:
    return int((values <= values[0] + graph.rounding * graph.degrees.mean()).sum())


def _davidson(graph: SignedGraph) -> tuple[Tensor, Tensor]:
    """Degrees span decades, which stalls Lanczos. Dividing residuals by them undoes that."""
    degrees = graph.degrees.unsqueeze(1)
    tolerance = RESIDUAL * float(degrees.max())
    damped = degrees + 1e-9 * degrees.max()
    noise = torch.randn(graph.size, BLOCK, generator=torch.Generator().manual_seed(0))
    fresh = noise.to(degrees) / damped
    basis = images = degrees[:, :0]
    for _ in progress(range(MAX_STEPS), "Lowest eigenvector", total=0):
        for _ in range(2):
            fresh = normalize(fresh, dim=0, eps=1e-300)
            fresh = torch.linalg.qr(fresh - basis @ (basis.T @ fresh)).Q
        basis = torch.cat([basis, fresh], 1)
        images = torch.cat([images, degrees * fresh - graph @ fresh], 1)
        values, mixes = torch.linalg.eigh(basis.T @ images)
        values, vectors = values[:BLOCK], basis @ mixes[:, :BLOCK]
        residuals = images @ mixes[:, :BLOCK] - vectors * values
        errors, ties = residuals.norm(dim=0), _ties(graph, values)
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
