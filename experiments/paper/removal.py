"""Removing the most central edges from the lattices."""

from collections.abc import Iterator

import torch
from matplotlib.figure import Figure

from experiments.paper.common import Item, Picture, Value, add_centrality_bar, draw_networks
from experiments.paper.lattices import COLOURS, LABELS
from gemini_torch.analysis import Removal, edge_removal, removal_grid
from gemini_torch.networks import ladder_lattices, step_lattices
from gemini_torch.networks.linking import precise_linking
from gemini_torch.spectral import linking_centrality
from gemini_torch.viz.line_plots import draw_removal, draw_removal_grid
from gemini_torch.viz.network import centrality_strokes
from gemini_torch.viz.scene import Stroke
from gemini_torch.viz.style import panels

PERIODS = (1, 2, 3)
LADDERS = ("smaller", "larger")


def reproduce() -> Iterator[Item]:
    yield from _steps()
    yield from _ladders()


def _steps() -> Iterator[Item]:
    one = {period: edge_removal(*step_lattices(period), "first") for period in PERIODS}
    tree = _first(one[2].cycles[:, 0] == 0)
    yield Value("step 2: removals until one lattice is a tree", tree, "4")
    left = float(one[2].unbalance_score[tree] / one[2].unbalance_score[0])
    yield Value("step 2: share of the score left then", left, "over half")
    yield Picture("step_removal_networks", _stages(one[2], tree))

    figure, axes = panels(4, 4, 3, 2.7)
    rows = {f"period {period}, from one": one[period] for period in PERIODS}
    rows["period 2, from both"] = edge_removal(*step_lattices(2))
    for row, (name, removal) in zip(axes.reshape(4, 4), rows.items(), strict=True):
        draw_removal(row, removal, ("first", "second"))
        row[0].set_ylabel(name, weight="bold")
    yield Picture("step_removal_curves", figure)

    figure, axes = panels(1, 3, 4.2, 3.5)
    for ax, period in zip(axes, PERIODS, strict=True):
        grid = removal_grid(*step_lattices(period))
        draw_removal_grid(ax, grid, LABELS)
        ax.set_title(f"Step lattices of period {period}")
        rise = int(grid.diagonal().diff().argmax()) + 1
        yield Value(
            f"step {period}: removals from each to the second regime", rise, f"{2 * period}"
        )
    yield Picture("step_removal_grids", figure)


def _ladders() -> Iterator[Item]:
    figure, axes = panels(6, 4, 3, 2.5)
    rows = iter(axes.reshape(6, 4))
    for period in PERIODS:
        for side, (which, name) in enumerate(zip(("first", "second"), LADDERS, strict=True)):
            removal = edge_removal(*ladder_lattices(period), which)
            draw_removal(row := next(rows), removal, LADDERS)
            row[0].set_ylabel(f"period {period}, {name}", weight="bold")
            if period == 2:
                tree = _first(removal.cycles[:, side] == 0)
                balanced = _first(removal.unbalance_score < 1e-9)
                yield Value(f"ladder 2: removals until the {name} is a tree", tree, "23"[side])
                yield Value(f"ladder 2: removals from the {name} to score 0", balanced, "3")
    yield Picture("ladder_removal_curves", figure)

    figure, axes = panels(1, 3, 4.2, 3.5)
    for ax, period in zip(axes, PERIODS, strict=True):
        draw_removal_grid(ax, removal_grid(*ladder_lattices(period), period + 2), LADDERS)
        ax.set_title(f"Ladder lattices of period {period}")
    yield Picture("ladder_removal_grids", figure)


def _stages(removal: Removal, last: int) -> Figure:
    """The step lattices of period 2 after each removal, by set and by centrality."""
    networks = step_lattices(2)
    lam = precise_linking(*networks).to_dense()
    top = float(removal.centrality_max.max())
    figure = Figure((14, 6), layout="constrained")
    grid, lower = figure.add_gridspec(2, last + 1), []
    for stage in range(last + 1):
        kept = [torch.ones(size, dtype=torch.bool) for size in lam.shape]
        kept[0][removal.removed_edge[1 : stage + 1]] = False
        title = f"{stage} removed: score {removal.unbalance_score[stage]:.3f}"
        strokes = [Stroke(side, kept[side], COLOURS[side]) for side in (0, 1)]
        draw_networks(figure, grid[0, stage], networks, strokes, title)
        strokes = centrality_strokes(linking_centrality(lam * kept[0][:, None]), top)[0]
        strokes = [s._replace(edges=s.edges & kept[s.network]) for s in strokes]
        lower.append(draw_networks(figure, grid[1, stage], networks, strokes, "", width=2))
    add_centrality_bar(figure, lower, top)
    return figure


def _first(condition: torch.Tensor) -> int:
    return int(condition.nonzero()[0])
