"""Measure the faults of an RNA graph, and remove them by gradient descent."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import eye_array, triu
from scipy.spatial import KDTree
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.utils import to_scipy_sparse_matrix

import gemini_torch as gt
from gemini_torch.networks import short_cycles
from gemini_torch.nn import CycleLinkingLoss

CLASH, REPULSION = 3.0, 4.0  # Å within which two nodes count as a clash, and push each other apart
SOFTENING = 2.0  # Å
REFRESH = 5  # steps between searches for near nodes and for punctures


class Settings(NamedTuple):
    """The weights of the terms, beside the springs, whose weight is 1."""

    cycles: float = 0.0
    strands: float = 0.0
    window: int = 12  # the most edges between where a strand enters a loop and where it leaves
    settling: int = 100  # further steps, in which the clash term grows from 0.1 to 10
    anchor: float = 0.01
    steps: int = 150


class Faults(NamedTuple):
    is_linked: bool
    punctures: int
    clashes: int


class Structure:
    """An RNA graph, with its loops and the pairs of nodes that are up to three edges apart."""

    def __init__(self, graph: Data) -> None:
        self.graph, self.ends, nodes = graph, graph.edge_index.numpy(), len(graph.pos)
        self.loops = short_cycles(graph)
        step = to_scipy_sparse_matrix(graph.edge_index, num_nodes=nodes).tocsr()
        step = step + step.T + eye_array(nodes)
        self.springs = np.stack(triu(step @ step @ step, 1).nonzero()).astype(np.int64)
        self.on_loop = np.zeros((self.loops.shape[0], nodes), bool)
        loop, edge = self.loops.nonzero()
        self.on_loop[loop, self.ends[:, edge]] = True

    def faults(self, pos: Tensor) -> Faults:
        links = CycleLinkingLoss()(pos, self.graph.edge_index)
        points = pos.numpy()
        return Faults(bool(links), len(self.punctures(points)), self.near(points, CLASH).shape[1])

    def near(self, points: np.ndarray, distance: float) -> np.ndarray:
        """Find the pairs ``(2, k)`` of nodes within a distance that no spring joins."""
        pairs, codes = (
            KDTree(points).query_pairs(distance, output_type="ndarray").T,
            [len(points), 1],
        )
        return pairs[:, ~np.isin(codes @ pairs, codes @ self.springs)]

    def punctures(self, points: np.ndarray) -> np.ndarray:
        """List ``(loop, edge, sign)`` for each edge through the fan of triangles of a loop.

        The fan joins the loop's edges to its centre. Edges that touch the loop do not count.
        """
        entries = self.loops.tocoo()
        centres = self.on_loop @ points / self.on_loop.sum(1, keepdims=True)
        corners = np.stack([centres[entries.row], *points[self.ends[:, entries.col]]])
        middles, segments = corners.mean(0), points[self.ends]
        reach = np.linalg.norm(corners - middles, axis=2).max(0)
        reach += np.linalg.norm(segments[1] - segments[0], axis=1).max() / 2
        found = KDTree(segments.mean(0)).query_ball_point(middles, reach, return_sorted=False)
        triangle = np.arange(len(found)).repeat([len(each) for each in found])
        edge = np.concatenate(found).astype(int)
        apart = ~self.on_loop[entries.row[triangle], self.ends[:, edge]].any(0)
        triangle, edge = triangle[apart], edge[apart]
        (a, b, c), (p, q) = corners[:, triangle], segments[:, edge]
        sides = [_volume(q - p, one - p, other - p) for one, other in ((a, b), (b, c), (c, a))]
        hit = abs(np.sign(sides).sum(0)) == 3
        hit &= _volume(b - a, c - a, p - a) * _volume(b - a, c - a, q - a) < 0
        sign = np.sign(sides[0]) * entries.data[triangle]
        return np.stack([entries.row[triangle], edge, sign], 1)[hit].astype(int)

    def repaired(self, settings: Settings) -> Tensor:
        """Move the nodes by Adam, and return their new positions."""
        start, index = self.graph.pos.float(), self.graph.edge_index
        start = start - (centre := start.mean(0))
        pos, springs = start.clone().requires_grad_(), torch.from_numpy(self.springs)
        optimizer, rest = torch.optim.Adam([pos], 0.2), _distances(start, springs)
        for step in range(settings.steps + settings.settling):
            late = max(step - settings.steps, 0) / max(settings.settling, 1)
            optimizer.param_groups[0]["lr"] = 0.2 * 0.1**late
            if step % REFRESH == 0:
                near = torch.from_numpy(self.near(pos.detach().numpy(), REPULSION + 2))
                pierced = self.punctures(pos.detach().numpy()) if settings.strands else None
            loss = (_distances(pos, springs) - rest).square().sum()
            loss += 0.1 * 100**late * (REPULSION - _distances(pos, near)).relu().square().sum()
            loss += settings.anchor * (pos - start).square().sum()
            if settings.cycles:
                loss += settings.cycles * CycleLinkingLoss(SOFTENING)(pos, index).sum()
            if pierced is not None:
                loss += settings.strands * self._threading(pos, pierced, settings.window)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        return (pos.detach() + centre).double()

    def _threading(self, pos: Tensor, punctures: np.ndarray, window: int) -> Tensor:
        """Measure how deep the strands reach that go into a loop and soon come back out.

        Such a strand has no linking number. But the sum of its softened linking with the loop,
        from before it enters up to one of its nodes, grows with the depth of that node.
        """
        on_strand = punctures[self.graph.backbone.numpy()[punctures[:, 1]]]
        entries = [np.empty((3, 0))]
        for (loop, entry, sign), (other, way_out, back) in pairwise(sorted(on_strand.tolist())):
            if other != loop or back == sign or way_out - entry > window:
                continue
            stretch = np.arange(max(entry - 1, 0), way_out)
            share = (way_out - np.maximum(stretch, entry)) / max(way_out - entry, 1)
            own = slice(*self.loops.indptr[loop : loop + 2])
            block = (
                self.loops.indices[own, None],
                stretch,
                sign * self.loops.data[own, None] * share,
            )
            entries.append(np.reshape(np.broadcast_arrays(*block), (3, -1)))
        rows, cols, weights = torch.from_numpy(np.concatenate(entries, 1))
        segments = gt.segments(pos, self.graph.edge_index)
        linking = gt.linking_integral(
            segments[rows.long()], segments[cols.long()], softening=SOFTENING
        )
        return linking @ weights.float()


def _volume(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", np.cross(u, v), w)


def _distances(pos: Tensor, pairs: Tensor) -> Tensor:
    return (pos.index_select(0, pairs[0]) - pos.index_select(0, pairs[1])).norm(dim=1)
