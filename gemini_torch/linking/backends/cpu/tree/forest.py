"""The trees of one network or two, and for each node the nodes that it meets.

The leaves and nodes of two networks are numbered through, so that Λ is always one symmetric
matrix: itself, or [[0, Λ], [Λᵀ, 0]]. Every kernel then sums over the partners of the leaves that it
is given, and writes to those leaves alone. So results do not depend on the number of threads.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import FIELDS, common_scale, pack_one
from gemini_torch.linking.backends.cpu.simd.runtime import kernel
from gemini_torch.linking.backends.cpu.threads import run_parts
from gemini_torch.linking.backends.cpu.tree import partition
from gemini_torch.linking.backends.cpu.tree.meeting import Rule
from gemini_torch.linking.backends.cpu.workspace import aligned
from gemini_torch.support import progress

LEAVES_PER_ROUND = 2**13  # Python regains control this often, for progress and Ctrl-C


class Forest(NamedTuple):
    """Segments in the order of the leaves, and the nodes above them. A slot is a leaf's lane."""

    packed: ndarray  # (leaves, FIELDS, LANES); spare slots hold segments of no length
    edges: ndarray  # (leaves, LANES): the number of each slot's edge within its set, or −1
    spans: ndarray  # (nodes, 2): the range of leaves
    depths: ndarray  # (nodes,)
    centres: ndarray  # (nodes, 3)
    radii: ndarray  # (nodes,)
    second_root: int  # 0 for one network
    scale: float  # from the caller's units to those above
    rule: Rule  # for far pairs, in the units above


class Partners(NamedTuple):
    """``near[near_starts[leaf]:near_starts[leaf + 1]]`` is a leaf's list, and likewise ``far``."""

    near_pairs: ndarray  # (2 · pairs,): leaves
    near_starts: ndarray
    near: ndarray  # places in `near_pairs`: the leaf itself is there, and its partner at place ^ 1
    far_starts: ndarray
    far: ndarray  # nodes


def plant(
    sets: Sequence[ndarray], usable: Sequence[ndarray], softening: float, short: float
) -> Forest:
    """A tree for each of one or two sets of segments, over some that are finite and have length."""
    scale = min(_scale(segments, softening) for segments in sets)
    trees: dict[int, tuple[ndarray, ndarray]] = {}

    def grow(side: int) -> None:
        trees[side] = _sorted_tree(sets[side], np.flatnonzero(usable[side]), scale)

    run_tasks([partial(grow, side) for side in range(len(sets))])
    edges, nodes = (np.concatenate([trees[side][k] for side in sorted(trees)]) for k in (0, 1))
    second_root, second_leaf = len(trees[0][1]) % len(nodes), len(trees[0][0]) % len(edges)
    nodes[second_root:, :2] += second_leaf
    packed = aligned((len(edges), FIELDS, LANES), sets[0].dtype)
    for segments, blocks, side in zip(sets, (packed, packed[second_leaf:]), (0, 1), strict=False):
        _pack_leaves(segments, trees[side][0], scale, blocks, np.empty((2, 3), packed.dtype))
    spans, depths = nodes[:, :2].copy(), nodes[:, 2].copy()
    centres, radii = np.empty((len(nodes), 3), packed.dtype), np.empty(len(nodes))
    partition.enclose(packed, spans, centres, radii)
    rule = Rule(softening * scale, softening * scale if softening else None, short)
    return Forest(packed, edges, spans, depths, centres, radii, second_root, scale, rule)


def find_partners(forest: Forest, opening: float, limit: int) -> Partners | None:
    """Far means hypot(radii) < opening · distance. ``None`` if that takes over ``limit`` pairs."""
    stack = np.empty((4 * int(forest.depths.max()) + 4, 2), np.int32)
    balls = forest.spans, forest.centres, forest.radii
    walk = partial(partition.pair_up, *balls, forest.second_root, opening, limit)
    counts = walk(stack[:0], stack[:0], stack)
    if sum(counts) > limit:
        return None
    near, far = (np.empty((count, 2), np.int32) for count in counts)
    walk(near, far, stack)
    far_starts, places = _lists(far.ravel(), len(forest.spans))
    places ^= 1
    near_lists = _lists(near.ravel(), len(forest.packed))
    return Partners(near.ravel(), *near_lists, far_starts, far.ravel()[places])


def roots(forest: Forest) -> list[int]:
    return sorted({0, forest.second_root})


def to_slots(forest: Forest, values: Sequence[ndarray | None]) -> ndarray:
    """Each set's ``(edges, k)`` as ``(leaves, k, LANES)``. A set without values is left blank."""
    width = next(side.shape[1] for side in values if side is not None)
    slots = aligned((len(forest.edges), width, LANES), forest.packed.dtype)
    for root, side in zip(roots(forest), values, strict=True):
        if side is not None:
            work = partial(_gather, forest.edges, np.ascontiguousarray(side, slots.dtype), slots)
            over_leaves(range(*forest.spans[root]), 4096, work)
    return slots


def from_slots(forest: Forest, slots: ndarray, root: int, count: int) -> ndarray:
    """The values of one tree's ``count`` edges, with zeros for those that are in no leaf."""
    values = np.zeros((count, slots.shape[1]), slots.dtype)
    over_leaves(range(*forest.spans[root]), 4096, partial(_scatter, forest.edges, slots, values))
    return values


def over_leaves(
    leaves: range, step: int, work: Callable[[int, int], None], description: str | None = None
) -> None:
    """Call ``work(first, stop)`` for each ``step`` of the ``leaves``, on all threads."""
    tasks = [partial(work, first, min(first + step, leaves.stop)) for first in leaves[::step]]
    size = max(LEAVES_PER_ROUND // step, 16 * torch.get_num_threads())
    rounds = range(0, len(tasks), size)
    for start in progress(rounds, description) if description and len(rounds) > 1 else rounds:
        run_tasks(tasks[start : start + size])


def run_tasks(tasks: Sequence[Callable[[], None]]) -> None:
    """Each of torch's threads takes the next task when it is free."""
    waiting = iter(tasks)

    def take_tasks() -> None:
        for task in waiting:
            task()

    run_parts([take_tasks] * min(len(tasks), torch.get_num_threads()))


def _sorted_tree(segments: ndarray, chosen: ndarray, scale: float) -> tuple[ndarray, ndarray]:
    """The edges of each leaf, and each node's first leaf, stop and depth."""
    order, keys = chosen.astype(np.int32), np.empty((len(chosen), partition.KEYS))
    _write_keys(segments, order, scale, keys)
    nodes, stack = np.empty((2, 2 * len(order), 3), np.int32)  # mostly untouched, and so free
    nodes = nodes[: partition.split(keys, order, nodes, stack)].copy()
    leaves = nodes[nodes[:, 1] - nodes[:, 0] <= LANES]
    edges = np.full((len(leaves), LANES), -1, np.int32)
    edges[np.arange(LANES) < leaves[:, 1:2] - leaves[:, :1]] = order
    nodes[:, :2] = np.searchsorted(leaves[:, 0], nodes[:, :2])
    return edges, nodes


def _lists(members: ndarray, count: int) -> tuple[ndarray, ndarray]:
    starts, places = np.zeros(count + 1, np.int64), np.empty(len(members), np.int32)
    partition.list_by_member(members, starts, places)
    return starts, places[: starts[-1]]


@kernel
def _scale(segments: ndarray, softening: float) -> float:
    return common_scale(segments, softening)


@kernel
def _write_keys(segments: ndarray, order: ndarray, scale: float, keys: ndarray) -> None:
    for i, edge in enumerate(order):
        squared = 0.0
        for axis in range(3):
            start, end = segments[edge, 0, axis] * scale, segments[edge, 1, axis] * scale
            keys[i, axis] = (start + end) / 2
            squared += (end - start) ** 2
        keys[i, 3] = np.sqrt(squared)


@kernel
def _pack_leaves(
    segments: ndarray, edges: ndarray, scale: float, packed: ndarray, point: ndarray
) -> None:
    for leaf in range(len(edges)):
        first = segments[edges[leaf, 0]]
        for axis in range(3):
            point[0, axis] = point[1, axis] = first[0, axis] / 2 + first[1, axis] / 2
        for lane, edge in enumerate(edges[leaf]):
            pack_one(segments[edge] if edge >= 0 else point, scale, packed[leaf], lane)


@kernel
def _gather(edges: ndarray, values: ndarray, slots: ndarray, first: int, stop: int) -> None:
    for leaf in range(first, stop):
        for lane, edge in enumerate(edges[leaf]):
            for k in range(values.shape[1]):
                slots[leaf, k, lane] = values[edge, k] if edge >= 0 else 0


@kernel
def _scatter(edges: ndarray, slots: ndarray, values: ndarray, first: int, stop: int) -> None:
    for leaf in range(first, stop):
        for lane, edge in enumerate(edges[leaf]):
            if edge >= 0:
                for k in range(values.shape[1]):
                    values[edge, k] = slots[leaf, k, lane]
