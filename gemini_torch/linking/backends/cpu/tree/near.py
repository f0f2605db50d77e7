"""The exact squares of Λ between near leaves: stored as far as they fit, otherwise recomputed."""

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES, align_stack, fabs
from gemini_torch.linking.backends.cpu.simd.runtime import kernel, subroutine
from gemini_torch.linking.backends.cpu.tree.forest import Forest, Partners
from gemini_torch.linking.backends.cpu.tree.meeting import Room, Rule, add_row, link, set_row
from gemini_torch.linking.backends.cpu.tree.squares import (
    combine,
    in_precision_of,
    load_square,
    prefetch_square,
    store_square,
    transposed,
)

AHEAD = 3  # how many squares early their memory is asked for


@subroutine
def _compute(
    forest: Forest, pairs: ndarray, pair: int, square: ndarray, slots: ndarray, room: Room
) -> None:
    """A row for each edge of the pair's second leaf, and a lane for each of its first."""
    first, second = pairs[2 * pair], pairs[2 * pair + 1]
    for lane in range(LANES):
        slots[lane] = second * LANES + lane
    exact = Rule(forest.rule.softening, forest.rule.delta, 0.0)
    link(forest.packed, exact, first, slots, room)
    if first == second:  # symmetric to the last bit
        for i in range(LANES):
            for j in range(i):
                room.rows[i, j] = room.rows[j, i]
    store_square(square, load_square(room.rows))


@kernel
def store_squares(
    forest: Forest,
    pairs: ndarray,
    stored: ndarray,
    first: int,
    stop: int,
    slots: ndarray,
    room: Room,
) -> None:
    """Fill ``stored[first:stop]``."""
    for pair in range(first, stop):
        _compute(forest, pairs, pair, stored[pair], slots, room)


@kernel
def add_near(
    forest: Forest,
    partners: Partners,
    stored: ndarray,
    vectors: ndarray,
    absolute: bool,
    sums: ndarray,
    first: int,
    stop: int,
    spare: ndarray,
    slots: ndarray,
    room: Room,
) -> None:
    """Add the near part of Λ, or of |Λ|, times ``vectors`` to the ``sums`` of some leaves."""
    align_stack()
    pairs, starts, places = partners.near_pairs, partners.near_starts, partners.near
    for leaf in range(first, stop):
        own = sums[leaf]
        for entry in range(starts[leaf], starts[leaf + 1]):
            prefetch_square(stored[places[min(entry + AHEAD, len(places) - 1)] // 2])
            place = places[entry]
            if place // 2 < len(stored):
                single = load_square(stored[place // 2])
            else:
                _compute(forest, pairs, place // 2, spare, slots, room)
                single = load_square(spare)
            if place % 2:
                single = transposed(single)
            square, factors = in_precision_of(single, vectors), vectors[pairs[place ^ 1]]
            if absolute:
                for i in range(LANES):
                    set_row(room.rows, i, fabs(square[i]))
                square = load_square(room.rows)
            for k in range(len(factors)):
                add_row(own, k, combine(square, factors[k]))
