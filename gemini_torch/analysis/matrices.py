"""What the analyses do with Λ, alike for a stored matrix and for an operator."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import LinkingOperator
from gemini_torch.linking.checks import check_float
from gemini_torch.linking.operator import PAIRS_PER_TILE
from gemini_torch.networks import network_linking

Matrix = Tensor | LinkingOperator
FEW_VECTORS = 8  # past this, a matrix product over tiles beats the operator's fused pass


def precise_linking(first: Data, second: Data | None = None) -> Matrix:
    """Λ in float64 and without gradients, as every analysis uses it."""
    for data in first, second:
        if isinstance(data, Data) and data.pos is not None and not data.pos.isfinite().all():
            raise ValueError("the network has positions that are not finite")
    with torch.no_grad():
        return network_linking(first, second, torch.float64).detach()


def check_single(lam: Matrix) -> Matrix:
    """Require one Λ and not a batch. Returns it without gradients."""
    if not isinstance(lam, LinkingOperator):
        return check_float("lam", lam, "m1", "m2", batched=False).detach()
    if len(lam.shape) != 2:
        raise ValueError(f"lam must have shape (m1, m2), got {tuple(lam.shape)}")
    return lam.detach()


def submatrix(lam: Matrix, rows: Tensor | slice, cols: Tensor | slice) -> Matrix:
    """Some rows and columns. The same object for both keeps one network's operator symmetric."""
    if isinstance(lam, Tensor):
        return lam[rows][:, cols]
    symmetric = lam.b is None and rows is cols
    return LinkingOperator(lam.a[rows], None if symmetric else lam.columns[cols])


def as_dense(lam: Matrix) -> Tensor:
    return lam if isinstance(lam, Tensor) else lam.to_dense()


def as_dtype(lam: Matrix, dtype: torch.dtype) -> Matrix:
    if isinstance(lam, Tensor):
        return lam.to(dtype)
    return LinkingOperator(lam.a.to(dtype), None if lam.b is None else lam.b.to(dtype))


def row_tiles(lam: Matrix) -> Iterator[tuple[slice, Tensor]]:
    """``(rows, Λ[rows])`` for consecutive strips, which must not be changed in place."""
    if isinstance(lam, LinkingOperator):
        yield from lam.row_tiles()
        return
    height = tile_height(lam)
    for top in range(0, len(lam), height):
        rows = slice(top, min(top + height, len(lam)))
        yield rows, lam[rows]


def tile_height(lam: Matrix) -> int:
    return max(1, PAIRS_PER_TILE // max(1, lam.shape[1]))


def times(lam: Matrix, vectors: Tensor) -> Tensor:
    """Λ times any number of vectors."""
    if isinstance(lam, Tensor) or vectors.shape[1] <= FEW_VECTORS:
        return lam @ vectors
    product = vectors.new_empty(lam.shape[0], vectors.shape[1])
    for rows, tile in lam.row_tiles():
        torch.mm(tile, vectors, out=product[rows])
    return product
