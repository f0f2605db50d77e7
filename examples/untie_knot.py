"""Untie a trefoil by backpropagation, with little movement and with its bond lengths kept.

The interleaved crossing sum drops by about 1 when a strand passes through another and undoes a
trefoil. Softening spreads that jump out, so the gradient points to the nearest such passage. The
Alexander polynomial, which owes nothing to the Gauss integral, says when to stop.

    python examples/untie_knot.py
"""

from collections.abc import Callable

import torch
from torch import Tensor

import gemini_torch as gt
from gemini_torch.networks import closure_knots, knot_type, random_knots

SOFTENING, STEP, MOST_STEPS = 0.3, 0.03, 100  # the first two in bond lengths


def bonds(points: Tensor, closed: bool) -> Tensor:
    nodes = torch.arange(len(points))
    return gt.segments(points, torch.stack([nodes, nodes.roll(-1)])[:, : None if closed else -1])


def bond_lengths(points: Tensor, closed: bool) -> Tensor:
    return bonds(points, closed).diff(dim=1).norm(dim=(1, 2))


def uphill(points: Tensor, closed: bool) -> Tensor:
    """The gradient of the softened interleaved sum."""
    softening = SOFTENING * bond_lengths(points, closed).mean().item()
    points = points.detach().requires_grad_()
    lam = gt.linking_matrix(bonds(points, closed), softening=softening)
    _apart, interleaved, _nested = gt.crossing_sums(lam)
    return torch.autograd.grad(interleaved, points)[0]


def restore_lengths(points: Tensor, lengths: Tensor) -> Tensor:
    """The nearby curve whose bonds have these lengths, by Newton's method."""
    eye = torch.eye(len(points), dtype=points.dtype)
    difference = (eye.roll(1, 1) - eye)[: len(lengths)]
    for _ in range(3):
        steps = difference @ points
        now = steps.norm(dim=1)
        along = steps / now[:, None]
        tension = torch.linalg.solve(along @ along.T * (difference @ difference.T), now - lengths)
        points = points - difference.T @ (tension[:, None] * along)
    return points


def is_untied(points: Tensor, closed: bool) -> bool:
    """An open chain counts as untied if nine in ten ways of closing it give no knot."""
    return knot_type(points) == "0_1" if closed else closure_knots(points, 20).get("0_1", 0) >= 0.9


def untie(points: Tensor, closed: bool, slope: Callable[[Tensor, bool], Tensor] = uphill) -> Tensor:
    """Step down the slope until the curve ``(n, 3)`` is untied, or the steps run out."""
    lengths = bond_lengths(points, closed)
    for _ in range(MOST_STEPS):
        if is_untied(points, closed):
            break
        gradient = slope(points, closed)
        points = points - STEP * lengths.mean() * gradient / gradient.norm()
        points = restore_lengths(points, lengths)
    return points


def movement(before: Tensor, after: Tensor, closed: bool) -> float:
    """The root mean square distance that the points moved, in bond lengths."""
    return float(
        (after - before).square().sum(1).mean().sqrt() / bond_lengths(before, closed).mean()
    )


if __name__ == "__main__":
    knot = random_knots(1, ["3_1"], edges=64)[0, 0]
    loose = untie(knot, closed=True)
    strain = (bond_lengths(loose, True) / bond_lengths(knot, True) - 1).abs().max()
    print(f"knot type: {knot_type(knot)} before, {knot_type(loose)} after")
    print(f"moved by {movement(knot, loose, True):.3f} bond lengths RMS")
    print(f"bond lengths changed by at most {strain:.0e}")
