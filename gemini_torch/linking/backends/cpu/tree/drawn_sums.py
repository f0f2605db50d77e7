"""Sums over the segments that ``sampling.py`` draws for each leaf: of |Λ|, and of gradients."""

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES, fabs, spread
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel
from gemini_torch.linking.backends.cpu.simd.tiles import with_sign
from gemini_torch.linking.backends.cpu.tree.forest import Forest
from gemini_torch.linking.backends.cpu.tree.meeting import Room, add_row, link, pull, row, set_row
from gemini_torch.linking.backends.cpu.tree.sampling import Draws


@inlined
def at_slot(values: ndarray, slot: int, k: int) -> float:
    """Entry k of the vectors ``(leaves, k, LANES)`` in one slot."""
    return values[slot // LANES, k, slot % LANES]


@kernel
def add_sizes(forest: Forest, vectors: ndarray, sums: ndarray, draws: Draws, room: Room) -> None:
    """Add |Λ| times ``vectors``."""
    for index, group in enumerate(draws.groups):
        slots, weights = draws.slots[index][: group[2]], draws.weights[index]
        for leaf in range(group[0], group[1]):
            link(forest.packed, forest.rule, leaf, slots, room)
            for k in range(vectors.shape[1]):
                total = spread(room.rows.dtype.type(0))
                for s, slot in enumerate(slots):
                    factor = weights[s] * at_slot(vectors, slot, k)
                    total = total + fabs(row(room.rows, s)) * factor
                add_row(sums[leaf], k, total)


@kernel
def add_slopes(
    forest: Forest,
    alpha: ndarray,
    x: ndarray,
    y: ndarray,
    sums: ndarray,
    draws: Draws,
    room: Room,
) -> None:
    """Add 4π Σⱼ (sign(Λᵢⱼ)(αᵢ + αⱼ) + xᵢ·yⱼ) ∂Λᵢⱼ/∂(edge i)."""
    for index, group in enumerate(draws.groups):
        slots, weights = draws.slots[index][: group[2]], draws.weights[index]
        for leaf in range(group[0], group[1]):
            link(forest.packed, forest.rule, leaf, slots, room)
            for s, slot in enumerate(slots):
                slope = with_sign(row(room.rows, s), row(alpha[leaf], 0) + at_slot(alpha, slot, 0))
                for k in range(x.shape[1]):
                    slope = slope + row(x[leaf], k) * at_slot(y, slot, k)
                set_row(room.rows, s, slope * weights[s])
            pull(forest.packed, forest.rule, leaf, slots, room, sums[leaf])
