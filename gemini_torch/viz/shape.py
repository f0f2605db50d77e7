"""The before-and-after picture of a shape optimisation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from torch_geometric.data import Data

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.shape import OptimizedShape
from gemini_torch.networks import edge_segments
from gemini_torch.viz.style import INK, SET_COLOURS, UNBALANCE, plain


def shape_figure(result: OptimizedShape) -> Figure:
    """Draw the networks before and after a shape optimisation, and the score at each step.

    Args:
        result: the result of ``optimize_shape``.
    """
    figure = Figure(figsize=(14, 5.2), layout="constrained")
    grid = figure.add_gridspec(1, 3, width_ratios=(1, 1, 0.72), wspace=0.06)
    points = np.concatenate([_array(data.pos) for data in result.before + result.after])
    low, high = points.min(0), points.max(0)
    # A flat network still needs a box with some depth.
    middle, half = (low + high) / 2, np.maximum(high - low, (high - low).max() / 5) / 2
    for column, (when, networks) in enumerate([("Before", result.before), ("After", result.after)]):
        axes = figure.add_subplot(grid[column], projection="3d", azim=-68, elev=20)
        _draw_networks(axes, networks, result)
        limits = zip(("xlim", "ylim", "zlim"), np.c_[middle - half, middle + half], strict=True)
        axes.set(title=_title(when, result, column), xlabel="x", ylabel="y", zlabel="z")
        axes.set(**dict(limits))
        axes.set_box_aspect(half.tolist(), zoom=0.9)
        axes.locator_params(nbins=4)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    _draw_scores(figure.add_subplot(grid[2]), result)
    return figure


def _title(when: str, result: OptimizedShape, index: int) -> str:
    if not result.headlines:
        return f"{when}: unbalance {(result.score_before, result.score_after)[index]:.4f}"
    found = result.headlines[index]
    return (
        f"{when}: score {found.unbalance_score:.4f}, carried by {found.score_edges:,} edges\n"
        f"global {found.global_unbalance:.4f}, mean centrality {found.centrality_mean:.3g}"
    )


def _draw_networks(axes: Any, networks: tuple[Data, ...], result: OptimizedShape) -> None:
    sets = [_array(edge_segments(data)) for data in networks]
    labels = ["first network", "second network"] if len(sets) == 2 else ["network"]
    if result.high is not None:
        high = _array(result.high)
        sets = [sets[0][high], sets[0][~high]]
        labels = [plain(f"{result.attribute} {sign} {result.threshold:g}") for sign in ">≤"]
    width = np.clip(30 / sum(map(len, sets)) ** 0.5, 0.3, 2.5)
    # One collection, far edges first, so that crossings show which edge is in front.
    edges = np.concatenate(sets)
    colours = np.repeat(SET_COLOURS[: len(sets)], [len(part) for part in sets])
    azimuth, elevation = np.radians([axes.azim, axes.elev])
    order = (edges.mean(1) @ (np.cos(azimuth), np.sin(azimuth), np.tan(elevation))).argsort()
    axes.add_collection3d(Line3DCollection(edges[order], colors=colours[order], linewidths=width))
    for label, colour in zip(labels, SET_COLOURS, strict=False):
        axes.plot([], [], color=colour, label=label)
    pins = np.concatenate(
        [_array(data.pos)[_array(mask)] for data, mask in zip(networks, result.pinned, strict=True)]
    )
    if len(pins):
        axes.plot(*pins.T, "ko", markersize=0.5 + 2 * width, label="fixed nodes")


def _draw_scores(axes: Axes, result: OptimizedShape) -> None:
    axes.plot(result.scores.numpy(), color=UNBALANCE)
    axes.plot(result.best_step, result.score_after, "o", color=INK, label="shape kept")
    if not isinstance(result.goal, str):
        axes.axhline(result.goal, color="0.5", linestyle="--", label="target")
    title = f"Edge lengths changed by at most {result.length_change:.1%}"
    name = TITLES["global_unbalance" if result.measure == "global" else "unbalance_score"].lower()
    axes.set(title=title, xlabel="step", ylabel=name, box_aspect=1)
    axes.locator_params(axis="x", integer=True, nbins=5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().cpu().numpy()
