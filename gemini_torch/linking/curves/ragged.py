"""Sums of Λ over a ragged batch, and the pairs of curves that make such a batch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from gemini_torch.linking.autograd.dense import dense_matrix
from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.autograd.registration import is_transformed
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.boxes import Boxes
from gemini_torch.linking.devices import from_host, on_host
from gemini_torch.linking.pairs import Pairs, ranks_within, scatter_sum
from gemini_torch.support import progress

SEGMENTS_AT_ONCE = 2**19  # each pair of curves copies both, so pairs are taken in portions


def row_sums(pairs: Pairs) -> Tensor:
    """Compute Σ Λ and Σ |Λ| over the partners of each segment, giving ``(n, 2)``."""

    def run() -> tuple[Tensors, PullBack]:
        backend, ones = (
            backend_for(pairs.segments.device),
            pairs.segments.new_ones(len(pairs.segments), 1),
        )
        sums = torch.cat([backend.products(pairs, ones, absolute) for absolute in (False, True)], 1)

        def pull_back(grad: Tensor) -> Tensors:
            signed, sizes = grad.split(1, 1)
            x, y = torch.cat([sizes, signed, ones], 1), torch.cat([sizes, ones, signed], 1)
            return (backend.products_gradient(pairs, x, y),)

        return (sums,), pull_back

    return differentiable(run, lambda x: (_dense_row_sums(pairs.moved_to(x)),), pairs.segments)[0]


def curve_totals(pairs: Pairs) -> Tensor:
    """Compute the Gauss sum ``(graphs,)`` between the two curves of each graph."""

    def owners() -> Tensor:
        return from_host(pairs.graph_numbers(), pairs.segments.device)

    def run() -> tuple[Tensors, PullBack]:
        backend = backend_for(pairs.segments.device)

        def pull_back(grad: Tensor) -> Tensors:
            x = torch.stack([0 * grad, grad], 1)[owners()]
            return (backend.products_gradient(pairs, x, x.new_tensor([0, 1]).expand_as(x)),)

        return (backend.curve_sums(pairs, False),), pull_back

    def twin(segments: Tensor) -> Tensors:
        rows = _dense_row_sums(pairs.moved_to(segments))[:, 0]
        return (rows.new_zeros(len(pairs)).index_add(0, owners(), rows) / 2,)

    return differentiable(run, twin, pairs.segments)[0]


def _dense_row_sums(pairs: Pairs) -> Tensor:
    parts = []
    for group in pairs.by_size(0):
        lam = dense_matrix(*group.sets(pairs.segments), pairs.softening)
        both = torch.stack([lam, lam.abs()], -1)
        parts.append((group.rows, both.sum(2)))
        if pairs.splits is not None:
            parts.append((group.cols, both.sum(1)))
    return scatter_sum(0 * pairs.segments[:, 0, :2], parts)


class CurvePairs(NamedTuple):
    """Some pairs among curves. The second curve of each is at an image of the first one's box."""

    curves: Pairs  # each graph is one curve
    pairs: ndarray  # (k, 2)
    images: ndarray  # (k, 3)
    boxes: Boxes | None
    box_of_curve: ndarray

    def portions(self, function: Callable[[Pairs], Tensor]) -> Iterator[tuple[ndarray, Tensor]]:
        """Apply a function to some pairs at a time. Yield their segments' rows and its result."""
        sizes = np.diff(self.curves.offsets)[self.pairs]
        cuts = np.flatnonzero(np.diff(sizes.sum(1).cumsum() // SEGMENTS_AT_ONCE)) + 1
        portions = np.split(np.arange(len(sizes)), cuts)

        def apply(segments: Tensor, chosen: ndarray) -> Tensor:
            counts = sizes[chosen]
            copies = segments.index_select(0, from_host(self._rows(chosen), segments.device))
            if self.boxes is not None:
                images = np.stack([0 * self.images[chosen], self.images[chosen]], 1).reshape(-1, 3)
                box = self.box_of_curve[self.pairs[chosen].ravel()]
                at = (x.repeat(2 * counts.ravel(), 0) for x in (images, box))
                copies = self.boxes.placed(copies.view(-1, 3), *at).view(-1, 2, 3)
            return function(
                Pairs.of_sizes(copies, counts.sum(1), counts[:, 0], self.curves.softening)
            )

        for chosen in progress(portions, "Linking chains") if len(cuts) else portions:
            if len(cuts) and not is_transformed():  # the backward pass makes the copies again
                found = checkpoint(apply, self.curves.segments, chosen, use_reentrant=False)
            else:
                found = apply(self.curves.segments, chosen)
            yield self._rows(chosen), found

    def _rows(self, chosen: ndarray) -> ndarray:
        curves = self.pairs[chosen].ravel()
        sizes = np.diff(self.curves.offsets)[curves]
        return self.curves.offsets[curves].repeat(sizes) + ranks_within(sizes)


def meeting_spheres(
    curves: Pairs, closed: ndarray, boxes: Boxes | None, margin: float
) -> tuple[ndarray, ndarray]:
    """List the pairs and images of the curves whose bounding spheres about their centroids meet."""
    from gemini_torch.linking.curves.closed import meeting_pairs  # numba is slow to import

    if np.isinf(margin):
        pairs = np.stack(np.triu_indices(len(curves), 1), 1)
        return pairs, np.zeros((len(pairs), 3), np.int64)
    ends, starts = on_host(curves.segments.detach()).astype(np.float64), curves.offsets[:-1]
    last = ends[curves.offsets[1:] - 1, 1] * ~closed[:, None]
    centres = (np.add.reduceat(ends[:, 0], starts) + last) / (np.diff(curves.offsets) + ~closed)[
        :, None
    ]
    distances = np.linalg.norm(ends - centres[curves.graph_numbers(), None], axis=2).max(1)
    radii = np.maximum.reduceat(distances, starts) + margin / 2
    pairs, images = meeting_pairs(centres - radii[:, None], centres + radii[:, None], boxes)
    gaps = np.subtract(*centres[pairs.T[::-1]]) + (
        0 if boxes is None else boxes.offsets(images, pairs[:, 0])
    )
    kept = np.linalg.norm(gaps, axis=1) <= radii[pairs].sum(1)
    return pairs[kept], images[kept]
