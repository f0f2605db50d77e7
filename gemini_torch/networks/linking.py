"""Λ between the edges of networks, whether straight or curved."""

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import LinkingOperator, memory_budget
from gemini_torch.linking.devices import converted
from gemini_torch.linking.matrices.choice import as_linking, as_public, hold_linking
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.linking.memory import fits_budget
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.networks.periodic import warn_if_periodic


def network_linking(
    first: Data,
    second: Data | None = None,
    dtype: torch.dtype | None = None,
    *,
    softening: float = 0.0,
    tolerance: float | None = None,
) -> Tensor | LinkingOperator:
    """Compute Λ between two networks or within one. Past the memory budget it is an operator.

    For a ``branch_network`` an entry sums over the pieces of two branches. That Λ is always dense,
    but the larger one of the pieces is never stored. Within one network the diagonal is 0, so a
    branch's writhe does not count. The result is differentiable in the positions.

    Args:
        first, second: the networks of the rows and the columns.
        dtype: the precision to compute in, if not that of the positions.
        softening: a length, as in ``linking_integral``.
        tolerance: makes a large Λ an approximate operator, as in ``LinkingOperator``.
    """
    return as_public(_held(first, second, dtype, softening, tolerance))


def precise_linking(
    first: Data, second: Data | None = None, softening: float = 0.0, tolerance: float | None = None
) -> Linking:
    """Λ in float64 and without gradients, as every analysis uses it."""
    for data in first, second:
        if isinstance(data, Data) and data.pos is not None and not data.pos.isfinite().all():
            raise ValueError("the network has positions that are not finite")
    with torch.no_grad():
        return _held(first, second, torch.float64, softening, tolerance).detach()


def _held(
    first: Data,
    second: Data | None,
    dtype: torch.dtype | None,
    softening: float,
    tolerance: float | None,
) -> Linking:
    other = first if second is None else second
    (a, row), (b, column) = edge_pieces(first), edge_pieces(other)
    a, b = converted(a, dtype), converted(b, dtype)
    row, column = row.to(a.device), column.to(a.device)
    for data in first, other:
        warn_if_periodic(data)
    if "piece_segments" not in first and "piece_segments" not in other:
        return hold_linking(
            a, None if second is None else b, softening=softening, tolerance=tolerance
        )
    pieces = LinkingOperator(a, b, softening=softening, tolerance=tolerance)
    shape = first.num_edges, other.num_edges
    require_budget("branches", shape, pieces.dtype)
    lam = pieces.a.new_zeros(shape)
    for rows, tile in pieces.row_tiles("Summing over branches"):
        lam.index_add_(0, row[rows], tile.new_zeros(len(tile), shape[1]).index_add(1, column, tile))
    return as_linking(lam if second is not None else lam.triu_(1) + lam.T)


def require_budget(what: str, shape: tuple[int, int], dtype: torch.dtype) -> None:
    """Refuse a table that has no matrix-free form and exceeds the memory budget."""
    if not fits_budget(shape[0] * shape[1], dtype):
        needed = shape[0] * shape[1] * dtype.itemsize
        raise MemoryError(
            f"the linking of {shape[0]:,} × {shape[1]:,} {what} takes {needed / 1e6:,.1f} MB, more "
            f"than the budget of {memory_budget() / 1e6:,.1f} MB: raise GEMINI_MEMORY_BUDGET, or "
            "choose a zone"
        )
