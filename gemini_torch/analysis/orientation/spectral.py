"""The paper's Algorithm 1: signs from the lowest eigenvectors of the signed Laplacian D − W."""

import itertools
import math

import torch
from torch import Tensor

from gemini_torch.analysis.orientation.signed_graph import SignedGraph
from gemini_torch.spectral import top_eigenpairs
from gemini_torch.spectral.solvers.davidson import BLOCK, lowest_of_laplacian

DIRECT_SIZE = 500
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
    tie = graph.rounding * float(graph.degrees.mean())
    if graph.size > DIRECT_SIZE:
        values, vectors = lowest_of_laplacian(graph.__matmul__, graph.degrees, tie)
    else:
        values, vectors = torch.linalg.eigh(graph.degrees.diag() - graph.weights())
    return max(0.0, float(values[0])), vectors[:, values <= values[0] + tie]
