"""Λ as a signed graph: Laplacians, centrality, and the two measures of unbalance."""

from gemini_torch.spectral.laplacian import linking_centrality, signed_adjacency, signed_laplacian
from gemini_torch.spectral.solvers import ConvergenceWarning
from gemini_torch.spectral.solvers.lanczos import top_eigenpairs
from gemini_torch.spectral.unbalance import global_unbalance, unbalance_score, unbalance_weights

__all__ = [
    "ConvergenceWarning",
    "global_unbalance",
    "linking_centrality",
    "signed_adjacency",
    "signed_laplacian",
    "top_eigenpairs",
    "unbalance_score",
    "unbalance_weights",
]
