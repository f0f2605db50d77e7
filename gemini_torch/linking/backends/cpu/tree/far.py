"""The far part of Λ times vectors, and its gradient: moments go up a tree, and locals come down.

The lanes of an expansion are channels: three components for each of ``WIDTH`` vectors.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES, Lanes, align_stack, prefetch, spread
from gemini_torch.linking.backends.cpu.simd.pair import Segment, Vector, dot, minus, plus, times
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine
from gemini_torch.linking.backends.cpu.tree import taylor
from gemini_torch.linking.backends.cpu.tree.forest import Forest, Partners
from gemini_torch.linking.backends.cpu.tree.meeting import add_row, leaf_at, row, set_row
from gemini_torch.linking.backends.cpu.tree.partition import after, leaf_count, next_within
from gemini_torch.linking.backends.cpu.tree.squares import combine, load_square, transposed
from gemini_torch.linking.backends.cpu.tree.taylor import HIGHER, LOCALS, LOWER, MOMENTS, POWERS

WIDTH = LANES // 3
WORK = (3, max(LOCALS, LANES), LANES)  # the shape of the room that the kernels need
# Gauss's two points along an edge integrate cubics exactly.
GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


@inlined
def _centre(forest: Forest, node: int) -> Vector:
    centre = forest.centres[node]
    return spread(centre[0]), spread(centre[1]), spread(centre[2])


@inlined
def _clear(array: ndarray, rows: int) -> None:
    for index in range(rows):
        set_row(array, index, spread(array.dtype.type(0)))


@inlined
def _along(edges: Segment, centre: Vector, share: float) -> Vector:
    return plus(minus(edges.start, centre), times(edges.direction, share))


@inlined
def _summed_powers(edges: Segment, centre: Vector, sign: float, work: ndarray) -> None:
    """Twice the mean of the powers of ±(x − centre) along each edge, into ``work[0]``."""
    for point in range(2):
        taylor.powers(times(_along(edges, centre, GAUSS[point]), sign), work[point])
    for n in range(MOMENTS):
        add_row(work[0], n, row(work[1], n))


@kernel
def collect(
    forest: Forest,
    nodes: ndarray,
    root: int,
    vectors: ndarray,
    column: int,
    moments: ndarray,
    work: ndarray,
) -> None:
    """Write ``moments[node - root]`` for the vectors from ``column``. Children must come first."""
    align_stack()
    spans = forest.spans
    for node in nodes:
        own, centre = moments[node - root], _centre(forest, node)
        if leaf_count(spans, node) > 1:
            _clear(own, MOMENTS)
            for child in (node + 1, after(spans, node + 1)):
                taylor.powers(minus(centre, _centre(forest, child)), work[0])
                taylor.shift_moments(own, moments[child - root], work[0], 0)
            continue
        edges, values = leaf_at(forest.packed, spans[node, 0]), vectors[spans[node, 0]]
        _summed_powers(edges, centre, -1.0, work)
        _clear(work[2], LANES)
        for k in range(min(WIDTH, len(values) - column)):
            current = times(edges.direction, 0.5 * row(values, column + k))
            for axis in range(3):
                set_row(work[2], 3 * k + axis, current[axis])
        currents = transposed(load_square(work[2]))
        for m in range(MOMENTS):
            set_row(own, m, combine(currents, work[0, m]))


@subroutine
def _descend(
    forest: Forest,
    partners: Partners,
    node: int,
    root: int,
    moments: ndarray,
    path: ndarray,
    local: ndarray,
    work: ndarray,
) -> None:
    """Form the node's locals, from its parent's and from its far partners under ``root``."""
    align_stack()
    depth, centre = forest.depths[node], _centre(forest, node)
    own, factors, places = local[depth], work[0], work[1]
    path[depth] = node
    _clear(own, LOCALS)
    if depth:
        taylor.powers(minus(centre, _centre(forest, path[depth - 1])), factors)
        taylor.shift_locals(own, local[depth - 1], factors, 0)
    far = partners.far[partners.far_starts[node] : partners.far_starts[node + 1]]
    for start in range(0, len(far), LANES):
        batch = far[start : start + LANES]
        for lane in range(LANES):
            for axis in range(3):
                places[axis, lane] = forest.centres[batch[min(lane, len(batch) - 1)], axis]
        apart = minus(centre, (row(places, 0), row(places, 1), row(places, 2)))
        taylor.derivatives(apart, forest.rule.softening, factors)
        for lane in range(len(batch)):
            coming = far[min(start + lane + 2, len(far) - 1)] - root
            for m in range(MOMENTS):
                prefetch(moments, (coming, m, 0))
            taylor.moments_to_locals(own, moments[batch[lane] - root], factors, lane)


@inlined
def _curl(local: ndarray, n: int, k: int) -> tuple[float, float, float]:
    """The coefficient of the power n in the field of vector k."""
    by_x, by_y, by_z = local[HIGHER[n, 0]], local[HIGHER[n, 1]], local[HIGHER[n, 2]]
    x, y, z = 3 * k, 3 * k + 1, 3 * k + 2
    return by_y[z] - by_z[y], by_z[x] - by_x[z], by_x[y] - by_y[x]


@inlined
def _add_values(
    edges: Segment, centre: Vector, local: ndarray, column: int, sums: ndarray, work: ndarray
) -> None:
    _summed_powers(edges, centre, 1.0, work)
    for k in range(min(WIDTH, len(sums) - column)):
        field = times(_curl(local, 0, k), row(work[0], 0))
        for n in range(1, MOMENTS):
            field = plus(field, times(_curl(local, n, k), row(work[0], n)))
        add_row(sums, column + k, dot(edges.direction, field) * (1 / (8 * math.pi)))


@inlined
def _add_both_ends(sums: ndarray, axis: int, start: Lanes, end: Lanes) -> None:
    add_row(sums, axis, 0.5 * start)
    add_row(sums, 3 + axis, 0.5 * end)


@inlined
def _add_gradient(
    edges: Segment, centre: Vector, local: ndarray, weights: ndarray, sums: ndarray, work: ndarray
) -> None:
    """4π times the gradient of the values, summed over the vectors with each edge's ``weights``."""
    for share in GAUSS:
        taylor.powers(_along(edges, centre, share), work[0])
        for n in range(MOMENTS):
            term = times(_curl(local, n, 0), row(weights, 0))
            for k in range(1, len(weights)):
                term = plus(term, times(_curl(local, n, k), row(weights, k)))
            for axis in range(3):
                stretch = term[axis] * row(work[0], n)
                _add_both_ends(sums, axis, 0.0 - stretch, stretch)
                if POWERS[n, axis]:
                    shift = dot(edges.direction, term) * row(work[0], LOWER[n, axis])
                    _add_both_ends(sums, axis, (1 - share) * shift, share * shift)


@kernel
def add_far(
    forest: Forest,
    partners: Partners,
    root: int,
    moments: ndarray,
    column: int,
    weights: ndarray,
    sums: ndarray,
    first: int,
    stop: int,
    path: ndarray,
    local: ndarray,
    work: ndarray,
) -> None:
    """Add the far products to the ``sums`` of some leaves, or with ``weights`` their gradient.

    ``path`` and ``local`` have room for a node and for its locals at each depth.
    """
    node = next_within(forest.spans, 0, first, stop)
    while node >= 0:
        _descend(forest, partners, node, root, moments, path, local, work)
        if leaf_count(forest.spans, node) == 1:
            leaf, own = forest.spans[node, 0], local[forest.depths[node]]
            edges, centre = leaf_at(forest.packed, leaf), _centre(forest, node)
            if len(weights):
                chosen = weights[leaf][column : column + WIDTH]
                _add_gradient(edges, centre, own, chosen, sums[leaf], work)
            else:
                _add_values(edges, centre, own, column, sums[leaf], work)
        node = next_within(forest.spans, node + 1, first, stop)
