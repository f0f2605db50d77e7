"""The pairs of one graph's edges, cut into tiles of bounded size."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from gemini_torch.support import progress

Item = TypeVar("Item")

TILE_SIDE = 1024
LEAF_SIZE = 256  # smaller leaves waste fewer pairs beyond the radius, and more time in Python
ROUNDING = 4  # epsilons of the largest coordinate, within which a distance counts as on a radius


class Tile(NamedTuple):
    """Each pair of a row and a column. Off the diagonal it stands for its transpose too."""

    rows: Tensor
    cols: Tensor
    diagonal: bool


class Tiling:
    """Tiles that hold every pair once, or with ``max_radius`` at least those that lie within it.

    Args:
        ends: the segments ``(d, 2, 3)`` of one graph.
        split: how many of them are the first of two sets, or ``None`` for one network.
        max_radius: the largest distance between midpoints that matters.
    """

    def __init__(self, ends: Tensor, split: int | None, max_radius: float | None) -> None:
        self.middles = ends.detach().mean(1)
        self.split, self.max_radius = split, max_radius
        self.reach = float(ends.detach().abs().max()) if len(ends) else 0.0

    def __iter__(self) -> Iterator[Tile]:
        count = len(self.middles)
        if not count or self.split in (0, count):
            return
        local = self.max_radius is not None and count > 2 * LEAF_SIZE
        for block, partners in self._near_strips() if local else self._all_strips():
            rows, others = (torch.from_numpy(x).to(self.middles.device) for x in (block, partners))
            if self.split is None:
                yield Tile(rows, rows, True)
            width = TILE_SIDE**2 // len(rows)
            for left in range(0, len(others), width):
                yield Tile(rows, others[left : left + width], False)

    def limit(self, radius: float) -> float:
        """``radius`` and a hair more, so that no rotation moves a lattice's pairs across it."""
        return radius + ROUNDING * torch.finfo(self.middles.dtype).eps * (self.reach + radius)

    def squared_distances(self, tile: Tile) -> Tensor:
        """Between midpoints. ``cdist`` would either cancel or be several times slower."""
        rows, cols = (self.middles[side].T.contiguous() for side in (tile.rows, tile.cols))
        squares = (rows[0, :, None] - cols[0]).square_()
        for axis in (1, 2):
            gaps = rows[axis, :, None] - cols[axis]
            squares.addcmul_(gaps, gaps)
        return squares

    def cut_off(self, lam: Tensor, squares: Tensor) -> Tensor:
        """A tile's Λ, with zeros beyond ``max_radius``."""
        return (
            lam if self.max_radius is None else lam * (squares <= self.limit(self.max_radius) ** 2)
        )

    def _all_strips(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        numbers = np.arange(len(self.middles))
        rows = numbers[: self.split]
        for top in with_progress(range(0, len(rows), TILE_SIDE), "Linking tiles"):
            bottom = top + TILE_SIDE
            yield rows[top:bottom], numbers[bottom if self.split is None else self.split :]

    def _near_strips(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each leaf of a KD-tree over the rows, with the columns near its bounding box."""
        assert self.max_radius is not None
        points, radius = (
            self.middles.cpu().double().numpy(),
            self.limit(self.limit(self.max_radius)),
        )
        tree = cKDTree(points[: self.split], LEAF_SIZE)
        columns = tree if self.split is None else cKDTree(points[self.split :], LEAF_SIZE // 8)
        waiting = np.ones(len(points), bool)
        for rows in with_progress(_leaves(tree), "Linking neighbours"):
            waiting[rows] = False  # their pairs with later leaves are taken now
            low, high = points[rows].min(0), points[rows].max(0)
            found = columns.query_ball_point(
                (low + high) / 2, (high - low).max() / 2 + radius, np.inf
            )
            near = np.array(found, np.int64) + (self.split or 0)
            near = near[waiting[near]]
            outside = points[near] - points[near].clip(low, high)
            yield rows, near[np.linalg.norm(outside, axis=1) <= radius]


def with_progress(items: Sequence[Item], description: str) -> Iterable[Item]:
    """``progress``, but without the cost of setting up a bar for each small graph."""
    return progress(items, description) if len(items) > 4 else items


def _leaves(tree: cKDTree) -> list[np.ndarray]:
    leaves, nodes = [], [tree.tree]
    while nodes:
        node = nodes.pop()
        if node.lesser is None:  # coincident points can overfill a leaf
            rows = node.indices.astype(np.int64)
            leaves += np.array_split(rows, -(-len(rows) // LEAF_SIZE))
        else:
            nodes += [node.greater, node.lesser]
    return leaves
