"""One pass of a kernel over all pairs, divided among threads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.backends.cpu import statistics_kernels
from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import FIELDS, TILE, pack
from gemini_torch.linking.backends.cpu.threads import run_parts, thread_count
from gemini_torch.linking.backends.cpu.workspace import as_array, own_workspace
from gemini_torch.linking.backends.protocol import SUMS
from gemini_torch.linking.pairs import Pairs
from gemini_torch.support import progress

# Python regains control this often, to show progress and to honour Ctrl-C.
PAIRS_PER_ROUND = 2**30


class Job:
    """Packed segments, and the division of their strips among threads."""

    def __init__(self, pairs: Pairs, both_ways: bool = False) -> None:
        segments = as_array(pairs.segments)
        self.count, self.dtype, self.softening = len(segments), segments.dtype, pairs.softening
        self.packed = np.empty((FIELDS, self.count + LANES), self.dtype)
        self.scales = np.empty(len(pairs))
        pack(segments, pairs.offsets, pairs.softening, self.packed, self.scales)
        self.strips, self.pairs = pairs.plan(TILE, both_ways)
        self.parts = thread_count(self.pairs, len(self.strips))

    def run(
        self, kernel: Callable[..., None], own: ndarray | None, spare: int, *arguments: Any
    ) -> None:
        """Run a kernel on all strips. Each thread gets its item of ``own``, and spare rows.

        Which thread takes which strip is fixed, so sums are the same from run to run.
        """

        def work(part: int, strips: ndarray) -> None:
            memory, mine = own_workspace(self.dtype, spare), () if own is None else (own[part],)
            common = self.packed, self.scales, self.softening or None
            kernel(strips, *common, memory, *mine, *arguments)

        if self.parts == 1 and self.pairs <= PAIRS_PER_ROUND:
            return work(0, self.strips)
        # Dealing forwards and then backwards evens out the triangle of one network.
        turn = np.arange(len(self.strips)) % (2 * self.parts)
        owner = np.minimum(turn, 2 * self.parts - 1 - turn)
        rounds = -(-self.pairs // PAIRS_PER_ROUND)
        step = 2 * self.parts * -(-len(turn) // (2 * self.parts * rounds))
        starts = range(0, len(turn), step)
        for start in starts if rounds == 1 else progress(starts, "Linking pairs"):
            now, owners = self.strips[start : start + step], owner[start : start + step]
            run_parts([partial(work, k, now[owners == k]) for k in range(self.parts)])

    def add_up(
        self, kernel: Callable[..., None], width: int, spare: int, *arguments: Any
    ) -> Tensor:
        """Run a kernel that adds to sums ``(n, width)``."""
        shares = np.zeros((self.parts, self.count, width))
        self.run(kernel, shares, spare, *arguments)
        return self.tensor(add_shares(shares))

    def gradient(self, kernel: Callable[..., None], spare: int, *arguments: Any) -> Tensor:
        return self.add_up(kernel, 6, spare, *arguments).view(-1, 2, 3)

    def statistics(self, bounds: ndarray) -> tuple[ndarray, ndarray]:
        """Give each segment's sums, with its largest |Λ| as second column, and that partner."""
        shells = bounds.shape[1] - 1
        shares = np.zeros((self.parts, self.count, SUMS + shells + 2))
        self.run(statistics_kernels.row_statistics, shares, 2 * shells, self.squared(bounds))
        table = np.empty((self.count, SUMS + shells + 1), self.dtype)
        partner = np.empty(self.count, np.int64)
        statistics_kernels.join_shares(shares, table, partner)
        return table, partner

    def tensor(self, array: ndarray) -> Tensor:
        return torch.from_numpy(array.astype(self.dtype))

    def squared(self, bounds: ndarray) -> ndarray:
        """Distances as the kernels compare them."""
        squares = np.empty(bounds.shape, self.dtype)
        statistics_kernels.square_bounds(bounds, self.scales, squares)
        return squares


def add_shares(shares: ndarray) -> ndarray:
    for share in shares[1:]:
        shares[0] += share
    return shares[0]
