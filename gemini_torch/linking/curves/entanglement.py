"""The strongest linking between any two stretches of a curve, or of two curves."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.curves.integrals import (
    Masks,
    mask_of_each,
    matching_segments,
    real_points,
)
from gemini_torch.linking.devices import precise_dtype
from gemini_torch.linking.matrices.operator import LinkingOperator
from gemini_torch.linking.memory import require_free
from gemini_torch.support import progress

_BYTES_PER_PAIR = 48  # the search holds about six float64 tables


class Entanglement(NamedTuple):
    """A linking, and the first and last point of the two stretches that have it.

    On a ring of n points a stretch may pass the start: its last point is then n or more, modulo n.
    """

    linking: Tensor  # (*), signed and differentiable
    first: Tensor  # (*, 2)
    second: Tensor  # (*, 2)


def gaussian_entanglement(
    points: Tensor,
    other: Tensor | None = None,
    closed: bool | Sequence[bool] = False,
    *,
    contact: float | None = None,
    softening: float = 0.0,
    mask: Masks = None,
) -> Entanglement:
    """Find the two stretches of a curve, or of two, that link most strongly and share no edge.

    The search is exhaustive, in O(n³) time and O(n²) memory.

    Args:
        points: a curve ``(*, n, 3)``.
        other: a second curve, on which the second stretch then lies.
        closed: for both curves, or one value for each.
        contact: the first stretch must be a loop, whose ends are at most this far apart. For
            C-alpha traces about 9 Å is usual.
        softening: a length, as in ``linking_integral``.
        mask: as in ``linking_number``. The stretches are numbered among all points.

    >>> t = torch.linspace(0, 4 * torch.pi, 50)
    >>> helix = torch.stack([t.cos(), t.sin(), t / 10], 1)
    >>> found = gaussian_entanglement(helix, torch.tensor([[0.0, 0, -100], [0, 0, 100]]))
    >>> round(found.linking.item(), 2), found.first.tolist()
    (2.0, [0, 49])
    """
    if contact is not None and not contact >= 0:
        raise ValueError(f"contact must be a distance of at least 0, or None, got {contact!r}")
    curves = {"points": points} | ({} if other is None else {"other": other})
    a, *rest = matching_segments(curves, closed, mask)
    b = rest[0] if rest else None
    # A ring has as many edges as points.
    rings = [
        ends.shape[-3] == p.shape[-2] for ends, p in zip([a, *rest], curves.values(), strict=True)
    ]
    operator = LinkingOperator(a, b, softening=softening)
    *batch, height, width = operator.shape
    first = second = torch.zeros(*batch, 2, dtype=torch.long, device=a.device)
    if operator.shape.numel():
        needed = _BYTES_PER_PAIR * operator.shape.numel() * (1 + rings[0]) ** 2
        require_free(needed, a, f"a search of {height:,} × {width:,} edges", "Use fewer points")
        lam = operator.detach().to_dense().to(precise_dtype(a.device))
        first = _first_stretch(lam, a.detach(), rings, contact)
    in_first = _members(first, height).to(a.dtype)
    pull = (operator.T @ in_first.unsqueeze(-1)).squeeze(-1)
    if operator.shape.numel():
        taken = in_first if b is None else torch.zeros_like(pull.detach())
        second = _second_stretch(pull.detach().to(lam.dtype), taken, rings[-1])
    linking, masks = (pull * _members(second, width)).sum(-1), mask_of_each(mask, len(curves))
    return Entanglement(linking, _among_all(first, masks[0]), _among_all(second, masks[-1]))


def _among_all(stretch: Tensor, mask: Tensor | None) -> Tensor:
    """Turn the numbers of real points into their numbers among all points."""
    if mask is None or not (size := mask.shape[-1]):
        return stretch
    places = real_points(mask.bool()).expand(*stretch.shape[:-1], size)
    return places.gather(-1, stretch % size) + stretch // size * size


def _first_stretch(lam: Tensor, ends: Tensor, rings: list[bool], contact: float | None) -> Tensor:
    """The stretch of rows that links most strongly with some stretch of columns.

    A stretch of rows has running sums along the columns. Any two of these bound a stretch of
    columns, so the strongest is their range.
    """
    size, alone, ring = lam.shape[-2], len(rings) == 1, rings[0]
    corners = torch.cat([ends[..., 0, :], ends[..., -1:, 1, :]], -2)
    if ring:  # going round twice makes every stretch contiguous
        lam, corners = lam.tile(2, 1 + alone), ends[..., 0, :].tile(2, 1)
    table = pad(lam.cumsum(-1).cumsum(-2), (1, 0, 1, 0))
    strengths, starts = [], []
    stops = range(size, 2 * size) if ring else range(1, size + 1)
    for stop in progress(stops, "Searching stretches"):
        low = stop - size if ring else 0
        last, earlier = table[..., stop : stop + 1, :], table[..., low:stop, :]
        if not alone:
            strength = _strongest(last - earlier, rings[1])
        elif not ring:
            strength = _strongest(last[..., stop:] - earlier[..., stop:])
        if alone and (ring or contact is not None):  # the second stretch may come first
            sums = last[..., low:stop] - earlier[..., low:stop]
            before = _strongest((sums - sums[..., :1]).tril())
            strength = before if ring else strength.maximum(before)
        if contact is not None:
            gaps = (corners[..., low:stop, :] - corners[..., stop : stop + 1, :]).norm(dim=-1)
            strength = strength.masked_fill(gaps > contact, -1)
        best, start = strength.max(-1)
        strengths.append(best)
        starts.append(start + low)
    best, choice = torch.stack(strengths, -1).max(-1, keepdim=True)
    start, end = torch.stack(starts, -1).gather(-1, choice), choice + stops.start
    return (torch.cat([start, end], -1) - start // size * size) * (best >= 0)


def _strongest(sums: Tensor, ring: bool = False) -> Tensor:
    """The largest magnitude of a stretch's sum, from running sums along the last dimension."""
    strength = sums.amax(-1) - sums.amin(-1)
    if not ring:
        return strength
    # A stretch that passes the start is the whole ring less one that does not.
    rise, fall = (sums - sums.cummin(-1).values).amax(-1), (sums - sums.cummax(-1).values).amin(-1)
    total = sums[..., -1]
    return strength.maximum((total - rise).abs()).maximum((total - fall).abs())


def _second_stretch(values: Tensor, taken: Tensor, ring: bool) -> Tensor:
    """The stretch with the sum of largest magnitude, among those that hold no taken edge."""
    size = values.shape[-1]

    def by_start_and_length(x: Tensor, beyond: Tensor) -> Tensor:
        running = pad(torch.cat([x, beyond], -1).cumsum(-1), (1, 0))
        return running.unfold(-1, size + 1, 1)[..., :size, :] - running[..., :size, None]

    blocked = by_start_and_length(taken, taken if ring else torch.ones_like(taken)) > 0
    choice = (
        by_start_and_length(values, values).abs().masked_fill(blocked, -1).flatten(-2).argmax(-1)
    )
    start = choice // (size + 1)
    return torch.stack([start, start + choice % (size + 1)], -1)


def _members(stretch: Tensor, size: int) -> Tensor:
    """Which of a curve's edges lie in the stretch, ``(*, size)``."""
    start, stop = stretch[..., :1], stretch[..., 1:]
    return (torch.arange(size, device=stretch.device) - start) % max(1, size) < stop - start
