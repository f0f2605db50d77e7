"""The Triton back end: from tensors to launches, none of which waits for the device."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gemini_torch.linking.backends.protocol import (
    FEW_PARTNERS,
    MOST_HELD,
    SUMS,
    Backend,
    Derivative,
    RowStatistics,
)
from gemini_torch.linking.backends.triton import gradient_kernels, stored_kernels, value_kernels
from gemini_torch.linking.backends.triton.launching import launch
from gemini_torch.linking.backends.triton.pieces import Pieces
from gemini_torch.linking.devices import send
from gemini_torch.linking.pairs import Pairs

WARP, PARTNER_LANES = 32, 8  # on a GPU: the lanes of a program, and of each of its segments
STORED_TILE = 4, 32
INTERPRETED_LANES, INTERPRETED_WIDTH = 2**16, 128  # the interpreter pays per step, not per lane


class TritonBackend(Backend):
    def matrix(self, pairs: Pairs, out: Tensor) -> None:
        pieces = Pieces(pairs)
        _over_pairs(value_kernels.matrix, pieces.pairs, out, *pieces.origins(out), out.shape[2])

    def matrix_gradient(self, pairs: Pairs, weights: Tensor) -> Tensor:
        pieces, weights = Pieces(pairs), _read(weights)
        arguments = weights, *pieces.origins(weights), *weights.stride()[1:]
        return _gradient(gradient_kernels.matrix_gradient, pieces, *arguments)

    def products(self, pairs: Pairs, vectors: Tensor, absolute: bool) -> Tensor:
        pieces, width = Pieces(pairs), vectors.shape[1]
        out = vectors.new_empty(len(pieces.pairs.segments), width)
        if width:
            arguments = _packed(pieces.take(vectors)), out, width, int(absolute)
            _over_pairs(value_kernels.products, pieces.pairs, *arguments, results=width)
        return pieces.summed(out)

    def products_gradient(self, pairs: Pairs, x: Tensor, y: Tensor) -> Tensor:
        pieces = Pieces(pairs)
        arguments = _packed(pieces.take(x)), _packed(pieces.take(y)), x.shape[1]
        return _gradient(gradient_kernels.products_gradient, pieces, *arguments)

    def row_statistics(self, pairs: Pairs, bounds: Tensor) -> RowStatistics:
        pieces, new, shells = Pieces(pairs), pairs.segments.new_empty, bounds.shape[1] - 1
        count = len(pieces.pairs.segments)
        found = RowStatistics(new(count, SUMS + shells), new(count), new(count, dtype=torch.long))
        arguments = _beside(pieces, bounds), shells, *found
        _over_pairs(value_kernels.row_statistics, pieces.pairs, *arguments, results=shells)
        return pieces.statistics(found)

    def row_statistics_gradient(self, pairs: Pairs, bounds: Tensor, weights: Tensor) -> Tensor:
        pieces = Pieces(pairs)
        arguments = _beside(pieces, bounds), bounds.shape[1] - 1, _packed(pieces.take(weights))
        return _gradient(gradient_kernels.row_statistics_gradient, pieces, *arguments)

    def strongest(self, pairs: Pairs, bounds: Tensor, count: int) -> tuple[Tensor, Tensor]:
        pieces = Pieces(pairs)
        linking = pairs.segments.new_zeros(len(pieces.pairs.segments), count)
        partners = torch.zeros_like(linking, dtype=torch.long)
        reaches, held = _beside(pieces, bounds[:, 0]), min(count, MOST_HELD)
        for left in range(0, min(count, pairs.shapes().max(initial=0)), MOST_HELD):
            arguments = reaches, partners, linking, count, left
            _over_pairs(value_kernels.strongest, pieces.pairs, *arguments, results=held)
        return pieces.strongest(partners, linking)

    def degrees(self, lam: Tensor) -> tuple[Tensor, Tensor]:
        rows, cols = lam.new_empty(lam.shape[:2]), lam.new_empty(lam.mT.shape[:2])
        _over_stored(stored_kernels.absolute_sums, lam, rows)
        _over_stored(stored_kernels.absolute_sums, lam.mT, cols)
        return rows, cols

    def write_derivative(self, lam: Tensor, derivative: Derivative, out: Tensor) -> None:
        x, y = map(_packed, derivative.factors())
        _over_stored(stored_kernels.write_derivative, lam, out, x, y, x.shape[2])


def tile_shape(kind: str, segments: int, partners: int, stored: bool) -> tuple[int, int]:
    """The segments of a program, and the lanes of each, on a kind of device."""
    if kind == "cuda" and stored:
        return STORED_TILE
    if kind == "cuda":
        # Listed pairs would leave further lanes idle.
        width = PARTNER_LANES if partners > FEW_PARTNERS else 1
        return WARP // width, width
    width = min(_power_of_two(partners), INTERPRETED_WIDTH)
    return min(_power_of_two(segments), INTERPRETED_LANES // width), width


def _over_pairs(kernel: Any, pairs: Pairs, *arguments: Any, results: int | None = None) -> None:
    """Launch a kernel for all segments. ``results`` are wanted for each, ``HELD`` at a time."""
    segments, shapes = _packed(pairs.segments), pairs.shapes()
    if not len(segments):
        return
    height, width = tile_shape(segments.device.type, len(segments), int(shapes.max()), False)
    constants, passes = {"SOFT": pairs.softening > 0, "HEIGHT": height, "WIDTH": width}, 1
    if results is not None:
        constants["HELD"] = min(_power_of_two(results), MOST_HELD)
        passes = max(1, -(-results // MOST_HELD))
    common = segments, *_layout(pairs, shapes), float(pairs.softening)
    grid = -(-len(segments) // height), passes
    launch(kernel, segments.device, grid, *common, *arguments, **constants)


def _layout(pairs: Pairs, shapes: np.ndarray) -> tuple[Tensor, int, int, int]:
    """The arguments of ``find_rows``. Equal graphs need no copy, so CUDA graphs can hold them."""
    total, split = len(pairs.segments), -1 if pairs.splits is None else int(shapes[0, 0])
    if (shapes == shapes[0]).all():
        return pairs.segments.new_empty(1, dtype=torch.int32), total, total // len(pairs), split
    graphs = pairs.graph_numbers()
    table = np.concatenate([graphs, pairs.blocks()[:, [0, 1, 3]].ravel()]).astype(np.int32)
    return send(torch.from_numpy(table), pairs.segments.device), total, 0, split


def _gradient(kernel: Any, pieces: Pieces, *arguments: Any) -> Tensor:
    out = pieces.pairs.segments.new_empty(pieces.pairs.segments.shape)
    _over_pairs(kernel, pieces.pairs, out, *arguments)
    return pieces.summed(out)


def _over_stored(kernel: Any, lam: Tensor, *arguments: Any) -> None:
    batch, rows, cols = lam.shape
    height, width = tile_shape(lam.device.type, rows, cols, True)
    grid, common = (batch * -(-rows // height),), (_read(lam), rows, cols, *lam.stride())
    launch(kernel, lam.device, grid, *common, *arguments, HEIGHT=height, WIDTH=width)


def _read(tensor: Tensor) -> Tensor:
    """A kernel sees only memory, and would miss a sign that torch has yet to apply."""
    return tensor.detach().resolve_neg()


def _packed(tensor: Tensor) -> Tensor:
    return _read(tensor).contiguous()


def _beside(pieces: Pieces, bounds: Tensor) -> Tensor:
    like = pieces.pairs.segments
    return send(pieces.of_graphs(bounds).to(like.dtype).contiguous(), like.device)


def _power_of_two(least: int) -> int:
    return 1 << max(0, least - 1).bit_length()
