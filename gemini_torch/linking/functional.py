"""The public functions: from positions to segments, and from segments to Λ."""

import torch
from torch import Tensor

from gemini_torch.linking.autograd.dense import dense_matrix
from gemini_torch.linking.checks import (
    check_amount,
    check_edge_index,
    check_float,
    check_pair,
    check_sets,
)


def segments(pos: Tensor, edge_index: Tensor) -> Tensor:
    """Gather the two end points of each edge, in its stored direction.

    Args:
        pos: node positions, ``(*, n, 3)``.
        edge_index: source and target nodes, ``(2, m)``.

    Returns:
        ``(*, m, 2, 3)``, in the dtype of ``pos``.

    >>> segments(torch.eye(3), torch.tensor([[2], [0]]))
    tensor([[[0., 0., 1.],
             [1., 0., 0.]]])
    """
    check_float("pos", pos, "n", 3)
    check_edge_index(edge_index, pos)
    ends = pos.index_select(-2, edge_index.T.reshape(-1))
    return ends.unflatten(-2, (edge_index.shape[1], 2))


def linking_integral(a: Tensor, b: Tensor, *, softening: float = 0.0) -> Tensor:
    """Compute the Gauss linking integral of straight segments, pair by pair.

    L = 1/4π ∬ (a′(s) × b′(t)) · (a(s) − b(t)) / |a(s) − b(t)|³ ds dt, which lies in (−½, ½).
    Coplanar pairs give exactly 0.

    Args:
        a, b: segments ``(*, 2, 3)``, broadcast against each other.
        softening: a length δ, which replaces |r|³ by (|r|² + δ²)^(3/2). L is then smooth where
            segments cross, instead of jumping by 1. A vessel's radius is a natural choice.

    Returns:
        ``(*)``. Half precision is computed and returned in float32.

    >>> a = torch.tensor([[-0.5, 0, 0], [0.5, 0, 0]])
    >>> linking_integral(a, torch.tensor([[0, 0.55, -0.5], [0, 0.55, 0.5]]))
    tensor(0.1495)
    """
    a, b = check_pair(a, b, 2, 3)
    lam = dense_matrix(a.unsqueeze(-3), b.unsqueeze(-3), check_amount("softening", softening))
    return lam.squeeze((-2, -1))


def linking_matrix(a: Tensor, b: Tensor | None = None, *, softening: float = 0.0) -> Tensor:
    """Compute the GEMINI operator Λ, which holds Λᵢⱼ = L(aᵢ, bⱼ) for every pair of segments.

    Args:
        a: segments ``(*, m1, 2, 3)``.
        b: segments ``(*, m2, 2, 3)``, whose batch dimensions broadcast with those of ``a``.
            Without it Λ is ``a`` with itself, exactly symmetric and with a zero diagonal.
        softening: a length, as in ``linking_integral``.

    Returns:
        ``(*, m1, m2)``. Half precision is computed and returned in float32.

    Raises:
        MemoryError: if Λ cannot fit. ``LinkingOperator`` never stores it.

    >>> linking_matrix(torch.tensor([[[-0.5, 0, 0], [0.5, 0, 0]], [[0, 1, -1], [0, 1, 1]]]))
    tensor([[0.0000, 0.1024],
            [0.1024, 0.0000]])
    """
    return dense_matrix(*check_sets(a, b), check_amount("softening", softening))


def full_operator(lam: Tensor) -> Tensor:
    """Build the paper's Λ_f = [[Λ, −Λ], [−Λ, Λ]], which lists every edge in both directions.

    Takes ``(*, m1, m2)`` to ``(*, 2 m1, 2 m2)``.

    Args:
        lam: Λ ``(*, m1, m2)``.

    >>> full_operator(torch.tensor([[0.25]]))
    tensor([[ 0.2500, -0.2500],
            [-0.2500,  0.2500]])
    """
    lam = check_float("lam", lam, "m1", "m2")
    forwards = torch.cat([lam, -lam], -1)
    return torch.cat([forwards, -forwards], -2)
