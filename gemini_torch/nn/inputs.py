"""Turn each form of input that the losses take into one ragged batch of distinct edges."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from gemini_torch.linking.checks import check_edge_index, check_float, check_point_mask, check_pos
from gemini_torch.networks.bonds import CONSECUTIVE, consecutive_bonds, stored_bonds
from gemini_torch.networks.distinct import (
    Edges,
    Ids,
    check_batch,
    check_mask,
    distinct_edges,
    id_codes,
)
from gemini_torch.networks.periodic import warn_if_periodic


class Graphs(NamedTuple):
    """The graphs that a loss was given. Each frame of each graph counts as a graph of its own."""

    edges: Edges
    shape: tuple[int, ...]  # of the loss: the frames' dimensions, and then the graphs
    pos: Tensor  # (*, n, 3), as given
    edge_index: Tensor | None  # of one frame; None for consecutive bonds

    def target_segments(self, target: Tensor | Data, bonds: str | None) -> Tensor:
        """Place the same edges at the positions of ``target``, giving ``(d, 2, 3)``."""
        if isinstance(target, Data):
            other = None if self.edge_index is None else target.get(bonds or "edge_index")
            if other is not None and not _same_edges(other, self.edge_index):
                raise ValueError("target must have the same edges as the graph, in the same order")
            target = target.pos
        points = check_float("target", target, "n", 3)
        wanted = self.pos.shape
        if points.shape not in (wanted, wanted[-2:]):
            raise ValueError(
                f"target must hold a position for each node, in the shape {tuple(wanted)} of pos, "
                f"got {tuple(points.shape)}"
            )
        if points.device != self.pos.device:
            raise ValueError(
                f"target must be on the device of pos, {self.pos.device}, got {points.device}"
            )
        return points.expand(wanted).reshape(-1, 3)[self.edges.nodes.T]


def read_graphs(
    pos: Any,
    edge_index: Tensor | None,
    batch: Tensor | None,
    *,
    bonds: str | None,
    edge_id: Ids | None,
    num_graphs: int | None,
    node_mask: Tensor | None,
    mask: Tensor | None = None,
) -> Graphs:
    """Read a ``Data``, or positions ``(*, n, 3)`` with their edges: see ``UnbalanceScore``."""
    if isinstance(pos, Data):
        if edge_index is not None or batch is not None:
            raise ValueError(
                "a Data brings its own edge_index and batch: pass it alone, or pass data.pos first"
            )
        data, pos, batch = pos, pos.pos, pos.get("batch")
        warn_if_periodic(data)
        if bonds != CONSECUTIVE:
            edge_index = data.edge_index if bonds is None else stored_bonds(data, bonds)
        if bonds is None and edge_id is None and edge_index is not None:
            edge_id = id_codes(data.get("edge_id"), data.num_edges)
        if num_graphs is None and isinstance(data, Batch) and "ptr" in data:
            num_graphs = data.num_graphs
    elif bonds not in (None, CONSECUTIVE):
        raise ValueError(
            f"bonds={bonds!r} names an attribute, so pass a Data. With tensors, leave bonds out "
            "and pass the bonds as edge_index"
        )
    is_frames = isinstance(pos, Tensor) and pos.dim() > 2
    pos = check_float("pos", pos, "n", 3) if is_frames else check_pos("pos", pos)
    if bonds == CONSECUTIVE:
        edge_index = None
    elif edge_index is None:
        raise ValueError(
            "edge_index is missing: give the edges, of shape (2, m), or join the nodes in order "
            f"with bonds={CONSECUTIVE!r}"
        )
    elif not is_frames and node_mask is None:
        edges = distinct_edges(pos, edge_index, batch, mask, edge_id, num_graphs)
        return Graphs(edges, edges.sizes.shape, pos, edge_index)

    frames, nodes = math.prod(pos.shape[:-2]), pos.shape[-2]
    batch, num_graphs = check_batch(batch, nodes, num_graphs, pos.device)
    frame = torch.arange(frames, device=pos.device).unsqueeze(1)
    batch = (batch + num_graphs * frame).flatten()
    real = torch.ones_like(batch, dtype=torch.bool)
    if node_mask is not None:
        real = check_point_mask("node_mask", node_mask, pos).expand(pos.shape[:-1]).flatten()
    if edge_index is None:
        if mask is not None or edge_id is not None:
            raise ValueError(
                f"mask and edge_id describe edge_index, not bonds={CONSECUTIVE!r}: "
                "for padding, use node_mask"
            )
        index = consecutive_bonds(real.nonzero().flatten(), batch)
    else:
        check_edge_index(edge_index, pos)
        count = edge_index.shape[1]
        index = (edge_index.unsqueeze(1) + nodes * frame).flatten(1)
        kept = real[index].all(0)
        index = index[:, kept]
        mask = None if mask is None else check_mask("mask", mask, count).repeat(frames)[kept]
        if (codes := id_codes(edge_id, count)) is not None:
            edge_id = codes.to(kept.device).repeat(frames)[kept]
    edges = distinct_edges(pos.reshape(-1, 3), index, batch, mask, edge_id, frames * num_graphs)
    return Graphs(edges, (*pos.shape[:-2], num_graphs), pos, edge_index)


def _same_edges(one: Tensor, other: Any) -> bool:
    return one.shape == other.shape and bool((one.to(other.device) == other).all())
