"""Merge edges that are stored twice or in both directions.

Stored edges that join the same two nodes, in either direction, are one edge. No other rule both
counts the two directions of an edge once and ignores which way an edge points. Only ids can tell
such edges apart, which keeps the parallel vessels of a file.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking.checks import check_edge_index, check_pos
from gemini_torch.linking.devices import as_list
from gemini_torch.linking.pairs import Pairs, gather
from gemini_torch.linking.resolution import warn_if_graphs_unresolved

Ids = Tensor | np.ndarray | Sequence[Any]


class Edges(NamedTuple):
    """The d distinct edges among m stored ones, ordered by graph and then by set.

    Each points the way of its first stored copy. Self-loops link nothing and are left out.
    """

    segments: Tensor  # (d, 2, 3)
    nodes: Tensor  # (2, d)
    first_copy: Tensor  # (d,) among the stored edges
    place: Tensor  # (m,) the distinct edge of each stored one; d for a self-loop
    sign: Tensor  # (m,) −1 where the stored edge points against its distinct one
    sizes: np.ndarray  # the edges of each graph
    firsts: np.ndarray | None  # how many of them are in the first set; None for one network

    def pairs(self, softening: float = 0.0) -> Pairs:
        return Pairs.of_sizes(self.segments, self.sizes, self.firsts, softening)

    def spread(self, values: Tensor) -> Tensor:
        """Rows for the distinct edges ``(d, k)`` as rows for the stored ones ``(m, k)``."""
        return gather(values, self.place)

    def pooled(self, values: Tensor, nodes: int, how: str) -> Tensor:
        """The ``"sum"`` or ``"mean"`` of rows ``(d, k)`` over the edges at each node."""
        sums = values.new_zeros(nodes, values.shape[1])
        sums = sums.index_add(0, self.nodes[0], values).index_add(0, self.nodes[1], values)
        if how == "sum":
            return sums
        return sums / self.nodes.flatten().bincount(minlength=nodes).clamp_min(1).unsqueeze(1)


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
    return torch.tensor(numbers, dtype=torch.long, device="cpu") if len(numbers) == edges else None


def distinct_edges(
    pos: Any,
    edge_index: Tensor,
    batch: Tensor | None = None,
    mask: Tensor | None = None,
    ids: Ids | None = None,
    num_graphs: int | None = None,
) -> Edges:
    """Find the distinct edges. ``mask`` marks the first of two sets."""
    pos = check_pos("pos", pos)
    check_edge_index(edge_index, pos)
    edge_index = torch.stack([edge_index[0], edge_index[1]]).long()  # also unwraps an EdgeIndex
    (source, target), codes = edge_index, id_codes(ids, edge_index.shape[1])
    if codes is None and ids is not None:
        raise ValueError(f"edge_id must have one id for each of {len(source)} edges")
    graph, num_graphs = _graph_of_edges(edge_index, len(pos), batch, num_graphs)
    group = 2 * graph if mask is None else 2 * graph + ~check_mask("mask", mask, len(source))
    first = _first_copies(edge_index, len(pos), group, codes, num_graphs)

    numbers = torch.arange(len(first), device=first.device)
    kept = ((first == numbers) & (source != target)).nonzero().squeeze(1)
    groups = group.index_select(0, kept)
    if (groups[1:] < groups[:-1]).any():
        kept = kept[groups.argsort(stable=True)]
    place = torch.full_like(first, len(kept)).index_copy_(0, kept, numbers[: len(kept)])
    counts = np.array(as_list(groups.bincount(minlength=2 * num_graphs)), np.int64).reshape(-1, 2)
    nodes = edge_index.T.index_select(0, kept)
    edges = Edges(
        pos.index_select(0, nodes.flatten()).view(-1, 2, 3),
        nodes.T,
        kept,
        place.index_select(0, first),
        torch.where(source == source.index_select(0, first), 1, -1),
        counts.sum(1),
        None if mask is None else counts[:, 0],
    )
    warn_if_graphs_unresolved(edges.pairs())
    return edges


def stored_both_ways(data: Data) -> bool:
    """Whether every edge is stored in both directions. A lone such pair is as likely a ring."""
    source, target = data.edge_index.long()
    forwards, backwards = source * len(data.pos) + target, target * len(data.pos) + source
    mirrored = torch.equal(forwards.sort().values, backwards.sort().values)
    return mirrored and len(forwards[source < target].unique()) > 1


def first_copies(data: Data) -> Tensor:
    """The stored edges of one network that are no copy of an earlier one, self-loops included."""
    count, index = data.num_edges, data.edge_index.long()
    numbers = torch.arange(count, device=index.device)
    if "piece_branch" in data:  # two branches between the same junctions are different curves
        return numbers
    ids = id_codes(data.get("edge_id"), count)
    return numbers[_first_copies(index, len(data.pos), 0 * numbers, ids, 1) == numbers]


def _first_copies(
    edge_index: Tensor, nodes: int, group: Tensor, ids: Tensor | None, num_graphs: int
) -> Tensor:
    """For each stored edge, the first that is the same edge. ``group`` is 2 · graph + set."""
    source, target = edge_index
    key = 2 * (torch.minimum(source, target) * nodes + torch.maximum(source, target)) + (group & 1)
    numbers = torch.arange(len(key), device=key.device)
    if (key[1:] > key[:-1]).all():
        return numbers
    pairs, key = key.unique(return_inverse=True)
    if ids is not None and len(pairs) < len(key):
        key = _tell_apart(key, ids.to(key.device), (target - source).sign(), group // 2, num_graphs)
    return numbers.scatter_reduce(0, key, numbers, "amin", include_self=False).index_select(0, key)


def check_batch(
    batch: Tensor | None, nodes: int, num_graphs: int | None, device: torch.device
) -> tuple[Tensor, int]:
    """Require a graph number for each node, and return them with the number of graphs."""
    if batch is None:
        batch = torch.zeros(nodes, dtype=torch.long, device=device)
    if not isinstance(batch, Tensor) or batch.dtype not in (torch.int32, torch.int64):
        raise TypeError(f"batch must be an integer tensor, got {getattr(batch, 'dtype', batch)}")
    if batch.shape != (nodes,):
        raise ValueError(f"batch must have shape ({nodes},), as pos has, got {tuple(batch.shape)}")
    lowest, highest = map(int, batch.aminmax()) if nodes else (0, 0)
    num_graphs = highest + 1 if num_graphs is None else num_graphs
    if lowest < 0 or highest >= num_graphs:
        raise ValueError(f"batch must name graphs 0 to {num_graphs - 1}, got {lowest} to {highest}")
    return batch.long(), num_graphs


def _graph_of_edges(
    edge_index: Tensor, nodes: int, batch: Tensor | None, num_graphs: int | None
) -> tuple[Tensor, int]:
    batch, num_graphs = check_batch(batch, nodes, num_graphs, edge_index.device)
    graph, other = batch.index_select(0, edge_index.flatten()).view(2, -1)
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
