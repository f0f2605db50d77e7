"""The adjacency, Laplacians and degrees of the signed graph whose weights are Λ."""

import torch
from torch import Tensor

from gemini_torch.linking.checks import check_float, check_square
from gemini_torch.linking.matrices.choice import Matrix, as_linking, as_signed_graph


def signed_adjacency(lam: Tensor) -> Tensor:
    """Build the paper's W_b = [[0, Λ], [Λᵀ, 0]], of shape ``(*, m1 + m2, m1 + m2)``.

    Args:
        lam: Λ ``(*, m1, m2)`` between two networks.

    >>> signed_adjacency(torch.tensor([[1.0, -2.0]]))
    tensor([[ 0.,  1., -2.],
            [ 1.,  0.,  0.],
            [-2.,  0.,  0.]])
    """
    lam = check_float("lam", lam, "m1", "m2")
    rows, cols = lam.shape[-2:]
    pad = torch.nn.functional.pad
    return torch.cat([pad(lam, (rows, 0)), pad(lam.mT, (0, cols))], -2)


def signed_laplacian(
    lam: Tensor, normalization: str | None = "rw", bipartite: bool | None = None
) -> Tensor:
    """Build the signed Laplacian of the graph W, whose degrees are D = Σⱼ|Wᵢⱼ|.

    Args:
        lam: ``(*, m1, m2)``.
        normalization: ``"rw"`` for I − D⁻¹W, ``"sym"`` for I − D^(−½) W D^(−½), or ``None`` for
            D − W. When normalised, an edge with no linking gets a row of the identity, so that it
            adds no zero eigenvalue.
        bipartite: whether W is ``signed_adjacency(lam)``, or for one network ``lam`` itself.
            The default is as for ``unbalance_score``.

    >>> signed_laplacian(torch.tensor([[-4.0]]))
    tensor([[1., 1.],
            [1., 1.]])
    """
    if normalization not in ("rw", "sym", None):
        raise ValueError(f"normalization must be 'rw', 'sym' or None, got {normalization!r}")
    lam = check_float("lam", lam, "m1", "m2")
    if bipartite is None:
        bipartite = as_signed_graph(lam, None)[1]
    elif not bipartite:
        check_square(lam)
    weights = signed_adjacency(lam) if bipartite else lam
    degrees = weights.abs().sum(-1)
    if normalization is None:
        return torch.diag_embed(degrees) - weights
    scale = inverse_root(degrees)
    other = scale.unsqueeze(-1 if normalization == "rw" else -2)
    identity = torch.eye(weights.shape[-1], dtype=lam.dtype, device=lam.device)
    return identity - scale.unsqueeze(-1) * weights * other


def linking_centrality(lam: Matrix) -> tuple[Tensor, Tensor]:
    """Sum each edge's absolute linking, giving Σⱼ|Λᵢⱼ| ``(*, m1)`` and Σᵢ|Λᵢⱼ| ``(*, m2)``.

    Args:
        lam: Λ ``(*, m1, m2)``, or a ``LinkingOperator``.

    >>> linking_centrality(torch.tensor([[1.0, -2.0]]))
    (tensor([3.]), tensor([1., 2.]))
    """
    return as_linking(lam).degrees()


def inverse_root(degrees: Tensor) -> Tensor:
    """D^(−½), with 0 for edges that have no linking. NaN stays NaN."""
    unlinked = degrees == 0
    return degrees.masked_fill(unlinked, 1).rsqrt().masked_fill(unlinked, 0)
