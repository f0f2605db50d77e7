"""Draw strokes of edges as one plotly scene in 3D."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad
from torch_geometric.data import Data

from gemini_torch.io.write import edge_ids
from gemini_torch.networks.branches import edge_pieces

SAMPLE_STRIDE = 16  # every 16th edge comes first: a page draws only those while it turns
MAX_PIECES = 60_000  # a larger network is drawn as a sample, so that its page opens quickly
KEPT_EDGES = 5_000  # a sample has these many of the largest values, from each network


class Stroke(NamedTuple):
    """Edges of one network that are drawn alike."""

    network: int
    edges: Tensor  # a mask
    colour: str
    width: float = 1.0  # relative to the usual line
    label: str = ""


def hover_names(data: Data, edges: Tensor) -> np.ndarray:
    ids = edge_ids(data, edges)["edge_id"].to_pylist()
    return np.array([html.escape(str(name)) for name in ids], str)


def add_colour_bar(
    figure: go.Figure,
    title: str,
    scale: Sequence[str],
    top: float,
    ticks: dict[str, Any] | None = None,
) -> go.Figure:
    bar = {"title": title, "thickness": 14, "len": 0.6, **(ticks or {})}
    marker = {"color": [0], "colorbar": bar, "cmin": 0, "cmax": top, "colorscale": list(scale)}
    nowhere = {"x": [None], "y": [None], "z": [None]}
    return figure.add_scatter3d(**nowhere, mode="markers", marker=marker, showlegend=False)


def is_sampled(networks: Sequence[Data]) -> bool:
    """Whether 3D figures of these networks show only some of the edges."""
    return sum(len(data.get("piece_branch", data.edge_index[0])) for data in networks) > MAX_PIECES


def _shown_pieces(networks: Sequence[Data], values: Sequence[Tensor] | None) -> list[list[Tensor]]:
    """The pieces to draw and their edges: all, or a seeded sample with the largest values."""
    pieces = [[item.detach().cpu() for item in edge_pieces(data)] for data in networks]
    for data, own in zip(networks, pieces, strict=True):
        if "edge_shift" in data and "cell" in data and "piece_segments" not in data:
            moves = data.edge_shift.cpu().double() @ data.cell.detach().cpu().double().view(3, 3)
            own[0] = torch.stack([own[0][:, 0], own[0][:, 1] + moves], 1)
    if not is_sampled(networks):
        return pieces
    share, random = MAX_PIECES / sum(len(owner) for _, owner in pieces), np.random.default_rng(0)
    for side, (segments, owner) in enumerate(pieces):
        kept = torch.from_numpy(random.random(len(owner)) < share)
        if values is not None:
            sizes = values[side].detach().cpu().abs()[owner]
            kept[sizes.topk(min(KEPT_EDGES, len(sizes))).indices] = True
        pieces[side] = [segments[kept], owner[kept]]
    return pieces


def draw_strokes(
    networks: Sequence[Data], strokes: list[Stroke], values: Sequence[Tensor] | None = None
) -> go.Figure:
    pieces = _shown_pieces(networks, values)
    names = [hover_names(data, owner) for data, (_, owner) in zip(networks, pieces, strict=True)]
    count = sum(len(segments) for segments, _ in pieces)
    width = float(np.interp(np.log10(count + 1), [1.5, 3, 4.5], [8, 4, 1.8]))
    hover = "edge %{text}" if values is None else "edge %{text}: %{customdata:.4g}"
    figure = go.Figure(
        layout=_layout(torch.cat([segments for segments, _ in pieces]).flatten(0, 1))
    )
    for stroke in strokes:
        segments, owner = pieces[stroke.network]
        drawn = stroke.edges.cpu()[owner].nonzero().squeeze(1)
        if not len(drawn):
            continue
        drawn = drawn[
            (torch.arange(len(drawn), device="cpu") % SAMPLE_STRIDE > 0).argsort(stable=True)
        ]
        # A third point that is not a number lifts the pen after each segment.
        points = pad(segments[drawn], (0, 0, 0, 1), value=torch.nan)
        x, y, z = _compact(points.flatten(0, 1).double().numpy()).T
        edges = owner[drawn].repeat_interleave(3)
        shown = None if values is None else values[stroke.network].detach().cpu()[edges].float()
        figure.add_scatter3d(
            x=x,
            y=y,
            z=z,
            mode="lines",
            line={"color": stroke.colour, "width": width * stroke.width},
            name=html.escape(stroke.label),
            showlegend=bool(stroke.label),
            text=names[stroke.network][drawn.numpy()].repeat(3),
            customdata=None if shown is None else shown.numpy(),
            hovertemplate=hover + "<extra></extra>",
        )
    return figure


def _compact(points: np.ndarray) -> np.ndarray:
    """Convert to float32, unless the points lie so far from the origin that it would show."""
    far = np.nanmax(abs(points)) > 1e3 * (np.nanmax(points, 0) - np.nanmin(points, 0)).max()
    return points if far else points.astype(np.float32)


def _layout(points: Tensor) -> go.Layout:
    # Plotly's own equal scales put the camera inside a flat or a long network.
    lower, upper = points.double().aminmax(dim=0) if len(points) else points.new_zeros(2, 3)
    margin = 0.04 * float((upper - lower).max()) or 1
    lower, upper = lower - margin, upper + margin
    aspect = dict(zip("xyz", (1.8 * normalize(upper - lower, dim=0, eps=0)).tolist(), strict=True))
    style = {"showspikes": False, "gridcolor": "#e3e7ec", "zeroline": False}
    axes = {
        f"{name}axis": {"range": (low, high), "nticks": 1 + round(5 * aspect[name]), **style}
        for name, low, high in zip("xyz", lower.tolist(), upper.tolist(), strict=True)
    }
    return go.Layout(
        template="none",
        font={"family": "system-ui, sans-serif", "color": "#525e6e"},
        margin={"l": 0, "r": 0, "t": 0, "b": 0},
        legend={"x": 0.01, "y": 0.99, "itemsizing": "constant", "bgcolor": "rgba(255,255,255,0.8)"},
        scene={
            "aspectmode": "manual",
            "aspectratio": aspect,
            "camera": {"eye": {"x": 1.35, "y": -1.6, "z": 0.95}, "center": {"z": -0.12}},
            **axes,
        },
    )
