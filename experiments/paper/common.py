"""What each part yields, and still pictures of networks in 3D."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from torch_geometric.data import Data

from gemini_torch.networks import edge_segments
from gemini_torch.viz.network import CENTRALITY_MAP
from gemini_torch.viz.scene import Stroke

ELEVATION, AZIMUTH = 18, -58
BITS = 8


class Value(NamedTuple):
    name: str
    ours: float | str
    published: str | None  # as printed in the paper, if it is


class Picture(NamedTuple):
    name: str
    figure: Figure


Item = Value | Picture


def draw_networks(
    figure: Figure,
    place: SubplotSpec,
    networks: Sequence[Data],
    strokes: Sequence[Stroke],
    title: str,
    width: float = 3,
) -> Axes3D:
    """Add axes that show the strokes, with equal scales on x, y and z."""
    ax = figure.add_subplot(place, projection="3d", title=title, computed_zorder=False)
    ax.view_init(ELEVATION, AZIMUTH)
    segments = [edge_segments(data) for data in networks]
    # matplotlib knows no depth. Short bits drawn from the back show what passes over what.
    cuts = torch.linspace(0, 1, BITS + 1, dtype=torch.float64).unfold(0, 2, 1).view(BITS, 1, 2, 1)
    bits = []
    for stroke in strokes:
        start, end = segments[stroke.network][stroke.edges].split(1, 1)
        bits += [(bit, stroke) for bit in start.lerp(end, cuts).flatten(0, 1).numpy()]
    up, around = np.radians([ELEVATION, AZIMUTH])
    eye = np.array([np.cos(around), np.sin(around), np.tan(up)])
    bits.sort(key=lambda item: item[0].sum(0) @ eye)
    collection = Line3DCollection(
        [bit for bit, _ in bits],
        colors=[stroke.colour for _, stroke in bits],
        linewidths=[width * stroke.width for _, stroke in bits],
        capstyle="round",
    )
    ax.add_collection3d(collection)
    lower, upper = torch.cat(segments).flatten(0, 1).aminmax(dim=0)
    x, y, z = zip(lower.tolist(), upper.tolist(), strict=True)
    ax.set(xlim=x, ylim=y, zlim=z, xticks=[], yticks=[], zticks=[])
    ax.set_box_aspect((upper - lower).tolist())
    return ax


def whole(networks: Sequence[Data], colours: Sequence[str]) -> list[Stroke]:
    """Each network in one colour."""
    return [
        Stroke(side, torch.ones(data.num_edges, dtype=torch.bool), colours[side])
        for side, data in enumerate(networks)
    ]


def add_centrality_bar(figure: Figure, axes: Sequence[Axes3D], top: float) -> None:
    colours = ScalarMappable(Normalize(0, top), CENTRALITY_MAP)
    figure.colorbar(colours, ax=axes, label="linking centrality", shrink=0.7)
