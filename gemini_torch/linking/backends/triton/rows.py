"""The segments of one program: where their partners are, and how their lanes are combined.

A program has ``HEIGHT`` consecutive segments, of any graphs, with ``WIDTH`` lanes for each. Lanes
are one flat block, so that Triton never has to move numbers between layouts inside a loop.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from gemini_torch.linking.backends.triton.arithmetic import Lanes


class Rows(NamedTuple):
    """In each lane, a segment and its partners."""

    index: Lanes
    real: Lanes  # false past the last segment
    lane: Lanes  # from 0 to WIDTH − 1
    graph: Lanes
    place: Lanes  # within its set
    first: Lanes  # its partners are from here on
    count: Lanes
    is_row: Lanes  # of Λ; in one network every segment is both
    is_column: Lanes


@triton.jit
def find_rows(
    table: Lanes,
    total: Lanes,
    size: Lanes,
    split: Lanes,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> Rows:
    """Graphs have ``size`` segments, ``split`` of them in the first set, or −1 for one network.

    A size of 0 means that they differ. Then ``table`` holds the graph of each of the ``total``
    segments, and after that each graph's start, split and stop.
    """
    lanes = tl.arange(0, HEIGHT * WIDTH)
    index = tl.program_id(0) * HEIGHT + lanes // WIDTH
    real = index < total
    if size == 0:
        graph = tl.load(table + index, real, 0)
        entry = table + total + 3 * graph
        start, middle, stop = tl.load(entry), tl.load(entry + 1), tl.load(entry + 2)
    else:
        graph = tl.where(real, index // size, 0)
        start = graph * size
        middle, stop = start + split, start + size
    alone = tl.full(index.shape, split, tl.int32) < 0
    is_row, is_column = alone | (index < middle), alone | (index >= middle)
    first = tl.where(is_column, start, middle)
    count = tl.where(real, tl.where(is_row, stop, middle) - first, 0)
    place = index - tl.where(is_row, start, middle)
    graph_64 = graph.to(tl.int64)
    return Rows(index, real, lanes % WIDTH, graph_64, place, first, count, is_row, is_column)


@triton.jit
def origin(rows: Rows, origins: Lanes, graph_stride: Lanes) -> Lanes:
    """Find where each graph's Λ starts in memory. A stride of −1 means that ``origins`` says."""
    start = rows.graph * graph_stride
    if graph_stride < 0:
        start = tl.load(origins + rows.graph)
    return start


@triton.jit
def _by_row(lanes: Lanes, WIDTH: tl.constexpr) -> Lanes:
    return tl.reshape(lanes, (lanes.shape[0] // WIDTH, WIDTH))


@triton.jit
def _in_all_lanes(of_rows: Lanes, WIDTH: tl.constexpr) -> Lanes:
    spread = tl.broadcast_to(of_rows[:, None], (of_rows.shape[0], WIDTH))
    return tl.reshape(spread, (of_rows.shape[0] * WIDTH,))


@triton.jit
def store_in_row(out: Lanes, rows: Rows, width: Lanes, column: Lanes, value: Lanes) -> None:
    """``out[row, column] = value``, unless ``out`` is too narrow to have that column."""
    wanted = rows.real & (rows.lane == 0) & (rows.lane + column < width)
    tl.store(out + rows.index.to(tl.int64) * width + column, value, wanted)


@triton.jit
def store_sums(
    out: Lanes, rows: Rows, width: Lanes, left: Lanes, sums: tl.tuple, WIDTH: tl.constexpr
) -> None:
    """Add up each row's lanes, and write the totals to the columns of ``out`` from ``left``."""
    for k in tl.static_range(len(sums)):
        total = _in_all_lanes(tl.sum(_by_row(sums[k], WIDTH), 1), WIDTH)
        store_in_row(out, rows, width, left + k, total)


@triton.jit
def row_max(lanes: Lanes, WIDTH: tl.constexpr) -> Lanes:
    return _in_all_lanes(tl.max(_by_row(lanes, WIDTH), 1), WIDTH)


@triton.jit
def best_of_row(size: Lanes, partner: Lanes, WIDTH: tl.constexpr) -> tl.tuple:
    """Each row's largest size, and the first partner that has it."""
    largest = row_max(size, WIDTH)
    return largest, -row_max(tl.where(size == largest, -partner, -(2**31 - 1)), WIDTH)
