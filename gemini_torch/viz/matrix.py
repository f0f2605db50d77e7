"""Λ as a heat map, and as a signed graph before and after switching."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from torch import Tensor
from torch.nn.functional import max_pool2d

from gemini_torch.analysis.orientation import Orientation
from gemini_torch.linking.matrices.choice import Matrix, as_linking
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.spectral import linking_centrality
from gemini_torch.support import progress
from gemini_torch.viz.style import INK, NEGATIVE, POSITIVE, SET_COLOURS, SIGNED_MAP, panels, plain

MAX_CELLS = 300  # along a side of the heat map
MAX_NODES = 24  # on a side of the signed graph
FLIPPED = "#c9d0da"
Ids = Sequence[Sequence[Any]] | None  # of the edges of each network; by default their rows


def matrix_figure(
    lam: Matrix, labels: Sequence[str] = ("first", "second"), ids: Ids = None
) -> Figure:
    """Draw Λ as a heat map. Where it is large, a cell shows the strongest entry of its block.

    Args:
        lam: Λ ``(m1, m2)``, or a ``LinkingOperator``.
        labels: names for the rows and the columns.
        ids: the ids of each network's edges, to label them with. By default they are numbered.
    """
    figure, (ax,) = panels(1, 1, 6.4, 5)
    draw_matrix(ax, lam, labels, ids)
    return figure


def draw_matrix(
    ax: Axes, lam: Matrix, labels: Sequence[str] = ("first", "second"), ids: Ids = None
) -> None:
    """:func:`matrix_figure` on given axes."""
    lam = as_linking(lam, batched=False).detach()
    lam.require_entries("A heat map")
    rows, cols = lam.shape
    block = max(1, math.ceil(rows / MAX_CELLS)), max(1, math.ceil(cols / MAX_CELLS))
    cells = _strongest_of_blocks(lam, block).numpy() if rows and cols else np.zeros((1, 1))
    # In a large matrix a few entries would otherwise leave all others white.
    limit = float(
        np.quantile(abs(cells), 0.98 if cells.size > 2500 else 1) or abs(cells).max() or 1
    )
    extent = -0.5, cells.shape[1] * block[1] - 0.5, cells.shape[0] * block[0] - 0.5, -0.5
    image = ax.imshow(cells, SIGNED_MAP, vmin=-limit, vmax=limit, extent=extent, aspect="auto")
    image.set_interpolation("nearest")
    extend = "both" if limit < abs(cells).max() else "neither"
    label = "linking" if block == (1, 1) else f"strongest linking of {block[0]} × {block[1]} pairs"
    ax.figure.colorbar(image, ax=ax, label=label, extend=extend)
    for axis, side, count in (ax.yaxis, 0, rows), (ax.xaxis, -1, cols):
        axis.set_label_text(plain(f"edges of {labels[side]}" + ", by id" * bool(ids)))
        places = np.unique(np.linspace(0, count - 1, min(count, 6)).round().astype(int)).tolist()
        axis.set_ticks(places, [_name(ids, side, place) for place in places])
    ax.spines[:].set_visible(True)


def signed_graph_figure(lam: Matrix, orientation: Orientation, ids: Ids = None) -> Figure:
    """Draw the signed graph as given, and after the best reversals. Its nodes are the edges.

    Of a large graph it shows the most central row and the edges most linked with it.

    Args:
        lam: Λ ``(m1, m2)``, or a ``LinkingOperator``.
        orientation: its result from ``optimal_orientation``.
        ids: the ids of each network's edges, to label them with. By default they are numbered.
    """
    figure, axes = panels(1, 2, 4.6, 5)
    draw_signed_graph(axes[0], lam, None, orientation.bipartite, ids)
    draw_signed_graph(
        axes[1], lam, (orientation.rows, orientation.cols), orientation.bipartite, ids
    )
    axes[0].set_title("As given")
    axes[1].set_title("After reversing some edges")
    keys = [
        Line2D([], [], color=POSITIVE, label="positive linking"),
        Line2D([], [], color=NEGATIVE, label="negative linking"),
        Line2D([], [], color=FLIPPED, marker="o", markersize=10, ls="", label="reversed edge"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw_signed_graph(
    ax: Axes,
    lam: Matrix,
    signs: Sequence[Tensor] | None = None,
    bipartite: bool = True,
    ids: Ids = None,
) -> None:
    """One signed graph on given axes, after applying the signs of the rows and of the columns."""
    lam = as_linking(lam, batched=False).detach()
    shown = _neighbourhood(lam, bipartite)
    weights = lam.select(*shown).to_dense().cpu().numpy()
    flips = [np.ones(len(edges)) for edges in shown]
    if signs is not None:
        flips = [side[edges].cpu().numpy() for side, edges in zip(signs, shown, strict=True)]
    weights = (weights if bipartite else np.triu(weights)) * np.outer(*flips)
    places = [_places(len(edges), side, bipartite) for side, edges in enumerate(shown)]
    rows, cols = np.nonzero(weights)
    order = abs(weights[rows, cols]).argsort()
    rows, cols = rows[order], cols[order]
    if len(rows):
        strengths = abs(weights[rows, cols]) / abs(weights).max()
        lines = LineCollection(
            list(np.stack([places[0][rows], places[1][cols]], 1)),
            colors=np.where(weights[rows, cols] > 0, POSITIVE, NEGATIVE).tolist(),
            linewidths=0.3 + 2.5 * strengths,
            alpha=0.12 + 0.8 * strengths**0.7,
        )
        ax.add_collection(lines)
    for side in range(2 if bipartite else 1):
        for edge, flip, place in zip(shown[side].tolist(), flips[side], places[side], strict=True):
            fill, text = (SET_COLOURS[side], "white") if flip > 0 else (FLIPPED, INK)
            box = {"boxstyle": "round,pad=0.25", "facecolor": fill, "linewidth": 0}
            name = _name(ids, side, edge)
            ax.annotate(name, place, color=text, size=7, ha="center", va="center", bbox=box)
    ax.set(xlim=(-1.15, 1.15), ylim=(-1.08, 1.08), aspect="auto" if bipartite else "equal")
    ax.set_axis_off()


def _name(ids: Ids, side: int, edge: int) -> str:
    name = str(ids[side][edge] if ids else edge)
    return plain(name if len(name) <= 14 else f"…{name[-13:]}")


def _places(count: int, side: int, bipartite: bool) -> np.ndarray:
    if bipartite:
        return np.stack([np.full(count, 2.0 * side - 1), np.linspace(1, -1, count)], 1)
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.stack([np.sin(angles), np.cos(angles)], 1)


def _neighbourhood(lam: Linking, bipartite: bool) -> tuple[Tensor, Tensor]:
    rows, cols = (torch.arange(size, device=lam.device) for size in lam.shape)
    if max(lam.shape) <= MAX_NODES or 0 in lam.shape:
        return rows[:MAX_NODES], cols[:MAX_NODES]

    def most_linked(part: Matrix, side: int, count: int) -> Tensor:
        return linking_centrality(part)[side].argsort(descending=True)[:count].sort().values

    centre = most_linked(lam, 0, 1)
    cols = most_linked(lam.select(centre, slice(None)), 1, MAX_NODES - (not bipartite))
    if not bipartite:
        return (torch.cat([centre, cols]).unique(),) * 2
    return most_linked(lam.select(slice(None), cols), 0, MAX_NODES), cols


def _strongest_of_blocks(lam: Linking, block: tuple[int, int]) -> Tensor:
    cells = []
    for top in progress(range(0, lam.shape[0], block[0]), "Heat map"):
        strip = lam.select(slice(top, top + block[0]), slice(None)).to_dense()
        extremes = torch.stack([strip.amax(0), -strip.amin(0)]).unsqueeze(1)
        high, low = max_pool2d(extremes, (1, block[1]), ceil_mode=True)
        cells.append(torch.where(high >= low, high, -low))
    return torch.cat(cells).cpu()
