"""A k-d tree over segments, with leaves of one SIMD block, and the pairs of nodes that cover Λ.

Nodes are in preorder, and ``spans[node]`` is its range of leaves. A node with n leaves heads
2n − 1 nodes, so the tree needs no pointers.
"""

import math

from numpy import float64, ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import LENGTH
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine

# A smaller node is cut between whole leaves, so that they fill up. A larger one is cut in the
# middle of its box, which keeps clumps apart.
SMALL_NODE = 16 * LANES
KEYS = 4  # the midpoint and the length: long edges get leaves of their own, and spoil no others


@inlined
def leaf_count(spans: ndarray, node: int) -> int:
    return spans[node, 1] - spans[node, 0]


@inlined
def after(spans: ndarray, node: int) -> int:
    """The first node past the subtree. For a left child, ``parent + 1``, that is its sibling."""
    return node + 2 * leaf_count(spans, node) - 1


@inlined
def next_within(spans: ndarray, node: int, first: int, stop: int) -> int:
    """From ``node`` on, the first that holds a leaf in [first, stop), or −1."""
    while node < len(spans) and spans[node, 1] <= first:
        node = after(spans, node)
    return node if node < len(spans) and spans[node, 0] < stop else -1


@inlined
def squared_distance(centres: ndarray, one: int, other: int) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (float64(centres[one, axis]) - centres[other, axis]) ** 2
    return squared


@subroutine
def _select(keys: ndarray, order: ndarray, axis: int, low: int, high: int, cut: int) -> None:
    """Hoare's quickselect: move the smallest of [low, high] in front of ``cut``."""
    while low < high:
        first, middle, last = keys[low, axis], keys[(low + high) // 2, axis], keys[high, axis]
        pivot = max(min(first, middle), min(max(first, middle), last))
        i, j = low, high
        while i <= j:
            while keys[i, axis] < pivot:
                i += 1
            while keys[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for key in range(KEYS):
                    keys[i, key], keys[j, key] = keys[j, key], keys[i, key]
                i, j = i + 1, j - 1
        low, high = (i if j < cut else low), (j if cut < i else high)


@subroutine
def _cut(keys: ndarray, order: ndarray) -> int:
    """Reorder a node's edges along its widest key, and return the size of the left child."""
    count, axis, widest, middle = len(keys), 0, -1.0, 0.0
    for key in range(KEYS):
        low, high = math.inf, -math.inf
        for i in range(count):
            low, high = min(low, keys[i, key]), max(high, keys[i, key])
        if high - low > widest:
            axis, widest, middle = key, high - low, (low + high) / 2
    cut = 0
    for i in range(count):
        cut += keys[i, axis] < middle
    if count <= SMALL_NODE or cut == 0:
        whole = ((cut or count // 2) + LANES // 2) // LANES
        cut = LANES * min(max(whole, 1), (count - 1) // LANES)
    _select(keys, order, axis, 0, count - 1, cut)
    return cut


@kernel
def split(keys: ndarray, order: ndarray, nodes: ndarray, stack: ndarray) -> int:
    """Sort ``keys`` and ``order``; write and count the nodes, as (first edge, stop, depth)."""
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, len(keys), 0
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        first, stop, depth = stack[waiting, 0], stack[waiting, 1], stack[waiting, 2]
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = first, stop, depth
        count += 1
        if stop - first > LANES:
            cut = first + _cut(keys[first:stop], order[first:stop])
            stack[waiting, 0], stack[waiting, 1], stack[waiting, 2] = cut, stop, depth + 1
            waiting += 1
            stack[waiting, 0], stack[waiting, 1], stack[waiting, 2] = first, cut, depth + 1
            waiting += 1
    return count


@kernel
def enclose(packed: ndarray, spans: ndarray, centres: ndarray, radii: ndarray) -> None:
    """A ball around each node. Its centre is the centroid, which a flat sheet has in its plane."""
    for node in range(len(spans)):
        blocks = packed[spans[node, 0] : spans[node, 1]]
        x = y = z = mass = 0.0
        for block in blocks:
            for lane in range(LANES):
                length = float64(block[LENGTH, lane]) + 1e-100  # a length may have underflowed
                x += length * (float64(block[0, lane]) + block[3, lane])
                y += length * (float64(block[1, lane]) + block[4, lane])
                z += length * (float64(block[2, lane]) + block[5, lane])
                mass += 2 * length
        x, y, z, farthest = x / mass, y / mass, z / mass, 0.0
        for block in blocks:
            for end in (0, 3):
                for lane in range(LANES):
                    gap = block[end, lane] - x, block[end + 1, lane] - y, block[end + 2, lane] - z
                    farthest = max(farthest, gap[0] ** 2 + gap[1] ** 2 + gap[2] ** 2)
        centres[node, 0], centres[node, 1], centres[node, 2] = x, y, z
        radii[node] = math.sqrt(farthest)


@inlined
def _append(pairs: ndarray, count: int, one: int, other: int) -> int:
    if count < len(pairs):
        pairs[count, 0], pairs[count, 1] = one, other
    return count + 1


@kernel
def pair_up(
    spans: ndarray,
    centres: ndarray,
    radii: ndarray,
    second_root: int,
    opening: float,
    limit: int,
    near: ndarray,
    far: ndarray,
    stack: ndarray,
) -> tuple[int, int]:
    """Cover each pair of edges once, by ``near`` pairs of leaves and ``far`` pairs of nodes.

    Both are counted, until they pass ``limit``, and written as far as there is room.
    """
    waiting, nears, fars = _append(stack, 0, 0, second_root), 0, 0
    while waiting and nears + fars <= limit:
        waiting -= 1
        one, other = stack[waiting, 0], stack[waiting, 1]
        spread = radii[one] ** 2 + radii[other] ** 2
        if spread < opening**2 * squared_distance(centres, one, other):
            fars = _append(far, fars, one, other)
        elif leaf_count(spans, one) == 1 and leaf_count(spans, other) == 1:
            nears = _append(near, nears, spans[one, 0], spans[other, 0])
        elif one == other:
            left, right = one + 1, after(spans, one + 1)
            for pair in ((right, right), (left, right), (left, left)):
                waiting = _append(stack, waiting, pair[0], pair[1])
        elif leaf_count(spans, other) == 1 or (
            leaf_count(spans, one) > 1 and radii[one] >= radii[other]
        ):
            waiting = _append(stack, waiting, after(spans, one + 1), other)
            waiting = _append(stack, waiting, one + 1, other)
        else:
            waiting = _append(stack, waiting, one, after(spans, other + 1))
            waiting = _append(stack, waiting, one, other + 1)
    return nears, fars


@kernel
def list_by_member(members: ndarray, starts: ndarray, places: ndarray) -> None:
    """Group the places of flattened pairs by the member there. ``starts`` comes as zeros.

    The partner of the member at a place is at ``place ^ 1``. A pair of equals is listed once.
    """
    for place in range(len(members)):
        if place % 2 == 0 or members[place] != members[place - 1]:
            starts[members[place]] += 1
    for member in range(1, len(starts)):
        starts[member] += starts[member - 1]
    for place in range(len(members) - 1, -1, -1):
        if place % 2 == 0 or members[place] != members[place - 1]:
            starts[members[place]] -= 1
            places[starts[members[place]]] = place
