"""Exact linking numbers of closed polygons, from their crossings as seen along the z axis.

The linking number is the sum of the signs of the crossings at which the first curve lies over the
second. Trees of bounding boxes find those. A node of a tree is a block of 16 boxes, as the rows
x low, x high, y low and so on. ``children`` holds the first child of each block, or for a block of
items −1 − its first item.
"""

import math

import numpy as np
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES, bits, load, lowest_bit
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine

UNCLEAR = math.inf  # the view is degenerate, and another must be tried
STACK = 16 * LANES  # enough for a tree of 2**60 items
SLACK = 2.0**-22  # of a coordinate; boxes are rounded to float32
ROUNDING = 2.0**-48  # bounds the error of a cross or triple product, relative to its factors

Forest = tuple[ndarray, ndarray, ndarray]  # blocks, children, and the root of each tree
Vector = tuple[float, float, float]
Box = tuple[float, float, float, float, float, float]


def grow_forest(low: ndarray, high: ndarray, starts: ndarray, sizes: ndarray) -> Forest:
    """Build a tree over each run of items. An item's box spans its rows of ``low`` and ``high``."""
    count = int((sizes // (LANES - 1) + np.log2(sizes + 1).astype(int) // 4 + 2).sum())
    forest = (
        np.empty((count, 6, LANES), np.float32),
        np.empty(count, np.int64),
        np.empty_like(sizes),
    )
    _grow(low, high, starts, sizes, forest)
    return forest


@kernel
def _grow(low: ndarray, high: ndarray, starts: ndarray, sizes: ndarray, forest: Forest) -> None:
    blocks, children, roots = forest
    free = 0
    for tree in range(len(sizes)):
        size, first, is_leaf = sizes[tree], starts[tree], True
        while True:
            level = max(1, -(-size // LANES))
            for k in range(level * LANES):
                block, lane = free + k // LANES, k % LANES
                for axis in range(3):
                    least, most = math.inf, -math.inf
                    if k < size and is_leaf:
                        one, other = low[first + k, axis], high[first + k, axis]
                        least, most = min(one, other), max(one, other)
                    elif k < size:
                        least, most = _extent(blocks, first + k, axis)
                    blocks[block, 2 * axis, lane], blocks[block, 2 * axis + 1, lane] = least, most
                if lane == 0:
                    children[block] = -1 - (first + k) if is_leaf else first + k
            size, first, is_leaf, free = level, free, False, free + level
            if level == 1:
                break
        roots[tree] = first


@inlined
def _extent(blocks: ndarray, block: int, axis: int) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for lane in range(LANES):
        least = min(least, blocks[block, 2 * axis, lane])
        most = max(most, blocks[block, 2 * axis + 1, lane])
    return least, most


@inlined
def _widened(least: float, most: float, move: float, margin: float) -> tuple[float, float]:
    margin += SLACK * (abs(least) + abs(most) + abs(move))
    return least + move - margin, most + move + margin


@inlined
def _meeting(forest: Forest, tree: int, box: Box, stack: ndarray, out: ndarray) -> int:
    """Write the items of a tree whose boxes meet ``box``, and count them."""
    blocks, children, roots = forest
    stack[0], waiting, count = roots[tree], 1, 0
    while waiting:
        waiting -= 1
        block = stack[waiting]
        meets = (load(blocks, (block, 0, 0)) <= box[1]) & (load(blocks, (block, 1, 0)) >= box[0])
        meets = (
            meets
            & (load(blocks, (block, 2, 0)) <= box[3])
            & (load(blocks, (block, 3, 0)) >= box[2])
        )
        meets = (
            meets
            & (load(blocks, (block, 4, 0)) <= box[5])
            & (load(blocks, (block, 5, 0)) >= box[4])
        )
        lanes, first = bits(meets), children[block]
        while lanes:
            if first < 0:
                out[count], count = lowest_bit(lanes) - 1 - first, count + 1
            else:
                stack[waiting], waiting = first + lowest_bit(lanes), waiting + 1
            lanes &= lanes - 1
    return count


@kernel
def meeting_boxes(
    forest: Forest,
    names: ndarray,
    low: ndarray,
    high: ndarray,
    askers: ndarray,
    scratch: ndarray,
    out: ndarray,
) -> int:
    """Find the items of one tree that meet each box, and whose name is at most that of its asker.

    Writes each such name and box while there is room, and returns how many there are.
    """
    count, found = 0, scratch[STACK:]
    for k in range(len(low)):
        box = _widened(low[k, 0], high[k, 0], 0.0, 0.0) + _widened(low[k, 1], high[k, 1], 0.0, 0.0)
        whole = box + _widened(low[k, 2], high[k, 2], 0.0, 0.0)
        for item in found[: _meeting(forest, 0, whole, scratch, found)]:
            if names[item] <= askers[k]:
                if count < len(out):
                    out[count, 0], out[count, 1] = names[item], k
                count += 1
    return count


@kernel
def linking_numbers(
    pairs: ndarray,
    moves: ndarray,
    touching: ndarray,
    out: ndarray,
    points: ndarray,
    forest: Forest,
    scratch: ndarray,
) -> None:
    """Write the linking number of each pair of curves, with the second one moved.

    Curves that come within their ``touching`` distance get NaN. ``scratch`` has two rows.
    """
    for k in range(len(pairs)):
        move = moves[k, 0], moves[k, 1], moves[k, 2]
        out[k] = _linking_number(
            pairs[k, 0], pairs[k, 1], move, touching[k], points, forest, scratch
        )


@subroutine
def _linking_number(
    first: int,
    second: int,
    move: Vector,
    near: float,
    points: ndarray,
    forest: Forest,
    scratch: ndarray,
) -> float:
    stack, upper, lower, root = scratch[0], scratch[0, STACK:], scratch[1], forest[2][second]
    x, y, z = _extent(forest[0], root, 0), _extent(forest[0], root, 1), _extent(forest[0], root, 2)
    box = _widened(x[0], x[1], move[0], near) + _widened(y[0], y[1], move[1], near)
    above, number = box + (_widened(z[0], z[1], move[2], near)[0], 1e30), 0.0
    for i in upper[: _meeting(forest, first, above, stack, upper)]:
        a, b = _point(points, i, (0.0, 0.0, 0.0)), _point(points, i + 1, (0.0, 0.0, 0.0))
        box = _widened(min(a[0], b[0]), max(a[0], b[0]), -move[0], near)
        flat = box + _widened(min(a[1], b[1]), max(a[1], b[1]), -move[1], near)
        below = flat + (-1e30, _widened(min(a[2], b[2]), max(a[2], b[2]), -move[2], near)[1])
        for j in lower[: _meeting(forest, second, below, stack, lower)]:
            number += _crossing(a, b, _point(points, j, move), _point(points, j + 1, move), near)
        if math.isnan(number):
            break
    return number


@inlined
def _point(points: ndarray, row: int, move: Vector) -> Vector:
    return points[row, 0] + move[0], points[row, 1] + move[1], points[row, 2] + move[2]


@inlined
def _minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inlined
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _size(u: Vector) -> float:
    return abs(u[0]) + abs(u[1]) + abs(u[2])


@inlined
def _turn(u: Vector, v: Vector) -> float:
    return u[0] * v[1] - u[1] * v[0]


@inlined
def _on_one_side(one: float, other: float, margin: float) -> bool:
    return min(one, other) > margin or max(one, other) < -margin


@inlined
def _crossing(a: Vector, b: Vector, c: Vector, d: Vector, near: float) -> float:
    """Give the sign of the crossing of ab over cd, or 0, or NaN if they touch, or ``UNCLEAR``."""
    u, v, r = _minus(b, a), _minus(d, c), _minus(a, c)
    of_c, of_d = _turn(u, _minus(c, a)), _turn(u, _minus(d, a))
    of_a, of_b = _turn(v, r), _turn(v, _minus(b, c))
    if _on_one_side(of_c, of_d, near * _size(u)) or _on_one_side(of_a, of_b, near * _size(v)):
        return 0.0
    if _squared_gap(u, v, r) <= near * near:
        return math.nan
    error = ROUNDING * (_size(r) + _size(u) + _size(v))
    if _size(u) * _size(v) == 0:
        return 0.0
    if _on_one_side(of_c, of_d, error * _size(u)) or _on_one_side(of_a, of_b, error * _size(v)):
        return 0.0
    normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], _turn(u, v)
    triple = _dot(normal, r)
    is_sure = min(abs(of_c), abs(of_d)) > error * _size(u) and min(
        abs(of_a), abs(of_b)
    ) > error * _size(v)
    if not (is_sure and abs(triple) > error * _size(u) * _size(v)):
        return UNCLEAR
    return math.copysign(1.0, triple) if (triple > 0) == (of_d > 0) else 0.0


@inlined
def _squared_gap(u: Vector, v: Vector, r: Vector) -> float:
    """Find the least squared length of r + s u − t v, for s and t from 0 to 1."""
    uu, uv, vv = max(_dot(u, u), 1e-300), _dot(u, v), max(_dot(v, v), 1e-300)
    spread = uu * vv - uv * uv
    s = min(max((uv * _dot(v, r) - vv * _dot(u, r)) / spread, 0.0), 1.0) if spread > 0 else 0.0
    t = min(max((_dot(v, r) + s * uv) / vv, 0.0), 1.0)
    s = min(max((t * uv - _dot(u, r)) / uu, 0.0), 1.0)
    gap = r[0] + s * u[0] - t * v[0], r[1] + s * u[1] - t * v[1], r[2] + s * u[2] - t * v[2]
    return _dot(gap, gap)
