"""Branches: the curves that chains of edges form between junctions."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import coo_array, csgraph
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking.devices import precise_dtype
from gemini_torch.networks.distinct import first_copies
from gemini_torch.networks.edges import (
    attribute_kind,
    distinct_network,
    edge_distances,
    edge_segments,
    numeric_attributes,
    select_edges,
)


class Branches(NamedTuple):
    """Branches are numbered by their first edge in the network, and run in its direction."""

    branch: Tensor  # (m,): the branch of each edge
    direction: Tensor  # (m,): +1 where an edge runs along its branch, −1 where against it
    ends: Tensor  # (2, branches): start and end node, which coincide for a ring
    first_edge: Tensor  # (branches,)


def find_branches(data: Data) -> Branches:
    """Group edges into chains whose inner nodes all have degree 2.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
    """
    count = len(edge_segments(data))
    # Walk e and walk e + count are edge e taken forwards and backwards.
    starts = data.edge_index.cpu().numpy().reshape(-1)
    reverse = np.roll(np.arange(2 * count), count)
    inner = np.bincount(starts)[starts] == 2
    leaving = np.flatnonzero(inner)
    one, other = leaving[starts[leaving].argsort(kind="stable")].reshape(-1, 2).T
    follows = np.concatenate([reverse[one], reverse[other]]), np.concatenate([other, one])
    graph = coo_array((np.ones(len(leaving)), follows), shape=(2 * count, 2 * count))
    chain = csgraph.connected_components(graph, directed=False)[1]

    # Each branch is two chains, one each way. The one with the lowest walk is taken.
    lowest = np.unique(chain, return_index=True)[1][chain]
    along = lowest < lowest[reverse]
    first_edge, branch = np.unique(np.minimum(lowest[:count], lowest[count:]), return_inverse=True)
    ends = np.stack([starts[first_edge]] * 2)
    outer = np.flatnonzero(~inner)
    ends[np.where(along[outer], 0, 1), np.tile(branch, 2)[outer]] = starts[outer]
    arrays = branch, np.where(along[:count], 1, -1), ends, first_edge
    return Branches(*(torch.tensor(x, dtype=torch.int64, device=data.pos.device) for x in arrays))


def chord_network(data: Data) -> Data:
    """Replace each branch by a straight edge between its ends, as in the paper's vessel graphs.

    A branch has the ``edge_id`` of its first edge, the total ``edge_length`` of all, and the
    length-weighted mean of their other numeric attributes. The edges it replaces are its pieces:
    ``piece_row`` is their row in ``data``, and ``piece_branch`` and ``piece_direction`` are as in
    :class:`Branches`.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
    """
    if "piece_branch" in data:
        raise ValueError("the edges of this network are branches already")
    rows, data = first_copies(data), distinct_network(data)
    found = find_branches(data)
    count = len(found.first_edge)
    merged = Data(pos=data.pos, edge_index=found.ends)
    for key, values in data:
        if key != "edge_index" and attribute_kind(data, key) != "edge":
            merged[key] = values
    merged.edge_id = select_edges(data, found.first_edge).edge_id
    lengths = edge_distances(data).detach().to(precise_dtype(data.pos.device))
    for key in numeric_attributes(data):
        merged[key] = _weighted_mean(data[key], lengths, found.branch, count)
    listed = data.edge_length.to(lengths) if "edge_length" in numeric_attributes(data) else lengths
    merged.edge_length = lengths.new_zeros(count).index_add(0, found.branch, listed)
    merged.piece_row = rows
    merged.piece_branch, merged.piece_direction = found.branch, found.direction
    return select_edges(merged, torch.arange(count, device="cpu").to(found.branch))


def branch_network(data: Data) -> Data:
    """Make one curved edge of each branch, which is a run of edges between junctions or ends.

    This is :func:`chord_network` with ``piece_segments`` ``(m, 2, 3)``, all running along their
    branch. ``network_linking`` and the analyses integrate over them, and gradients reach
    ``data.pos``.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.

    >>> from gemini_torch.networks import ladder_lattices
    >>> ladder = ladder_lattices(1)[1]
    >>> ladder.num_edges, branch_network(ladder).num_edges
    (7, 3)
    """
    merged = chord_network(data)
    pieces = edge_segments(data)[merged.piece_row]
    along = (merged.piece_direction > 0).view(-1, 1, 1)
    merged.piece_segments = torch.where(along, pieces, pieces.flip(1))
    return merged


def edge_pieces(data: Data) -> tuple[Tensor, Tensor]:
    """The straight pieces ``(s, 2, 3)`` of all edges, curved or not, and the edge of each."""
    if "piece_segments" in data:
        return data.piece_segments, data.piece_branch
    pieces = edge_segments(data)
    return pieces, torch.arange(len(pieces), device=pieces.device)


def _weighted_mean(values: Tensor, weights: Tensor, group: Tensor, count: int) -> Tensor:
    values = values if values.is_floating_point() else values.to(weights)

    def reduce(items: Tensor, how: str) -> Tensor:
        return items.new_zeros(count).scatter_reduce(0, group, items, how, include_self=False)

    weights = torch.where(reduce(weights, "sum")[group] > 0, weights, 1)
    mean = (reduce(values * weights, "sum") / reduce(weights, "sum")).to(values.dtype)
    # Rounding must not lift a branch of one radius over a threshold equal to that radius.
    return mean.clamp(reduce(values, "amin"), reduce(values, "amax"))
