"""A grid of boxes over a network, and the edges of each, found in one sort."""

import math
from collections.abc import Sequence

import numpy as np

MAX_BOXES = 10**7


class Tiling:
    """The zones of a network: the boxes that hold an end of an edge, numbered in the grid's order.

    Attributes:
        faces: for each axis, the coordinates of the walls between the boxes.
        cells: each zone's place in the grid, ``(zones, 3)``.
        boxes: each zone's lower and upper corner, ``(zones, 2, 3)``.
        node_zone: each node's zone, or −1 if it has no edge and lies in none.
        edge_counts: the number of edges of each zone. An edge through a wall is in two.
    """

    def __init__(self, pos: np.ndarray, edge_index: np.ndarray, size: Sequence[float]) -> None:
        extent = np.ptp(pos, axis=0)
        if math.prod(extent / size + 1) > MAX_BOXES:
            raise ValueError(
                f"zones of {by(size)} cut a network of {by(extent)} into over {MAX_BOXES:,} boxes: "
                "give the zone size in the units of the network"
            )
        self.faces = [_faces(axis, width) for axis, width in zip(pos.T, size, strict=True)]
        self.shape = tuple(len(faces) - 1 for faces in self.faces)
        box = np.zeros(len(pos), np.int64)
        for axis, faces in zip(pos.T, self.faces, strict=True):
            box = box * (len(faces) - 1) + faces.searchsorted(axis) - 1
        used = np.zeros(math.prod(self.shape), bool)
        used[box[edge_index]] = True
        self.node_zone = np.where(used, used.cumsum() - 1, -1)[box]
        self.cells = np.argwhere(used.reshape(self.shape))
        walls = zip(self.faces, self.cells.T, strict=True)
        self.boxes = np.stack([faces[cell[:, None] + (0, 1)] for faces, cell in walls], 2)

        source, target = self.node_zone[edge_index]
        count, across = len(source), np.flatnonzero(source != target)
        keys = np.concatenate([source * count + np.arange(count), target[across] * count + across])
        keys.sort()
        self._starts = keys.searchsorted(np.arange(len(self) + 1) * count)
        self._edges = keys % count
        self.edge_counts = np.diff(self._starts)

    def __len__(self) -> int:
        return len(self.cells)

    def edges(self, zone: int) -> np.ndarray:
        """List a zone's edges in the network's order, as ``box_zone`` does."""
        return self._edges[self._starts[zone] : self._starts[zone + 1]]

    def count_edges(self, mask: np.ndarray) -> np.ndarray:
        return np.add.reduceat(mask[self._edges], self._starts[:-1], dtype=np.int64)

    def count_nodes(self) -> np.ndarray:
        return np.bincount(self.node_zone + 1)[1:]

    def commonest(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each zone's commonest node label, the lowest on a tie or −1 for none, and its count."""
        known = (labels >= 0) & (self.node_zone >= 0)
        base = max(1, int(labels.max()) + 1)
        keys, counts = np.unique(self.node_zone[known] * base + labels[known], return_counts=True)
        ranked = np.argsort(-counts, kind="stable")
        zones, first = np.unique(keys[ranked] // base, return_index=True)
        label, count = np.full(len(self), -1), np.zeros(len(self), np.int64)
        label[zones], count[zones] = keys[ranked[first]] % base, counts[ranked[first]]
        return label, count


def by(sizes: Sequence[float] | np.ndarray) -> str:
    return " × ".join(f"{size:.4g}" for size in sizes)


def _faces(coordinates: np.ndarray, width: float) -> np.ndarray:
    """Walls centred on the nodes, so that the outermost boxes are about half filled or more.

    A zone holds only the nodes strictly inside it, and voxel coordinates often fall on round
    numbers. So the walls shift a little until no node lies on one.
    """
    low, high = coordinates.min(), coordinates.max()
    start = (low + high - width * ((high - low) // width + 1)) / 2
    unit = 2.0 ** math.floor(math.log2(width / 64))  # keeps the coordinates short to write
    for halvings in range(40):
        origin = unit * (math.ceil(start / unit) - 0.5**halvings)
        faces = origin + width * np.arange((high - origin) // width + 2)
        if faces[0] < low and high < faces[-1] and not np.isin(coordinates, faces).any():
            return faces
    raise ValueError(f"a zone size of {width:g} is lost in the rounding of coordinates of {high:g}")
