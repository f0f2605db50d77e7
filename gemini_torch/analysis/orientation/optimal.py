"""The best orientation that a search finds, and the pairs that stay negative under it."""

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor

from gemini_torch.analysis.orientation import search
from gemini_torch.analysis.orientation.signed_graph import MAX_SOLUTIONS, SignedGraph
from gemini_torch.linking.matrices.choice import Matrix, as_linking, as_signed_graph
from gemini_torch.spectral import unbalance_score

METHODS = ("refined", "spectral", "exact")
ROUNDING = {torch.float32: 1e-5, torch.float64: 1e-10}
NEGATIVE_MARKS = (-0.05, -0.1)  # the paper's, for a strong and a very strong pair
MAX_PAIRS = 100_000


@dataclass(frozen=True)
class Orientation:
    """A direction for each edge: +1 keeps the stored one and −1 flips it, in the dtype of Λ.

    For one network the rows and the columns are the same edges, and each pair counts once.
    """

    all_rows: Tensor  # (solutions, m1): every tied solution that the method found
    all_cols: Tensor  # (solutions, m2)
    frustration: float  # the total |Λ| of the pairs that stay negative
    lower_bound: float  # no orientation has less
    total_linking: float  # the total |Λ| of all pairs
    method: str
    bipartite: bool

    @property
    def rows(self) -> Tensor:
        """The signs ``(m1,)`` of the first solution."""
        return self.all_rows[0]

    @property
    def cols(self) -> Tensor:
        """The signs ``(m2,)`` of the first solution."""
        return self.all_cols[0]


def optimal_orientation(
    lam: Matrix,
    method: str = "refined",
    bipartite: bool | None = None,
    seed: int = 0,
    *,
    score: float | None = None,
) -> Orientation:
    """Flip edges so that as little linking as possible is negative.

    Flipping a whole connected part of the signed graph gives the same solution, so the first edge
    of each part keeps its direction, and so does an edge with no linking. At most 1024 tied
    solutions are returned.

    Args:
        lam: ``(m1, m2)``, or a ``LinkingOperator``.
        method: ``"spectral"`` is the paper's Algorithm 1. ``"refined"`` adds annealing and local
            search, and is never worse. ``"exact"`` tries everything, and refuses large problems.
        bipartite: ``False`` for the symmetric Λ of one network, as in ``unbalance_score``.
        seed: for ``"refined"``. The global random state is not touched.
        score: ``unbalance_score(lam, bipartite)`` if it is known, to spare computing it again.

    >>> best = optimal_orientation(torch.tensor([[1.0, -2.0], [3.0, 4.0]]))
    >>> best.rows, best.cols, best.frustration
    (tensor([ 1., -1.]), tensor([-1., -1.]), 1.0)
    """
    lam, bipartite = as_signed_graph(lam, bipartite, batched=False)
    lam.require_entries("The best orientation")
    check_method(method, lam.shape, bipartite)
    graph = SignedGraph(lam.detach().to(torch.float64), bipartite, ROUNDING[lam.dtype])
    score = float(unbalance_score(graph.lam, bipartite)) if score is None else score
    if not graph.degrees.isfinite().all():
        raise ValueError("lam must be finite")

    parts, choices, bound = list(graph.components()), [], 0.0
    for nodes in parts:
        part = graph.among(nodes)
        lowest, vectors = search.lowest_eigenpairs(part)
        bound += lowest * part.size / 4
        signs = (
            search.exact_signs(part) if method == "exact" else search.spectral_signs(part, vectors)
        )
        choices.append(
            (search.refined_signs(part, signs, seed) if method == "refined" else signs).T
        )
    combinations = list(itertools.islice(itertools.product(*choices), MAX_SOLUTIONS))
    solutions = graph.degrees.new_ones(len(combinations), graph.size)
    for index, nodes in enumerate(parts):
        solutions[:, nodes] = torch.stack([combination[index] for combination in combinations])

    frustration = max(0.0, float(graph.frustration(solutions[:1].T)))
    total = float(graph.degrees.sum()) / 2
    # sᵀLs is at least λ_min(L)·sᵀs, and at least the score times sᵀDs.
    bound = min(max(bound, score * total / 2, search.relaxation_bound(graph)), frustration)
    solutions = solutions.to(lam.dtype).to(lam.device)
    rows, cols = solutions.split(list(lam.shape), 1) if bipartite else (solutions, solutions)
    return Orientation(rows, cols, frustration, bound, total, method, bipartite)


def check_method(method: str, shape: tuple[int, ...], bipartite: bool) -> None:
    """Refuse a method that is unknown, or that cannot serve a Λ of this shape."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    if method == "exact":
        search.check_exact_size(shape, bipartite)


@dataclass(frozen=True)
class NegativePairs:
    """Pairs of edges whose oriented linking is below a limit, the most negative first."""

    below: float
    count: int  # of all such pairs, listed or not
    rows: Tensor
    cols: Tensor
    linking: Tensor
    most_negative: tuple[Tensor, Tensor]  # each row's and each column's lowest entry, or 0

    @property
    def implicated(self) -> tuple[Tensor, Tensor]:
        """The rows and the columns that are in any of the pairs."""
        rows, cols = ((lowest < self.below).nonzero().squeeze(1) for lowest in self.most_negative)
        return rows, cols


def negative_pairs(
    lam: Matrix, orientation: Orientation, below: float = NEGATIVE_MARKS[0], limit: int = MAX_PAIRS
) -> NegativePairs:
    """List the pairs of edges whose linking stays negative after the best reversals.

    Only the ``limit`` strongest are listed. One network lists each pair once, lower edge first.

    Args:
        lam: Λ ``(m1, m2)``, or a ``LinkingOperator``.
        orientation: its result from ``optimal_orientation``.
        below: only pairs under this value count. The paper uses −0.05 and −0.1.
        limit: the most pairs to list. All are counted.

    >>> lam = torch.tensor([[1.0, -2.0], [3.0, 4.0]])
    >>> negative_pairs(lam, optimal_orientation(lam)).linking
    tensor([-1.])
    """
    lam = as_linking(lam, batched=False).detach()
    check_below(below)
    if limit < 0:
        raise ValueError(f"limit must not be negative, got {limit}")
    x, y = (signs.to(lam.dtype) for signs in (orientation.rows, orientation.cols))
    if (len(x), len(y)) != tuple(lam.shape):
        raise ValueError(f"orientation is for {len(x)} × {len(y)} edges, not {tuple(lam.shape)}")
    row_lowest, col_lowest = torch.zeros_like(x), torch.zeros_like(y)
    count, pairs, linking = 0, x.new_empty(0, 2, dtype=torch.int64), x[:0]
    for rows, tile in lam.row_tiles("Negative pairs") if len(y) else ():
        oriented = (tile * y).mul_(x[rows, None])
        row_lowest[rows] = oriented.amin(1).clamp_max(0)
        col_lowest = col_lowest.minimum(oriented.amin(0))
        chosen = oriented < below
        found = (chosen if orientation.bipartite else chosen.triu(rows.start + 1)).nonzero()
        count += len(found)
        linking = torch.cat([linking, oriented[found[:, 0], found[:, 1]]])
        found[:, 0] += rows.start
        strongest = linking.argsort(stable=True)[:limit]
        pairs, linking = torch.cat([pairs, found])[strongest], linking[strongest]
    return NegativePairs(below, count, pairs[:, 0], pairs[:, 1], linking, (row_lowest, col_lowest))


def check_below(below: float) -> None:
    if not -torch.inf < below <= 0:
        raise ValueError(f"the limit for negative pairs must be 0 or less, got {below}")
