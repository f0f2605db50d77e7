"""The statistics of rows, from near partners and samples, and their gradient.

Sums are numbered as in ``RowStatistics``. The handedness is a product with Λ, and is left at 0.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES, Lanes, every, fabs, spread, where
from gemini_torch.linking.backends.cpu.simd.pair import Segment, dot, plus, times, unit_direction
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel
from gemini_torch.linking.backends.cpu.simd.tiles import with_sign
from gemini_torch.linking.backends.cpu.tree.drawn_sums import at_slot
from gemini_torch.linking.backends.cpu.tree.forest import Forest, to_slots
from gemini_torch.linking.backends.cpu.tree.hierarchy import Hierarchy, Sides
from gemini_torch.linking.backends.cpu.tree.meeting import (
    Room,
    add_row,
    between_midpoints,
    leaf_at,
    link,
    pull,
    row,
    set_row,
    slot_at,
)
from gemini_torch.linking.backends.cpu.tree.sampling import EVERYWHERE, Draws
from gemini_torch.linking.backends.protocol import SUMS

SIZES, SQUARES, ALIGNMENT = range(3)


def statistics(hierarchy: Hierarchy, radii: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """The sums, the largest |Λ| met, and the partner with it, for the sets one after the other."""
    forest, limits = hierarchy.forest, _limits(hierarchy, radii)
    sums, largest = hierarchy.zeros(SUMS + len(radii)), hierarchy.zeros(1)
    best = np.zeros(forest.edges.shape, np.int32)
    add = partial(_add_statistics, forest, limits, sums, largest, best)
    for shell, chosen in _passes(hierarchy, radii):
        on_near = partial(add, np.ones_like(chosen)) if shell == EVERYWHERE else None
        hierarchy.visit(hierarchy.odds(1.0, shell), partial(add, chosen), on_near, "Statistics")
    numbers = np.maximum(forest.edges, 0).astype(np.int64)
    if forest.second_root:
        numbers[forest.spans[forest.second_root, 0] :] += hierarchy.counts[0]
    slots = sums, largest, numbers.ravel()[best][:, None]
    sums, largest, partner = (np.concatenate(hierarchy.per_set(values)) for values in slots)
    return sums, largest[:, 0], partner[:, 0]


def statistics_gradient(
    hierarchy: Hierarchy, radii: ndarray, weights: Sides
) -> tuple[ndarray, ndarray]:
    """Of Σ weights·sums: in the segments through Λ, and in their unit directions."""
    forest, limits = hierarchy.forest, _limits(hierarchy, radii)
    slots, sums, turns = to_slots(forest, weights), hierarchy.zeros(6), hierarchy.zeros(3)
    add = partial(_add_statistics_gradient, forest, limits, slots, sums, turns)
    for shell, chosen in _passes(hierarchy, radii):
        on_near = partial(add, np.ones_like(chosen)) if shell == EVERYWHERE else None
        odds = hierarchy.odds(hierarchy.importance(slots[:, chosen > 0]), shell)
        hierarchy.visit(odds, partial(add, chosen), on_near, "Gradient")
    return np.concatenate(hierarchy.to_gradients(sums)), np.concatenate(hierarchy.per_set(turns))


def _limits(hierarchy: Hierarchy, radii: ndarray) -> ndarray:
    """The squared distances between which the shells lie."""
    return np.concatenate([[-1.0], np.minimum(radii * hierarchy.forest.scale, 1e15) ** 2])


def _passes(hierarchy: Hierarchy, radii: ndarray) -> Iterator[tuple[tuple[float, float], ndarray]]:
    """Where to draw, and for which sums. A small shell would get few of the samples for all."""
    fields = np.arange(SUMS + len(radii))
    bounds = [-1.0, *(radii * hierarchy.forest.scale).tolist()]
    yield EVERYWHERE, (fields <= ALIGNMENT).astype(float)
    for k in range(len(radii)):
        yield (bounds[k], bounds[k + 1]), (fields == SUMS + k).astype(float)


@inlined
def _in_shell(one: Segment, other: Segment, limits: ndarray, k: int) -> Lanes:
    r = between_midpoints(one, other)
    return (dot(r, r) > limits[k]) & (dot(r, r) <= limits[k + 1])


@kernel
def _add_statistics(
    forest: Forest,
    limits: ndarray,
    sums: ndarray,
    largest: ndarray,
    best: ndarray,
    chosen: ndarray,
    draws: Draws,
    room: Room,
) -> None:
    zero = spread(sums.dtype.type(0))
    for index, group in enumerate(draws.groups):
        slots, weights = draws.slots[index][: group[2]], draws.weights[index]
        for leaf in range(group[0], group[1]):
            link(forest.packed, forest.rule, leaf, slots, room)
            own = leaf_at(forest.packed, leaf)
            unit, totals = unit_direction(own), (zero, zero, zero)
            for s, slot in enumerate(slots):
                one, size = slot_at(forest.packed, slot), fabs(row(room.rows, s))
                if not every(size <= row(largest[leaf], 0)):
                    for lane in range(LANES):
                        if abs(room.rows[s, lane]) > largest[leaf, 0, lane]:
                            largest[leaf, 0, lane], best[leaf, lane] = abs(room.rows[s, lane]), slot
                share = size * weights[s]
                cosine = dot(unit, unit_direction(one))
                totals = plus(totals, (share, share * size, share * fabs(cosine)))
                for k in range(len(limits) - 1):
                    if chosen[SUMS + k]:
                        add_row(
                            sums[leaf], SUMS + k, where(_in_shell(one, own, limits, k), share, 0.0)
                        )
            for field, total in enumerate(totals):
                add_row(sums[leaf], field, total * chosen[field])


@inlined
def _both(factors: ndarray, chosen: ndarray, leaf: int, slot: int, field: int) -> Lanes:
    """A pair adds to the sums of both its segments."""
    return (row(factors[leaf], field) + at_slot(factors, slot, field)) * chosen[field]


@kernel
def _add_statistics_gradient(
    forest: Forest,
    limits: ndarray,
    factors: ndarray,
    sums: ndarray,
    turns: ndarray,
    chosen: ndarray,
    draws: Draws,
    room: Room,
) -> None:
    zero = spread(sums.dtype.type(0))
    for index, group in enumerate(draws.groups):
        slots, weights = draws.slots[index][: group[2]], draws.weights[index]
        for leaf in range(group[0], group[1]):
            link(forest.packed, forest.rule, leaf, slots, room)
            own = leaf_at(forest.packed, leaf)
            unit, turn = unit_direction(own), (zero, zero, zero)
            for s, slot in enumerate(slots):
                one, value = slot_at(forest.packed, slot), row(room.rows, s)
                cosine = dot(unit, unit_direction(one))
                aligned = _both(factors, chosen, leaf, slot, ALIGNMENT)
                of_size = _both(factors, chosen, leaf, slot, SIZES) + aligned * fabs(cosine)
                for k in range(len(limits) - 1):
                    of_shell = _both(factors, chosen, leaf, slot, SUMS + k)
                    of_size = of_size + where(_in_shell(one, own, limits, k), of_shell, 0.0)
                of_square = 2.0 * value * _both(factors, chosen, leaf, slot, SQUARES)
                set_row(room.rows, s, (with_sign(value, of_size) + of_square) * weights[s])
                of_cosine = with_sign(cosine, aligned * fabs(value) * weights[s])
                turn = plus(turn, times(unit_direction(one), of_cosine))
            for axis, total in enumerate(turn):
                add_row(turns[leaf], axis, total)
            pull(forest.packed, forest.rule, leaf, slots, room, sums[leaf])
