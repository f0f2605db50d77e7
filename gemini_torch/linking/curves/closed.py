"""Find the pairs of curves that may link, and the exact linking numbers of the closed ones.

All of this runs on the host, in float64.
"""

from functools import partial

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from gemini_torch.linking.backends.cpu import crossing_kernels as kernels
from gemini_torch.linking.backends.cpu.threads import run_parts, thread_count
from gemini_torch.linking.boxes import Boxes, is_positive, steps_within

# Directions of view that no lattice favours. A pair needs another only if one is degenerate.
VIEWS = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(8, 3))).as_matrix()
PAIR_COST = 200  # a pair of curves takes at least as long as this many pairs of edges


def meeting_pairs(low: ndarray, high: ndarray, boxes: Boxes | None) -> tuple[ndarray, ndarray]:
    """List the pairs ``(k, 2)`` of bounding boxes ``(c, 3)`` that meet, and the second one's image.

    The first of a pair is the lower. A box may meet its own image, and of ±n one is listed.
    """
    count = len(low)
    asker, home = np.arange(count), np.zeros((count, 3), np.int64)
    images, asked_low, asked_high = home, low, high
    if boxes is not None:
        middles = boxes.fractions((low + high) / 2, asker)
        reach, home = (high - low) / 2 @ abs(boxes.inverse[0]) * 1.001, -np.floor(middles)
        least, most = (middles + home - reach).min(0), (middles + home + reach).max(0)
        asker, steps = steps_within(least - reach - middles, most + reach - middles)
        images, home = boxes.in_given_basis(steps, asker), boxes.in_given_basis(home, asker)
        asked_low, asked_high = (x[asker] + boxes.offsets(images, asker) for x in (low, high))
        low, high = (x + boxes.offsets(home, asker) for x in (low, high))
    centre, scale = _frame(low, high)
    order = KDTree((low + high) / 2, 16, balanced_tree=False).indices.astype(np.int64)
    low, high, asked_low, asked_high = (
        (x - centre) * scale for x in (low, high, asked_low, asked_high)
    )
    forest = kernels.grow_forest(low[order], high[order], np.zeros(1, np.int64), np.array([count]))
    search = partial(kernels.meeting_boxes, forest, order, asked_low, asked_high, asker)
    scratch, found = np.empty(kernels.STACK + count, np.int64), np.empty((16 * count, 2), np.int64)
    if (total := search(scratch, found)) > len(found):
        search(scratch, found := np.empty((total, 2), np.int64))
    first, asked = found[:total].T
    second, images = asker[asked], images.take(asked, 0) - home.take(first, 0)
    kept = np.flatnonzero(
        first < second if boxes is None else (first < second) | is_positive(images)
    )
    return np.stack([first[kept], second[kept]], 1), images.take(kept, 0)


def closed_links(
    points: ndarray, offsets: ndarray, boxes: Boxes | None, epsilon: float
) -> tuple[ndarray, ndarray, ndarray]:
    """List the pairs, images and linking numbers of the closed curves that link or touch.

    Args:
        points: all curves, one after another. Each repeats its first point at its end.
        offsets: where each curve starts, and the number of points.
        boxes: one periodic box, or ``None``.
        epsilon: how finely the points were rounded. Curves within that of each other get NaN.
    """
    starts, sizes = offsets[:-1], np.diff(offsets) - 1
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    blur = 2 * epsilon + 64 * np.finfo(np.float64).eps
    near = blur * np.maximum(abs(low), abs(high)).max(1)
    pairs, images = meeting_pairs(low - near[:, None], high + near[:, None], boxes)
    moves = np.zeros(images.shape) if boxes is None else boxes.offsets(images, pairs[:, 0])
    centre, scale = _frame(low, high)
    touching = np.maximum(near[pairs[:, 0]], near[pairs[:, 1]]) + blur * (abs(moves) @ np.ones(3))
    touching = (touching + 64 * np.finfo(np.float64).eps * abs(centre).max()) * scale
    numbers, todo = np.empty(len(pairs)), np.arange(len(pairs))
    for view in VIEWS * scale:
        if not len(todo):
            break
        turned = (points - centre) @ view
        forest = kernels.grow_forest(turned[:-1], turned[1:], starts, sizes)
        found, threads = np.empty(len(todo)), thread_count(PAIR_COST * len(todo), len(todo))
        arrays = pairs.take(todo, 0), moves.take(todo, 0) @ view, touching[todo], found
        shares = zip(*(np.array_split(array, threads) for array in arrays), strict=True)
        scratch = np.empty((threads, 2, kernels.STACK + sizes.max()), np.int64)
        work = kernels.linking_numbers
        run_parts(
            [
                partial(work, *share, turned, forest, own)
                for share, own in zip(shares, scratch, strict=True)
            ]
        )
        numbers[todo], todo = found, todo[found == kernels.UNCLEAR]
    numbers[todo] = np.nan  # only curves that all but touch are degenerate in every view
    linked = np.flatnonzero(numbers)
    return pairs[linked], images[linked], numbers[linked]


def _frame(low: ndarray, high: ndarray) -> tuple[ndarray, float]:
    """Give the centre of some boxes, and the power of two that brings their extent near 1."""
    least, most = low.min(0), high.max(0)
    return least / 2 + most / 2, 2.0 ** -float(np.frexp(max((most - least).max(), 1e-300))[1])
