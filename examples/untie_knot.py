"""Untie a trefoil by backpropagation, with little movement and with its bond lengths kept.

The interleaved crossing sum drops by about 1 when a strand passes through another and undoes a
trefoil. Softening spreads that jump out, so the gradient points to the nearest such passage. The
Alexander polynomial, which owes nothing to the Gauss integral, checks each step.

    python examples/untie_knot.py
"""

from collections.abc import Callable

import torch
from torch import Tensor

import gemini_torch as gt
from gemini_torch.networks import closure_knots, knot_type, random_knots

SOFTENING, STEP, MOST_STEPS = 0.15, 0.03, 150  # the first two in bond lengths


def bonds(points: Tensor, closed: bool) -> Tensor:
    nodes = torch.arange(len(points))
    return gt.segments(points, torch.stack([nodes, nodes.roll(-1)])[:, : None if closed else -1])


def bond_lengths(points: Tensor, closed: bool) -> Tensor:
    return bonds(points, closed).diff(dim=1).norm(dim=(1, 2))


def uphill(points: Tensor, closed: bool, free: Tensor) -> Tensor:
    """The gradient of the softened interleaved sum, at the points that are free."""
    softening = SOFTENING * bond_lengths(points, closed).mean().item()
    points = points.detach().requires_grad_()
    lam = gt.linking_matrix(bonds(points, closed), softening=softening)
    _apart, interleaved, _nested = gt.crossing_sums(lam)
    return free * torch.autograd.grad(interleaved, points)[0]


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


def knot_of(points: Tensor, closed: bool) -> str:
    """An open chain counts as unknotted once nine in ten ways of closing it give no knot."""
    if closed:
        return knot_type(points)
    shares = closure_knots(points, 20)
    return "0_1" if shares.pop("0_1", 0) >= 0.9 else next(iter(shares))


def untie(points: Tensor, closed: bool, slope: Callable[..., Tensor] = uphill) -> Tensor:
    """Step down the slope until the curve ``(n, 3)`` is untied, or the steps run out."""
    lengths, free = bond_lengths(points, closed), torch.ones_like(points[:, :1])
    knot = knot_of(points, closed)
    for _ in range(MOST_STEPS):
        if knot == "0_1" or not free.any():
            break
        gradient = slope(points, closed, free)
        moved = restore_lengths(
            points - STEP * lengths.mean() * gradient / gradient.norm(), lengths
        )
        if (found := knot_of(moved, closed)) in (knot, "0_1"):
            points, knot = moved, found
        else:  # this passage ties another knot: stop pulling on the four points of its two edges
            free[gradient.norm(dim=1).topk(4).indices] = 0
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
