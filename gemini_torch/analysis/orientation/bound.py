"""A lower bound on the frustration, from the dual of the relaxation behind the global unbalance."""

import torch
from torch import Tensor

from gemini_torch.analysis.orientation.signed_graph import SignedGraph
from gemini_torch.spectral import top_eigenpairs
from gemini_torch.spectral.laplacian import inverse_root
from gemini_torch.spectral.solvers.ascent import align_vectors

DIRECT_SIZE = 500
RESIDUAL = 1e-5
MARGIN = 20 * RESIDUAL  # an iterated eigenvalue falls short of the true one, by about the residual


def relaxation_bound(graph: SignedGraph) -> float:
    """No orientation has less frustration.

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
