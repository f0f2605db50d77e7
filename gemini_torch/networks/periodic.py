"""Read a graph's periodic box, and the shifts of its edges, under the names that libraries use.

An edge (i, j) with the whole-number shift S runs from pos[i] to pos[j] + S · cell.
"""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from scipy.sparse import coo_array, csgraph
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking.boxes import Boxes
from gemini_torch.linking.devices import from_host, on_host

# The names of S, or of −S: ours and e3nn's, NequIP's, MACE's and fairchem's.
SHIFT_SIGNS = {"edge_shift": 1, "edge_cell_shift": 1, "unit_shifts": 1, "cell_offsets": -1}
LONGEST_BOND = 0.48  # of the least height; near half of it, a bond's nearest image is a guess
_BOX_NAMES = {"cell", "lattice", "pbc"}


def has_box(given: Mapping[str, Any]) -> bool:
    """Whether a graph's attributes set any of ``pbc``, or without that have a cell."""
    if not any(name in given for name in _BOX_NAMES):
        return False
    flags, cell = _flags(given), _cell(given)
    if cell is None:
        return flags is not None and bool(flags.any())
    return bool(cell.any()) and (flags is None or bool(flags.any()))


def warn_if_periodic(data: Any, by: str | None = None) -> None:
    """Warn that a result ignores the box of a ``Data`` or a ``HeteroData``, if it has one.

    ``by`` names what ignores it. The default is a sum over all pairs, which has local substitutes.
    """
    if not any(map(has_box, data.stores)):
        return
    harm = "an edge across the box is taken straight through it, and images are left out"
    warnings.warn(
        f"periodic boxes are ignored by {by}: {harm}. Unwrap the molecules and delete the cell "
        "to treat them as lying in open space"
        if by
        else f"periodic boxes are ignored by sums over all pairs, which have no meaning in one: "
        f"{harm}. In a box, use LinkingFeatures(max_radius=..., local_unbalance=True), "
        "ChainLinking or chain_links. On the command line, read the results of --max-radius",
        stacklevel=2,
    )


def read_boxes(given: Mapping[str, Any], graphs: int, device: torch.device) -> Boxes | None:
    """Read one box for each graph from a graph's or a batch's attributes, if they have any."""
    if not has_box(given):
        return None
    cell, flags = _cell(given), _flags(given)
    if cell is None:
        raise ValueError("data.pbc says that the box is periodic, but data.cell is missing")
    if cell.shape[-2:] not in ((3, 3), (3 * graphs, 3)) or cell.numel() not in (9, 9 * graphs):
        raise ValueError(
            f"data.cell must hold three lattice vectors as rows for each of {graphs} graphs, in "
            f"the shape ({graphs}, 3, 3), got {tuple(cell.shape)}. For a rectangular box, use "
            "torch.diag(lengths)[None]"
        )
    if flags is not None:
        if flags.size not in (1, 3, 3 * graphs) and flags.shape != (graphs,):
            raise ValueError(f"data.pbc must have shape ({graphs}, 3), got {flags.shape}")
        flags = np.broadcast_to(
            flags.reshape(-1, 3 if flags.size in (3, 3 * graphs) else 1), (graphs, 3)
        )
    return Boxes.of(cell.to(device).reshape(-1, 3, 3).expand(graphs, 3, 3), flags)


def box_arguments(data: Data) -> dict[str, Any]:
    """Give the ``cell`` and ``pbc`` of one network as ``chain_links`` takes them, if it has any."""
    boxes = read_boxes(data.to_dict(), 1, torch.device("cpu"))
    return {} if boxes is None else {"cell": boxes.cell.detach().double(), "pbc": boxes.periodic}


def read_shifts(
    given: Mapping[str, Any],
    bonds: str | None,
    pos: Tensor,
    index: ndarray,
    graph: ndarray,
    boxes: Boxes,
) -> ndarray:
    """Read the shifts ``(m, 3)`` of the edges ``index``, or else take their nearest images.

    Those of ``bonds="bond_index"`` are in ``bond_shift``. ``graph`` is the graph of each edge.
    """
    signs = SHIFT_SIGNS if bonds is None else {bonds.removesuffix("index") + "shift": 1}
    name = next((name for name in signs if name in given), None)
    if name is None and bonds is None and "shifts" in given:  # MACE's, which are Cartesian
        moves = _rows(given, "shifts", index)
        shifts = -boxes.nearest_images(moves, graph)
        if (
            abs(boxes.offsets(shifts, graph) - moves).sum(1) > 1e-3 * boxes.least_height[graph]
        ).any():
            raise ValueError("data.shifts must be whole multiples of the rows of data.cell")
        return shifts
    if name is None:
        return nearest_shifts(on_host(pos.detach()), index, graph, boxes)
    shifts = signs[name] * _rows(given, name, index)
    if (shifts != shifts.round()).any():
        raise ValueError(f"data.{name} must hold whole numbers of cells")
    if (shifts * ~boxes.periodic[graph]).any():
        raise ValueError(f"data.{name} shifts an edge along an axis that is not periodic")
    shifts = shifts.astype(np.int64)
    _refuse_copied_shifts(name, shifts, index)
    return shifts


def nearest_shifts(pos: ndarray, index: ndarray, graph: ndarray, boxes: Boxes) -> ndarray:
    """Give each edge the shift that makes it shortest, and refuse one for which that is a guess."""
    vectors = pos[index[1]].astype(np.float64) - pos[index[0]]
    shifts = boxes.nearest_images(vectors, graph)
    # Along an open axis an edge may be as long as it likes.
    across = abs(boxes.fractions(vectors + boxes.offsets(shifts, graph), graph)).max(1, initial=0)
    lengths = np.linalg.norm(vectors + boxes.offsets(shifts, graph), axis=1)
    is_closed = boxes.periodic[graph].all(1)
    share = np.where(is_closed, lengths / boxes.least_height[graph], across)
    if len(share) and share[edge := int(share.argmax())] > LONGEST_BOND:
        raise ValueError(
            f"edge {edge} is {lengths[edge]:.4g} long, and the box is only "
            f"{boxes.least_height[graph[edge]]:.4g} high, so it is unclear which image the edge "
            "leads to: give edge_shift, or check that the edges are the bonds of these positions"
        )
    return shifts


def made_whole(data: Data) -> Data:
    """Move the nodes of one network to the images at which its molecules are in one piece.

    Only edges that wind round the box keep a shift. A network without a box is returned as it is.
    """
    given, index = data.to_dict(), on_host(data.edge_index)
    if (boxes := read_boxes(given, 1, data.pos.device)) is None:
        return data
    shifts = read_shifts(given, None, data.pos, index, np.zeros_like(index[0]), boxes)
    images = whole_images(index, shifts, len(data.pos))
    whole = copy.copy(data)
    for name in (*SHIFT_SIGNS, "shifts"):
        whole.pop(name, None)
    whole.pos = boxes.placed(data.pos, images, np.zeros(len(images), np.int64))
    whole.edge_shift = from_host(shifts + images[index[0]] - images[index[1]], data.pos.device)
    return whole


def whole_images(index: ndarray, shifts: ndarray, nodes: int) -> ndarray:
    """Find an image for each node, so that the edges of a spanning forest need no shift."""
    graph = coo_array((np.ones(index.shape[1]), tuple(index)), shape=(nodes, nodes)).tocsr()
    roots = np.unique(csgraph.connected_components(graph, False)[1], return_index=True)[1]
    parent = csgraph.dijkstra(graph, False, roots, True, True, min_only=True)[1]
    images = np.zeros((nodes, 3), np.int64)
    for (source, target), sign in (index, 1), (index[::-1], -1):
        is_branch = parent[target] == source
        images[target[is_branch]] = sign * shifts[is_branch]
    parent[roots] = roots
    while (parent[parent] != parent).any():  # each round doubles the way that is summed
        images, parent = images + images[parent], parent[parent]
    return images


def _cell(given: Mapping[str, Any]) -> Tensor | None:
    """Find the cell, and pass over an attribute of that name that is plainly something else."""
    for name in "cell", "lattice":
        cell = given.get(name)
        if not isinstance(cell, Tensor):
            cell = np.asarray(cell)
            cell = torch.from_numpy(cell.copy()) if cell.dtype.kind in "fi" else None
        if cell is not None and cell.shape[-1:] in ((3,), (6,), (9,)):
            return cell
    return None


def _flags(given: Mapping[str, Any]) -> ndarray | None:
    flags = given.get("pbc")
    if flags is None:
        return None
    return np.asarray(on_host(flags) if isinstance(flags, Tensor) else flags, bool)


def _rows(given: Mapping[str, Any], name: str, index: ndarray) -> ndarray:
    values = given[name]
    if not isinstance(values, Tensor) or values.shape != (index.shape[1], 3):
        found = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
        raise ValueError(
            f"data.{name} must be a tensor of shape ({index.shape[1]}, 3), got {found}"
        )
    return on_host(values.detach())


def _refuse_copied_shifts(name: str, shifts: ndarray, index: ndarray) -> None:
    """Refuse a graph whose every shifted edge has a reversed copy with the same shift."""
    moved = np.flatnonzero(shifts.any(1) & (index[0] != index[1]))
    ends, steps = index[:, moved], shifts[moved].T
    if not len(moved) or ends[0].sum() != ends[1].sum():
        return

    def ordered(*parts: ndarray) -> ndarray:
        return np.unique(np.concatenate(parts), axis=1)

    stored = ordered(ends, steps)
    is_copied = np.array_equal(stored, ordered(ends[::-1], steps))
    if is_copied and not np.array_equal(stored, ordered(ends[::-1], -steps)):
        raise ValueError(
            f"data.{name} has the same shift for both directions of each edge, as ToUndirected "
            "leaves it, but the reversed edge needs the negated shift: apply this transform "
            "before ToUndirected"
        )
