"""The drawings of docs/concepts.md. Every number in them is computed by the library."""

from typing import Any

import torch
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from torch import Tensor

import gemini_torch as gt
from gemini_torch.viz.network import CENTRALITY_MAP
from gemini_torch.viz.style import BLUE, RED, SIGNED_MAP

PIECES = 12


def _panels(count: int, height: float = 2.5) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.5, height), layout="constrained")
    return figure, figure.subplots(1, count)


def _draw(axes: Any, edges: Tensor, colours: list[Any], title: str) -> None:
    """Draw edges as seen from above. A white rim shows which of two lies on top."""
    shares = torch.linspace(0, 1, PIECES + 1, dtype=edges.dtype)[:, None]
    for (start, end), colour in zip(edges, colours, strict=True):
        for piece in start.lerp(end, shares).unfold(0, 2, 1):
            height = float(piece[2].mean())
            axes.plot(*piece[:2], "w", linewidth=9, solid_capstyle="butt", zorder=height - 0.15)
            axes.plot(
                *piece[:2], color=colour, linewidth=3.5, solid_capstyle="round", zorder=height
            )
    axes.set(aspect="equal")
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def _draw_two(axes: Any, first: Tensor, second: Tensor, title: str) -> None:
    _draw(axes, torch.cat([first, second]), [RED] * len(first) + [BLUE] * len(second), title)


def _edges(points: Tensor) -> Tensor:
    return torch.stack([points[:-1], points[1:]], 1)


def _rings(distance: float, size: int = 16) -> tuple[Tensor, Tensor]:
    turn = (torch.arange(size + 1) % size).double() * 2 * torch.pi / size
    flat = torch.stack([turn.cos(), turn.sin(), 0 * turn], 1)
    tilted = torch.stack([distance + turn.cos(), 0.7 * turn.sin(), 0.7 * turn.sin()], 1)
    return _edges(flat), _edges(tilted)


def two_edges() -> Figure:
    figure, panels = _panels(4, 2.2)
    cases = {
        "Red above blue": [[-1, 0, 0.3], [1, 0, 0.3]],
        "Red below blue": [[-1, 0, -0.3], [1, 0, -0.3]],
        "Red far above blue": [[-1, 0, 3], [1, 0, 3]],
        "In one plane": [[0.4, -0.6, 0], [1, 0.6, 0]],
    }
    blue = torch.tensor([[0.0, -1, 0], [0, 1, 0]])
    for axes, (name, ends) in zip(panels, cases.items(), strict=True):
        red = blue.new_tensor(ends)
        value = round(float(gt.linking_integral(red, blue)), 2)
        _draw_two(axes, red[None], blue[None], f"{name}\nlinking {value:g}")
        for edge, colour in (red, RED), (blue, BLUE):
            arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 25}
            tip = edge[0].lerp(edge[1], 1.08)[:2].tolist()
            axes.annotate("", tip, edge[0].lerp(edge[1], 0.9)[:2].tolist(), arrowprops=arrow)
        axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3))
    return figure


def matrix() -> Figure:
    figure, (left, right) = _panels(2)
    red, blue = _rings(1.4)
    lam = gt.linking_matrix(red, blue)
    _draw_two(left, red, blue, "Two linked rings of 16 edges")
    limit = float(lam.abs().max())
    figure.colorbar(right.imshow(lam, cmap=SIGNED_MAP, vmin=-limit, vmax=limit))
    right.set(xlabel="blue edge", ylabel="red edge", xticks=[0, 8, 15], yticks=[0, 8, 15])
    right.set_title(f"Their Λ, whose sum is {lam.sum():.0f}", fontsize=10)
    return figure


def centrality() -> Figure:
    figure, axes = _panels(1, 2.2)
    red, blue = _rings(1.4)
    values = torch.cat(gt.linking_centrality(gt.linking_matrix(red, blue))).numpy()
    scale = Normalize(0, values.max())
    _draw(axes, torch.cat([red, blue]), list(CENTRALITY_MAP(scale(values))), "")
    figure.colorbar(axes.scatter([], [], c=[], cmap=CENTRALITY_MAP, norm=scale), label="centrality")
    return figure


def unbalance() -> Figure:
    figure, panels = _panels(3)
    generator = torch.Generator().manual_seed(0)
    along = torch.linspace(-1, 1, 41, dtype=torch.float64)
    twist = 0.15 * torch.stack([(7 * along).cos(), (7 * along).sin()], 1)
    rope = [_edges(torch.cat([along[:, None], sign * twist], 1)) for sign in (1, -1)]
    centres, steps = torch.rand(2, 2, 25, 3, generator=generator, dtype=torch.float64) - 0.5
    heap = list(torch.stack([1.4 * centres - steps / 2, 1.4 * centres + steps / 2], 2))
    stray = torch.tensor([[[2.8, 0, 0.02], [3.6, 0, 0.02]], [[3.2, -0.4, 0], [3.2, 0.4, 0]]])
    spoilt = [torch.cat([edges, one[None]]) for edges, one in zip(heap, stray, strict=True)]
    cases = {"A rope": rope, "A random heap": heap, "The heap and one far contact": spoilt}
    for axes, (name, (red, blue)) in zip(panels, cases.items(), strict=True):
        lam = gt.linking_matrix(red, blue)
        numbers = f"score {gt.unbalance_score(lam):.2f}, global {gt.global_unbalance(lam):.2f}"
        _draw_two(axes, red, blue, f"{name}\n{numbers}")
        axes.set_aspect("equal", adjustable="datalim")
    return figure


def softening() -> Figure:
    figure, axes = _panels(1)
    distances = torch.linspace(1, 3, 200)
    for length in 0, 0.1, 0.3:
        sums = [gt.linking_matrix(*_rings(float(d)), softening=length).sum() for d in distances]
        axes.plot(distances, sums, label=f"softening {length}")
    axes.set(xlabel="distance between the centres of two rings of radius 1", ylabel="sum of Λ")
    axes.legend(frameon=False)
    return figure


DRAWINGS = two_edges, matrix, centrality, unbalance, softening
