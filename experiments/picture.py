"""Draw the README's picture from generated data: ``python -m experiments.picture``."""

from typing import Any

import torch
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from torch import Tensor

import gemini_torch as gt
from gemini_torch.networks import edge_segments, step_lattices, vessel_network
from gemini_torch.support import atomic_path
from gemini_torch.transforms import LinkingFeatures
from gemini_torch.viz.network import CENTRALITY_MAP
from gemini_torch.viz.style import SET_COLOURS

AZIMUTH, ELEVATION, PIECES = -62.0, 18.0, 8


def _draw(axes: Any, ends: Tensor, colours: list[Any], widths: Tensor, title: str) -> None:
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
        colors=[colours[index] for index in edge],
        linewidths=widths[edge].numpy(),
        capstyle="round",
    )
    axes.add_collection3d(lines)
    low, high = ends.flatten(0, 1).aminmax(dim=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), title=title)
    axes.set_box_aspect((high - low).tolist(), zoom=1.15)
    axes.view_init(ELEVATION, AZIMUTH)
    axes.set_axis_off()


def main() -> None:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    a, b = map(edge_segments, step_lattices(3))
    colours = [SET_COLOURS[0]] * len(a) + [SET_COLOURS[1]] * len(b)
    left = figure.add_subplot(131, projection="3d")
    _draw(left, torch.cat([a, b]), colours, torch.full((len(colours),), 3.5), "Two lattices")

    lam, middle = gt.linking_matrix(a, b), figure.add_subplot(132)
    limit = float(lam.abs().max())
    middle.imshow(lam, cmap="PuOr", vmin=-limit, vmax=limit)
    middle.set(title=f"Their Λ: unbalance {gt.unbalance_score(lam):.3f}", xticks=[], yticks=[])

    vessels = LinkingFeatures()(vessel_network(700))
    centrality = vessels.edge_linking[:, 0] / vessels.edge_linking[:, 0].quantile(0.99)
    right, shades = figure.add_subplot(133, projection="3d"), centrality.clamp_max(1) ** 2
    title = "Synthetic vessels, by linking centrality"
    _draw(right, edge_segments(vessels), list(CENTRALITY_MAP(shades)), 0.6 + 1.6 * shades, title)
    with atomic_path("docs/linking.png") as scratch:
        figure.savefig(scratch, dpi=110)


if __name__ == "__main__":
    main()
