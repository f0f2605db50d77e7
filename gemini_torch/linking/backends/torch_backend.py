"""The torch back end, for any device: ``formula.py`` applied to padded batches of tiles."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from gemini_torch.linking import formula
from gemini_torch.linking.backends.protocol import SUMS, Backend, RowStatistics
from gemini_torch.linking.devices import precise_dtype
from gemini_torch.linking.limits import SCALE_EXPONENT
from gemini_torch.linking.pairs import Group, Pairs, gather
from gemini_torch.support import progress

# Pairs per tile: the temporaries should fit a CPU's cache, and keep an accelerator busy.
CPU_PAIRS, ACCELERATOR_PAIRS = 2**18, 2**22
# Graphs within one tile are taken this many pairs at once, so that their number adds no operations.
BATCH_PAIRS = 2**22


class TorchBackend(Backend):
    def matrix(self, pairs: Pairs, out: Tensor) -> None:
        for tile in _tiles(pairs):
            (items, rows, cols), values = tile.place, tile.values()
            if pairs.splits is None:
                out[items, cols, rows] = values.mT
            out[items, rows, cols] = values + values.mT if tile.diagonal else values

    def matrix_gradient(self, pairs: Pairs, weights: Tensor) -> Tensor:
        if pairs.splits is None:
            weights = weights + weights.mT
        return _gradient(pairs, ((tile, weights[tile.place]) for tile in _tiles(pairs)))

    def products(self, pairs: Pairs, vectors: Tensor, absolute: bool) -> Tensor:
        sums = _Sums(vectors, vectors.shape[1])
        for tile in _tiles(pairs):
            values = tile.values().abs_() if absolute else tile.values()
            x, y = gather(vectors, tile.rows), gather(vectors, tile.cols)
            sums.add(tile, values @ y, values.mT @ x)
        return sums.result()

    def products_gradient(self, pairs: Pairs, x: Tensor, y: Tensor) -> Tensor:
        def weights(tile: _Tile) -> Tensor:
            left, right = gather(x, tile.rows), gather(y, tile.cols).mT
            signed = tile.values().sign_().mul_(left[..., :1] + right[:, :1])
            return signed.baddbmm_(left[..., 1:], right[:, 1:])

        return _gradient(pairs, ((tile, weights(tile)) for tile in _tiles(pairs)))

    def row_statistics(self, pairs: Pairs, bounds: Tensor) -> RowStatistics:
        sums, best = _Sums(pairs.segments, SUMS + bounds.shape[1] - 1), _Best(pairs.segments, 1)
        for tile in _tiles(pairs):
            values, *sides = formula.pair_sums(tile.values(), tile.a, tile.b, tile.scaled(bounds))
            sums.add(tile, *sides)
            best.add(tile, values)
        partner, linking = best.result()
        return RowStatistics(sums.result(), linking[:, 0].abs(), partner[:, 0])

    def row_statistics_gradient(self, pairs: Pairs, bounds: Tensor, weights: Tensor) -> Tensor:
        through_angles = _Sums(pairs.segments, 2, 3)

        def of_values(tile: _Tile) -> Tensor:
            inputs = [item.detach().requires_grad_() for item in (tile.values(), tile.a, tile.b)]
            with torch.enable_grad():
                sides = formula.pair_sums(inputs[0], inputs[1], inputs[2], tile.scaled(bounds))[1:]
            factors = gather(weights, tile.rows), gather(weights, tile.cols)
            of_lam, of_a, of_b = torch.autograd.grad(sides, inputs, factors)
            through_angles.add(tile, of_a * tile.scale, of_b * tile.scale)
            return of_lam

        through_lam = _gradient(pairs, ((tile, of_values(tile)) for tile in _tiles(pairs)))
        return through_lam + through_angles.result()

    def strongest(self, pairs: Pairs, bounds: Tensor, count: int) -> tuple[Tensor, Tensor]:
        best = _Best(pairs.segments, count)
        for tile in _tiles(pairs):
            shells = formula.shell_numbers(tile.a, tile.b, tile.scaled(bounds)[:, :1])
            best.add(tile, tile.values().masked_fill_(shells > 0, 0))
        return best.result()


class _Tile(NamedTuple):
    """The same rows and columns of several graphs. One network has its upper triangle only."""

    place: tuple[Tensor, slice, slice]  # graphs, rows and columns, in a batch of matrices
    rows: Tensor  # (g, height) segments by number, as in a ``Group``
    cols: Tensor  # (g, width)
    a: Tensor  # (g, height, 2, 3), rescaled
    b: Tensor
    scale: Tensor  # (g, 1, 1, 1)
    softening: Tensor | None  # (g, 1, 1), rescaled
    diagonal: bool

    def values(self) -> Tensor:
        values = formula.integral(self.a[:, :, None], self.b[:, None], self.softening)
        # The diagonal stays: it is zero, or NaN for a segment that is not finite.
        return values.triu_() if self.diagonal else values

    def scaled(self, bounds: Tensor) -> Tensor:
        graphs = self.place[0].to(bounds.device)
        return bounds[graphs].to(self.scale.dtype).to(self.scale.device) * self.scale.flatten(1)


def _tiles(pairs: Pairs) -> Iterator[_Tile]:
    for group in pairs.by_size(BATCH_PAIRS // 2):
        yield from _tiles_of_group(pairs, group)


def _tiles_of_group(pairs: Pairs, group: Group) -> Iterator[_Tile]:
    a, b = gather(pairs.segments, group.rows), gather(pairs.segments, group.cols)
    scale = formula.common_scale(a, b, pairs.softening)
    # Padding that met other padding in one point would take the slow, careful formula.
    spare = (group.cols == len(pairs.segments))[..., None, None]
    a, b = a * scale, (b * scale).masked_fill_(spare, 2.0**SCALE_EXPONENT)

    most, sizes = CPU_PAIRS if a.is_cpu else ACCELERATOR_PAIRS, (len(a), a.shape[1], b.shape[1])
    height = min(sizes[1], max(math.isqrt(most), most // sizes[2]))
    width = height if pairs.splits is None else min(sizes[2], most // height)
    whole = (height, width) == sizes[1:]
    steps = max(1, (BATCH_PAIRS if whole else most) // (height * width)), height, width
    batches, all_rows, all_cols = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(sizes, steps, strict=True)
    )
    strips = list(itertools.product(batches, all_rows))
    for items, rows in progress(strips, "Linking pairs") if len(strips) > 16 else strips:
        for cols in all_cols:
            if pairs.splits is not None or cols.start >= rows.start:
                yield _Tile(
                    (group.graphs[items], rows, cols),
                    group.rows[items, rows],
                    group.cols[items, cols],
                    a[items, rows],
                    b[items, cols],
                    scale[items],
                    pairs.softening * scale[items, 0] if pairs.softening else None,
                    pairs.splits is None and rows == cols,
                )


class _Sums:
    """A sum for each segment, kept in the best precision that the device has."""

    def __init__(self, like: Tensor, *shape: int) -> None:
        self.dtype = like.dtype
        self.sums = like.new_zeros(len(like) + 1, *shape, dtype=precise_dtype(like.device))

    def add(self, tile: _Tile, of_rows: Tensor, of_cols: Tensor) -> None:
        for index, values in (tile.rows, of_rows), (tile.cols, of_cols):
            self.sums.index_add_(0, index.flatten(), values.flatten(0, 1).to(self.sums.dtype))

    def result(self) -> Tensor:
        return self.sums[:-1].to(self.dtype)


class _Best:
    """The strongest partners of each segment so far."""

    def __init__(self, like: Tensor, count: int) -> None:
        self.linking = like.new_zeros(len(like) + 1, count)
        self.partners = torch.zeros_like(self.linking, dtype=torch.long)

    def add(self, tile: _Tile, values: Tensor) -> None:
        count = self.linking.shape[1]
        for own, others, block in (tile.rows, tile.cols, values), (tile.cols, tile.rows, values.mT):
            others = others.unsqueeze(1).expand_as(block)
            places = block.abs().topk(min(count, block.shape[2]), sorted=False).indices
            linking = torch.cat([self.linking[own], block.gather(2, places)], 2)
            partners = torch.cat([self.partners[own], others.gather(2, places)], 2)
            kept = linking.abs().topk(count).indices
            self.linking[own] = linking.gather(2, kept)
            self.partners[own] = partners.gather(2, kept)

    def result(self) -> tuple[Tensor, Tensor]:
        return self.partners[:-1].masked_fill(self.linking[:-1] == 0, 0), self.linking[:-1]


def _gradient(pairs: Pairs, weighted: Iterable[tuple[_Tile, Tensor]]) -> Tensor:
    sums, epsilon = _Sums(pairs.segments, 2, 3), torch.finfo(pairs.segments.dtype).eps
    for tile, weights in weighted:
        weights = weights.triu(1) if tile.diagonal else weights
        partials = formula.gradient(tile.a[:, :, None], tile.b[:, None], epsilon, tile.softening)
        of_a = torch.stack([(partial * weights).sum(2) for partial in partials[:6]], -1)
        of_b = torch.stack([(partial * weights).sum(1) for partial in partials[6:]], -1)
        sums.add(tile, *(side.unflatten(-1, (2, 3)) * tile.scale for side in (of_a, of_b)))
    return sums.result()
