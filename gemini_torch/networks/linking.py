"""Λ between the edges of networks, whether straight or curved."""

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import LinkingOperator, matrix_or_operator, memory_budget
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.support import progress


def network_linking(
    first: Data, second: Data | None = None, dtype: torch.dtype | None = None
) -> Tensor | LinkingOperator:
    """Λ between two networks or within one: dense within the memory budget, else an operator.

    For a ``branch_network`` an entry sums over the pieces of two branches. That Λ is always dense,
    but the larger one of the pieces is never stored. Within one network the diagonal is 0, so a
    branch's writhe does not count. The result is differentiable in the positions.

    Args:
        first, second: the networks of the rows and the columns.
        dtype: the precision to compute in, if not that of the positions.
    """
    other = first if second is None else second
    (a, row), (b, column) = edge_pieces(first), edge_pieces(other)
    a, b = a.to(dtype=dtype), b.to(dtype=dtype)
    if "piece_segments" not in first and "piece_segments" not in other:
        return matrix_or_operator(a, None if second is None else b)
    pieces = LinkingOperator(a, b)
    shape = first.num_edges, other.num_edges
    require_budget("branches", shape, pieces.dtype.itemsize)
    lam = pieces.a.new_zeros(shape)
    for rows, tile in progress(pieces.row_tiles(), "Summing over branches"):
        lam.index_add_(0, row[rows], tile.new_zeros(len(tile), shape[1]).index_add(1, column, tile))
    if second is not None:
        return lam
    upper = lam.triu_(1)
    return upper + upper.T


def require_budget(what: str, shape: tuple[int, int], entry_bytes: int) -> None:
    """Refuse a table that has no matrix-free form and exceeds the memory budget."""
    needed = shape[0] * shape[1] * entry_bytes
    if needed > memory_budget():
        raise MemoryError(
            f"the linking of {shape[0]:,} × {shape[1]:,} {what} takes {needed / 1e6:,.1f} MB, more "
            f"than the budget of {memory_budget() / 1e6:,.1f} MB: raise GEMINI_MEMORY_BUDGET, or "
            "choose a zone"
        )
