"""Generated shapes for models that return positions."""

import itertools
import os
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from torch_geometric.data import Data

from gemini_torch.datasets.cache import CachedDataset, Transform
from gemini_torch.networks import step_lattices

# With these, the 10 smoothest modes of a shape keep its linking numbers in about 30% of cases.
SPREAD, ROUGHNESS_DECAY = 1.4, 0.8
RELAXING_STEPS = 100


def noisy_lattices(
    count: int, period: int, noise: float, wanted: tuple[float, float], rng: np.random.Generator
) -> list[Data]:
    """Generate both step lattices as one graph, whose ``edge_mask`` marks the first.

    Each copy has noise of its own, and a ``y`` that is drawn evenly from the range ``wanted``.

    >>> noisy_lattices(1, 2, 0.08, (0.15, 0.45), np.random.default_rng(0))[0].pos.shape
    torch.Size([20, 3])
    """
    first, second = step_lattices(period)
    pos = torch.cat([first.pos, second.pos])
    edge_index = torch.cat([first.edge_index, second.edge_index + len(first.pos)], 1)
    mask = torch.arange(edge_index.shape[1]) < first.num_edges
    shapes = (pos + torch.from_numpy(rng.normal(0, noise, (count, *pos.shape)))).float()
    scores = torch.from_numpy(rng.uniform(*wanted, (count, 1))).float()
    return [
        Data(pos=shape, edge_index=edge_index, edge_mask=mask, y=y, name=f"lattice {number}")
        for number, (shape, y) in enumerate(zip(shapes, scores, strict=True))
    ]


def branched_network(rng: np.random.Generator, loops: int = 13, nodes: int = 78) -> Data:
    """Generate a random network with this many independent loops, whose edges are about 1 long.

    Its junctions are joined like the corners of a random polyhedron, three branches at each. The
    nodes start in a random smooth shape, and relax as beads and springs.

    >>> branched_network(np.random.default_rng(0))
    Data(edge_index=[2, 90], pos=[78, 3])
    """
    points = rng.normal(size=(loops + 1, 3))
    neighbours = ConvexHull(points / np.linalg.norm(points, axis=1, keepdims=True)).neighbors
    branches = [(i, j) for i, others in enumerate(neighbours) for j in others if i < j]
    inner = np.bincount(
        np.resize(rng.permutation(len(branches)), nodes - len(neighbours)), minlength=len(branches)
    )
    edges, placed = list[tuple[int, int]](), len(neighbours)
    for (start, end), count in zip(branches, inner, strict=True):
        path = [start, *range(placed, placed + count), end]
        edges += itertools.pairwise(path)
        placed += count
    ends = np.array(edges).T
    bonded = np.zeros((nodes, nodes), bool)
    bonded[ends[0], ends[1]] = bonded[ends[1], ends[0]] = True
    values, modes = np.linalg.eigh(np.diag(bonded.sum(1)) - bonded)
    # Noise, filtered along the network. The filter does not depend on the basis of tied modes.
    smoothing = modes[:, 1:] * values[1:] ** -ROUGHNESS_DECAY @ modes[:, 1:].T
    pos = _relaxed(smoothing @ rng.normal(0, SPREAD, (nodes, 3)), bonded)
    return Data(pos=torch.from_numpy(pos - pos.mean(0)), edge_index=torch.from_numpy(ends.copy()))


def _relaxed(pos: np.ndarray, bonded: np.ndarray) -> np.ndarray:
    """Descend on springs of length 1, and on a repulsion between beads that are closer than 1."""
    floor = np.where(bonded, -np.inf, 0)
    for _ in range(RELAXING_STEPS):
        push = np.maximum(1 / (cdist(pos, pos) + np.eye(len(pos))) - 1, floor)
        pos = pos + 0.2 * (push.sum(1, keepdims=True) * pos - push @ pos)
    return pos


class BranchedDataset(CachedDataset):
    """``size`` networks from ``branched_network``."""

    def __init__(
        self,
        size: int,
        seed: Sequence[int] = (0,),
        cache: str | os.PathLike[str] | None = None,
        transform: Transform | None = None,
        pre_transform: Transform | None = None,
    ) -> None:
        if size < 1:
            raise ValueError(f"size must be at least 1, got {size}")
        self.seed = seed
        super().__init__(range(size), [size, seed], cache, transform, pre_transform)

    def build(self, item: int) -> Data:
        graph = branched_network(np.random.default_rng([*self.seed, item]))
        graph.name = f"network {item}"
        return self.prepared(graph)
