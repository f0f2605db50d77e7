"""Removal curves and grids, and sweeps with the bands of null models."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.nulls import MEASURES, NullComparison, length_radius_correlation
from gemini_torch.analysis.removal import Removal
from gemini_torch.analysis.sweep import Sweep
from gemini_torch.networks.edges import edge_distances, edge_values
from gemini_torch.viz.style import (
    AMOUNT_MAP,
    BLUE,
    INK,
    NULL_COLOURS,
    RED,
    SET_COLOURS,
    panels,
    plain,
)

TITLES = dict(zip(MEASURES, ("Unbalance score", "Mean centrality", "Max centrality"), strict=True))
MAX_MARKERS = 40


def removal_figure(removal: Removal, labels: Sequence[str] = ("first", "second")) -> Figure:
    """Score, centrality and cycle count against the number of edges removed."""
    figure, axes = panels(1, 4, 2.8, 2.9)
    draw_removal(axes, removal, labels)
    return figure


def draw_removal(
    axes: Sequence[Axes], removal: Removal, labels: Sequence[str] = ("first", "second")
) -> None:
    """:func:`removal_figure` on four given axes."""
    score, removed, left, cycles = axes
    marker = "." if len(removal.cycles) <= MAX_MARKERS else ""
    score.plot(removal.unbalance_score, color=INK, marker=marker)
    removed.plot(removal.removed_centrality, color=INK, marker=marker)
    left.plot(removal.centrality_max, color=INK, marker=marker, label="max")
    left.plot(removal.centrality_mean, color=NULL_COLOURS["SRG"], marker=marker, label="mean")
    for counts, colour, label in zip(removal.cycles.T, SET_COLOURS, labels, strict=False):
        cycles.plot(counts, color=colour, marker=marker, label=plain(f" {label}"))
    cycles.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    titles = "Unbalance score", "Centrality of removed edge", "Centrality of the rest", "Cycles"
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize=11)
        ax.set_xlabel("edges removed")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for ax in left, cycles:
        ax.legend(frameon=False, fontsize=9)


def removal_grid_figure(grid: Tensor, labels: Sequence[str] = ("first", "second")) -> Figure:
    """The score for each number of edges removed from the first and from the second network."""
    figure, (ax,) = panels(1, 1, 5, 4)
    draw_removal_grid(ax, grid, labels)
    return figure


def draw_removal_grid(ax: Axes, grid: Tensor, labels: Sequence[str] = ("first", "second")) -> None:
    """:func:`removal_grid_figure` on given axes."""
    image = ax.imshow(grid.cpu().numpy(), AMOUNT_MAP, origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="unbalance score")
    for axis, label in zip((ax.yaxis, ax.xaxis), labels, strict=True):
        axis.set_label_text(plain(f"removed from {label}"))
        axis.set_major_locator(MaxNLocator(6, integer=True))


def sweep_figure(sweep: Sweep, nulls: Sequence[NullComparison] = ()) -> Figure:
    """Each measure and the edge counts against the threshold.

    A null model is its mean, dashed, with one standard deviation shaded on each side.
    """
    figure, axes = panels(2, 2, 5, 3.2)
    for ax, measure in zip(axes, MEASURES, strict=False):
        _curve(ax, sweep, getattr(sweep, measure), color=INK, label="real network", zorder=3)
        for null in nulls:
            mean, std, _ = getattr(null, measure)
            colour = NULL_COLOURS[null.model]
            _curve(ax, sweep, mean, color=colour, linestyle="--", label=null.model)
            band = (_in_order(sweep, line) for line in (sweep.thresholds, mean - std, mean + std))
            ax.fill_between(*band, color=colour, alpha=0.2, linewidth=0)
        ax.set_title(TITLES[measure])
        # Long random edges link a hundred times as much, which would flatten the real curve.
        real = float(getattr(sweep, measure).max())
        if any(getattr(null, measure).mean.max() > 8 * real > 0 for null in nulls):
            ax.set_yscale("log")
            ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    _curve(axes[3], sweep, sweep.high_edges, color=RED, label="above the threshold")
    _curve(axes[3], sweep, sweep.low_edges, color=BLUE, label="at or below it")
    axes[3].set_title("Edges")
    axes[3].legend(frameon=False)
    if nulls:
        keys = axes[0].get_lines()
        figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure


def z_score_figure(sweep: Sweep, nulls: Sequence[NullComparison]) -> Figure:
    """How many standard deviations each measure lies from each null model. ±2 is shaded."""
    figure, axes = panels(1, 3, 3.4, 3.2)
    for ax, measure in zip(axes, MEASURES, strict=True):
        ax.axhspan(-2, 2, color="#e8ebf0")
        ax.set_yscale("symlog", linthresh=2, linscale=0.5)
        ax.yaxis.set_major_formatter("{x:g}")
        for null in nulls:
            z_score = getattr(null, measure).z_score
            _curve(ax, sweep, z_score, color=NULL_COLOURS[null.model], label=null.model)
        ax.set_title(TITLES[measure])
    axes[0].set_ylabel("z-score")
    keys = axes[0].get_lines()
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False)
    return figure


def length_radius_figure(data: Data, attribute: str = "radius") -> Figure:
    """Each edge's radius, or another attribute, against the distance between its ends."""
    figure, (ax,) = panels(1, 1, 5, 3.6)
    distances, values = edge_distances(data).detach().cpu(), edge_values(data, attribute).cpu()
    ax.plot(distances, values, ".", color=BLUE, markersize=4, alpha=0.35, markeredgewidth=0)
    title = f"Pearson's r = {length_radius_correlation(data, attribute):.3f}"
    ax.set(xlabel="distance between the ends", ylabel=plain(attribute), title=title)
    return figure


def _in_order(sweep: Sweep, values: Tensor) -> Tensor:
    return values[sweep.thresholds.argsort()].cpu()


def _curve(ax: Axes, sweep: Sweep, values: Tensor, **style: object) -> None:
    style["marker"] = "." if len(values) <= MAX_MARKERS else ""
    ax.plot(_in_order(sweep, sweep.thresholds), _in_order(sweep, values))[0].set(**style)
    ax.set_xlabel(plain(f"threshold on {sweep.attribute}"))
