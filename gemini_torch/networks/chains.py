"""Put the edges of an unbranched network in order along its chains and rings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.data import Data

from gemini_torch.linking.devices import as_list
from gemini_torch.linking.pairs import Pairs, gather
from gemini_torch.networks.distinct import Edges, distinct_edges, id_codes

PAIRS_PER_GROUP = 2**19  # keeps a group's matrices near the processor's cache
GROUP_OVERHEAD = 2**15  # padded pairs that cost as much as one more group


class BranchError(ValueError):
    """More than two edges meet at ``node``, so the network is not made of chains."""

    def __init__(self, message: str, node: int = -1) -> None:
        super().__init__(message)
        self.node = node


class Chains(NamedTuple):
    """The d distinct edges of c chains and rings: by graph, then chain, then along the chain.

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
    """The chains and rings of a network or a ``Batch``, whose edges may be stored in any way.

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
    edges = distinct_edges(network.pos, network.edge_index, network.get("batch"), ids=ids)
    return order_chains(edges)


def is_chains(network: Data) -> bool:
    """Whether a network has edges, and is nothing but chains and rings."""
    try:
        return len(find_chains(network).sizes) > 0
    except BranchError:
        return False


def order_chains(edges: Edges) -> Chains:
    """``find_chains`` for edges that are already distinct, in O(d log d) time with no loop on d."""
    # Each edge is two arrows: 2e runs as it is stored and 2e + 1 against it, so a ^ 1 reverses a.
    tail, head = edges.nodes.T.flatten(), edges.nodes.flip(0).T.flatten()
    count = len(tail)
    arrows = torch.arange(count, device=tail.device)
    graph = torch.repeat_interleave(tail.new_tensor(edges.sizes))
    degree = tail.bincount()
    _refuse_branches(degree, edges.nodes, graph)
    # Two arrows at most leave a node, so their sum gives the one from the other.
    other = torch.zeros_like(degree).index_add(0, tail, arrows)[tail] - arrows
    is_end = degree[tail] == 1
    previous = torch.where(is_end, arrows, other ^ 1)

    # A walk starts at a chain's end, and on a ring at its lowest node.
    _, lowest = _trace_back(previous, tail, torch.minimum)
    _, is_open = _trace_back(previous, is_end, torch.logical_or)
    is_start = is_end | (~is_open & (tail == lowest))
    start, rank = _trace_back(
        torch.where(is_start, arrows, previous), (~is_start).long(), torch.add
    )

    # Every chain has two walks. Keep the one that no stored edge opposes, or else the lower.
    stored = (2 * edges.place + (edges.sign < 0))[edges.place < count // 2]
    opposed = torch.zeros_like(is_end).index_fill(0, start[stored ^ 1], True)[start]
    key = torch.where(is_open, tail[start], head[start]) * count + start
    keep = torch.where(opposed == opposed[arrows ^ 1], key < key[arrows ^ 1], ~opposed)
    kept = arrows[keep]  # one for each edge, in the edges' order

    lowest = torch.minimum(torch.minimum(lowest, lowest[arrows ^ 1]), head)[kept]
    names, chain, sizes = (graph * len(degree) + lowest).unique(
        return_inverse=True, return_counts=True
    )
    firsts = sizes.cumsum(0) - sizes
    row = firsts[chain] + rank[kept]
    path = torch.empty_like(kept).index_copy(0, row, kept)
    both_ends = torch.stack([path, path ^ 1], 1)
    return Chains(
        edges.segments.flatten(0, 1)[both_ends],
        tail[both_ends].T,
        pad(row, (0, 1), value=len(row))[edges.place],
        sizes,
        ~is_open[path[firsts]],
        names // max(1, len(degree)),
    )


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


def _trace_back(
    previous: Tensor, values: Tensor, combine: Callable[[Tensor, Tensor], Tensor]
) -> tuple[Tensor, Tensor]:
    """Where following ``previous`` ends, and the values on the way, by doubling the stride."""
    for _ in range((len(previous) // 2).bit_length()):
        values = combine(values, values.index_select(0, previous))
        previous = previous.index_select(0, previous)
    return previous, values


def _refuse_branches(degree: Tensor, ends: Tensor, graph: Tensor) -> None:
    branches = (degree > 2).nonzero().flatten()
    if len(branches):
        node = int(branches[0])
        owner = int(graph[(ends == node).any(0)][0])
        where = f" of the batch, in graph {owner}," if graph.any() else ""
        raise BranchError(
            f"node {node}{where} is a branch, where {int(degree[node])} edges meet: chains and "
            "rings have at most 2 at each node",
            node,
        )
