"""Figures of a survey: maps through the volume, and the regions side by side."""

import html

import numpy as np
import plotly.graph_objects as go
from matplotlib.figure import Figure

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.survey import Survey
from gemini_torch.analysis.survey.results import Columns, well_filled
from gemini_torch.viz import style

MAX_SLICES = 64
MAX_REGIONS = 25
NO_REGION = "(no region)"


def projection_figure(
    survey: Survey, threshold: float, column: str = "unbalance_score", min_edges: int = 0
) -> Figure:
    """A column of the table seen along each axis: its mean over the zones, weighted by edges."""
    zones = _greyed(survey.at(threshold), column, min_edges)
    known = ~np.isnan(zones[column])
    cells = [zones[name][known] for name in "ijk"]
    values, weights = zones[column][known], zones["edges"][known]
    views, means = [(0, 1, 2), (0, 2, 1), (1, 2, 0)], []
    for across, up, _ in views:
        sums = np.zeros((2, len(survey.faces[up]) - 1, len(survey.faces[across]) - 1))
        for plane, amounts in zip(sums, (weights * values, weights), strict=True):
            np.add.at(plane, (cells[up], cells[across]), amounts)
        means.append(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))
    colours, low, high = _scale(np.concatenate([mean.ravel() for mean in means]), column)
    figure, axes = style.panels(1, 3, 3.6, 3.3)
    for ax, mean, (across, up, along) in zip(axes, means, views, strict=True):
        walls = survey.faces[across], survey.faces[up]
        mesh = ax.pcolormesh(*walls, mean, cmap=style.colour_map(colours), vmin=low, vmax=high)
        ax.set(xlabel="xyz"[across], ylabel="xyz"[up], title=f"along {'xyz'[along]}")
        ax.set(aspect="equal", facecolor=style.GREY)
    figure.colorbar(mesh, ax=axes, label=_label(column), shrink=0.8, extend="both")
    return figure


def slice_figure(
    survey: Survey, threshold: float, column: str = "unbalance_score", min_edges: int = 0
) -> go.Figure:
    """One layer of zones at a time, with a slider along z. Pointing at a zone names it."""
    zones, (x, y, z) = _greyed(survey.at(threshold), column, min_edges), survey.faces
    # Plotly cannot lay out a layer that has no value at all.
    filled = np.bincount(zones["k"], ~np.isnan(zones[column]))
    layers = spread(filled.nonzero()[0], MAX_SLICES)
    middle = int(filled[layers].argmax()) if len(layers) else 0
    figure, steps = go.Figure(), []
    for number, layer in enumerate(layers):
        rows = np.flatnonzero(zones["k"] == layer)
        cells = zones["j"][rows], zones["i"][rows]
        values = np.full((len(y) - 1, len(x) - 1), np.nan, np.float32)
        notes = np.full(values.shape, "", object)
        values[cells] = zones[column][rows]
        notes[cells] = [
            f"zone {zones['zone'][row]}: {zones['high_edges'][row]} edges above the threshold, "
            f"{zones['low_edges'][row]} below<br>"
            + html.escape(zones["region"][row] or NO_REGION, quote=False)
            for row in rows
        ]
        figure.add_heatmap(
            x=x,
            y=y,
            z=values,
            text=notes,
            coloraxis="coloraxis",
            visible=number == middle,
            hoverongaps=False,
            hovertemplate="<b>%{z:.4f}</b><br>%{text}<extra></extra>",
        )
        shown = {"visible": [other == number for other in range(len(layers))]}
        label = f"{z[layer]:.5g} to {z[layer + 1]:.5g}"
        steps.append({"label": label, "method": "restyle", "args": [shown]})
    colours, low, high = _scale(zones[column], column)
    bar = {"title": {"text": _label(column), "side": "right"}, "thickness": 14}
    axis = {"showgrid": False, "zeroline": False, "constrain": "domain", "automargin": True}
    slider = {"steps": steps, "active": middle, "currentvalue": {"prefix": "z from "}}
    return figure.update_layout(
        template="none",
        font={"family": "system-ui, sans-serif"},
        margin={"t": 30},
        plot_bgcolor=style.GREY,
        xaxis=axis | {"title": "x", "range": x[[0, -1]]},
        yaxis=axis | {"title": "y", "range": y[[0, -1]], "scaleanchor": "x"},
        coloraxis={"colorscale": list(colours), "cmin": low, "cmax": high, "colorbar": bar},
        sliders=[slider | {"pad": {"t": 40}}] if len(layers) > 1 else [],
        title={"text": f"z from {steps[0]['label']}" if len(steps) == 1 else "", "font_size": 13},
    )


def region_figure(survey: Survey, thresholds: list[float], min_edges: int = 0) -> Figure:
    """The median and quartiles of the score in the regions with most zones, for each threshold."""
    summary = {name: np.array(column) for name, column in survey.by_region(min_edges).items()}
    regions = list(dict.fromkeys(summary["region"].tolist()))[:MAX_REGIONS]
    width = min(4.5, 10.5 / len(thresholds))
    figure, axes = style.panels(1, len(thresholds), width, 1.2 + 0.24 * len(regions))
    for ax, threshold in zip(axes, thresholds, strict=True):
        rows = (summary["threshold"] == threshold) & np.isin(summary["region"], regions)
        places = [regions.index(name) for name in summary["region"][rows]]
        ax.hlines(places, summary["score_q25"][rows], summary["score_q75"][rows], style.GREY, lw=5)
        ax.plot(summary["score_median"][rows], places, "o", color=style.UNBALANCE)
        ax.set(title=f"threshold {threshold:g}", xlabel=_label("unbalance_score"), yticks=[])
        ax.set_ylim(len(regions) - 0.5, -0.5)
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_yticks(
        range(len(regions)), [style.plain(name[:40] or NO_REGION) for name in regions]
    )
    return figure


def count_figure(survey: Survey, threshold: float, min_edges: int) -> Figure:
    """Each zone's unbalance against its number of edges on the smaller side."""
    zones = survey.at(threshold)
    columns = [name for name in ("unbalance_score", "global_unbalance") if name in zones]
    smaller = np.minimum(zones["high_edges"], zones["low_edges"])
    kept = well_filled(zones, min_edges)
    figure, axes = style.panels(1, len(columns), 5, 3.3)
    for ax, column in zip(axes, columns, strict=True):
        for rows, colour, label in (
            (kept, style.UNBALANCE, "mapped"),
            (~kept, style.GREY, "too few edges"),
        ):
            rows = rows & (smaller > 0)
            ax.plot(smaller[rows], zones[column][rows], ".", color=colour, alpha=0.7, label=label)
        ax.axvline(max(1, min_edges), color=style.INK, linewidth=0.8, linestyle=":")
        ax.set(xscale="log", xlabel="edges on the smaller side", ylabel=_label(column))
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    axes[0].legend(frameon=False)
    return figure


def spread(items: np.ndarray, most: int) -> np.ndarray:
    """All items, or ``most`` of them at even steps."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def _greyed(zones: Columns, column: str, min_edges: int) -> Columns:
    return zones | {column: np.where(well_filled(zones, min_edges), zones[column], np.nan)}


def _scale(values: np.ndarray, column: str) -> tuple[tuple[str, ...], float, float]:
    """Colours and their range, which a few sparse zones at the rim must not stretch."""
    known = values[~np.isnan(values)]
    low, high = np.quantile(known, [0.02, 0.98]).tolist() if len(known) else (0, 0)
    if column.endswith("_z"):
        limit = max(-low, high, 2)
        return style.Z_SCALE, -limit, limit
    colours = (
        ("#fff7dc", *style.STRENGTH_SCALE[1:]) if "centrality" in column else style.UNBALANCE_SCALE
    )
    return colours, low, high if high > low else low + 0.01


def _label(column: str) -> str:
    return "z-score (standard deviations)" if column.endswith("_z") else TITLES[column].lower()
