"""Writhe, crossing number and linking numbers of polygonal curves. See docs/chains.md."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.utils.checkpoint import checkpoint

from gemini_torch.linking.autograd.dense import dense_matrix
from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.autograd.registration import is_transformed
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.checks import check_amount, check_float, check_point_mask, has_values
from gemini_torch.linking.functional import linking_matrix
from gemini_torch.linking.pairs import Pairs, split_sets
from gemini_torch.linking.resolution import warn_if_unresolved
from gemini_torch.support import progress

Masks = Tensor | Sequence[Tensor | None] | None
_PAIRS_PER_STRIP = 2**21


def writhe(
    points: Tensor, closed: bool = False, *, softening: float = 0.0, mask: Tensor | None = None
) -> Tensor:
    """Compute the writhe of a curve, which is its linking with itself: Σᵢⱼ Λᵢⱼ over its edges.

    Args:
        points: the corners in order, ``(*, n, 3)``.
        closed: whether an edge joins the last point to the first. They may be equal.
        softening: a length, as in ``linking_integral``.
        mask: ``(*, n)``, true for the real points of padded curves. The curve joins those in order,
            and a ring closes at the last of them. The other points may be NaN.

    Returns:
        ``(*)``.

    >>> t = torch.arange(120) * torch.pi / 60
    >>> radius = 2 + (3 * t).cos()
    >>> trefoil = torch.stack([radius * (2 * t).cos(), radius * (2 * t).sin(), (3 * t).sin()], 1)
    >>> round(writhe(trefoil, closed=True).item(), 3)
    -3.514
    """
    return _total(curve_segments("points", points, closed, mask), None, softening, absolute=False)


def average_crossing_number(
    points: Tensor, closed: bool = False, *, softening: float = 0.0, mask: Tensor | None = None
) -> Tensor:
    """Count how often a curve crosses itself, averaged over all views: Σᵢⱼ |Λᵢⱼ|.

    Args:
        points: the corners in order, ``(*, n, 3)``.
        closed: whether an edge joins the last point to the first.
        softening: a length, as in ``linking_integral``.
        mask: ``(*, n)``, true for the real points, as in ``writhe``.
    """
    return _total(curve_segments("points", points, closed, mask), None, softening, absolute=True)


def linking_number(
    points: Tensor,
    other: Tensor,
    closed: bool | Sequence[bool] = False,
    *,
    softening: float = 0.0,
    mask: Masks = None,
) -> Tensor:
    """Compute how often two curves wind round each other. It is whole if both are closed.

    Args:
        points, other: ``(*, n1, 3)`` and ``(*, n2, 3)``, whose batch dimensions broadcast.
        closed: for both curves, or one value for each.
        softening: a length, as in ``linking_integral``. Without it a whole number has no gradient.
        mask: as in ``writhe``. Give one for both curves, or a pair, in which one may be ``None``.

    Returns:
        ``(*)``. Λ is never stored.

    >>> square = torch.tensor([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    >>> other = square[:, [0, 2, 1]] + torch.tensor([1, 0, 0])
    >>> linking_number(square, other, closed=True).round()
    tensor(-1.)
    """
    a, b = matching_segments({"points": points, "other": other}, closed, mask)
    return _total(a, b, softening, absolute=False)


def chain_linking_matrix(
    curves: Tensor | Sequence[Tensor],
    closed: bool | Sequence[bool] = False,
    *,
    softening: float = 0.0,
    mask: Masks = None,
) -> Tensor:
    """Compute the linking number of every two of c curves, with their writhes on the diagonal.

    Only a strip of Λ is held at a time, in ``backward()`` too.

    Args:
        curves: ``(*, c, n, 3)``, or a list of ``(*, n, 3)`` whose lengths may differ.
        closed: for all curves, or one value for each.
        softening: a length, as in ``linking_integral``.
        mask: as in ``writhe``, with the shape ``(*, c, n)``, or a list with one for each curve.

    Returns:
        ``(*, c, c)``, symmetric.

    >>> chain_linking_matrix([torch.rand(5, 3), torch.rand(9, 3)], closed=[True, False]).shape
    torch.Size([2, 2])
    """
    if isinstance(curves, Tensor):
        curves = check_float("curves", curves, "c", "n", 3)
        if isinstance(mask, Tensor):
            mask = check_point_mask("mask", mask, curves).expand(curves.shape[:-1]).unbind(-2)
        curves = curves.unbind(-3)
    elif hasattr(curves, "edge_index"):
        check_float("curves", curves, "c", "n", 3)
    if len(curves) == 0:
        raise ValueError("curves must hold at least one curve")
    parts = matching_segments(
        {f"curves[{k}]": curve for k, curve in enumerate(curves)}, closed, mask
    )
    ends, count = torch.cat(parts, -3), len(parts)
    owners = [k for k, part in enumerate(parts) for _ in range(part.shape[-3])]
    owner = torch.tensor(owners, dtype=torch.long, device=ends.device)
    *batch, size = ends.shape[:-2]
    height = max(16, _PAIRS_PER_STRIP // max(1, ends.shape[:-2].numel()))

    def strip_sums(ends: Tensor, top: int) -> Tensor:
        """Sum a strip of the upper triangle of Λ, for each pair of curves."""
        rows = slice(top, min(top + height, size))
        lam = linking_matrix(ends[..., rows, :, :], ends[..., top:, :, :], softening=softening)
        sums = lam.new_zeros(*batch, owners[rows.stop - 1] - owners[top] + 1, size - top)
        sums = sums.index_add(-2, owner[rows] - owners[top], lam)
        # The strip's square on the diagonal holds each of its pairs twice.
        sums = sums * (1 - pad(lam.new_full((rows.stop - top,), 0.5), (0, size - rows.stop)))
        return sums.new_zeros(*sums.shape[:-1], count).index_add(-1, owner[top:], sums)

    tops = range(0, size, height)
    ordinary = has_values(ends) and not is_transformed()
    recompute = len(tops) > 1 and ends.requires_grad and ordinary
    strips = [ends.flatten(-3)[..., :0, None].expand(*batch, 0, count)]
    rows: list[int] = []
    for top in progress(tops, "Linking chains") if len(tops) > 1 and ordinary else tops:
        if recompute:
            strips.append(checkpoint(strip_sums, ends, top, use_reentrant=False))
        else:
            strips.append(strip_sums(ends, top))
        rows += range(owners[top], owners[top] + strips[-1].shape[-2])
    upper = ends.new_zeros(*batch, count, count)
    upper = upper.index_add(-2, owner.new_tensor(rows), torch.cat(strips, -2))
    return upper + upper.mT


def curve_segments(name: str, points: Tensor, closed: bool, mask: Tensor | None = None) -> Tensor:
    """The edges ``(*, m, 2, 3)`` of the argument ``name``, checked and in the working precision."""
    points = check_float(name, points, "n", 3)
    if mask is not None:
        real = check_point_mask(f"the mask of {name}", mask, points).expand(points.shape[:-1])
        points = points.where(real.unsqueeze(-1), 0).take_along_dim(
            real_points(real)[..., None], -2
        )
    if closed not in (True, False):
        raise TypeError(f"closed must be True or False, got {closed!r}")
    if closed:
        return torch.stack([points, points.roll(-1, -2)], -2)
    return torch.stack([points[..., :-1, :], points[..., 1:, :]], -2)


def real_points(mask: Tensor) -> Tensor:
    """Number the real points in order, and then repeat the last, which adds no linking."""
    order = (~mask).byte().argsort(dim=-1, stable=True)
    last = (mask.sum(-1, keepdim=True) - 1).clamp_min(0)
    return order.gather(-1, torch.arange(mask.shape[-1], device=mask.device).minimum(last))


def mask_of_each(mask: Masks, count: int) -> Sequence[Tensor | None]:
    masks = mask if isinstance(mask, Sequence) else [mask] * count
    if len(masks) != count:
        raise ValueError(
            f"mask must be one tensor, or one for each of {count} curves, got {len(masks)}"
        )
    return masks


def matching_segments(
    curves: dict[str, Tensor], closed: bool | Sequence[bool], mask: Masks = None
) -> list[Tensor]:
    """``curve_segments`` of several named curves, broadcast to one batch shape."""
    flags = closed.tolist() if isinstance(closed, Tensor) else closed
    if not isinstance(flags, Sequence):
        flags = [flags] * len(curves)
    if len(flags) != len(curves):
        raise ValueError(
            f"closed must be one truth value, or one for each of {len(curves)} curves, "
            f"got {len(flags)}"
        )
    each = zip(curves, curves.values(), flags, mask_of_each(mask, len(curves)), strict=True)
    parts = [curve_segments(*arguments) for arguments in each]
    first, batch = next(iter(curves)), parts[0].shape[:-3]
    for name, part in zip(curves, parts, strict=True):
        if part.dtype != parts[0].dtype or part.device != parts[0].device:
            raise TypeError(
                f"{first} and {name} must have the same dtype and device, got {parts[0].dtype} on "
                f"{parts[0].device} and {part.dtype} on {part.device}"
            )
        if part.shape[:-3] != batch:
            try:
                batch = torch.broadcast_shapes(batch, part.shape[:-3])
            except RuntimeError:
                raise ValueError(
                    f"the batch dimensions of {name}, {tuple(part.shape[:-3])}, must broadcast "
                    f"with {tuple(batch)}"
                ) from None
    return [part.expand(*batch, -1, -1, -1) for part in parts]


def _total(a: Tensor, b: Tensor | None, softening: float, absolute: bool) -> Tensor:
    """The sum of Λ or |Λ| between two curves, or of one curve with itself."""
    softening = check_amount("softening", softening)
    batch, shape = a.shape[:-3], (a.shape[-3], (a if b is None else b).shape[-3])
    copies = 2 if b is None else 1  # of each pair in Λ

    def run() -> tuple[Tensors, PullBack]:
        warn_if_unresolved(a, b)
        backend, pairs = backend_for(a.device), Pairs.of_sets(a, b, softening)

        def pull_back(grad: Tensor) -> Tensors:
            if absolute:
                x = grad.reshape(-1, 1).repeat_interleave(len(pairs.segments) // len(pairs), 0)
                gradient = backend.products_gradient(pairs, x, (copies - 1) * x)
            else:
                gradient = backend.matrix_gradient(pairs, grad.reshape(-1, 1, 1).expand(-1, *shape))
            return tuple(side for side in split_sets(gradient, a, b) if side is not None)

        return (copies * backend.curve_sums(pairs, absolute).view(batch),), pull_back

    def twin(a: Tensor, b: Tensor | None = None) -> Tensors:
        lam = dense_matrix(a, b, softening)
        return ((lam.abs() if absolute else lam).sum((-2, -1)),)

    return differentiable(run, twin, *((a,) if b is None else (a, b)))[0]
