"""The GEMINI operator of Tian, Subramanya and Modes: batched, differentiable and exact."""

from gemini_torch.linking import (
    LinkingOperator,
    full_operator,
    linking_integral,
    linking_matrix,
    segments,
    use_backend,
)
from gemini_torch.spectral import (
    ConvergenceWarning,
    linking_centrality,
    signed_adjacency,
    signed_laplacian,
    unbalance_score,
)

__all__ = [
    "ConvergenceWarning",
    "LinkingOperator",
    "full_operator",
    "linking_centrality",
    "linking_integral",
    "linking_matrix",
    "segments",
    "signed_adjacency",
    "signed_laplacian",
    "unbalance_score",
    "use_backend",
]
