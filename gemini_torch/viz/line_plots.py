"""Removal curves and grids, and sweeps with the bands of null models."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.nulls import NullComparison, length_radius_correlation
from gemini_torch.analysis.removal import Removal
from gemini_torch.analysis.thresholds import Sweep
from gemini_torch.networks.edges import edge_distances, edge_values
from gemini_torch.viz import style

MAX_MARKERS = 40


def removal_figure(removal: Removal, labels: Sequence[str] = ("first", "second")) -> Figure:
    """Plot the score, the centrality and the cycle count against the number of edges removed.

    Args:
        removal: the result of ``edge_removal``.
        labels: a name for each of the two networks.
    """
    figure, axes = style.panels(1, 4, 2.8, 2.9)
    draw_removal(axes, removal, labels)
    return figure


def draw_removal(
    axes: Sequence[Axes], removal: Removal, labels: Sequence[str] = ("first", "second")
) -> None:
    """:func:`removal_figure` on four given axes."""
    score, removed, left, cycles = axes
    marker = "." if len(removal.cycles) <= MAX_MARKERS else ""
    score.plot(removal.unbalance_score, color=style.UNBALANCE, marker=marker)
    removed.plot(removal.removed_centrality, color=style.STRENGTH, marker=marker)
    left.plot(removal.centrality_max, color=style.STRENGTH, marker=marker, label="max")
    left.plot(removal.centrality_mean, color=style.STRENGTH, marker=marker, ls=":", label="mean")
    for counts, colour, label in zip(removal.cycles.T, style.SET_COLOURS, labels, strict=False):
        cycles.plot(counts, color=colour, marker=marker, label=style.plain(f" {label}"))
    cycles.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    titles = (
        TITLES["unbalance_score"],
        "Centrality of removed edge",
        "Centrality of the rest",
        "Cycles",
    )
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize=11)
        # From 0, or a change in the fourth digit would look like a steep fall.
        ax.set(xlabel="edges removed", ylim=(0, 1.05 * max(ax.get_ylim()[1], 1e-9)))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for ax in left, cycles:
        ax.legend(frameon=False, fontsize=9)


def trajectory_figure(table: Mapping[str, Sequence[float]], titles: Mapping[str, str]) -> Figure:
    """Draw each measure of ``Trajectory.table`` against time, and mark where a link changed."""
    clock = "time" if len(set(table.get("time", ()))) > 1 else "frame"
    names = [name for name in table if name not in ("frame", "time", "link_changes")]
    columns = min(max(len(names), 1), 3)
    figure, axes = style.panels(max(1, -(-len(names) // columns)), columns, 10 / max(columns, 2))
    changed = [
        time
        for time, count in zip(table[clock], table.get("link_changes", ()), strict=False)
        if count
    ]
    for ax, name in zip(axes, names, strict=False):
        colour = style.UNBALANCE if "unbalance" in name else style.STRENGTH
        marker, is_count = "." if len(table[name]) <= MAX_MARKERS else "", name == "linked_pairs"
        ax.plot(
            table[clock],
            table[name],
            color=colour,
            marker=marker,
            drawstyle="steps-post" if is_count else "default",
        )
        ax.vlines(changed, 0, 1, style.CHANCE, "dashed", lw=0.8, transform=ax.get_xaxis_transform())
        ax.set(xlabel=clock, title=titles[name])
        if is_count:
            ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for ax in axes[len(names) :]:
        ax.set_visible(False)
    return figure


def removal_grid_figure(grid: Tensor, labels: Sequence[str] = ("first", "second")) -> Figure:
    """Map the score over the numbers of edges removed from the first and the second network.

    Args:
        grid: the result of ``removal_grid``.
        labels: a name for each of the two networks.
    """
    figure, (ax,) = style.panels(1, 1, 5, 4)
    draw_removal_grid(ax, grid, labels)
    return figure


def draw_removal_grid(ax: Axes, grid: Tensor, labels: Sequence[str] = ("first", "second")) -> None:
    """:func:`removal_grid_figure` on given axes."""
    image = ax.imshow(grid.cpu().numpy(), style.AMOUNT_MAP, origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=TITLES["unbalance_score"].lower())
    for axis, label in zip((ax.yaxis, ax.xaxis), labels, strict=True):
        axis.set_label_text(style.plain(f"removed from {label}"))
        axis.set_major_locator(MaxNLocator(6, integer=True))


def sweep_figure(sweep: Sweep, nulls: Sequence[NullComparison] = ()) -> Figure:
    """Plot each measure and the edge counts against the threshold.

    A null model is its mean, dashed, with one standard deviation shaded on each side.

    Args:
        sweep: the result of ``threshold_sweep``.
        nulls: results of ``compare_to_null`` for that sweep.
    """
    measures = measures_of(sweep)
    counts = 1 + (len(measures) == 4)
    figure, axes = style.panels((len(measures) + counts) // 2, 2, 5, 3.1)
    for ax, measure in zip(axes, measures, strict=False):
        colour = style.STRENGTH if measure.startswith("centrality") else style.UNBALANCE
        _curve(ax, sweep, getattr(sweep, measure), color=colour, linewidth=2, zorder=3)
        for null in nulls:
            mean, std, _ = null.bands[measure]
            _null_curve(ax, sweep, mean, null.model)
            band = (_in_order(sweep, line) for line in (sweep.thresholds, mean - std, mean + std))
            ax.fill_between(*band, color=style.CHANCE, alpha=0.15, linewidth=0)
        ax.set_title(TITLES[measure])
        # Long random edges link a hundred times as much, which would flatten the real curve.
        real = float(getattr(sweep, measure).max())
        if any(null.bands[measure].mean.max() > 8 * real > 0 for null in nulls):
            _logarithmic(ax)
        else:
            ax.set_ylim(bottom=0)
    sides = axes[len(measures)]
    _curve(sides, sweep, sweep.high_edges, color=style.SET_COLOURS[0], label="above the threshold")
    _curve(sides, sweep, sweep.low_edges, color=style.SET_COLOURS[1], label="at or below it")
    sides.set_title("Edges")
    sides.legend(frameon=False)
    if counts == 2 and sweep.score_edges is not None:
        _curve(axes[-1], sweep, sweep.score_edges, color=style.UNBALANCE)
        axes[-1].set(title="Edges that carry 90% of the score", ylim=(0, None))
    if nulls:
        _null_legend(figure, axes[0].get_lines()[1:])
    return figure


def z_score_figure(sweep: Sweep, nulls: Sequence[NullComparison]) -> Figure:
    """Plot how many standard deviations each measure lies from each null model. ±2 is shaded.

    Args:
        sweep: the result of ``threshold_sweep``.
        nulls: results of ``compare_to_null`` for that sweep.
    """
    measures = measures_of(sweep)
    figure, axes = (
        style.panels(2, 2, 5, 3.1) if len(measures) == 4 else style.panels(1, 3, 3.6, 3.2)
    )
    for ax, measure in zip(axes, measures, strict=True):
        band = ax.axhspan(-2, 2, color="#e8ebf0", label="within ±2: as chance would give")
        ax.set_yscale("symlog", linthresh=2, linscale=0.5)
        for null in nulls:
            _null_curve(ax, sweep, null.bands[measure].z_score, null.model, color=style.INK)
        low, high = min(ax.get_ylim()[0], -3), max(ax.get_ylim()[1], 3)
        steps = [2, 5, 10, 20, 50, 100] if max(-low, high) < 200 else [2, 10, 100, 1000, 10_000]
        ticks = [z for z in (*(-step for step in steps), 0, *steps) if low <= z <= high]
        ax.set_yticks(ticks, [f"{z:+,}".replace("-", "−") if z else "0" for z in ticks])
        ax.minorticks_off()
        ax.set(title=TITLES[measure], ylim=(low, high))
        ax.set_ylabel("z-score: standard deviations\nabove the random networks")
    _null_legend(figure, [*axes[0].get_lines(), band])
    return figure


def length_radius_figure(data: Data, attribute: str = "radius") -> Figure:
    """Plot each edge's radius against the distance between its ends.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        attribute: the edge attribute to plot in place of the radius.
    """
    figure, (ax,) = style.panels(1, 1, 5, 3.6)
    distances, values = edge_distances(data).detach().cpu(), edge_values(data, attribute).cpu()
    ax.plot(distances, values, ".", color=style.INK, markersize=4, alpha=0.35, markeredgewidth=0)
    title = f"Pearson's r = {length_radius_correlation(data, attribute):.3f}"
    ax.set(xlabel="distance between the ends", ylabel=style.plain(attribute), title=title)
    return figure


def measures_of(sweep: Sweep) -> list[str]:
    """The names of the measures that a sweep has, in the order of its figures."""
    return [measure for measure in TITLES if getattr(sweep, measure) is not None]


def _logarithmic(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")


def _null_curve(
    ax: Axes, sweep: Sweep, values: Tensor, model: str, color: str = style.CHANCE
) -> None:
    _curve(
        ax, sweep, values, color=color, linestyle=style.NULL_DASHES[model], label=f"random: {model}"
    )
    # Each model is named on its line, and at its own place, so that the names do not collide.
    x, y = (
        _in_order(sweep, line)[_in_order(sweep, values).isfinite()]
        for line in (sweep.thresholds, values)
    )
    if len(x):
        place = int(
            (x - x[0].lerp(x[-1], 0.15 + 0.15 * list(style.NULL_DASHES).index(model)))
            .abs()
            .argmin()
        )
        box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
        ax.annotate(model, (x[place], y[place]), size=8, ha="center", va="center", bbox=box)


def _null_legend(figure: Figure, keys: Sequence[Any]) -> None:
    figure.legend(
        handles=keys, loc="outside upper center", ncols=len(keys), frameon=False, handlelength=3.5
    )


def _in_order(sweep: Sweep, values: Tensor) -> Tensor:
    return values[sweep.thresholds.argsort()].cpu()


def _curve(ax: Axes, sweep: Sweep, values: Tensor, **look: object) -> None:
    look["marker"] = "." if len(values) <= MAX_MARKERS else ""
    ax.plot(_in_order(sweep, sweep.thresholds), _in_order(sweep, values))[0].set(**look)
    ax.set_xlabel(style.plain(f"threshold on {sweep.attribute}"))
