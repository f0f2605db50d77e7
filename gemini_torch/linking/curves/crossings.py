"""Sums over a symmetric matrix that depend on the order of its rows along a curve.

An entry (a, b) with a < b is a chord between two places on the curve. Two chords with four
different ends lie apart, interleave, or nest. Running sums find all three in O(m²), strip by strip.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.autograd.registration import full_precision
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.host import untraced
from gemini_torch.linking.matrices.choice import Matrix, as_linking
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.linking.memory import require_free
from gemini_torch.linking.pairs import Pairs

CROSSING_SUMS = ("apart", "interleaved", "nested")
COPIES_FOR_BACKWARD = 8  # of the matrix, at the peak of a backward pass


def crossing_sums(lam: Matrix) -> Tensor:
    """Compute three sums over the edges i < j < k < l of one curve, in O(m²) time.

    apart = Σ Λᵢⱼ Λₖₗ,  interleaved = Σ Λᵢₖ Λⱼₗ,  nested = Σ Λᵢₗ Λⱼₖ

    The interleaved sum is the main term of the second Vassiliev invariant, and tells knots from
    coils. On a ring it does not depend on the start; of the other two, only their total.

    Args:
        lam: ``(*, m, m)``, of which the upper triangle is read. The edges must all point along the
            curve. A ``LinkingOperator`` is never stored, unless a gradient is needed.

    Returns:
        ``(*, 3)``: apart, interleaved and nested.

    >>> lam = torch.zeros(4, 4)
    >>> lam[0, 2], lam[1, 3] = 2, 3
    >>> crossing_sums(lam + lam.T)
    tensor([0., 6., 0.])
    """
    return crossing_shares(lam).sum(-2)


def crossing_shares(lam: Matrix, closed: bool | Tensor = False, triples: bool = False) -> Tensor:
    """Each row's share of ``crossing_sums``: a quarter of the terms that it takes part in.

    Args:
        lam: any symmetric matrix ``(*, m, m)``. Rows and columns of zeros may pad it.
        closed: whether the curve is a ring, or ``(*)`` for each. A ring has no start to tell apart
            from nested, so both columns get half of their total.
        triples: add a column of third order: ½ Σⱼ Λᵢⱼ Fᵢⱼ², where Fᵢⱼ sums the chords that
            interleave with the chord (i, j).

    Returns:
        ``(*, m, 3)``, or ``(*, m, 4)`` with ``triples``.
    """
    lam = _check_square(lam)
    *batch, size, _ = lam.shape
    zeros = torch.zeros(*batch, size, dtype=lam.dtype, device=lam.device)
    if size == 0:
        return zeros.unsqueeze(-1).expand(*batch, 0, 3 + triples)

    def to_rows(values: Tensor, rows: slice) -> Tensor:
        return pad(values, (rows.start, size - rows.stop))

    def to_ends(chords: Tensor, rows: slice) -> Tensor:
        return to_rows(chords.sum(-1), rows) + chords.sum(-2)

    starting = ending = squares = zeros  # the chords that start and end at each place
    for rows, strip in _strips(lam):
        upper = strip.triu(rows.start + 1)
        starting, ending = starting + to_rows(upper.sum(-1), rows), ending + upper.sum(-2)
        squares = squares + to_ends(upper.square(), rows)
    touching, started, ended = starting + ending, starting.cumsum(-1), ending.cumsum(-1)
    total = started[..., -1:]
    before, after, across = ended - ending, total - started, started - starting - ended

    # Chords that interleave with (a, b) pass across a or b, but neither pass across both nor
    # share an end with it. The terms of that count which depend on a alone are these.
    by_row = across - 2 * started + starting
    above = zeros.unsqueeze(-2)
    apart = interleaved = neighbours = third = zeros
    for rows, strip in _strips(lam):
        upper = strip.triu(rows.start + 1)
        through = upper.cumsum(-1)
        short = through - upper
        corner = (through + short).cumsum(-2)
        field = corner - short + (above + across.unsqueeze(-2)) + by_row[..., rows, None]
        above = above + corner[..., -1:, :]
        terms = upper * field
        interleaved = interleaved + to_ends(terms, rows)
        if triples:
            third = third + to_ends(terms * field, rows)
        with full_precision(upper):
            as_start = exact_matmul(upper, torch.stack([after, touching], -1))
            as_end = exact_matmul(torch.stack([before, touching], -2)[..., rows], upper)
        apart = apart + to_rows(as_start[..., 0], rows) + as_end[..., 0, :]
        neighbours = neighbours + to_rows(as_start[..., 1], rows) + as_end[..., 1, :]
    apart = apart + starting * before + ending * after

    # Whatever shares no end with a chord, and does not interleave with it, lies apart or nests.
    uncrossed = touching * (total - touching) - neighbours + squares - interleaved
    ring = torch.as_tensor(closed, device=lam.device).unsqueeze(-1)
    apart = torch.where(ring, uncrossed / 2, apart)
    columns = [apart, interleaved, uncrossed - apart] + [2 * third] * triples
    return torch.stack(columns, -1) / 4


def separation_sums(
    lam: Matrix, separations: Sequence[int], ring_size: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The row sums of Λ and of |Λ|, in bands of separation along the curve.

    Args:
        lam: ``(*, m, m)``.
        separations: the increasing upper limits of k bands. One more band holds the rest.
        ring_size: ``(*)``, the number of edges of each ring and 0 for an open curve. Separation on
            a ring is the shorter way round.

    Returns:
        Two tensors ``(*, m, k + 1)``.
    """
    lam = _check_square(lam)
    *batch, size, _ = lam.shape
    places = gaps = torch.arange(size, device=lam.device)
    if ring_size is not None:
        period = ring_size.unsqueeze(-1)
        gaps = torch.where(period > 0, places.minimum(period - places), places)
    band_of_gap = torch.bucketize(gaps, places.new_tensor(separations))
    bands = len(separations) + 1
    empty = torch.zeros(*batch, 0, bands, dtype=lam.dtype, device=lam.device)
    signed, absolute = [empty], [empty]
    for rows, strip in _strips(lam):
        band = band_of_gap[..., (places[rows, None] - places).abs()].expand(strip.shape)
        zeros = strip.new_zeros(*strip.shape[:-1], bands)
        signed.append(zeros.scatter_add(-1, band, strip))
        absolute.append(zeros.scatter_add(-1, band, strip.abs()))
    return torch.cat(signed, -2), torch.cat(absolute, -2)


@untraced
def chain_sums(
    chains: Pairs,
    closed: np.ndarray,
    separations: Sequence[int],
    from_matrices: Callable[[Tensor], Tensors],
) -> Tensor:
    """Compute the columns of ``ChainLinking`` that stay within a chain, for one chain per graph.

    A back end with kernels for them stores no Λ, not even for the gradient. Other back ends, and
    higher derivatives, use ``from_matrices(segments)``.
    """
    if (kernels := backend_for(chains.segments.device).whole_graphs) is None:
        return from_matrices(chains.segments)[0]
    given = chains, closed, np.array(separations, np.int64)

    def run() -> tuple[Tensors, PullBack]:
        return (kernels.chain_sums(*given),), lambda x: (kernels.chain_sums_gradient(*given, x),)

    return differentiable(run, from_matrices, chains.segments)[0]


def require_room_for_backward(entries: int, like: Tensor) -> None:
    """Refuse a gradient that cannot fit: autograd keeps every strip of these sums."""
    require_free(
        COPIES_FOR_BACKWARD * entries * like.element_size(),
        like,
        f"the gradient of ordered sums over {entries:,} pairs",
        "Use fewer or shorter chains, or torch.no_grad()",
    )


def _check_square(lam: Matrix) -> Linking:
    lam = as_linking(lam)
    if lam.shape[-2] != lam.shape[-1]:
        raise ValueError(
            f"lam must have shape (*, m, m), one curve with itself, got {tuple(lam.shape)}"
        )
    return lam


def _strips(lam: Linking) -> Iterator[tuple[slice, Tensor]]:
    for rows, strip in lam.row_tiles():
        if rows.start == 0 and strip.requires_grad and torch.is_grad_enabled():
            require_room_for_backward(math.prod(lam.shape), strip)
        yield rows, strip
