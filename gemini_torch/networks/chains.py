"""Put the edges of an unbranched network in order along its chains and rings."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking.backends.host import host_loop, untraced
from gemini_torch.linking.devices import as_list, from_host
from gemini_torch.linking.pairs import Pairs, gather
from gemini_torch.networks.distinct import Edges, Lattice, distinct_edges, id_codes

PAIRS_PER_GROUP = 2**19  # keeps a group's matrices near the processor's cache
GROUP_OVERHEAD = 2**15  # padded pairs that cost as much as one more group
_BOTH_ENDS = np.array([0, 1])


class BranchError(ValueError):
    """More than two edges meet at ``node``, so the network is not made of chains."""

    def __init__(self, message: str, node: int = -1) -> None:
        super().__init__(message)
        self.node = node


class Chains(NamedTuple):
    """The d distinct edges of c chains and rings, sorted by graph, by chain and along it.

    A graph's chains are in the order of their lowest nodes, and a ring starts at its lowest node.
    A chain runs the way of its stored edges if they all agree. Otherwise node order decides: it
    runs from its lower end, and a ring from its lowest node to that node's lower neighbour.
    """

    segments: Tensor  # (d, 2, 3), each pointing along its chain
    ends: Tensor  # (2, d) their nodes
    place: Tensor  # (m,) the row of each stored edge; d for a self-loop
    sizes: Tensor  # (c,) the edges of each chain
    closed: Tensor  # (c,) whether it is a ring
    graph: Tensor  # (c,) its graph in the batch

    @property
    def endless(self) -> Tensor:
        """Whether each chain winds round a periodic box. It is then given as one open period."""
        stops = self.sizes.cumsum(0)
        return ~self.closed & (self.ends[0, stops - self.sizes] == self.ends[1, stops - 1])

    def points(self) -> list[Tensor]:
        """Each chain's points in order, as ``writhe`` takes them: a ring repeats none."""
        parts = zip(self.segments.split(as_list(self.sizes)), as_list(self.closed), strict=True)
        return [
            ends[:, 0] if ring else torch.cat([ends[:, 0], ends[-1:, 1]]) for ends, ring in parts
        ]

    def spread(self, values: Tensor) -> Tensor:
        """Rows in chain order ``(d, k)`` as rows for the stored edges ``(m, k)``."""
        return gather(values, self.place)

    def merge(self, values: Tensor) -> Tensor:
        """Rows for the stored edges ``(m, k)`` in chain order: the mean of an edge's copies."""
        rows = len(self.segments)
        sums = values.new_zeros(rows + 1, values.shape[1]).index_add(0, self.place, values)
        return sums[:rows] / self.place.bincount(minlength=rows)[:rows, None]


def find_chains(network: Data) -> Chains:
    """Put the edges of an unbranched network in order along its chains and rings.

    In a periodic box each chain is followed across the walls, from where its first node is.

    Args:
        network: a ``Data`` or a ``Batch``. Its edges may be stored in any order and direction.

    Raises:
        BranchError: a ``ValueError`` that names a node where more than two edges meet.

    >>> network = Data(pos=torch.rand(5, 3), edge_index=torch.tensor([[3, 0, 2, 1], [4, 1, 0, 2]]))
    >>> chains = find_chains(network)
    >>> chains.closed.tolist(), [len(points) for points in chains.points()]
    ([True, False], [3, 2])
    """
    if not isinstance(network, Data):
        raise TypeError(f"network must be a Data or a Batch of them, got {type(network).__name__}")
    ids = id_codes(network.get("edge_id"), network.num_edges)
    graphs = len(network.ptr) - 1 if "ptr" in network else None
    edges = distinct_edges(
        network.pos, network.edge_index, network.get("batch"), None, ids, graphs, network.to_dict()
    )
    return walk_chains(edges).chains(edges)


def is_chains(network: Data) -> bool:
    """Tell whether a network has edges, and is nothing but chains and rings.

    Args:
        network: a ``Data`` or a ``Batch``.
    """
    try:
        return len(find_chains(network).sizes) > 0
    except BranchError:
        return False


class Walks(NamedTuple):
    """The order of ``Chains``, on the host. Arrow 2e runs along edge e, and 2e + 1 against it."""

    arrows: np.ndarray  # (d,) in chain order
    rows: np.ndarray  # (d + 1,) the place of each edge in that order, and then d
    offsets: np.ndarray  # (c + 1,) where each chain starts, and d
    closed: np.ndarray  # (c,)
    graph: np.ndarray  # (c,)

    def segments(self, edges: Edges) -> Tensor:
        """Turn and order the segments of the edges, so that they follow their chains."""
        corners = self.arrows[:, None] ^ _BOTH_ENDS
        if edges.lattice is not None:
            graph = edges.lattice.graph[self.arrows >> 1]
            return edges.lattice.placed(
                edges.ends.ravel()[corners], self.images(edges.lattice), graph
            )
        points = from_host(corners.ravel(), edges.segments.device)
        return edges.segments.view(-1, 3).index_select(0, points).view(-1, 2, 3)

    def images(self, lattice: Lattice) -> np.ndarray:
        """Give the images ``(d, 2, 3)`` of both ends of each edge, with each chain in one piece."""
        steps = lattice.shifts[self.arrows >> 1] * (1 - 2 * (self.arrows[:, None] & 1))
        before = steps.cumsum(0) - steps
        before -= before[self.offsets[:-1]].repeat(np.diff(self.offsets), 0)
        return np.stack([before, before + steps], 1)

    def chains(self, edges: Edges) -> Chains:
        ends = edges.ends.ravel()[self.arrows ^ _BOTH_ENDS[:, None]]
        arrays = ends, self.rows[edges.copies[1]], np.diff(self.offsets), self.closed, self.graph
        return Chains(self.segments(edges), *(from_host(x, edges.segments.device) for x in arrays))


@untraced
def walk_chains(edges: Edges) -> Walks:
    """Follow the chains of edges that are already distinct."""
    count, tails = len(edges.ends), edges.ends.ravel()
    graph = np.arange(len(edges.offsets) - 1).repeat(edges.sizes)
    by_node = (
        tails.argsort(kind="stable")
        if len(edges.offsets) == 2
        else np.lexsort([tails, graph.repeat(2)])
    )
    found, scratch = np.empty((4, count + 1), np.int64), np.empty((2, 2 * count), np.int64)
    chains = _walk(tails, by_node, edges.copies, found, scratch)
    if chains < 0:
        _refuse_branches(tails, graph)
    arrows, offsets = found[0, :count], found[2, : chains + 1]
    walks = Walks(
        arrows, found[1], offsets, found[3, :chains] > 0, graph[arrows[offsets[:-1]] >> 1]
    )
    if edges.lattice is not None:  # a ring that winds round the box does not close
        walks.closed[walks.images(edges.lattice)[offsets[1:] - 1, 1].any(1)] = False
    return walks


@host_loop
def _walk(
    tails: np.ndarray,
    by_node: np.ndarray,
    copies: np.ndarray,
    found: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Fill ``found`` with the first four fields of ``Walks``. Count the chains; a branch gives −1.

    ``tails`` holds the node that each arrow leaves, and ``by_node`` sorts the arrows by it.
    """
    arrows, rows, offsets, closed = found[0], found[1], found[2], found[3]
    sibling, is_stored = scratch[0], scratch[1]  # the sibling is the other arrow from a node
    sibling[:], is_stored[:], rows[:] = -1, 0, -1
    for k in range(1, len(by_node)):
        one, other = by_node[k - 1], by_node[k]
        if tails[one] == tails[other]:
            if sibling[one] >= 0:
                return -1
            sibling[one], sibling[other] = other, one
    for stored in range(copies.shape[1]):
        if 2 * copies[1, stored] < len(tails):
            is_stored[2 * copies[1, stored] + (copies[2, stored] < 0)] = 1
    chains = size = 0
    for lowest in by_node:
        if rows[lowest >> 1] >= 0:
            continue
        start = lowest
        while sibling[start] >= 0:
            start = sibling[start] ^ 1
            if start == lowest:
                break
        offsets[chains], closed[chains] = size, sibling[start] >= 0
        arrow, forwards, backwards = start, 0, 0
        while arrow >= 0 and rows[arrow >> 1] < 0:
            arrows[size], rows[arrow >> 1], size = arrow, size, size + 1
            forwards, backwards = forwards | is_stored[arrow], backwards | is_stored[arrow ^ 1]
            arrow = sibling[arrow ^ 1]
        back, ring = arrows[size - 1] ^ 1, closed[chains]
        by_order = (tails[back ^ ring], back) < (tails[start ^ ring], start)
        if by_order if forwards == backwards else backwards > 0:
            first = offsets[chains]
            for row in range(first, (first + size + 1) // 2):
                mirror = first + size - 1 - row
                arrows[row], arrows[mirror] = arrows[mirror] ^ 1, arrows[row] ^ 1
                rows[arrows[row] >> 1], rows[arrows[mirror] >> 1] = row, mirror
        chains += 1
    offsets[chains] = rows[size] = size
    return chains


def map_padded(
    function: Callable[..., Tensor],
    sizes: Tensor,
    segments: Tensor,
    *values: Tensor,
    channels: int = 1,
) -> Tensor:
    """Apply ``function`` to consecutive runs of segments, many runs of similar size at a time.

    Args:
        function: takes the numbers ``(g,)`` of some runs, and their rows of ``segments`` and of
            ``values``, padded with zeros to ``(g, w, ...)``. Returns ``(g, w, k)``.
        sizes: the segments of each run.
        segments, values: tensors of d rows.
        channels: how many matrices ``(w, w)`` the function forms for each run.

    Returns:
        ``(d, k)``.
    """
    groups: list[tuple[Tensor, Tensor]] = []
    for runs, rows, _ in Pairs(segments, np.cumsum([0, *as_list(sizes)])).by_size(GROUP_OVERHEAD):
        count = max(1, PAIRS_PER_GROUP // (channels * rows.shape[1] ** 2))
        groups += zip(runs.split(count), rows.split(count), strict=True)
    # An empty group still gives the result's shape.
    groups = groups or [(sizes[:0], sizes[:0, None])]
    # Gathering and scattering once keeps the time linear in the number of groups.
    places = torch.cat([rows.flatten() for _, rows in groups])
    counts = [rows.numel() for _, rows in groups]
    inputs = zip(
        *(gather(value, places).split(counts) for value in (segments, *values)), strict=True
    )
    results = [
        function(runs, *(part.unflatten(0, rows.shape) for part in parts)).flatten(0, 1)
        for (runs, rows), parts in zip(groups, inputs, strict=True)
    ]
    return torch.cat(results).index_select(0, places.argsort()[: len(segments)])


def _refuse_branches(tails: np.ndarray, graph: np.ndarray) -> NoReturn:
    degree = np.bincount(tails)
    node = int(np.argmax(degree > 2))
    owner = graph[np.argmax(tails == node) >> 1]
    where = f" of the batch, in graph {owner}," if graph.any() else ""
    raise BranchError(
        f"node {node}{where} is a branch, where {degree[node]} edges meet: chains and "
        "rings have at most 2 at each node",
        node,
    )
