"""Merge edges that are stored twice or in both directions.

Stored edges that join the same two nodes, in either direction, are one edge. No other rule both
counts the two directions of an edge once and ignores which way an edge points. Only ids can tell
such edges apart, which keeps the parallel vessels of a file.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking.backends.host import host_loop, untraced
from gemini_torch.linking.boxes import Boxes, is_positive
from gemini_torch.linking.checks import check_edge_index, check_index_form, check_pos
from gemini_torch.linking.devices import from_host, on_host
from gemini_torch.linking.pairs import Pairs, gather
from gemini_torch.linking.resolution import warn_if_graphs_unresolved
from gemini_torch.networks.periodic import read_boxes, read_shifts

Ids = Tensor | np.ndarray | Sequence[Any]
_NOTHING = np.empty(0, np.int64)
# A stored edge's label tells it from others between the same nodes. These are its lowest bits.
_SECOND_SET, _KEPT_LOOP = 1, 2


class Lattice(NamedTuple):
    """What it takes to place the distinct edges of periodic graphs at any image."""

    pos: Tensor
    boxes: Boxes
    shifts: np.ndarray  # (d, 3)
    graph: np.ndarray  # (d,)

    def placed(self, ends: np.ndarray, images: np.ndarray, graph: np.ndarray) -> Tensor:
        """Give the segments ``(k, 2, 3)`` between nodes ``(k, 2)`` at images ``(k, 2, 3)``."""
        points = self.pos.index_select(0, from_host(ends.ravel(), self.pos.device))
        return self.boxes.placed(points, images.reshape(-1, 3), graph.repeat(2)).view(-1, 2, 3)


class Edges(NamedTuple):
    """The d distinct edges among m stored ones, ordered by graph and then by set.

    Each points the way of its first stored copy. Self-loops link nothing and are left out.
    """

    segments: Tensor  # (d, 2, 3)
    ends: np.ndarray  # (d, 2) their nodes
    copies: np.ndarray  # (3, m): the rows ``first_copy``, ``place`` and ``sign``
    offsets: np.ndarray  # (graphs + 1,) where each graph starts, and d
    splits: np.ndarray | None  # where each graph's second set starts; None for one network
    has_loops: bool  # whether a self-loop was left out
    lattice: "Lattice | None" = None  # in a periodic box

    @property
    def nodes(self) -> Tensor:
        """The source and the target of each edge, ``(2, d)``."""
        return from_host(self.ends, self.segments.device).T

    @property
    def first_copy(self) -> Tensor:
        """The number ``(d,)`` of each edge among the stored ones."""
        return from_host(self.copies[0, : len(self.ends)], self.segments.device)

    @property
    def place(self) -> Tensor:
        """The distinct edge ``(m,)`` of each stored one, and d for a self-loop."""
        return from_host(self.copies[1], self.segments.device)

    @property
    def sign(self) -> Tensor:
        """−1 for each stored edge that points against its distinct one, and otherwise 1."""
        return from_host(self.copies[2], self.segments.device)

    @property
    def sizes(self) -> np.ndarray:
        """The number of edges of each graph."""
        return self.offsets[1:] - self.offsets[:-1]

    def pairs(self, softening: float = 0.0) -> Pairs:
        return Pairs(self.segments, self.offsets, self.splits, softening)

    def spread(self, values: Tensor) -> Tensor:
        """Turn rows for the distinct edges ``(d, k)`` into rows for the stored ones ``(m, k)``."""
        return gather(values, self.place) if self.has_loops else values.index_select(0, self.place)

    def pooled(self, values: Tensor, nodes: int, how: str) -> Tensor:
        """The ``"sum"`` or ``"mean"`` of rows ``(d, k)`` over the edges at each node."""
        ends, sums = self.nodes, values.new_zeros(nodes, values.shape[1])
        sums = sums.index_add(0, ends[0], values).index_add(0, ends[1], values)
        if how == "sum":
            return sums
        return sums / ends.flatten().bincount(minlength=nodes).clamp_min(1).unsqueeze(1)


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


@untraced
def distinct_edges(
    pos: Any,
    edge_index: Tensor,
    batch: Tensor | None = None,
    mask: Tensor | None = None,
    ids: Ids | None = None,
    num_graphs: int | None = None,
    box: Mapping[str, Any] | None = None,
    bonds: str | None = None,
) -> Edges:
    """Find the distinct edges. ``mask`` marks the first of two sets.

    ``box`` gives the graph's attributes, to follow the periodic box among them if there is one.
    Then (i, j, S) and (j, i, −S) are one edge, and a self-loop with a shift is a real one.
    """
    pos = check_pos("pos", pos)
    index = _as_array(check_index_form(edge_index, pos))
    count, graph, labels = index.shape[1], _NOTHING, _NOTHING
    if (codes := None if ids is None else id_codes(ids, count)) is None and ids is not None:
        raise ValueError(f"edge_id must have one id for each of {count} edges")
    if batch is not None or num_graphs not in (None, 1):
        batch = batch.cpu() if isinstance(batch, Tensor) else batch
        batch, num_graphs = check_batch(batch, pos.shape[0], num_graphs, torch.device("cpu"))
        graph = _as_array(batch)
    if mask is not None:
        labels = _SECOND_SET * ~on_host(check_mask("mask", mask, count)).astype(bool)
    graphs = 1 if num_graphs is None else num_graphs
    boxes = None if box is None else read_boxes(box, graphs, pos.device)
    if box is not None and boxes is not None:
        check_edge_index(edge_index, pos)
        owner = graph[index[0]] if len(graph) else np.zeros(count, np.int64)
        shifts = read_shifts(box, bonds, pos, index, owner, boxes)
        labels = _shift_labels(index, shifts) + (labels if len(labels) else 0)
    merged = _merged(index, pos.shape[0], graph, graphs, labels, codes)
    if isinstance(merged, int):
        check_edge_index(edge_index, pos)
        one, other = graph[index[:, merged]]
        raise ValueError(f"edge {merged} joins graphs {one} and {other} of batch")
    ends, copies, bounds, has_loops = merged
    if boxes is None:
        segments, lattice = (
            pos.index_select(0, from_host(ends.ravel(), pos.device)).view(-1, 2, 3),
            None,
        )
    else:
        first, loops = (
            copies[0, : len(ends)],
            np.flatnonzero((index[0] == index[1]) & shifts.any(1)),
        )
        lattice = Lattice(pos, boxes, shifts[first], owner[first])
        copies[2, loops] = np.sign((shifts[loops] * lattice.shifts[copies[1, loops]]).sum(1))
        images = np.stack([0 * lattice.shifts, lattice.shifts], 1)
        segments = lattice.placed(ends, images, lattice.graph)
    splits = None if mask is None else bounds[1::2].copy()
    edges = Edges(segments, ends, copies, bounds[::2].copy(), splits, has_loops, lattice)
    warn_if_graphs_unresolved(edges.pairs())
    return edges


def _shift_labels(index: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Label the edges by their shifts, alike for both directions of one edge."""
    labels, moved = np.zeros(len(shifts), np.int64), np.flatnonzero(shifts.any(1))
    (source, target), shifts = index[:, moved], shifts[moved]
    forwards = np.where(source == target, is_positive(shifts), source < target)
    shifts = np.where(forwards[:, None], shifts, -shifts)
    shifts -= shifts.min(0, initial=0)
    labels[moved] = (
        4 * np.ravel_multi_index(tuple(shifts.T), shifts.max(0, initial=0) + 1) + _KEPT_LOOP
    )
    return labels


def stored_both_ways(data: Data) -> bool:
    """Whether every edge is stored in both directions. A lone such pair is as likely a ring."""
    source, target = data.edge_index.long()
    forwards, backwards = source * len(data.pos) + target, target * len(data.pos) + source
    mirrored = torch.equal(forwards.sort().values, backwards.sort().values)
    return mirrored and len(forwards[source < target].unique()) > 1


def first_copies(data: Data) -> Tensor:
    """The stored edges of one network that are no copy of an earlier one, self-loops included."""
    count, device = data.num_edges, data.edge_index.device
    if "piece_branch" in data:  # two branches between the same junctions are different curves
        return torch.arange(count, device=device)
    ids, labels = id_codes(data.get("edge_id"), count), np.full(count, _KEPT_LOOP)
    merged = _merged(_as_array(data.edge_index), len(data.pos), _NOTHING, 1, labels, ids)
    if isinstance(merged, int):
        raise ValueError(f"edge {merged} names a node that pos, with {len(data.pos)} nodes, lacks")
    return from_host(merged[1][0, : len(merged[0])], device)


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
    numbers = on_host(batch)
    lowest, highest = (int(numbers.min()), int(numbers.max())) if nodes else (0, 0)
    num_graphs = highest + 1 if num_graphs is None else num_graphs
    if lowest < 0 or highest >= num_graphs:
        raise ValueError(f"batch must name graphs 0 to {num_graphs - 1}, got {lowest} to {highest}")
    return batch.long(), num_graphs


def _as_array(integers: Tensor) -> np.ndarray:
    if type(integers) is not Tensor and hasattr(integers, "as_tensor"):  # PyG's EdgeIndex
        integers = integers.as_tensor()
    return np.ascontiguousarray(on_host(integers), np.int64)


def _merged(
    index: np.ndarray,
    nodes: int,
    graph: np.ndarray,
    num_graphs: int,
    labels: np.ndarray,
    ids: Tensor | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool] | int:
    """Give the ends, the copies, where each set starts, and whether a self-loop was left out.

    If a stored edge names no node or joins two graphs, the result is its number instead.
    """
    count = index.shape[1]
    ends, copies = np.empty((count, 2), np.int64), np.empty((3, count), np.int64)
    bounds, scratch = np.zeros(2 * num_graphs + 2, np.int64), np.empty(3 * count + 1, np.int64)
    kept, loops = _merge(index, nodes, graph, labels, ends, copies, bounds, scratch)
    if kept < 0:
        return loops
    if ids is not None and kept + loops < count:
        owner = graph[index[0]] if len(graph) else np.zeros(count, np.int64)
        way = np.sign(index[1] - index[0])
        told = _tell_apart(copies[1], on_host(ids), way, owner)
        labels = 4 * told + (labels & 3 if len(labels) else 0)
        return _merged(index, nodes, graph, num_graphs, labels, None)
    return ends[:kept], copies, bounds[:-1], loops > 0


@host_loop
def _merge(
    index: np.ndarray,
    nodes: int,
    graph: np.ndarray,
    labels: np.ndarray,
    ends: np.ndarray,
    copies: np.ndarray,
    bounds: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, int]:
    """Fill the arrays of ``_merged``, and count the distinct edges and the self-loops left out.

    ``graph`` and ``labels`` may be empty, which stands for zeros. A bad edge gives −1 and itself.
    """
    count, loops = index.shape[1], 0
    # A hash table: the last edge in each bucket, and for each edge the one before it there.
    last, before, place = scratch[count:], scratch[:count], copies[1]
    last[:] = -1
    for edge in range(count):
        source, target = index[0, edge], index[1, edge]
        low, high, label = (
            min(source, target),
            max(source, target),
            labels[edge] if len(labels) else 0,
        )
        if low < 0 or high >= nodes or (len(graph) and graph[low] != graph[high]):
            return -1, edge
        if low == high and not label & _KEPT_LOOP:
            place[edge], loops = -1, loops + 1
            continue
        bucket = (low * 1_000_003 + high * 7 + label) % len(last)
        other = last[bucket]
        while other >= 0 and not (
            min(index[0, other], index[1, other]) == low
            and max(index[0, other], index[1, other]) == high
            and (len(labels) == 0 or labels[other] == label)
        ):
            other = before[other]
        if other < 0:
            before[edge], last[bucket], other = last[bucket], edge, edge
            bounds[2 * (graph[low] if len(graph) else 0) + (label & _SECOND_SET) + 2] += 1
        place[edge] = other
    for group in range(2, len(bounds)):
        bounds[group] += bounds[group - 1]
    kept = bounds[-1]
    # Each set's start stands one place late, and counts up to the next start as edges are placed.
    for edge in range(count):
        first, source = place[edge], index[0, edge]
        copies[2, edge] = 1 if first < 0 or index[0, first] == source else -1
        if first != edge:
            place[edge] = kept if first < 0 else place[first]
            continue
        group = 2 * (graph[source] if len(graph) else 0) + 1
        group += labels[edge] & _SECOND_SET if len(labels) else 0
        row = place[edge] = bounds[group]
        copies[0, row], ends[row, 0], ends[row, 1] = edge, source, index[1, edge]
        bounds[group] += 1
    return kept, loops


def _tell_apart(
    pair: np.ndarray, ids: np.ndarray, way: np.ndarray, graph: np.ndarray
) -> np.ndarray:
    """Refine the numbers of the node pairs by the edges' ids.

    A graph stored wholly in both directions may have given each direction an id of its own. There
    the n-th id one way goes with the n-th id the other way.
    """
    count = len(pair)
    both_ways = np.bincount(graph, abs(np.bincount(pair, way)[pair]))[graph] == 0
    lane = 2 * pair + (both_ways & (way < 0))
    names = np.unique(ids, return_inverse=True)[1]
    keys, rank = np.unique(lane * count + names, return_inverse=True)
    nth = rank - np.searchsorted(keys, lane * count)
    return np.unique(pair * count + nth, return_inverse=True)[1]
