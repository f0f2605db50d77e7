"""The classical linking numbers of cycles, from Λ by superposition."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import chain_links
from gemini_torch.linking.pairs import ranks_within
from gemini_torch.networks import edge_segments, select_edges
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.networks.cycles import cycles_among
from gemini_torch.networks.distinct import first_copies
from gemini_torch.networks.linking import precise_linking, require_budget
from gemini_torch.networks.periodic import box_arguments, read_boxes, read_shifts

WHOLE = 1e-6  # the sum over two cycles that do not touch is this close to an integer


@dataclass(frozen=True)
class CycleLinking:
    """The linking numbers of the first network's cycles (rows) with the second's (columns)."""

    basis: str
    numbers: Tensor  # integers; 0 where not defined
    defined: Tensor  # False for cycles that touch, which have no linking number
    first_cycles: csr_array  # (cycles, edges), as from ``cycle_basis``
    second_cycles: csr_array

    def listed(self, one_network: bool) -> "LinkedLoops":
        """Keep only the pairs that link. Within one network each is listed once."""
        numbers, touching = (x.triu(1) if one_network else x for x in (self.numbers, ~self.defined))
        pairs, cycles = numbers.nonzero(), (self.first_cycles, self.second_cycles)
        return LinkedLoops(self.basis, pairs, numbers[tuple(pairs.T)], touching.nonzero(), *cycles)


@dataclass(frozen=True)
class LinkedLoops:
    """The pairs of cycles that link. A pair has one cycle of each network, or two of the one."""

    basis: str
    pairs: Tensor  # (k, 2); in a periodic box a pair has a row for each image that it links
    numbers: Tensor  # (k,) integers other than 0
    touching: Tensor  # (t, 2) the pairs that touch, and so have no linking number
    first_cycles: csr_array  # (cycles, edges), as from ``short_cycles``
    second_cycles: csr_array


def linked_loops(first: Data, second: Data | None = None) -> LinkedLoops:
    """List the linked pairs of ``short_cycles``, in near-linear time.

    Short cycles are small, so they show where a network is entangled. If ``first`` has a periodic
    box, images count too, and cycles that wind round the box are left out.

    Args:
        first: a network, which may be a zone or come from ``branch_network``.
        second: another network. Only pairs with one cycle in each are then listed.

    >>> from gemini_torch.networks import ladder_lattices
    >>> linked_loops(*ladder_lattices(1)).pairs.tolist()
    [[0, 0], [0, 1]]
    """
    networks = [first] if second is None else [first, second]
    cycles = [cycles_among(data, first_copies(data), "short") for data in networks]
    rings, names = [], []
    for side, (data, found) in enumerate(zip(networks, cycles, strict=True)):
        polygons, kept = _polygons(data, found)
        rings += polygons
        names.append(kept + side * cycles[0].shape[0])
    links = chain_links(rings, True, **box_arguments(first))
    pairs, numbers = torch.from_numpy(np.concatenate(names))[links.pairs], links.linking
    if second is not None:
        pairs[:, 1] -= cycles[0].shape[0]
        across = (pairs[:, 0] < cycles[0].shape[0]) & (pairs[:, 1] >= 0)
        pairs, numbers = pairs[across], numbers[across]
    touch, ordered = numbers.isnan(), [found.sorted_indices() for found in cycles]
    return LinkedLoops(
        "short", pairs[~touch], numbers[~touch].long(), pairs[touch], ordered[0], ordered[-1]
    )


def _polygons(data: Data, cycles: csr_array) -> tuple[list[Tensor], np.ndarray]:
    """Give the corners and the numbers of the cycles that close. Rows are in walking order."""
    pieces, owner = (item.detach().cpu().numpy() for item in edge_pieces(data))
    counts, by_edge = np.bincount(owner, minlength=data.num_edges), owner.argsort(kind="stable")
    edge, sign, sizes = cycles.indices, cycles.data, counts[cycles.indices]
    backwards, along = (sign < 0).repeat(sizes), ranks_within(sizes)
    along = np.where(backwards, sizes.repeat(sizes) - 1 - along, along)
    corners = pieces[
        by_edge[(counts.cumsum() - counts)[edge].repeat(sizes) + along], backwards.astype(int)
    ]
    closes = np.ones(cycles.shape[0], bool)
    if (boxes := read_boxes(data.to_dict(), 1, torch.device("cpu"))) is not None:
        index = data.edge_index.cpu().numpy()
        steps = (
            read_shifts(data.to_dict(), None, data.pos, index, 0 * index[0], boxes)[edge]
            * sign[:, None]
        )
        reached = np.concatenate([np.zeros((1, 3), np.int64), steps.cumsum(0)])
        closes = ~np.diff(reached[cycles.indptr], axis=0).any(1)
        images = reached[:-1] - reached[cycles.indptr[:-1]].repeat(np.diff(cycles.indptr), 0)
        corners = corners + boxes.offsets(images, edge).repeat(sizes, 0)
    lengths = np.diff(np.append(0, sizes.cumsum())[cycles.indptr])
    polygons = torch.from_numpy(corners).double().split(lengths.tolist())
    return list(itertools.compress(polygons, closes)), np.flatnonzero(closes)


def cycle_linking(
    first: Data, second: Data | None = None, basis: str = "fundamental"
) -> CycleLinking:
    """Compute the linking number of every pair of basis cycles, of two networks or within one.

    Single numbers depend on the basis, ``"fundamental"`` or ``"minimum"``. For networks that do
    not touch, whether all are 0 does not.

    Args:
        first, second: the networks. Without the second, the cycles of the first are paired.
        basis: as in ``cycle_basis``. For many short cycles, use ``linked_loops``.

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
    """Drop the edges that lie on no cycle, which in a tree-like network are most."""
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
