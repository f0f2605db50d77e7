"""The pairs within a radius, as smaller batches that hold all of them and few others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.pairs import Pairs, ranks_within
from gemini_torch.support import progress

WHOLE_SIZE = 2048  # smaller graphs are not worth a tree
LEAF_SIZE = 128  # smaller leaves waste fewer pairs beyond the radius, and copy more segments
LEAVES_AT_ONCE = 64


class Part(NamedTuple):
    """Copies of some segments, arranged as a batch. Each segment is ``settled`` in one part."""

    pairs: Pairs
    source: Tensor  # the number of each copy's segment in the whole
    graphs: ndarray  # the graph of the whole that each graph here is from
    settled: Tensor  # the copies that meet all their near partners here


def near_parts(pairs: Pairs, radii: ndarray) -> Iterator[Part]:
    """Parts in which each segment meets all partners within its graph's radius, by midpoints."""
    sizes, blocks = np.diff(pairs.offsets), pairs.blocks()
    small = np.flatnonzero(sizes <= WHOLE_SIZE)
    source = pairs.offsets[small].repeat(sizes[small]) + ranks_within(sizes[small])
    firsts = None if pairs.splits is None else (pairs.splits - pairs.offsets[:-1])[small]
    yield _part(pairs, source, sizes[small], firsts, small, np.arange(len(source)))

    ends = pairs.segments.detach().cpu().double().numpy()
    middles = (ends[:, 0] + ends[:, 1]) / 2
    for graph in np.flatnonzero((sizes > WHOLE_SIZE) & pairs.shapes().all(1)):
        rows, cols = (np.arange(*side) for side in blocks[graph].reshape(2, 2))
        one_way = pairs.splits is None or pairs.rows_only
        for own, others in [(rows, cols)] if one_way else [(rows, cols), (cols, rows)]:
            points = middles[own[0] : own[-1] + 1], middles[others[0] : others[-1] + 1]
            for leaves, near in _neighbourhoods(*points, radii[graph]):
                firsts = np.array([len(leaf) for leaf in leaves])
                counts = firsts + [len(found) for found in near]
                both = zip(leaves, near, strict=True)
                source = np.concatenate([x for one, two in both for x in (own[one], others[two])])
                settled = (counts.cumsum() - counts).repeat(firsts) + ranks_within(firsts)
                yield _part(pairs, source, counts, firsts, np.full(len(leaves), graph), settled)


def _part(
    whole: Pairs,
    source: ndarray,
    sizes: ndarray,
    firsts: ndarray | None,
    graphs: ndarray,
    settled: ndarray,
) -> Part:
    index, own = (torch.from_numpy(x).to(whole.segments.device) for x in (source, settled))
    segments = whole.segments.index_select(0, index)
    return Part(Pairs.of_sizes(segments, sizes, firsts, whole.softening), index, graphs, own)


def _neighbourhoods(
    points: ndarray, others: ndarray, radius: float
) -> Iterator[tuple[list[ndarray], list[ndarray]]]:
    """Some leaves of a k-d tree over ``points``, each with the ``others`` near its bounding box."""
    from scipy.spatial import cKDTree

    tree, leaves, nodes = (
        cKDTree(others, balanced_tree=False),
        [],
        [cKDTree(points, LEAF_SIZE).tree],
    )
    while nodes:
        node = nodes.pop()
        if node.lesser is None:  # coincident points can overfill a leaf
            leaves += np.array_split(node.indices, -(-node.children // LEAF_SIZE))
        else:
            nodes += [node.greater, node.lesser]

    columns = others.T.copy()

    def near(leaf: ndarray) -> ndarray:
        low, high = points[leaf].min(0), points[leaf].max(0)
        reach = np.linalg.norm(high - low) / 2 + radius
        found = np.array(tree.query_ball_point((low + high) / 2, reach, return_sorted=False), int)
        outside = columns.take(found, 1)
        outside -= outside.clip(low[:, None], high[:, None])
        return found[np.square(outside).sum(0) <= radius**2]

    for first in progress(range(0, len(leaves), LEAVES_AT_ONCE), "Linking neighbours"):
        some = leaves[first : first + LEAVES_AT_ONCE]
        yield some, [near(leaf) for leaf in some]
