"""Kernels over a batch of Λ in memory, with any strides, which spare torch's temporary copies."""

import triton
import triton.language as tl

from gemini_torch.linking.backends.triton.arithmetic import Lanes, add_up, with_sign
from gemini_torch.linking.backends.triton.launching import kernel


@triton.jit
def _strip(height: Lanes, HEIGHT: tl.constexpr) -> tl.tuple:
    """This program's matrix, and its rows of that as a column."""
    program, strips = tl.program_id(0).to(tl.int64), (height + HEIGHT - 1) // HEIGHT
    return program // strips, program % strips * HEIGHT + tl.arange(0, HEIGHT)[:, None]


@kernel
def absolute_sums(
    lam: Lanes,
    height: tl.int32,
    width: tl.int32,
    graph_stride: tl.int64,
    row_stride: tl.int64,
    column_stride: tl.int64,
    out: Lanes,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    graph, row = _strip(height, HEIGHT)
    start = lam + graph * graph_stride + row * row_stride
    zero = tl.zeros((HEIGHT, WIDTH), lam.dtype.element_ty)
    sums, lost = (zero,), (zero,)
    for left in range(0, width, WIDTH):
        column = (left + tl.arange(0, WIDTH)[None, :]).to(tl.int64)
        value = tl.load(start + column * column_stride, (row < height) & (column < width), 0.0)
        sums, lost = add_up(sums, lost, (tl.abs(value),))
    tl.store(out + graph * height + row, tl.sum(sums[0], 1)[:, None], row < height)


@kernel
def write_derivative(
    lam: Lanes,
    height: tl.int32,
    width: tl.int32,
    graph_stride: tl.int64,
    row_stride: tl.int64,
    column_stride: tl.int64,
    out: Lanes,
    x: Lanes,
    y: Lanes,
    rank: tl.int32,
    HEIGHT: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    """x and y are those of ``Derivative.factors``, with ``rank`` columns."""
    graph, row = _strip(height, HEIGHT)
    start = lam + graph * graph_stride + row * row_stride
    mine = x + (graph * height + tl.minimum(row, height - 1)) * rank
    for left in range(0, width, WIDTH):
        column = (left + tl.arange(0, WIDTH)[None, :]).to(tl.int64)
        live = (row < height) & (column < width)
        theirs = y + (graph * width + tl.minimum(column, width - 1)) * rank
        value = tl.load(start + column * column_stride, live, 0.0)
        result = with_sign(value, tl.load(mine) + tl.load(theirs))
        for k in range(1, rank):
            result += tl.load(mine + k) * tl.load(theirs + k)
        tl.store(out + (graph * height + row) * width + column, result, live)
