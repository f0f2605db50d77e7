"""The terms that ``Positions`` adds up to its loss. Each gives one value for each graph.

All lengths here are in units of the graph's mean edge length, so that one setting suits networks
in micrometres and in ångströms alike.
"""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from gemini_torch.linking.checks import check_amount
from gemini_torch.networks.distinct import distinct_edges, id_codes
from gemini_torch.nn import CycleLinkingLoss, GlobalUnbalance, LinkingLoss, UnbalanceScore


class Shapes:
    """The predicted and the true positions of a batch, in units of each graph's mean edge length.

    The true positions are the batch's ``target_pos``, or without those its own ``pos``.
    """

    def __init__(self, predicted: Tensor, batch: Batch) -> None:
        true = batch.get("target_pos", batch.pos)
        if true.shape != predicted.shape:
            raise ValueError(
                f"target_pos must have the shape {tuple(predicted.shape)} of pos, "
                f"got {tuple(true.shape)}"
            )
        self.batch, self.graph = batch, batch.batch
        self._ids = id_codes(batch.get("edge_id"), batch.num_edges)
        edges = distinct_edges(true, batch.edge_index, self.graph, None, self._ids)
        self.edges = edges.nodes
        unit = self.mean(edges.segments.diff(dim=1).norm(dim=2)[:, 0], self.edges[0])
        self.unit = unit.masked_fill(unit == 0, 1).to(predicted.dtype)
        scale = self.unit[self.graph, None]
        self.predicted, self.true = predicted / scale, true.to(predicted.dtype) / scale

    @cached_property
    def squared_error(self) -> Tensor:
        """The mean squared distance of each graph's nodes from their true places."""
        errors = (self.predicted - self.true).square().sum(1)
        return scatter(errors, self.graph, 0, self.batch.num_graphs, "mean")

    def mean(self, values: Tensor, nodes: Tensor) -> Tensor:
        """Average values over each graph. ``nodes`` names one node that each value belongs to."""
        return scatter(values, self.graph[nodes], 0, self.batch.num_graphs, "mean")

    def measure(self, loss: nn.Module, **options: Any) -> Tensor:
        """Call one of the library's losses on the predicted positions."""
        graphs = self.predicted, self.batch.edge_index, self.graph
        return loss(*graphs, edge_id=self._ids, num_graphs=self.batch.num_graphs, **options)

    def unbonded_pairs(self, pos: Tensor, radius: float) -> Tensor:
        """Find the pairs ``(2, k)`` of nodes of one graph that are near, but share no edge."""
        apart = 2 * radius * self.graph.numpy(force=True)[:, None]
        points = np.hstack([pos.detach().nan_to_num().numpy(force=True), apart])
        pairs = KDTree(points).query_pairs(radius, output_type="ndarray")
        bonds = np.sort(self.edges.numpy(force=True).T, 1)
        bonded = np.isin(pairs @ [len(pos), 1], bonds @ [len(pos), 1])
        return torch.from_numpy(pairs[~bonded].T).to(pos.device)


class Term(nn.Module):
    """One term of the loss. A subclass gives ``forward(shapes)``, which returns ``(graphs,)``.

    Args:
        weight: The factor of this term in the loss. At 0 the term is only logged.
    """

    name = "term"  # under which it is logged

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__()
        self.weight = check_amount("weight", weight)


class Coordinates(Term):
    """The mean squared distance of the nodes from their true places, without alignment."""

    name = "coordinates"

    def forward(self, shapes: Shapes) -> Tensor:
        return shapes.squared_error


class EdgeLengths(Term):
    """The mean squared error of the edges' lengths."""

    name = "edge_lengths"

    def forward(self, shapes: Shapes) -> Tensor:
        return _distance_error(shapes, shapes.edges)


class Distances(Term):
    """The mean squared error of the distances between unbonded nodes that are truly near.

    Args:
        radius: The true distance within which two nodes are near.
    """

    name = "distances"

    def __init__(self, weight: float = 1.0, radius: float = 2.0) -> None:
        super().__init__(weight)
        self.radius = _check_length("radius", radius)

    def forward(self, shapes: Shapes) -> Tensor:
        return _distance_error(shapes, shapes.unbonded_pairs(shapes.true, self.radius))


class Clashes(Term):
    """The sum of the squared overlaps of unbonded nodes, over the number of nodes.

    Args:
        distance: Two nodes overlap if they are closer than this, and closer than they truly are.
    """

    name = "clashes"

    def __init__(self, weight: float = 1.0, distance: float = 0.9) -> None:
        super().__init__(weight)
        self.distance = _check_length("distance", distance)

    def forward(self, shapes: Shapes) -> Tensor:
        pairs = shapes.unbonded_pairs(shapes.predicted, self.distance)
        allowed = _between(shapes.true, pairs).norm(dim=1).clamp_max(self.distance)
        overlaps = (allowed - _between(shapes.predicted, pairs).norm(dim=1)).relu()
        at_nodes = scatter(overlaps.square(), pairs[0], 0, len(shapes.graph))
        return scatter(at_nodes, shapes.graph, 0, shapes.batch.num_graphs, "mean")


class Sides(Term):
    """Keeps each unbonded node on its true side of its neighbours. Both shapes need one frame.

    The term is the mean of relu(margin − (xᵢ − xⱼ)·nᵢⱼ)², with nᵢⱼ the true direction from j to i.

    Args:
        radius: The true distance within which two nodes are neighbours.
        margin: How far apart along their true direction two neighbours should stay.
    """

    name = "sides"

    def __init__(self, weight: float = 1.0, radius: float = 1.5, margin: float = 0.7) -> None:
        super().__init__(weight)
        self.radius, self.margin = _check_length("radius", radius), check_amount("margin", margin)

    def forward(self, shapes: Shapes) -> Tensor:
        pairs = shapes.unbonded_pairs(shapes.true, self.radius)
        direction = nn.functional.normalize(_between(shapes.true, pairs))
        along = (_between(shapes.predicted, pairs) * direction).sum(1)
        return shapes.mean((self.margin - along).relu().square(), pairs[0])


class Linking(Term):
    """``LinkingLoss`` between the predicted and the true shape.

    Args:
        softening: As in LinkingLoss.
        smoothing: As in LinkingLoss.
    """

    name = "linking"

    def __init__(
        self, weight: float = 1.0, softening: float = 0.3, smoothing: float = 10.0
    ) -> None:
        super().__init__(weight)
        self.loss = LinkingLoss(softening, smoothing)

    def forward(self, shapes: Shapes) -> Tensor:
        return shapes.measure(self.loss, target=shapes.true)


class CycleLinking(Term):
    """``CycleLinkingLoss``, which keeps the true linking numbers of the short cycles.

    Args:
        softening: As in CycleLinkingLoss.
        unlink: Drive every linking number to 0 instead.
    """

    name = "cycle_linking"

    def __init__(self, weight: float = 1.0, softening: float = 0.6, unlink: bool = False) -> None:
        super().__init__(weight)
        self.loss, self.unlink = CycleLinkingLoss(softening), unlink

    def forward(self, shapes: Shapes) -> Tensor:
        return shapes.measure(self.loss, target=None if self.unlink else shapes.true)


class Unbalance(Term):
    """The squared difference between a measure of unbalance and its wanted value.

    Args:
        wanted: A value from 0 to 1. With null, each graph's own y is its wanted value.
        measure: Which of the two measures to use.
        mask: The name of a boolean edge attribute that splits the edges into two sets.
        softening: As in UnbalanceScore.
        floor: As in UnbalanceScore.
    """

    def __init__(
        self,
        weight: float = 1.0,
        wanted: float | None = None,
        measure: Literal["unbalance_score", "global_unbalance"] = "unbalance_score",
        mask: str | None = None,
        softening: float = 0.0,
        floor: float = 0.0,
    ) -> None:
        super().__init__(weight)
        kinds = {"unbalance_score": UnbalanceScore, "global_unbalance": GlobalUnbalance}
        if measure not in kinds:
            raise ValueError(f"measure must be {' or '.join(kinds)}, got {measure!r}")
        if wanted is not None and not 0 <= wanted <= 1:
            raise ValueError(f"wanted must be from 0 to 1, or null to read y, got {wanted}")
        self.name, self.wanted, self.mask = measure, wanted, mask
        self.loss = kinds[measure](softening=softening, floor=floor)

    def forward(self, shapes: Shapes) -> Tensor:
        batch, wanted = shapes.batch, self.wanted
        if self.mask is not None and self.mask not in batch:
            raise ValueError(f"the graphs have no {self.mask!r} to split their edges by")
        if wanted is None:
            if batch.y is None or batch.y.numel() != batch.num_graphs:
                raise ValueError("Unbalance needs a wanted value, or one y for each graph")
            wanted = batch.y.flatten()
        mask = None if self.mask is None else batch[self.mask]
        return (shapes.measure(self.loss, mask=mask) - wanted).square()


def _between(pos: Tensor, pairs: Tensor) -> Tensor:
    return pos.index_select(0, pairs[0]) - pos.index_select(0, pairs[1])


def _distance_error(shapes: Shapes, pairs: Tensor) -> Tensor:
    predicted, true = (_between(pos, pairs).norm(dim=1) for pos in (shapes.predicted, shapes.true))
    return shapes.mean((predicted - true).square(), pairs[0])


def _check_length(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}")
    return float(value)
