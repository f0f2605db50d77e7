"""Draw the README's picture from generated data."""

import math
from typing import Any

import torch
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from torch import Tensor

import gemini_torch as gt
from gemini_torch.networks import edge_segments, step_lattices, vessel_network
from gemini_torch.viz.network import CENTRALITY_MAP
from gemini_torch.viz.style import AMOUNT_MAP, GREY, INK, SIGNED_MAP, UNBALANCE

AZIMUTH, ELEVATION, PIECES = -62.0, 24.0, 4


def _colour_bar(axes: Any, colours: Colormap, limits: tuple[float, float], label: str) -> Any:
    scale = ScalarMappable(Normalize(*limits), colours)
    place = axes.inset_axes((0.12, -0.07, 0.76, 0.035))
    axes.figure.colorbar(scale, place, location="bottom", ticks=MaxNLocator(4), label=label)
    return scale


def _draw(axes: Any, ends: Tensor, colours: Any, widths: Tensor) -> None:
    """In short pieces, far ones first, so that crossings show which edge is in front."""
    shares = torch.linspace(0, 1, PIECES + 1, dtype=ends.dtype).unsqueeze(1)
    pieces = ends[:, :1].lerp(ends[:, 1:], shares).unfold(1, 2, 1).mT.flatten(0, 1)
    azimuth, elevation = torch.tensor([AZIMUTH, ELEVATION], dtype=ends.dtype).deg2rad()
    order = (
        pieces.mean(1) @ torch.stack([azimuth.cos(), azimuth.sin(), elevation.tan()])
    ).argsort()
    edge = order // PIECES
    lines = Line3DCollection(
        pieces[order].numpy(),
        colors=colours[edge.numpy()],
        linewidths=widths[edge].numpy(),
        capstyle="round",
    )
    axes.add_collection3d(lines)
    low, high = ends.flatten(0, 1).aminmax(dim=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect((high - low).tolist(), zoom=1.15)
    axes.view_init(ELEVATION, AZIMUTH)
    axes.set_axis_off()


def _trefoil(edges: int = 150) -> Tensor:
    t = torch.arange(edges, dtype=torch.float64) * 2 * torch.pi / edges
    across, up = t.sin() + 2 * (2 * t).sin(), t.cos() - 2 * (2 * t).cos()
    turn = math.radians(AZIMUTH + 90)  # to face the viewer
    flat = torch.complex(across, -(3 * t).sin()) * complex(math.cos(turn), math.sin(turn))
    return torch.stack([flat.real, flat.imag, up], 1)


def _ring(points: Tensor) -> Tensor:
    return torch.stack([points, points.roll(-1, 0)], 1)


def _knot(axes: Any, points: Tensor) -> None:
    ends = _ring(points)
    crossings = gt.linking_matrix(ends).abs().sum(1)
    limits = float(crossings.min()), float(crossings.max())
    scale = _colour_bar(axes, CENTRALITY_MAP, limits, "Σⱼ |Λᵢⱼ|")
    _draw(axes, ends, scale.to_rgba(crossings.numpy()), torch.full((len(ends),), 7.0))
    axes.set_title(f"Knots and chains\na trefoil, with writhe {gt.writhe(points, True):.2f}")


def _matrix(axes: Any, points: Tensor) -> None:
    lam = 1000 * gt.linking_matrix(_ring(points))
    limit = float(lam.abs().max())
    scale = _colour_bar(axes, SIGNED_MAP, (-limit, limit), "1000 Λᵢⱼ")
    axes.imshow(scale.to_rgba(lam.numpy()))
    axes.set(title="Its matrix Λ\nthe linking of every pair of edges", xticks=[], yticks=[])


def _gradient(axes: Any) -> None:
    moving, still = step_lattices(2)
    pos, fixed = moving.pos.requires_grad_(), edge_segments(still)
    score = gt.unbalance_score(gt.linking_matrix(gt.segments(pos, moving.edge_index), fixed))
    (gradient,) = torch.autograd.grad(score, pos)
    size, pos = gradient.norm(dim=1), pos.detach()
    scale = _colour_bar(axes, AMOUNT_MAP, (0, float(size.max())), "|∂ score / ∂ position|")
    ends = torch.cat([pos[moving.edge_index.T], fixed])
    colours = to_rgba_array([INK] * moving.num_edges + [GREY] * len(fixed))
    _draw(axes, ends, colours, torch.full((len(ends),), 2.0))
    shades, arrows = scale.to_rgba(size.numpy()), (-0.8 * gradient / size.max()).T
    axes.quiver(*pos.T, *arrows, color=UNBALANCE, linewidth=1.6, zorder=3)
    axes.scatter(*pos.T, c=shades, s=45, edgecolors=INK, depthshade=False, zorder=4)
    axes.set_title(f"Differentiable scores\nunbalance {score:.3f}, and the way down")


def _whole(axes: Any, edges: int = 2000) -> None:
    ends = edge_segments(vessel_network(edges))
    centrality, _ = gt.linking_centrality(gt.LinkingOperator(ends))
    limits = float(centrality.quantile(0.3)), float(centrality.quantile(0.995))
    scale = _colour_bar(axes, CENTRALITY_MAP, limits, "linking centrality")
    widths = 0.4 + 1.6 * (centrality / limits[1]).clamp(max=1) ** 2
    _draw(axes, ends, scale.to_rgba(centrality.numpy()), widths)
    axes.set_title(f"Whole networks\n{edges:,} synthetic vessels, no cutoff")


def overview() -> Figure:
    figure = Figure(figsize=(12.5, 4.1))
    boxes = [(0.012 + 0.25 * place, 0.18, 0.226, 0.69) for place in range(4)]
    solid: dict[str, Any] = {"projection": "3d", "computed_zorder": False}
    _knot(figure.add_axes(boxes[0], **solid), _trefoil())
    _matrix(figure.add_axes(boxes[1]), _trefoil())
    _gradient(figure.add_axes(boxes[2], **solid))
    _whole(figure.add_axes(boxes[3], **solid))
    return figure
