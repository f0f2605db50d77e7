"""The linking integral of a fixed segment and a rotating one."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

import gemini_torch as gt
from experiments.paper.common import Item, Picture, Value
from gemini_torch.viz.style import SIGNED_MAP, panels

DISTANCES = (0.1, 0.25, 0.55, 1.0, 2.0)
DISTANCE = 0.55  # for the two rotations


def linking(distance: float, about_y: Tensor, about_z: Tensor) -> Tensor:
    """L of the unit segment on the x-axis and its copy, moved along y and turned in place."""
    first, second = torch.broadcast_tensors(about_y, about_z)
    half = (
        torch.stack([first.cos() * second.cos(), first.cos() * second.sin(), first.sin()], -1) / 2
    )
    moved = torch.stack([-half, half], -2) + half.new_tensor([0, distance, 0])
    return gt.linking_integral(half.new_tensor([[-0.5, 0, 0], [0.5, 0, 0]]), moved)


def reproduce() -> Iterator[Item]:
    angles = torch.linspace(0, 2 * math.pi, 241, dtype=torch.float64)
    figure, (curves, plane) = panels(1, 2, 5.6, 4)
    for distance in DISTANCES:
        curves.plot(angles, linking(distance, angles, angles[0]), label=f"{distance:g}")
    curves.legend(title="distance", frameon=False)
    curves.set(xlabel="θ, about the y-axis", ylabel="L", title="One rotation")
    both = linking(DISTANCE, angles, angles[:, None])
    image = plane.pcolormesh(angles.numpy(), angles.numpy(), both.numpy(), cmap=SIGNED_MAP)
    figure.colorbar(image, ax=plane, label="L")
    title = f"Two rotations, at distance {DISTANCE}"
    plane.set(xlabel="θ₁, about the y-axis", ylabel="θ₂, about the z-axis", title=title)
    for axis in curves.xaxis, plane.xaxis, plane.yaxis:
        axis.set_ticks(angles[::60].tolist(), ["0", "π/2", "π", "3π/2", "2π"])
    yield Picture("rotating_segments", figure)
    yield Value("L at a right angle", float(both[0, 60]), None)
    yield Value("largest |L| when parallel", round(float(both[0, ::120].abs().max()), 12), "0")
    keeps_sign = bool((both * both[0] > -1e-12).all())
    yield Value("the second rotation keeps the sign", "yes" if keeps_sign else "no", "yes")
