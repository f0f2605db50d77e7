"""The classical linking numbers of cycles, from Λ by superposition."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.networks import edge_segments, select_edges
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.networks.cycles import cycles_among
from gemini_torch.networks.distinct import first_copies
from gemini_torch.networks.linking import precise_linking, require_budget

WHOLE = 1e-6  # the sum over two cycles that do not touch is this close to an integer


@dataclass(frozen=True)
class CycleLinking:
    """Rows are the cycles of the first network, and columns those of the second."""

    basis: str
    numbers: Tensor  # integers; 0 where not defined
    defined: Tensor  # False for cycles that touch, which have no linking number
    first_cycles: csr_array  # (cycles, edges), as from ``cycle_basis``
    second_cycles: csr_array


def cycle_linking(
    first: Data, second: Data | None = None, basis: str = "fundamental"
) -> CycleLinking:
    """The linking number of every pair of basis cycles, of two networks or within one.

    Single numbers depend on the basis, ``"fundamental"`` or ``"minimum"``. For networks that do
    not touch, whether all are 0 does not.

    >>> from gemini_torch.networks import ladder_lattices
    >>> cycle_linking(*ladder_lattices(1), basis="minimum").numbers.abs()
    tensor([[1, 1]])
    """
    left = cycles_among(first, first_copies(first), basis)
    right = left if second is None else cycles_among(second, first_copies(second), basis)
    require_budget("cycles", (left.shape[0], right.shape[0]), torch.float64)
    a, rows = _on_cycles(first, left)
    b, cols = _on_cycles(first if second is None else second, right)
    lam = precise_linking(a, None if second is None else b)
    sums = np.zeros((left.shape[0], right.shape[0]))
    by_edge = rows.tocsc()
    for strip, tile in lam.row_tiles("Summing over cycles"):
        cycles = np.unique(by_edge[:, strip].indices)
        sums[cycles] += by_edge[:, strip][cycles] @ (cols @ tile.cpu().numpy().T).T
    numbers = sums.round()
    defined = abs(sums - numbers) < WHOLE
    defined[_sharing_a_point(a, rows, b, cols)] = False
    whole = torch.from_numpy(numbers * defined).long()
    return CycleLinking(basis, whole, torch.from_numpy(defined), left, right)


def _on_cycles(data: Data, cycles: csr_array) -> tuple[Data, csr_array]:
    """Without the edges that lie on no cycle, which in a tree-like network are most."""
    used = np.unique(cycles.indices)
    edges = torch.tensor(used, dtype=torch.int64, device=edge_segments(data).device)
    return select_edges(data, edges), cycles[:, used]


def _sharing_a_point(a: Data, rows: csr_array, b: Data, cols: csr_array) -> tuple[np.ndarray, ...]:
    pieces = [[item.detach().cpu().numpy() for item in edge_pieces(data)] for data in (a, b)]
    points = np.concatenate([segments for segments, _ in pieces]).reshape(-1, 3)
    labels = np.unique(points, axis=0, return_inverse=True)[1].reshape(-1)
    visits = []
    for cycles, (_, owner), label in zip(
        (rows, cols), pieces, np.split(labels, [2 * len(pieces[0][1])]), strict=True
    ):
        shape = cycles.shape[1], len(points)
        visits.append(
            abs(cycles) @ csr_array((np.ones(len(label)), (owner.repeat(2), label)), shape)
        )
    return (visits[0] @ visits[1].T).nonzero()
