"""Λ as a signed graph: Laplacians, the unbalance score and centrality."""

from gemini_torch.spectral.graph import linking_centrality, signed_adjacency, signed_laplacian
from gemini_torch.spectral.krylov import ConvergenceWarning, top_eigenpairs
from gemini_torch.spectral.score import unbalance_score

__all__ = [
    "ConvergenceWarning",
    "linking_centrality",
    "signed_adjacency",
    "signed_laplacian",
    "top_eigenpairs",
    "unbalance_score",
]
