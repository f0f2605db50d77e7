"""Which pairs of segments a computation runs over: a ragged batch of graphs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.devices import send

SIZE_STEP = 16  # small graphs are padded to multiples of this at most, and large ones by a quarter
CACHED_GRAPHS = 1024


@dataclass(frozen=True)
class Pairs:
    """Within each graph, every segment with every other, or each of one set with each of another.

    Values per segment are tensors ``(n, ...)`` in the order of ``segments``. The offsets stay on
    the host, so that planning the work never waits for a device.
    """

    segments: Tensor  # (n, 2, 3), graph after graph
    offsets: ndarray  # (graphs + 1,) where each graph starts, and n
    splits: ndarray | None = None  # (graphs,) where each second set starts; None for one network
    softening: float = 0.0
    rows_only: bool = False  # whether results for the second set are unwanted, and may be left at 0

    @classmethod
    def of_sets(cls, a: Tensor, b: Tensor | None, softening: float = 0.0) -> "Pairs":
        """The pairs of ``linking_matrix(a, b)``, with one graph for each item of the batch."""
        both = a if b is None else torch.cat([a, b], -3)
        offsets = np.arange(math.prod(both.shape[:-3]) + 1) * both.shape[-3]
        splits = None if b is None else offsets[:-1] + a.shape[-3]
        return cls(both.reshape(-1, 2, 3), offsets, splits, softening)

    @classmethod
    def of_sizes(
        cls, segments: Tensor, sizes: ndarray, firsts: ndarray | None, softening: float = 0.0
    ) -> "Pairs":
        """Build from the number of segments in each graph, and in the first of its two sets."""
        offsets = np.concatenate([[0], sizes.cumsum()])
        return cls(segments, offsets, None if firsts is None else offsets[:-1] + firsts, softening)

    def __len__(self) -> int:
        """The number of graphs."""
        return len(self.offsets) - 1

    def moved_to(self, segments: Tensor) -> "Pairs":
        return Pairs(segments, self.offsets, self.splits, self.softening, self.rows_only)

    def detach(self) -> "Pairs":
        return self.moved_to(self.segments.detach()) if self.segments.requires_grad else self

    def of_graphs(self, graphs: ndarray) -> "Pairs":
        """Keep only the graphs with these numbers."""
        sizes, starts = np.diff(self.offsets)[graphs], self.offsets[graphs]
        rows = torch.from_numpy(starts.repeat(sizes) + ranks_within(sizes))
        segments = self.segments.index_select(0, send(rows, self.segments.device))
        firsts = None if self.splits is None else self.splits[graphs] - starts
        return Pairs.of_sizes(segments, sizes, firsts, self.softening)

    def graph_numbers(self) -> ndarray:
        """``(n,)``: the graph of each segment."""
        return np.arange(len(self)).repeat(np.diff(self.offsets))

    def blocks(self) -> ndarray:
        """``(graphs, 4)``: where each graph's rows start and stop, and then its columns."""
        return _blocks(self.offsets, self.splits)

    def shapes(self) -> ndarray:
        """``(graphs, 2)``: the shape of each graph's Λ."""
        blocks = self.blocks()
        return blocks[:, 1::2] - blocks[:, ::2]

    def strips(self, height: int, both_ways: bool = False) -> ndarray:
        """The work in pieces ``(strips, 5)``: a block of up to ``height`` rows, and its graph.

        Each pair is in one strip. For one network the columns therefore start at the strip's first
        row, and only what lies above the diagonal counts. With ``both_ways`` every segment is
        instead a row of one strip, whose columns are all its partners. Do not change the result.
        """
        return self.plan(height, both_ways)[0]

    def plan(self, height: int, both_ways: bool = False) -> tuple[ndarray, int]:
        """Give the ``strips``, and the number of pairs that they cover."""
        splits = None if self.splits is None else self.splits.astype(np.int64).tobytes()
        plan = _plan.__wrapped__ if len(self.offsets) > CACHED_GRAPHS else _plan
        return plan(self.offsets.astype(np.int64).tobytes(), splits, height, both_ways)

    def by_size(self, overhead: int) -> list["Group"]:
        """The graphs that have pairs, in groups to be padded to one shape.

        ``overhead`` is the number of padded pairs worth computing to have one group fewer.
        """
        blocks, shapes = self.blocks(), self.shapes()
        present = np.flatnonzero(shapes.all(1))
        steps = np.maximum(SIZE_STEP, 2 ** np.frexp(shapes[present])[1] // 8)
        rounded = -(-shapes[present] // steps) * steps
        codes, kind = np.unique(rounded[:, 0] << 32 | rounded[:, 1], return_inverse=True)
        members: list[ndarray] = []

        def padded(graphs: ndarray) -> int:
            return len(graphs) * int(shapes[graphs].max(0).prod())

        for graphs in (present[kind == code] for code in reversed(range(len(codes)))):
            joint = np.concatenate([*members[-1:], graphs])
            if members and padded(joint) <= padded(members[-1]) + padded(graphs) + overhead:
                members[-1] = np.sort(joint)
            else:
                members.append(graphs)
        return [self._group(graphs, blocks[graphs]) for graphs in members]

    def _group(self, graphs: ndarray, blocks: ndarray) -> "Group":
        def index(starts: ndarray, stops: ndarray) -> Tensor:
            places = starts[:, None] + np.arange((stops - starts).max())
            places[places >= stops[:, None]] = len(self.segments)
            return send(torch.from_numpy(places), self.segments.device)

        rows = index(blocks[:, 0], blocks[:, 1])
        cols = rows if self.splits is None else index(blocks[:, 2], blocks[:, 3])
        return Group(send(torch.from_numpy(graphs), self.segments.device), rows, cols)


class Group(NamedTuple):
    """Graphs of similar size. Their segments are named by number, and padding by the number n."""

    graphs: Tensor  # (g,)
    rows: Tensor  # (g, m1)
    cols: Tensor  # (g, m2); for one network the same object as the rows

    def sets(self, segments: Tensor) -> tuple[Tensor, Tensor | None]:
        """The arguments of ``linking_matrix``, padded with segments of zero length."""
        first = gather(segments, self.rows)
        return first, None if self.cols is self.rows else gather(segments, self.cols)


def _blocks(offsets: ndarray, splits: ndarray | None) -> ndarray:
    blocks = np.empty((len(offsets) - 1, 4), np.int64)
    blocks[:, 0], blocks[:, 3] = offsets[:-1], offsets[1:]
    blocks[:, 1] = blocks[:, 3] if splits is None else splits
    blocks[:, 2] = blocks[:, 0] if splits is None else splits
    return blocks


def _strips(blocks: ndarray, one_network: bool, height: int, both_ways: bool) -> ndarray:
    graphs = np.arange(len(blocks))
    if both_ways and not one_network:
        blocks, graphs = np.concatenate([blocks, blocks[:, [2, 3, 0, 1]]]), np.tile(graphs, 2)
    counts = (blocks[:, 1] - blocks[:, 0] + height - 1) // height * (blocks[:, 3] > blocks[:, 2])
    strips = np.concatenate([blocks, graphs[:, None]], 1).repeat(counts, 0)
    strips[:, 0] += height * ranks_within(counts)
    np.minimum(strips[:, 1], strips[:, 0] + height, out=strips[:, 1])
    if one_network and not both_ways:
        strips[:, 2] = strips[:, 0]
    return strips


@lru_cache(256)
def _plan(
    offsets: bytes, splits: bytes | None, height: int, both_ways: bool
) -> tuple[ndarray, int]:
    """For a small Λ, planning would take as long as computing, so plans are remembered."""
    seconds = None if splits is None else np.frombuffer(splits, np.int64)
    blocks = _blocks(np.frombuffer(offsets, np.int64), seconds)
    strips = _strips(blocks, splits is None, height, both_ways)
    return strips, int((strips[:, 1] - strips[:, 0]) @ (strips[:, 3] - strips[:, 2]))


def split_sets(values: Tensor, a: Tensor, b: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """Values for the segments of ``Pairs.of_sets(a, b)``, as those of ``a`` and those of ``b``."""
    rows, cols = a.shape[-3], 0 if b is None else b.shape[-3]
    both, dim = values.view(*a.shape[:-3], rows + cols, *values.shape[1:]), a.dim() - 3
    return (both, None) if b is None else (both.narrow(dim, 0, rows), both.narrow(dim, rows, cols))


def gather(values: Tensor, index: Tensor) -> Tensor:
    """``values[index]``, with zeros where the index is ``len(values)``."""
    return _with_spare_row(values).index_select(0, index.flatten()).unflatten(0, index.shape)


def scatter_sum(start: Tensor, parts: Iterable[tuple[Tensor, Tensor]]) -> Tensor:
    """The reverse of ``gather``: ``start`` plus each ``(index, values)``, without the padding."""
    sums = _with_spare_row(start)
    for index, values in parts:
        sums = sums.index_add(0, index.flatten(), values.flatten(0, index.dim() - 1))
    return sums[:-1]


def _with_spare_row(values: Tensor) -> Tensor:
    return pad(values, (0, 0) * (values.dim() - 1) + (0, 1))


def ranks_within(counts: ndarray) -> ndarray:
    """0 to count − 1 for each of the counts, one after another."""
    return np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
