"""The linked pairs among many curves, in open space or in a periodic box."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.backends.host import untraced
from gemini_torch.linking.boxes import Boxes
from gemini_torch.linking.checks import check_amount, check_float
from gemini_torch.linking.curves.ragged import CurvePairs, curve_totals, meeting_spheres
from gemini_torch.linking.devices import from_host, on_host
from gemini_torch.linking.pairs import Pairs, ranks_within


class ChainLinks(NamedTuple):
    """One row for each pair of chains and each image, sorted by the pair and then the image."""

    pairs: Tensor  # (k, 2) the numbers of the two chains; the first is never the higher
    images: Tensor  # (k, 3) the second chain is moved by images @ cell
    linking: Tensor  # (k,) NaN for two rings that touch


@untraced
def chain_links(
    chains: Any,
    closed: bool | Sequence[bool] | Tensor = True,
    cell: Tensor | None = None,
    *,
    pbc: Sequence[bool] | Tensor | None = None,
    margin: float = 0.0,
    softening: float = 0.0,
) -> ChainLinks:
    """List the linked pairs among many chains, in near-linear time.

    Two rings are listed if their linking number is not 0. That list is complete, and its values
    are exact whole numbers. Rings that touch have no linking number, and are listed with NaN.

    A pair with an open chain is listed if the bounding spheres of the two, about their centroids,
    meet. Its value is ``linking_number``, and has gradients in the points and the cell.

    Args:
        chains: ``(c, n, 3)``, a list of ``(n, 3)`` whose lengths may differ, or what
            ``find_chains`` returns for one network, which knows its own rings.
        closed: whether an edge joins the last point to the first, for all chains or for each.
        cell: a periodic box ``(3, 3)``, whose rows are the lattice vectors. A chain may then link
            several images of another, and its own. A chain that was wrapped into the box is
            made whole, if its steps are far shorter than the box.
        pbc: whether each of the three axes is periodic. By default all are.
        margin: a length. Open chains whose spheres are up to this far apart are listed too.
        softening: a length, as in ``linking_integral``. Rings are then treated as open chains are.

    >>> square = torch.tensor([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    >>> other = square[:, [0, 2, 1]] + torch.tensor([-4, 0, 0])
    >>> links = chain_links([square, other], cell=5 * torch.eye(3))
    >>> links.pairs.tolist(), links.images.tolist(), links.linking.tolist()
    ([[0, 1]], [[1, 0, 0]], [-1.0])
    """
    softening = check_amount("softening", softening)
    if margin != math.inf or cell is not None:
        margin = check_amount("margin", margin)
    points, sizes, rings, endless = _read_chains(chains, closed)
    boxes = _read_box(cell, pbc, points.device)
    host = on_host(points.detach()).astype(np.float64)
    if not np.isfinite(host).all():
        chain = np.searchsorted(sizes.cumsum(), np.isfinite(host).all(1).argmin(), "right")
        raise ValueError(f"chains must be finite, but chain {chain} has a point that is not")
    if boxes is not None and len(host) and not hasattr(chains, "endless"):
        images, endless = _unwrapped(host, sizes, rings, boxes)
        if images.any():
            host += boxes.offsets(images, images[:, 0])
            points = boxes.placed(points, images, images[:, 0])
    if endless.any():
        warnings.warn(
            f"chain {endless.argmax()} winds round the box, so it is endless and has no linking "
            f"number. Endless chains are left out, and there are {endless.sum():,}",
            stacklevel=3,
        )
    usable = (sizes > 1) & ~endless
    exact = np.flatnonzero(usable & rings) if not softening else np.empty(0, np.int64)
    pairs, images = np.empty((0, 2), np.int64), np.empty((0, 3), np.int64)
    linking = points[:0, 0]
    if len(exact):
        from gemini_torch.linking.curves.closed import closed_links  # numba is slow to import

        rows, offsets = _walk(sizes, exact, np.ones(len(exact), bool))
        pairs, images, numbers = closed_links(
            host.take(rows, 0), offsets, boxes, torch.finfo(points.dtype).eps
        )
        pairs = exact[pairs]
        linking = torch.cat([linking, from_host(numbers.astype(np.float32), points.device)])
    if len(exact) < usable.sum():
        chosen = np.flatnonzero(usable)
        found = _sphere_pairs(points, sizes, chosen, rings[chosen], boxes, margin, softening)
        pairs, images = (
            np.concatenate([pairs, chosen[found.pairs]]),
            np.concatenate([images, found.images]),
        )
        linking = torch.cat([linking, *(totals for _, totals in found.portions(curve_totals))])
    order = np.lexsort([*images.T[::-1], pairs[:, 0] * len(sizes) + pairs[:, 1]])
    listed, shifts, rows_in_order = (
        from_host(x, points.device) for x in (pairs[order], images[order], order)
    )
    return ChainLinks(listed, shifts, linking.index_select(0, rows_in_order))


def _read_chains(chains: Any, closed: Any) -> tuple[Tensor, ndarray, ndarray, ndarray]:
    """Give all points, and each chain's number of points, whether it is a ring, and if endless."""
    endless = None
    if hasattr(chains, "endless"):
        if len(chains.graph) and chains.graph[0] != chains.graph[-1]:
            raise ValueError("chains must be those of one network, and not of a batch")
        parts = chains.points() or chains.segments
        chains, closed, endless = parts, chains.closed, on_host(chains.endless)
    if isinstance(chains, list | tuple) and chains:
        if not all(isinstance(x, Tensor) and x.dim() == 2 and x.shape[1] == 3 for x in chains):
            for number, chain in enumerate(chains):
                check_float(f"chains[{number}]", chain, "n", 3, batched=False)
        if len({(chain.dtype, chain.device) for chain in chains}) > 1:
            raise TypeError("all chains must have the same dtype and device")
        points = check_float("chains", torch.cat(chains), "n", 3)
        sizes = np.array([chain.shape[0] for chain in chains], np.int64)
    else:
        chains = torch.empty(0, 0, 3) if isinstance(chains, list | tuple) else chains
        points = check_float("chains", chains, "c", "n", 3, batched=False).flatten(0, 1)
        sizes = np.full(len(chains), chains.shape[1])
    flags = np.asarray(on_host(closed) if isinstance(closed, Tensor) else closed)
    if flags.shape not in ((), sizes.shape) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"closed must be one truth value, or one for each of {len(sizes)} chains")
    rings = np.broadcast_to(flags.astype(bool), sizes.shape)
    return points, sizes, rings, np.zeros(len(sizes), bool) if endless is None else endless


def _read_box(cell: Tensor | None, pbc: Any, device: torch.device) -> Boxes | None:
    flags = (
        None if pbc is None else np.asarray(on_host(pbc) if isinstance(pbc, Tensor) else pbc, bool)
    )
    if cell is None:
        if flags is not None and flags.any():
            raise ValueError("pbc says that the box is periodic, but cell is missing")
        return None
    if (cell := check_float("cell", cell, 3, 3)).numel() != 9:
        raise ValueError(f"cell must be one box, of shape (3, 3), got {tuple(cell.shape)}")
    if flags is not None and flags.size not in (1, 3):
        raise ValueError(f"pbc must have one truth value for each of three axes, got {flags.size}")
    boxes = Boxes.of(
        cell.to(device).reshape(1, 3, 3), None if flags is None else flags.reshape(1, -1)
    )
    return boxes if boxes.periodic.any() else None


def _walk(sizes: ndarray, chosen: ndarray, rings: ndarray) -> tuple[ndarray, ndarray]:
    """Number the points of some chains, with a ring's first point again at its end."""
    counts, starts = sizes[chosen] + rings, (sizes.cumsum() - sizes)[chosen]
    rows, offsets = starts.repeat(counts) + ranks_within(counts), np.append(0, counts.cumsum())
    rows[offsets[1:][rings] - 1] = starts[rings]
    return rows, offsets


def _unwrapped(
    points: ndarray, sizes: ndarray, rings: ndarray, boxes: Boxes
) -> tuple[ndarray, ndarray]:
    """Find the image of each point at which its chain is whole, and the chains that are endless.

    A step is taken for a jump across the box only if its nearest image is as short as most steps
    are, and most are far shorter than the box.
    """
    filled = np.flatnonzero(sizes)
    lasts, firsts = sizes.cumsum()[filled] - 1, (sizes.cumsum() - sizes)[filled]
    following = np.arange(1, len(points) + 1)
    following[lasts] = firsts
    steps = points[following] - points
    shifts = boxes.nearest_images(steps, following)
    lengths = np.linalg.norm(steps + boxes.offsets(shifts, following), axis=1)
    usual, height = np.median(lengths), boxes.least_height[0]
    if usual >= height / 4 or 2 * shifts.any(1).sum() > len(shifts):
        return 0 * shifts, np.zeros(len(sizes), bool)
    shifts *= (lengths <= min(3 * usual, height / 4))[:, None]
    before = shifts.cumsum(0) - shifts
    before -= before[firsts].repeat(sizes[filled], 0)
    endless = np.zeros(len(sizes), bool)
    # The closing bond winds round the box if it is only short from another image.
    is_short = lengths[lasts] <= min(1.5 * usual, height / 4)
    endless[filled] = is_short & (before[lasts] + shifts[lasts]).any(1)
    return before, endless & rings


def _sphere_pairs(
    points: Tensor,
    sizes: ndarray,
    chosen: ndarray,
    rings: ndarray,
    boxes: Boxes | None,
    margin: float,
    softening: float,
) -> CurvePairs:
    """Find the pairs among the chosen chains whose value is a Gauss sum."""
    rows, offsets = _walk(sizes, chosen, rings)
    ends = np.delete(np.stack([rows[:-1], rows[1:]], 1), offsets[1:-1] - 1, 0)
    segments = points.index_select(0, from_host(ends.ravel(), points.device)).view(-1, 2, 3)
    curves = Pairs.of_sizes(segments, np.diff(offsets) - 1, None, softening)
    pairs, images = meeting_spheres(curves, rings, boxes, margin)
    kept = ~rings[pairs].all(1) | (softening > 0)
    return CurvePairs(curves, pairs[kept], images[kept], boxes, np.zeros(len(chosen), np.int64))
