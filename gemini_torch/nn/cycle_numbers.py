"""The linking numbers of the short cycles of each graph in a batch, on the graphs' device."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from scipy.sparse import csr_array, triu
from torch import Tensor
from torch.nn.functional import embedding_bag

from gemini_torch.linking.autograd.dense import dense_matrix
from gemini_torch.linking.autograd.registration import full_precision
from gemini_torch.linking.devices import on_host, send
from gemini_torch.linking.memory import require_dense_loss
from gemini_torch.linking.pairs import Pairs, gather
from gemini_torch.networks.cycles import short_cycle_matrix
from gemini_torch.networks.distinct import Edges
from gemini_torch.nn.topology_cache import for_each_graph

GROUP_OVERHEAD = 2**16  # padded pairs that cost as much as one more group


class Loops(NamedTuple):
    """The short cycles of one graph that share no node with some other one."""

    edges: ndarray  # (e,) those that lie on such a cycle
    entries: ndarray  # (3, k): a cycle, the place of one of its edges in the above, and the sign
    touching: ndarray  # (2, t) the pairs of cycles that share a node, the lower first

    @classmethod
    def of(cls, ends: ndarray) -> "Loops":
        nodes = int(ends.max(initial=0)) + 1
        cycles, count = short_cycle_matrix(ends, nodes), ends.shape[1]
        at_nodes = np.ones(2 * count), ends.T.ravel(), 2 * np.arange(count + 1)
        visits = abs(cycles) @ csr_array(at_nodes, shape=(count, nodes))
        touching = visits @ visits.T
        kept = np.flatnonzero(np.diff(touching.indptr) < cycles.shape[0])
        found, touching = cycles[kept].tocoo(), triu(touching[kept][:, kept])
        edges, places = np.unique(found.col, return_inverse=True)
        return cls(edges, np.stack([found.row, places, found.data]), np.stack(touching.coords))


class CycleGroup:
    """The loops of some graphs, padded to w edges and c cycles. C is their signed matrix."""

    def __init__(self, graphs: Tensor, edges: Tensor, loops: Sequence[Loops]) -> None:
        """``graphs`` ``(g,)`` and ``edges`` ``(g, w)`` are numbers in the whole batch."""
        self.graphs, self.edges = graphs, edges
        sizes = np.array([each.entries[0, -1] + 1 for each in loops])
        count, (size, width) = int(sizes.max()), edges.shape
        separate = np.triu(np.arange(count) < sizes[:, None, None].repeat(count, 1), 1)
        for pairs, each in zip(separate, loops, strict=True):
            pairs[tuple(each.touching)] = False
        self.separate = send(torch.from_numpy(separate), edges.device)
        graph = np.arange(size).repeat([each.entries.shape[1] for each in loops])
        cycle, edge, sign = np.concatenate([each.entries for each in loops], 1)
        places = graph * count + cycle, graph * width + edge
        self._matrix = csr_array((sign, places), shape=(size * count, size * width))

    def numbers(self, segments: Tensor) -> Tensor:
        """Compute C Λ Cᵀ as whole numbers ``(g, c, c)``, with each pair of separate cycles once."""
        lam = dense_matrix(gather(segments.detach(), self.edges), None, 0.0)
        return _both_sides(self._matrix, lam).round() * self.separate

    def weighted_sum(self, weights: Tensor, segments: Tensor, softening: float) -> Tensor:
        """Compute Σ weights · (C Λ Cᵀ) of each graph from the softened Λ, with its gradient."""
        # Most weights are 0, so only the graphs and the edges that have one take part.
        on_edges = _both_sides(self._matrix.T.tocsr(), weights)
        has_weight = (on_edges != 0).any(1) | (on_edges != 0).any(2)
        graphs = has_weight.any(1).nonzero()
        width = int(has_weight.sum(1).max())
        edges = (
            has_weight[graphs[:, 0]].byte().argsort(dim=1, descending=True, stable=True)[:, :width]
        )
        lam = dense_matrix(gather(segments, self.edges[graphs, edges]), None, softening)
        sums = (on_edges[graphs[..., None], edges[..., None], edges[:, None]] * lam).sum((1, 2))
        return sums.new_zeros(len(weights)).index_add(0, graphs[:, 0], sums)


def cycle_groups(edges: Edges) -> Iterator[CycleGroup]:
    """Group the graphs that have a pair of separate cycles by their size."""
    loops = for_each_graph(Loops.of, edges)
    sizes = np.array([len(each.edges) for each in loops], np.int64)
    require_dense_loss(sizes, edges.segments, "edges on cycles")
    firsts = edges.sizes.cumsum() - edges.sizes
    used = [first + each.edges for first, each in zip(firsts, loops, strict=True)]
    # The last entry stands for padding.
    numbers = torch.from_numpy(np.concatenate([*used, [len(edges.segments)]]).astype(np.int64))
    places = torch.empty(len(numbers) - 1, 0, 0, device="cpu")
    for group in Pairs.of_sizes(places, sizes, None).by_size(GROUP_OVERHEAD):
        graphs, rows = (send(x, edges.segments.device) for x in (group.graphs, numbers[group.rows]))
        yield CycleGroup(graphs, rows, [loops[graph] for graph in on_host(group.graphs)])


def _both_sides(sparse: csr_array, matrices: Tensor) -> Tensor:
    """Compute S M Sᵀ for each M, where ``sparse`` holds each graph's S along its diagonal."""
    device, graphs = matrices.device, len(matrices)
    columns, starts = (
        send(torch.from_numpy(x), device, torch.long) for x in (sparse.indices, sparse.indptr[:-1])
    )
    signs = send(torch.from_numpy(sparse.data), device, matrices.dtype)
    with full_precision(matrices):
        for _ in range(2):  # an embedding bag is a sparse product that every device has
            table = matrices.flatten(0, 1).contiguous()
            rows = embedding_bag(columns, table, starts, mode="sum", per_sample_weights=signs)
            matrices = rows.unflatten(0, (graphs, -1)).mT
    return matrices
