"""Statistics of the rows of Λ, and their gradients, from one tile at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking import linking_matrix, use_backend
from gemini_torch.linking.backends import backend_name
from gemini_torch.linking.glue import full_precision, is_transformed
from gemini_torch.nn.conv import unit_vectors
from gemini_torch.transforms.tiles import Tile, Tiling

STATISTICS = ("centrality", "strongest", "norm", "alignment", "handedness")
SUMS = 4  # all of them but the strongest add up over tiles


def row_statistics(ends: Tensor, tiling: Tiling, radii: Sequence[float]) -> Tensor:
    """``STATISTICS`` and then the shells, for each segment of one graph."""
    geometry = torch.cat([ends, unit_vectors(ends).unsqueeze(1)], 1)  # start, end, direction
    accumulate = _accumulate if is_transformed() else _Recomputed.apply
    with full_precision(ends):
        sums, strongest = accumulate(geometry, tiling, radii)
    centrality, squares, alignment, handedness = sums[:, :SUMS].unbind(1)
    norm = squares.masked_fill(squares == 0, 1).sqrt() * (squares != 0)  # a finite slope at 0
    statistics = torch.stack([centrality, strongest, norm, alignment, handedness], 1)
    return torch.cat([statistics, sums[:, SUMS:]], 1)


def _tile_statistics(
    first: Tensor, second: Tensor, tile: Tile, tiling: Tiling, radii: Sequence[float]
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """The edges, sums and largest values of the rows and, off the diagonal, of the columns."""
    lam = linking_matrix(first[:, :2], None if tile.diagonal else second[:, :2])
    if radii or tiling.max_radius is not None:
        squares = tiling.squared_distances(tile)
        lam = tiling.cut_off(lam, squares)
    if radii:
        shell = torch.bucketize(squares, squares.new_tensor([tiling.limit(r) ** 2 for r in radii]))
    # Reversing either edge changes the sign of both Λ and the cosine. A mirror changes only Λ's.
    twist = lam * (first[:, 2] @ second[:, 2].T)
    sizes = lam.abs()
    terms = sizes, lam.square(), twist.abs(), twist
    for edges, dim in [(tile.rows, 1)] if tile.diagonal else [(tile.rows, 1), (tile.cols, 0)]:
        sums = torch.stack([term.sum(dim) for term in terms], 1)
        if radii:
            empty = sizes.new_zeros(len(edges), len(radii) + 1).movedim(1, dim)
            shells = empty.scatter_add(dim, shell, sizes).movedim(dim, 1)
            sums = torch.cat([sums, shells[:, :-1]], 1)
        yield edges, sums, sizes.amax(dim)


def _accumulate(geometry: Tensor, tiling: Tiling, radii: Sequence[float]) -> tuple[Tensor, Tensor]:
    zeros = 0 * geometry[:, 0, 0].abs()  # joined to autograd even if there is no tile
    totals, strongest = zeros.unsqueeze(1).repeat(1, SUMS + len(radii)), zeros.clone()
    for tile in tiling:
        sides = geometry[tile.rows], geometry[tile.cols]
        for edges, sums, largest in _tile_statistics(*sides, tile, tiling, radii):
            totals.index_add_(0, edges, sums)
            strongest[edges] = torch.maximum(strongest[edges], largest)
    return totals, strongest


class _Recomputed(torch.autograd.Function):
    """``_accumulate``, which keeps nothing per tile: the backward pass computes each again."""

    @staticmethod
    def forward(ctx: Any, geometry: Tensor, tiling: Tiling, radii: Any) -> tuple[Tensor, Tensor]:
        ctx.tiling, ctx.radii, ctx.backend = tiling, radii, backend_name(geometry)
        if ctx.backend == "numba":
            from gemini_torch.transforms import fused  # numba is slow to import

            totals, strongest = fused.accumulate(geometry, tiling, radii)
        else:
            totals, strongest = _accumulate(geometry, tiling, radii)
        ctx.save_for_backward(geometry, strongest)
        return totals, strongest

    @staticmethod
    def backward(ctx: Any, of_totals: Tensor, of_strongest: Tensor) -> tuple[Tensor, None, None]:
        geometry, strongest = ctx.saved_tensors
        again = torch.is_grad_enabled()  # a second derivative will follow
        gradient = torch.zeros_like(geometry)
        unclaimed = strongest.detach() * (1 - 16 * torch.finfo(geometry.dtype).eps)
        with torch.enable_grad(), use_backend(ctx.backend), full_precision(geometry):
            for tile in ctx.tiling:
                sides = geometry[tile.rows], geometry[tile.cols]
                outputs, slopes = [], []
                for edges, sums, largest in _tile_statistics(*sides, tile, ctx.tiling, ctx.radii):
                    # Of the tiles that reach an edge's largest value, the first gets its gradient.
                    holds = largest >= unclaimed[edges]
                    unclaimed[edges[holds]] = torch.inf
                    outputs += [sums, largest]
                    slopes += [of_totals[edges], of_strongest[edges] * holds]
                of_rows, of_cols = torch.autograd.grad(outputs, sides, slopes, create_graph=again)
                gradient.index_add_(0, tile.rows, of_rows).index_add_(0, tile.cols, of_cols)
        return gradient, None, None
