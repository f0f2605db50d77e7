"""From the edges that PyG stores to the edges that there are, graph by graph.

Stored edges that join the same two nodes, in either direction, are one edge. No other rule both
counts the two directions of an edge once and ignores which way an edge points. Only ids can tell
such edges apart, which keeps the parallel vessels of a file.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking import memory_budget, segments
from gemini_torch.linking.checks import check_edge_index, check_float

Ids = Tensor | np.ndarray | Sequence[Any]

COPIES_WITH_GRADIENT = 4  # of a dense Λ, at the peak of a backward pass


class Edges(NamedTuple):
    """The d distinct edges among m stored ones, ordered by graph and then by set.

    Each points the way of its first stored copy. Self-loops link nothing and are left out.
    """

    segments: Tensor  # (d, 2, 3)
    ends: Tensor  # (2, d) nodes
    stored: Tensor  # (d,) the first stored copy
    place: Tensor  # (m,) the distinct edge of each stored one; d for a self-loop
    sign: Tensor  # (m,) −1 where the stored edge points against its distinct one
    sizes: list[int]  # the edges of each graph
    splits: list[int | None]  # how many of them are in the first set; None for one network

    def per_graph(self) -> list[tuple[Tensor, int | None]]:
        """The segments and the split of each graph."""
        return list(zip(self.segments.split(self.sizes), self.splits, strict=True))

    def fits_dense(self) -> bool:
        """Whether the memory budget holds Λ of all graphs, as autograd keeps them all at once."""
        entries = sum(
            size**2 if split is None else split * (size - split)
            for size, split in zip(self.sizes, self.splits, strict=True)
        )
        copies = COPIES_WITH_GRADIENT if self.segments.requires_grad else 1
        return copies * entries * self.segments.element_size() <= memory_budget()

    def spread(self, values: Tensor, fill: int = 0) -> Tensor:
        """Rows for the distinct edges ``(d, k)`` as rows for the stored ones ``(m, k)``."""
        return pad(values, (0, 0, 0, 1), value=fill).index_select(0, self.place)


def two_sets(ends: Tensor, split: int | None) -> tuple[Tensor, Tensor | None]:
    """The segments of one graph as the arguments of ``linking_matrix``."""
    return (ends, None) if split is None else (ends[:split], ends[split:])


def check_pos(name: str, pos: object) -> Tensor:
    """Require 3D positions, and return them in the working precision."""
    if pos is None:
        raise ValueError(f"{name} is missing: linking needs 3D node positions of shape (n, 3)")
    if isinstance(pos, Tensor) and pos.shape[1:] == (2,):
        raise ValueError(
            f"{name} must have shape (n, 3), got {tuple(pos.shape)}: linking needs 3D node "
            "positions, because edges in one plane do not link"
        )
    return check_float(name, pos, "n", 3, batched=False)


def check_mask(name: str, mask: object, edges: int) -> Tensor:
    """Require one truth value per edge, which may be written as 0 and 1."""
    if not isinstance(mask, Tensor):
        raise TypeError(f"{name} must be a torch.Tensor, got {type(mask).__name__}")
    if mask.shape not in ((edges,), (edges, 1)):
        raise ValueError(f"{name} must have shape ({edges},), got {tuple(mask.shape)}")
    if mask.dtype != torch.bool and ((mask != 0) & (mask != 1)).any():
        raise ValueError(f"{name} must hold only True and False, or 1 and 0")
    return mask.reshape(edges).bool()


def id_codes(ids: Ids | None, edges: int) -> Tensor | None:
    """Numbers that are equal where the ids are, or ``None`` unless there is one id per edge."""
    if isinstance(ids, Tensor):
        return ids.reshape(edges) if ids.shape in ((edges,), (edges, 1)) else None
    if not isinstance(ids, list | tuple | np.ndarray):
        return None
    if len(ids) and isinstance(ids[0], list | tuple | np.ndarray):  # a batch keeps one per graph
        ids = [name for graph in ids for name in graph]
    codes: dict[Any, int] = {}
    numbers = [codes.setdefault(name, len(codes)) for name in ids]
    return torch.tensor(numbers, dtype=torch.long) if len(numbers) == edges else None


def distinct_edges(
    pos: Tensor,
    edge_index: Tensor,
    batch: Tensor | None = None,
    mask: Tensor | None = None,
    ids: Tensor | None = None,
    num_graphs: int | None = None,
) -> Edges:
    """Find the distinct edges. ``mask`` marks the first of two sets; ``ids`` are ``id_codes``."""
    pos = check_pos("pos", pos)
    check_edge_index(edge_index, pos)
    edge_index = torch.stack([edge_index[0], edge_index[1]]).long()  # also unwraps an EdgeIndex
    source, target = edge_index
    graph, num_graphs = _graph_of_edges(edge_index, len(pos), batch, num_graphs)
    group = 2 * graph if mask is None else 2 * graph + ~check_mask("mask", mask, len(source))

    key = 2 * (torch.minimum(source, target) * len(pos) + torch.maximum(source, target)) + group % 2
    pairs, key = key.unique(return_inverse=True)
    if ids is not None and len(pairs) < len(key):
        key = _tell_apart(key, ids.to(key.device), (target - source).sign(), graph, num_graphs)
    numbers = torch.arange(len(key), device=key.device)
    first = numbers.scatter_reduce(0, key, numbers, "amin", include_self=False)[key]

    stored = numbers[(first == numbers) & (source != target)]
    stored = stored[group[stored].argsort(stable=True)]
    place = torch.full_like(key, len(stored)).index_copy(0, stored, numbers[: len(stored)])
    counts = group[stored].bincount(minlength=2 * num_graphs).view(-1, 2)
    return Edges(
        segments(pos, edge_index[:, stored]),
        edge_index[:, stored],
        stored,
        place[first],
        torch.where(source == source[first], 1, -1),
        counts.sum(1).tolist(),
        [None] * num_graphs if mask is None else counts[:, 0].tolist(),
    )


def _graph_of_edges(
    edge_index: Tensor, nodes: int, batch: Tensor | None, num_graphs: int | None
) -> tuple[Tensor, int]:
    if batch is None:
        batch = edge_index.new_zeros(nodes)
    if not isinstance(batch, Tensor) or batch.dtype not in (torch.int32, torch.int64):
        raise TypeError(f"batch must be an integer tensor, got {getattr(batch, 'dtype', batch)}")
    if batch.shape != (nodes,):
        raise ValueError(f"batch must have shape ({nodes},), as pos has, got {tuple(batch.shape)}")
    lowest, highest = map(int, batch.aminmax()) if nodes else (0, 0)
    num_graphs = highest + 1 if num_graphs is None else num_graphs
    if lowest < 0 or highest >= num_graphs:
        raise ValueError(f"batch must name graphs 0 to {num_graphs - 1}, got {lowest} to {highest}")
    graph, other = batch.long()[edge_index]
    if (graph != other).any():
        edge = int((graph != other).nonzero()[0])
        raise ValueError(
            f"edge {edge} joins graphs {int(graph[edge])} and {int(other[edge])} of batch"
        )
    return graph, num_graphs


def _tell_apart(pair: Tensor, ids: Tensor, way: Tensor, graph: Tensor, num_graphs: int) -> Tensor:
    """Refine the numbers of the node pairs by the edges' ids.

    A graph stored wholly in both directions may have given each direction an id of its own. There
    the n-th id one way goes with the n-th id the other way.
    """
    count = len(pair)
    surplus = torch.zeros_like(pair).index_add(0, pair, way)[pair].abs()
    both_ways = (pair.new_zeros(num_graphs).index_add(0, graph, surplus) == 0)[graph]
    lane = 2 * pair + (both_ways & (way < 0))
    keys, rank = (lane * count + ids.unique(return_inverse=True)[1]).unique(return_inverse=True)
    nth = rank - torch.searchsorted(keys, lane * count)
    return (pair * count + nth).unique(return_inverse=True)[1]
