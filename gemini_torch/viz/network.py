"""Networks in 3D, coloured by set, by centrality or by their negative pairs."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
import torch
from matplotlib.colors import LinearSegmentedColormap, to_hex
from torch import Tensor
from torch.nn.functional import normalize, pad
from torch_geometric.data import Data

from gemini_torch.analysis.orientation.negative import NEGATIVE_MARKS
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.networks.edges import edge_names
from gemini_torch.viz.style import SET_COLOURS

# Lines of one colour draw far faster than lines with a colour for each point.
SHADES = 16
SAMPLE_STRIDE = 16  # every 16th edge comes first: a page draws only those while it turns
# Pale at the low end, so that the many unremarkable edges do not hide the few central ones.
_CENTRALITY_COLOURS = ["#ccd3dd", "#f3c66b", "#e8622c", "#a01a58", "#2b0b4f"]
CENTRALITY_MAP = LinearSegmentedColormap.from_list("centrality", _CENTRALITY_COLOURS)
_NEGATIVE_COLOURS = (("#f3d3cf", "#ee6a50", "#8b0a12"), ("#cbdcee", "#4a9bdc", "#0a2a6b"))


class Stroke(NamedTuple):
    """Edges of one network that are drawn alike."""

    network: int
    edges: Tensor  # a mask
    colour: str
    width: float = 1.0  # relative to the usual line
    label: str = ""


def network_figure(*networks: Data, labels: Sequence[str] | None = None) -> go.Figure:
    """One or two networks, each in its own colour. Pointing at an edge shows its id."""
    names = _labels(networks, labels)
    strokes = [
        Stroke(side, torch.ones(data.num_edges, dtype=torch.bool), SET_COLOURS[side], 1, name)
        for side, (data, name) in enumerate(zip(networks, names, strict=True))
    ]
    return _figure(networks, strokes)


def centrality_figure(
    networks: Sequence[Data], centrality: Sequence[Tensor], title: str = "Centrality"
) -> go.Figure:
    """Networks coloured by a non-negative number per edge, given as one tensor per network."""
    strokes, top = centrality_strokes(centrality)
    figure = _figure(networks, strokes, centrality)
    bar = {"title": html.escape(title), "thickness": 14, "len": 0.6}
    scale = {"cmin": 0, "cmax": top, "colorscale": _CENTRALITY_COLOURS}
    marker = {"color": [0], "colorbar": bar, **scale}
    nowhere = {"x": [None], "y": [None], "z": [None]}
    return figure.add_scatter3d(**nowhere, mode="markers", marker=marker, showlegend=False)


def negative_pairs_figure(
    networks: Sequence[Data], most_negative: Sequence[Tensor], labels: Sequence[str] | None = None
) -> go.Figure:
    """Networks shaded by each edge's most negative pair: ``NegativePairs.most_negative``."""
    strokes = negative_strokes(most_negative[: len(networks)], _labels(networks, labels))
    return _figure(networks, strokes, most_negative)


def centrality_strokes(centrality: Sequence[Tensor], top: float = 0) -> tuple[list[Stroke], float]:
    """Strokes for each shade from 0 to ``top``, by default the largest value; and that value."""
    top = top or max(max(values.tolist(), default=0) for values in centrality) or 1
    strokes = []
    for side, values in enumerate(centrality):
        shades = (values.detach() / top * SHADES).long().clamp(0, SHADES - 1)
        for shade in shades.unique().tolist():
            level = (shade + 0.5) / SHADES
            colour = to_hex(CENTRALITY_MAP(level))
            strokes.append(Stroke(side, shades == shade, colour, 0.6 + 1.8 * level))
    return strokes, top


def negative_strokes(most_negative: Sequence[Tensor], labels: Sequence[str]) -> list[Stroke]:
    """Strokes for the paper's three shades of each set."""
    weak, strong = NEGATIVE_MARKS
    classes = (
        ("no strong pair", 0.6),
        (f"a pair below {weak}", 1.6),
        (f"a pair below {strong}", 2.2),
    )
    strokes = []
    for side, (values, name) in enumerate(zip(most_negative, labels, strict=True)):
        grades = (values < weak).long() + (values < strong)
        for grade, (text, width) in enumerate(classes):
            colour = _NEGATIVE_COLOURS[side][grade]
            strokes.append(Stroke(side, grades == grade, colour, width, f"{name}: {text}"))
    return strokes


def _labels(networks: Sequence[Data], labels: Sequence[str] | None) -> Sequence[str]:
    if len(networks) not in (1, 2):
        raise ValueError(f"networks must be one or two, got {len(networks)}")
    return labels or (["network"] if len(networks) == 1 else ["first", "second"])


def _figure(
    networks: Sequence[Data], strokes: list[Stroke], values: Sequence[Tensor] | None = None
) -> go.Figure:
    pieces = [[item.detach().cpu() for item in edge_pieces(data)] for data in networks]
    names = [[html.escape(str(name)) for name in edge_names(data)["edge_id"]] for data in networks]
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
        drawn = drawn[(torch.arange(len(drawn)) % SAMPLE_STRIDE > 0).argsort(stable=True)]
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
            text=np.array(names[stroke.network])[edges.numpy()],
            customdata=None if shown is None else shown.numpy(),
            hovertemplate=hover + "<extra></extra>",
        )
    return figure


def _compact(points: np.ndarray) -> np.ndarray:
    """In single precision, unless the points lie so far from the origin that it would show."""
    far = np.nanmax(abs(points)) > 1e3 * (np.nanmax(points, 0) - np.nanmin(points, 0)).max()
    return points if far else points.astype(np.float32)


def _layout(points: Tensor) -> go.Layout:
    # Plotly's own equal scales put the camera inside a flat or a long network.
    lower, upper = points.double().aminmax(dim=0) if len(points) else torch.zeros(2, 3)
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
