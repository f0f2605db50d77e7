"""Periodic boxes. An image of a point is that point plus whole multiples of the cell's rows."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.devices import from_host, on_host, precise_dtype
from gemini_torch.linking.pairs import ranks_within

MAX_IMAGES = 2**27  # beyond this many, a length is far more likely in the wrong unit


class Boxes(NamedTuple):
    """One box for each graph. Searches use a reduced basis, whose cell is as compact as can be."""

    cell: Tensor  # (graphs, 3, 3) as given; the rows are the lattice vectors
    periodic: ndarray  # (graphs, 3)
    turn: ndarray  # (graphs, 3, 3) whole numbers; the reduced basis is turn @ cell
    inverse: ndarray  # (graphs, 3, 3) of the reduced basis, with zero columns for the open axes

    @classmethod
    def of(cls, cell: Tensor, pbc: ndarray | None = None) -> "Boxes":
        """Check cells ``(graphs, 3, 3)``. An axis whose vector is zero is open."""
        vectors = on_host(cell.detach()).astype(np.float64)
        if not np.isfinite(vectors).all():
            raise ValueError("cell must be finite")
        periodic = np.asarray(vectors.any(2) & (True if pbc is None else pbc))
        basis, turn = _reduced(vectors * periodic[..., None])
        if (flat := np.linalg.matrix_rank(basis, rtol=1e-7) < periodic.sum(1)).any():
            raise ValueError(
                f"the periodic vectors of cell must be independent, got {vectors[flat][0].tolist()}"
            )
        return cls(cell, periodic, turn, np.linalg.pinv(basis) * periodic[:, None])

    def of_graph(self, graph: int) -> "Boxes":
        own = slice(graph, graph + 1)
        return Boxes(self.cell[own], self.periodic[own], self.turn[own], self.inverse[own])

    @property
    def least_height(self) -> ndarray:
        """The least distance ``(graphs,)`` between two opposite walls; infinite without walls."""
        with np.errstate(divide="ignore"):
            return 1 / np.linalg.norm(self.inverse, axis=1).max(1)

    def fractions(self, points: ndarray, graph: ndarray) -> ndarray:
        """Give points ``(n, 3)`` as multiples of the reduced basis, with 0 along open axes."""
        return _times(points, self.inverse, graph)

    def in_given_basis(self, steps: ndarray, graph: ndarray) -> ndarray:
        """Turn whole steps along the reduced basis into steps along the cell's own rows."""
        return _times(steps, self.turn, graph).astype(np.int64)

    def offsets(self, images: ndarray, graph: ndarray) -> ndarray:
        """Compute images · cell on the host."""
        return _times(images, on_host(self.cell.detach()).astype(np.float64), graph)

    def nearest_images(self, vectors: ndarray, graph: ndarray) -> ndarray:
        """Find the image that makes each vector short. It is the nearest below half a height."""
        return self.in_given_basis(-np.rint(self.fractions(vectors, graph)), graph)

    def placed(self, points: Tensor, images: ndarray, graph: ndarray) -> Tensor:
        """Move points ``(n, 3)`` to their images, with gradients in both them and the cell.

        Two copies of one point at one image come out equal to the last bit.
        """
        dtype, device = precise_dtype(points.device), points.device
        # The points run along the last axis, which is several times quicker than the first.
        cell = self.cell.to(dtype).permute(1, 2, 0)
        cell = cell if len(self.cell) == 1 else cell.index_select(2, from_host(graph, device))
        steps = from_host(images.T.astype(np.float32, order="C"), device).to(dtype)
        moves = steps[0] * cell[0] + steps[1] * cell[1] + steps[2] * cell[2]
        return (points + moves.T).to(points.dtype).contiguous()


def steps_within(least: ndarray, most: ndarray) -> tuple[ndarray, ndarray]:
    """List the whole vectors between each item's bounds ``(n, 3)``, as items and vectors."""
    first = np.ceil(least)
    counts = (np.floor(most) - first + 1).clip(0)
    if (total := counts.prod(1).sum()) > MAX_IMAGES:
        raise ValueError(
            f"this needs {total:.3g} periodic images: check that the positions, the cell and any "
            "radius are in the same unit"
        )
    counts = counts.astype(np.int64)
    sizes = counts[:, 0] * counts[:, 1] * counts[:, 2]
    item, rank = np.arange(len(sizes)).repeat(sizes), ranks_within(sizes)
    steps = first.astype(np.int64).take(item, 0)
    for axis in range(3):
        rank, step = np.divmod(rank, counts[:, axis].take(item))
        steps[:, axis] += step
    return item, steps


def is_positive(images: ndarray) -> ndarray:
    """Tell n from −n: whether the first entry that is not zero is positive."""
    return np.sign(images) @ np.array([4, 2, 1]) > 0


def _times(rows: ndarray, matrices: ndarray, graph: ndarray) -> ndarray:
    if len(matrices) == 1:
        return rows @ matrices[0].astype(np.float64)
    return np.einsum("ni,nij->nj", rows, matrices[graph])


def _reduced(basis: ndarray) -> tuple[ndarray, ndarray]:
    """Shorten each vector by whole multiples of the others, until none gets shorter."""
    turn = np.tile(np.eye(3, dtype=np.int64), (len(basis), 1, 1))
    for _ in range(100):
        is_done = True
        for i, j in itertools.permutations(range(3), 2):
            ratio = (basis[:, i] * basis[:, j]).sum(1) / np.square(basis[:, j]).sum(1).clip(1e-300)
            if (times := np.where(abs(ratio) > 0.501, np.rint(ratio), 0)[:, None]).any():
                basis[:, i] -= times * basis[:, j]
                turn[:, i] -= times.astype(np.int64) * turn[:, j]
                is_done = False
        if is_done:
            break
    return basis, turn
