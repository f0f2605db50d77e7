"""Generated pairs of loops that are unlinked, left-linked or right-linked."""

import math
import os
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch_geometric.data import Data

from gemini_torch.datasets.cache import CachedDataset, Transform
from gemini_torch.linking import linking_matrix, segments

CLASSES = ["unlinked", "left", "right"]
LOOP_EDGES = 32
# Every class makes four full turns, so that only their signs differ. Two turns are left over in a
# link because the link with one turn, Hopf's, is its own mirror image.
_TURNS = ([1, 1, -1, -1], [1, -1, -1, -1], [1, 1, 1, -1])


def tangle(label: int, missing: float, rng: np.random.Generator) -> Data:
    """Two noisy loops that wind round one another, with linking number 0, −2 or +2 by ``label``.

    Both are stored running the same way round. Each edge is dropped with probability ``missing``,
    and so are the nodes that this leaves bare.

    >>> tangle(2, 0.0, np.random.default_rng(0)).num_edges
    64
    """
    if not 0 <= missing < 1:
        raise ValueError(f"missing must be at least 0 and below 1, got {missing}")
    nodes = torch.arange(2 * LOOP_EDGES).view(2, -1)
    edge_index = torch.stack([nodes.flatten(), nodes.roll(-1, dims=1).flatten()])
    while True:
        pos = torch.from_numpy(_two_loops(rng.permutation(_TURNS[label]), rng))
        linking = linking_matrix(*segments(pos, edge_index).chunk(2)).sum()
        kept = torch.from_numpy(rng.random(2 * LOOP_EDGES) >= missing)
        # Noise can push one strand through the other.
        if round(float(linking)) == sum(_TURNS[label]) and kept.any():
            break
    used, edge_index = edge_index[:, kept].unique(return_inverse=True)
    return Data(pos=pos[used], edge_index=edge_index, y=torch.tensor([label]))


def _two_loops(turns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Opposite strands on a tube round a bent ring, turning once in each of four stretches."""
    along = (np.arange(LOOP_EDGES) + rng.random((2, 1))) / LOOP_EDGES
    knots = np.cumsum([0, *rng.dirichlet(np.full(len(turns), 20))])
    twist = np.interp(along, knots, np.cumsum([0, *turns])) + rng.random() + [[0], [0.5]]
    angle, twist = 2 * math.pi * along, 2 * math.pi * twist
    tube = rng.uniform(0.1, 0.2)
    radius = 1 + tube * np.cos(twist)
    points = np.stack([radius * np.cos(angle), radius * np.sin(angle), -tube * np.sin(twist)], -1)
    waves = np.stack([wave(k * angle) for k in (1, 2, 3) for wave in (np.sin, np.cos)], -1)
    points += waves @ rng.normal(0, 0.1, (6, 3)) + rng.normal(0, 0.025, points.shape)
    return Rotation.from_quat(rng.normal(size=4)).apply(points.reshape(-1, 3))


class TangleDataset(CachedDataset):
    """Generated pairs of loops that are unlinked, left-linked or right-linked, in turn.

    Args:
        size: the number of graphs.
        missing: the shares of edges to drop, which the graphs take in turn.
        seed: whole numbers that seed the shapes.
        cache: the folder for processed graphs, or ``None`` to keep none.
        transform: is applied to a graph each time that it is taken out.
        pre_transform: is applied to each graph once, before it is cached.
    """

    def __init__(
        self,
        size: int,
        missing: Sequence[float] = (0.0,),
        seed: Sequence[int] = (0,),
        cache: str | os.PathLike[str] | None = None,
        transform: Transform | None = None,
        pre_transform: Transform | None = None,
    ) -> None:
        if size < 1 or not missing:
            raise ValueError(f"size and missing must not be empty, got {size} and {missing}")
        self.missing, self.seed = missing, seed
        super().__init__(range(size), [size, missing, seed], cache, transform, pre_transform)

    def build(self, item: int) -> Data:
        share = self.missing[item // len(CLASSES) % len(self.missing)]
        graph = tangle(item % len(CLASSES), share, np.random.default_rng([*self.seed, item]))
        graph.name = f"tangle {item}, missing {share:g}"
        return self.prepared(graph)
