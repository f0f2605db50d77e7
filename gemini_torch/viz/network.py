"""Networks in 3D, coloured by set, by centrality, by share of the score or by negative pairs."""

import html
from collections.abc import Sequence

import plotly.graph_objects as go
import torch
from matplotlib.colors import to_hex
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.cycle_numbers import LinkedLoops
from gemini_torch.analysis.headline import NAMED_EDGES, count_carriers
from gemini_torch.analysis.orientation.optimal import NEGATIVE_MARKS
from gemini_torch.networks import edge_segments
from gemini_torch.viz.scene import Stroke, add_colour_bar, draw_strokes, hover_names
from gemini_torch.viz.style import (
    GREY,
    SET_COLOURS,
    SHARE_SCALE,
    STRENGTH_SCALE,
    UNBALANCE,
    colour_map,
)

# Lines of one colour draw far faster than lines with a colour for each point.
SHADES = 16
CENTRALITY_MAP = colour_map(STRENGTH_SCALE)
_NEGATIVE_COLOURS = (("#f3d3cf", "#ee6a50", "#8b0a12"), ("#cbdcee", "#4a9bdc", "#0a2a6b"))


def network_figure(*networks: Data, labels: Sequence[str] | None = None) -> go.Figure:
    """Draw one or two networks in 3D, each in its own colour. Pointing at an edge shows its id.

    Args:
        *networks: one or two networks.
        labels: a name for each network.
    """
    names = _labels(networks, labels)
    strokes = [
        Stroke(side, _all_edges(data), SET_COLOURS[side], 1, name)
        for side, (data, name) in enumerate(zip(networks, names, strict=True))
    ]
    return draw_strokes(networks, strokes)


def centrality_figure(
    networks: Sequence[Data], centrality: Sequence[Tensor], title: str = "Centrality"
) -> go.Figure:
    """Draw networks in 3D, coloured by a number per edge that is not negative.

    Args:
        networks: one or two networks.
        centrality: a tensor ``(m,)`` for each network.
        title: the title of the colour bar.
    """
    strokes, top = centrality_strokes(centrality)
    return add_colour_bar(
        draw_strokes(networks, strokes, centrality), html.escape(title), STRENGTH_SCALE, top
    )


def share_figure(networks: Sequence[Data], shares: Sequence[Tensor]) -> go.Figure:
    """Draw networks in 3D, coloured by each edge's share of the score. Rings mark a few carriers.

    Args:
        networks: one or two networks.
        shares: a tensor ``(m,)`` for each network, as in ``Analysis.shares``.
    """
    strokes, top = centrality_strokes(shares, scale=SHARE_SCALE, root=True)
    figure = draw_strokes(networks, strokes, shares)
    together = torch.cat(list(shares))
    if 0 < (count := int(count_carriers(together))) <= 5 * NAMED_EDGES:
        least = together.topk(count).values[-1]
        marks = {"symbol": "circle-open", "size": 9, "color": UNBALANCE}
        for data, values in zip(networks, shares, strict=True):
            edges = (values >= least).nonzero().squeeze(1)[:count]
            x, y, z = edge_segments(data)[edges].detach().mean(1).cpu().numpy().T
            figure.add_scatter3d(
                **{"x": x, "y": y, "z": z, "mode": "markers", "marker": marks},
                name=f"the {count} edges that carry 90% of the score",
                legendgroup="carriers",
                showlegend=len(edges) > 0 and not any(trace.showlegend for trace in figure.data),
                text=hover_names(data, edges),
                customdata=values[edges].cpu().numpy(),
                hovertemplate="edge %{text}: %{customdata:.4g}<extra></extra>",
            )
    # Shades follow the root of the share, so that the bar's ticks are at squares.
    ticks = {
        "tickvals": [0, top / 2, top],
        "ticktext": [f"{100 * top * k:.2g}%" for k in (0, 0.25, 1)],
    }
    return add_colour_bar(figure, "Share of<br>the score", SHARE_SCALE, top, ticks)


def negative_pairs_figure(
    networks: Sequence[Data], most_negative: Sequence[Tensor], labels: Sequence[str] | None = None
) -> go.Figure:
    """Draw networks in 3D, shaded by each edge's most negative pair.

    Args:
        networks: one or two networks.
        most_negative: ``NegativePairs.most_negative``.
        labels: a name for each network.
    """
    strokes = negative_strokes(most_negative[: len(networks)], _labels(networks, labels))
    return draw_strokes(networks, strokes, most_negative)


def loops_figure(networks: Sequence[Data], loops: LinkedLoops) -> go.Figure:
    """Draw the networks in grey, with the two cycles of each linked pair in red and in blue."""
    sides = (0, loops.first_cycles), (len(networks) - 1, loops.second_cycles)
    marked = [torch.zeros(data.num_edges, device="cpu") for data in networks]
    strokes = [Stroke(side, _all_edges(data), GREY, 0.4) for side, data in enumerate(networks)]
    for place, (side, cycles) in enumerate(sides):
        edges = torch.zeros(networks[side].num_edges, dtype=torch.bool, device="cpu")
        edges[cycles[loops.pairs[:, place].numpy()].indices] = True
        marked[side][edges] = 1  # so that the sample of a large network keeps them
        label = f"the {('first', 'second')[place]} loop of a linked pair"
        strokes.append(Stroke(side, edges, SET_COLOURS[place], 2.2, label))
    return draw_strokes(networks, strokes, marked).update_traces(
        hovertemplate="edge %{text}<extra></extra>"
    )


def centrality_strokes(
    centrality: Sequence[Tensor],
    top: float = 0,
    scale: Sequence[str] = STRENGTH_SCALE,
    root: bool = False,
) -> tuple[list[Stroke], float]:
    """Strokes for each shade from 0 to ``top``, by default the largest value; and that value."""
    top = top or max((float(values.max()) for values in centrality if len(values)), default=0) or 1
    strokes, colours = [], colour_map(scale)
    for side, values in enumerate(centrality):
        levels = (values.detach() / top) ** (0.5 if root else 1)
        shades = (levels * SHADES).long().clamp(0, SHADES - 1)
        for shade in shades.bincount().nonzero().flatten().tolist():
            level = (shade + 0.5) / SHADES
            strokes.append(Stroke(side, shades == shade, to_hex(colours(level)), 0.6 + 1.8 * level))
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


def _all_edges(data: Data) -> Tensor:
    return data.edge_index.new_ones(data.num_edges, dtype=torch.bool)
