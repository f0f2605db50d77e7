"""The public measures of how consistent the signs of linking are."""

import numpy as np
import torch
from torch import Tensor

from gemini_torch.linking.autograd.recomputed import Tensors, differentiable
from gemini_torch.linking.autograd.registration import (
    full_precision,
    is_transformed,
    wants_derivatives,
)
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.host import untraced
from gemini_torch.linking.checks import check_amount
from gemini_torch.linking.devices import send
from gemini_torch.linking.matrices.choice import Matrix, as_signed_graph, hold_groups
from gemini_torch.linking.pairs import Pairs, scatter_sum
from gemini_torch.spectral.measures import measure
from gemini_torch.spectral.modes import top_modes


def unbalance_score(lam: Matrix, bipartite: bool | None = None, floor: float = 0.0) -> Tensor:
    """Compute the paper's score: the smallest eigenvalue of the signed random-walk Laplacian.

    It is 0 if some choice of edge directions makes all linking non-negative, and grows towards 1
    with frustration. With N = D₁^(−½) Λ D₂^(−½) it equals 1 − σ_max(N) for two networks, and
    1 − λ_max(N) for one. Edges with no linking are left out; with none left the score is 0.
    Where the eigenvalue is tied, derivatives are those of the mean of the tied values.

    Being a minimum, it can be set by a few edges: see ``unbalance_weights``.

    Args:
        lam: ``(*, m1, m2)``, or a ``LinkingOperator``.
        bipartite: ``True`` for two networks, ``False`` for the symmetric Λ of one. If it is not
            given there are two, with a warning when Λ is plainly one network's.
        floor: multiplies the result by t² / (t² + floor²), with t the mean centrality, so that it
            fades to 0 as linking vanishes.

    Returns:
        ``(*)``; NaN where Λ is not finite.

    Warns:
        ConvergenceWarning: if the Krylov method, used for large matrices, stops short.

    >>> unbalance_score(torch.tensor([[1.0, 1.0], [1.0, -1.0]]))
    tensor(0.2929)
    """
    return measure(
        "unbalance_score", *as_signed_graph(lam, bipartite), check_amount("floor", floor)
    )


def global_unbalance(lam: Matrix, bipartite: bool | None = None, floor: float = 0.0) -> Tensor:
    """Compute the unbalance of the whole network, in which every edge has a say.

    G = 1 − max Σᵢⱼ Λᵢⱼ xᵢ·yⱼ / Σᵢⱼ |Λᵢⱼ| over a unit vector for each edge. It is 0 only if every
    part is balanced, and lies between ``unbalance_score`` and twice the least frustration's share
    of all linking. It is deterministic, and has first derivatives.

    Args:
        lam, bipartite, floor: as for ``unbalance_score``.

    Returns:
        ``(*)``; NaN where Λ is not finite.

    Warns:
        ConvergenceWarning: if the ascent stops short.

    >>> global_unbalance(torch.tensor([[1.0, 1.0], [1.0, -1.0]]))
    tensor(0.2929)
    """
    return measure(
        "global_unbalance", *as_signed_graph(lam, bipartite), check_amount("floor", floor)
    )


def unbalance_weights(lam: Matrix, bipartite: bool | None = None) -> tuple[Tensor, Tensor]:
    """Compute each edge's share of ``unbalance_score``, without gradients.

    With u and v the top singular vectors of N, the shares are uᵢ²/2 and vⱼ²/2, and at a tie their
    mean over the tied vectors. In one network each edge is both a row and a column, so its share
    is ``rows + cols``.

    Args:
        lam: Λ ``(*, m1, m2)``, or a ``LinkingOperator``.
        bipartite: ``True`` for two networks, and ``False`` for the symmetric Λ of one.

    Returns:
        ``(*, m1)`` and ``(*, m2)``, which together sum to 1, or are all 0 where nothing links.

    >>> unbalance_weights(torch.tensor([[1.0, 3.0]]))
    (tensor([0.5000]), tensor([0.1250, 0.3750]))
    """
    held, bipartite = as_signed_graph(lam, bipartite)
    held, batch = held.detach(), held.shape[:-2]
    if 0 in held.shape:
        return held.degrees()
    with full_precision(torch.empty(0, device=held.device)):
        rows, cols = top_modes(held.as_batch(), bipartite, vectors=True).weights()
    return rows.view(*batch, -1), cols.view(*batch, -1)


@untraced
def measure_graphs(name: str, pairs: Pairs, floor: float, tolerance: float | None = None) -> Tensor:
    """Compute the measure called ``name`` for each graph, giving ``(graphs,)``."""
    kernels = backend_for(pairs.segments.device).whole_graphs
    if kernels is None or is_transformed():
        return _by_groups(name, pairs, floor, tolerance)
    with_gradient = wants_derivatives(pairs.segments)
    is_global = name == "global_unbalance"
    values, gradient, unsolved = kernels.unbalance(pairs, is_global, floor, with_gradient)
    if gradient is not None:
        values = _with_known_gradient(name, pairs, floor, values, gradient, unsolved)
    if not len(unsolved):
        return values
    rest = _by_groups(name, pairs.of_graphs(unsolved), floor, tolerance)
    return values.index_add(0, torch.from_numpy(unsolved), rest)


def _with_known_gradient(
    name: str, pairs: Pairs, floor: float, values: Tensor, gradient: Tensor, unsolved: np.ndarray
) -> Tensor:
    """Connect the values of the graphs that the kernels solved to autograd."""

    def pull_back(grad: Tensor) -> Tensors:
        return (gradient * grad[torch.from_numpy(pairs.graph_numbers()), None, None],)

    def twin(segments: Tensor) -> Tensors:
        solved = np.delete(np.arange(len(pairs)), unsolved)
        found = _by_groups(name, pairs.moved_to(segments).of_graphs(solved), floor, None)
        return (torch.zeros_like(values).index_add(0, torch.from_numpy(solved), found),)

    return differentiable(lambda: ((values,), pull_back), twin, pairs.segments)[0]


def _by_groups(name: str, pairs: Pairs, floor: float, tolerance: float | None) -> Tensor:
    """Pad graphs of similar size to one Λ each, and solve each group at once."""
    segments, bipartite = pairs.segments, pairs.splits is not None
    edges = send(torch.from_numpy(np.diff(pairs.offsets)), segments.device)
    parts = [
        (group.graphs, measure(name, lam, bipartite, floor, edges[group.graphs]))
        for group, lam in hold_groups(pairs, tolerance)
    ]
    return scatter_sum(segments[:0].sum().expand(len(pairs)), parts)  # zeros joined to autograd
