"""Cut thin matrices into pieces, so that their few long rows do not leave the device idle.

A program walks through all partners of its segments. In a Λ of 20 × 200,000, five programs would
walk for long after the others have finished. So the large set is cut, and each piece becomes a
graph of its own, with a copy of the small set. Their results are joined in a fixed order.
"""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.backends.protocol import RowStatistics
from gemini_torch.linking.devices import from_host
from gemini_torch.linking.pairs import Pairs, gather, ranks_within

LEAST_PIECE = 512  # partners; for fewer, loading a segment and joining its results would count
COPY_SHARE = 4  # a piece has this many times the segments of the small set, at least
BUSY_ROWS = 2**14  # a set of this many segments fills a large card


class Pieces:
    """``pairs`` with each thin Λ cut up. If none is thin, every method passes its input through."""

    def __init__(self, whole: Pairs) -> None:
        self.pairs, self.is_cut, shapes = whole, False, whole.shapes()
        small, large = shapes.min(1), shapes.max(1)
        counts = large // np.maximum(LEAST_PIECE, COPY_SHARE * small)
        counts = np.where((small > 0) & (small < BUSY_ROWS), np.maximum(counts, 1), 1)
        if (counts == 1).all():
            return
        self.is_cut, self._device = True, whole.segments.device
        self._graphs, nth = np.arange(len(whole)).repeat(counts), ranks_within(counts)
        # For each piece and each of its two sets: where it starts in the set, and its size.
        is_large = (np.arange(2) == shapes.argmax(1)[:, None])[self._graphs]
        first, last = (large[self._graphs] * k // counts[self._graphs] for k in (nth, nth + 1))
        self._corners = np.where(is_large, first[:, None], 0)
        sizes = np.where(is_large, (last - first)[:, None], shapes[self._graphs])
        starts = whole.blocks()[self._graphs, ::2] + self._corners
        source = starts.ravel().repeat(sizes.ravel()) + ranks_within(sizes.ravel())
        self._source = from_host(source, self._device)
        self.pairs = Pairs.of_sizes(
            self.take(whole.segments), sizes.sum(1), sizes[:, 0], whole.softening
        )
        copies, order = np.bincount(source), source.argsort(kind="stable")
        firsts, copied = copies.cumsum() - copies, np.flatnonzero(copies > 1)
        nth = np.arange(copies.max())
        table = order[np.minimum(firsts[copied, None] + nth, len(order) - 1)]
        table[nth >= copies[copied, None]] = len(source)
        self._first, self._copied, self._table = (
            from_host(x, self._device) for x in (order[firsts], copied, table)
        )

    def take(self, values: Tensor) -> Tensor:
        """Turn rows for the segments into rows for their copies."""
        return values.detach().index_select(0, self._source) if self.is_cut else values

    def of_graphs(self, values: Tensor) -> Tensor:
        """Turn rows for the graphs, on the host, into rows for their pieces."""
        return values[torch.from_numpy(self._graphs)] if self.is_cut else values

    def origins(self, matrices: Tensor) -> tuple[Tensor, int]:
        """Give the arguments of ``origin`` for the graphs' matrices ``(graphs, m1, m2)``."""
        if not self.is_cut:
            return matrices.new_empty(1, dtype=torch.long), matrices.stride(0)
        places: ndarray = np.c_[self._graphs, self._corners] @ np.array(matrices.stride())
        return from_host(places, self._device), -1

    def summed(self, values: Tensor) -> Tensor:
        return self._joined(values, gather(values, self._table).sum(1)) if self.is_cut else values

    def statistics(self, found: RowStatistics) -> RowStatistics:
        if not self.is_cut:
            return found
        partner, largest = self.strongest(found.partner[:, None], found.largest[:, None])
        return RowStatistics(self.summed(found.sums), largest[:, 0], partner[:, 0])

    def strongest(self, partners: Tensor, linking: Tensor) -> tuple[Tensor, Tensor]:
        """Keep the strongest of each segment's partners ``(n, count)`` in all its pieces."""
        if not self.is_cut:
            return partners, linking
        partners = self._source[partners]
        names, values = (gather(x, self._table).flatten(1) for x in (partners, linking))
        best = values.abs().argsort(dim=1, descending=True, stable=True)[:, : linking.shape[1]]
        return self._joined(partners, names.gather(1, best)), self._joined(
            linking, values.gather(1, best)
        )

    def _joined(self, values: Tensor, of_copied: Tensor) -> Tensor:
        return values.index_select(0, self._first).index_copy_(0, self._copied, of_copied)
