"""One symmetric Λ over a forest: products, sums of |Λ| and gradients, on arrays ``(edges, k)``."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import LENGTH
from gemini_torch.linking.backends.cpu.tree import drawn_sums, far, near, sampling
from gemini_torch.linking.backends.cpu.tree.forest import (
    Forest,
    Partners,
    from_slots,
    over_leaves,
    roots,
    run_tasks,
    to_slots,
)
from gemini_torch.linking.backends.cpu.tree.meeting import Room, new_room
from gemini_torch.linking.backends.cpu.tree.sampling import Draws, Odds
from gemini_torch.linking.backends.cpu.tree.taylor import LOCALS, MOMENTS
from gemini_torch.linking.backends.cpu.workspace import aligned

SAMPLED_LEAVES = 32  # this many leaves share their samples of distant nodes
Sides = Sequence[ndarray]  # an array for each set
Visit = Callable[[Draws, Room], None]


class Hierarchy:
    """Λ with exact near squares, and expansions or samples for the rest.

    Args:
        forest: the trees.
        partners: which of their nodes are near, and which far.
        counts: the number of edges in each set, with those that are in no leaf.
        draws: how many samples stand for the far partners of an edge.
        seed: of the samples.
        halved: whether bfloat16 is enough for the near squares.
        room: the bytes in which to store them. The results do not depend on it.
        pilot: rough degrees. Edges that link much for their length are then drawn more often, as
            they must be where a few carry all linking, like those that pierce a flat sheet.
    """

    def __init__(
        self,
        forest: Forest,
        partners: Partners,
        counts: Sequence[int],
        draws: float,
        seed: int,
        halved: bool,
        room: int,
        pilot: Sides | None = None,
    ) -> None:
        self.forest, self.partners = forest, partners
        self.counts, self.draws, self.seed = counts, draws, seed
        self.dtype, self.roots = forest.packed.dtype, roots(forest)
        self.favour: ndarray | float = 1.0
        if pilot is not None:
            lengths = forest.packed[:, LENGTH, None].astype(np.float64)
            rates = to_slots(forest, [side[:, None] for side in pilot]) / (lengths + 1e-100)
            self.favour = self.importance(rates / rates.max()) if rates.any() else 1.0
        kind = np.dtype(np.uint16 if halved else np.float32)
        kept = min(len(partners.near_pairs) // 2, room // (LANES**2 * kind.itemsize))
        self.stored = aligned((kept, LANES, LANES), kind)

        def store(first: int, stop: int) -> None:
            room = np.empty(LANES, np.int32), new_room(self.dtype)
            near.store_squares(forest, partners.near_pairs, self.stored, first, stop, *room)

        over_leaves(range(kept), 2048, store, "Near pairs")
        sizes = self._multiply_sizes(to_slots(forest, [np.ones((n, 1)) for n in counts]))
        self.degrees = [side[:, 0] for side in self.per_set(sizes)]
        # An expansion cannot tell that a row is zero, as in a flat sheet, but the samples can.
        self.linked = forest._replace(edges=np.where(sizes[:, 0] > 0, forest.edges, np.int32(-1)))

    def multiply(self, vectors: ndarray, side: int) -> ndarray:
        """Λ times vectors on one of the sets, which gives values on the other, if there is one."""
        source, target, count = self.roots[side], self.roots[-1 - side], self.counts[-1 - side]
        if not (vectors[:64].any() or vectors.any()):
            return np.zeros((count, vectors.shape[1]), self.dtype)
        slots = to_slots(self.linked, [vectors if root == source else None for root in self.roots])
        leaves, sums = range(*self.forest.spans[target]), self.zeros(slots.shape[1])
        self._add_near(leaves, slots, False, sums)
        self._add_far(leaves, source, slots, slots[:0], sums)
        del slots
        return from_slots(self.linked, sums, target, count)

    def multiply_all(self, vectors: Sides) -> ndarray:
        """Λ times vectors on all sets, for the sets one after the other."""
        return np.concatenate([self.multiply(x, side) for side, x in enumerate(vectors)][::-1])

    def multiply_sizes(self, vectors: Sides) -> list[ndarray]:
        """An unbiased estimate of |Λ| times vectors on all sets."""
        return self.per_set(self._multiply_sizes(to_slots(self.forest, vectors)))

    def _multiply_sizes(self, slots: ndarray) -> ndarray:
        sums, odds = self.zeros(slots.shape[1]), self.odds(np.abs(slots).sum(1))
        self.visit(odds, partial(drawn_sums.add_sizes, self.forest, slots, sums), None, "Far pairs")
        self._add_near(range(len(slots)), slots, True, sums)
        return sums

    def gradient(self, alphas: Sides, xs: Sides, ys: Sides) -> list[ndarray]:
        """Σⱼ (sign(Λᵢⱼ)(αᵢ + αⱼ) + xᵢ·yⱼ) ∂Λᵢⱼ/∂(edge i), for α ``(edges, 1)``."""
        alpha, x = to_slots(self.forest, alphas), to_slots(self.forest, xs)
        y = x if ys is xs else to_slots(self.forest, ys)
        sums, none = self.zeros(6), self.zeros(0)
        self.visit(
            self.odds(self.importance(alpha)),
            partial(drawn_sums.add_slopes, self.forest, alpha, none, none, sums),
            partial(drawn_sums.add_slopes, self.forest, alpha, x, y, sums),
            "Gradient",
        )
        for target, source in zip(self.roots, self.roots[::-1], strict=True):
            self._add_far(range(*self.forest.spans[target]), source, y, x, sums)
        return self.to_gradients(sums)

    def per_set(self, slots: ndarray) -> list[ndarray]:
        sides = zip(self.roots, self.counts, strict=True)
        return [from_slots(self.forest, slots, root, count) for root, count in sides]

    def zeros(self, width: int) -> ndarray:
        """Sums for each slot."""
        shape = len(self.forest.packed), width, LANES
        memory = np.zeros(math.prod(shape) + LANES, self.dtype)  # pages cost nothing until touched
        return np.ndarray(shape, self.dtype, memory, -memory.ctypes.data % 64)

    def to_gradients(self, sums: ndarray) -> list[ndarray]:
        """From what ``meeting.pull`` adds up to each set's ``(edges, 2, 3)``, in its own units."""
        sums *= self.forest.scale / (4 * math.pi)
        return [side.reshape(-1, 2, 3) for side in self.per_set(sums)]

    def importance(self, factors: ndarray) -> ndarray:
        """For terms weighted by fᵢ + fⱼ: half of the draws go where the factors are large."""
        sizes = np.abs(factors).sum(1, dtype=np.float64)
        return sizes + sizes.mean()

    def odds(
        self, importance: ndarray | float, shell: tuple[float, float] = sampling.EVERYWHERE
    ) -> Odds:
        return sampling.set_odds(
            self.forest, self.partners, importance * self.favour, self.draws, self.seed, shell
        )

    def visit(self, odds: Odds, on_far: Visit, on_near: Visit | None, description: str) -> None:
        """Run kernels on the samples of every leaf, and first on its near partners."""

        def work(first: int, stop: int) -> None:
            scratch = new_room(self.dtype)
            if on_near is not None:
                for draws in sampling.near_draws(self.partners, first, stop):
                    on_near(draws, scratch)
            on_far(sampling.far_draws(self.forest, self.partners, odds, first, stop), scratch)

        over_leaves(range(len(self.forest.packed)), SAMPLED_LEAVES, work, description)

    def _add_near(self, leaves: range, slots: ndarray, absolute: bool, sums: ndarray) -> None:
        def work(first: int, stop: int) -> None:
            near.add_near(
                *(self.forest, self.partners, self.stored, slots, absolute, sums, first, stop),
                np.empty((LANES, LANES), self.stored.dtype),
                np.empty(LANES, np.int32),
                new_room(self.dtype),
            )

        over_leaves(leaves, _step(leaves), work)

    def _add_far(
        self, leaves: range, root: int, slots: ndarray, weights: ndarray, sums: ndarray
    ) -> None:
        forest, depth = self.forest, int(self.forest.depths.max()) + 1
        sources = range(*forest.spans[root])
        nodes = np.arange(root + 2 * len(sources) - 2, root - 1, -1)
        moments = aligned((len(nodes), MOMENTS, LANES), self.dtype)
        # Each thread takes the nodes within its share of the leaves; those that straddle come last.
        threads = min(torch.get_num_threads(), 1 + len(sources) // 256)
        low, high = (
            (forest.spans[nodes] - (sources.start, sources.start + 1)) * threads // len(sources)
        ).T
        shares = [nodes[(low == part) & (high == part)] for part in range(threads)]

        def collect(column: int, chosen: ndarray) -> None:
            work = aligned(far.WORK, self.dtype)
            far.collect(forest, chosen, root, slots, column, moments, work)

        def descend(column: int, first: int, stop: int) -> None:
            far.add_far(
                *(forest, self.partners, root, moments, column, weights, sums, first, stop),
                np.empty(depth, np.int64),
                aligned((depth, LOCALS, LANES), self.dtype),
                aligned(far.WORK, self.dtype),
            )

        for column in range(0, slots.shape[1], far.WIDTH):
            run_tasks([partial(collect, column, share) for share in shares])
            collect(column, nodes[low != high])
            over_leaves(leaves, _step(leaves), partial(descend, column))


def _step(leaves: range) -> int:
    """Several tasks for each thread, and none so small that Python would hold it up."""
    return min(max(len(leaves) // (8 * torch.get_num_threads()), 64), 2048)
