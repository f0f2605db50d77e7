"""The step and ladder lattices: Λ, centrality and the optimal orientations."""

from collections.abc import Iterator

import torch
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from torch import Tensor

from experiments.paper.common import (
    Item,
    Picture,
    Value,
    add_centrality_bar,
    draw_networks,
    whole,
)
from gemini_torch.analysis import Analysis, Orientation, analyze_networks
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.networks import edge_segments, ladder_lattices, step_lattices
from gemini_torch.viz.matrix import draw_matrix, draw_signed_graph
from gemini_torch.viz.network import centrality_strokes
from gemini_torch.viz.style import BLUE, NEGATIVE

LATTICES = {"step": step_lattices, "ladder": ladder_lattices}
PUBLISHED_SCORES = {
    ("step", 1): "0.288",
    ("step", 2): "0.349",
    ("ladder", 1): "0.153",
    ("ladder", 2): "0.183",
}
COLOURS, LABELS = ("#7b8491", BLUE), ("grey", "blue")


def reproduce() -> Iterator[Item]:
    for (kind, period), published in PUBLISHED_SCORES.items():
        analysis = analyze_networks(*LATTICES[kind](period), labels=LABELS, orientation="exact")
        best = analysis.orientation
        assert best is not None
        name = f"{kind}, period {period}"
        yield Value(f"{name}: unbalance score", analysis.unbalance_score, published)
        yield Value(f"{name}: optimal solutions", len(best.all_rows), "2")
        yield Value(f"{name}: least frustration", best.frustration, None)
        title = f"{kind.title()} lattices of period {period}: score {analysis.unbalance_score:.3f}"
        yield Picture(f"{kind}_{period}", _figure(analysis, best, title))


def _figure(analysis: Analysis, best: Orientation, title: str) -> Figure:
    figure = Figure((12, 11.5), layout="constrained")
    figure.suptitle(title, size=15)
    grid = figure.add_gridspec(3, 3)
    networks, lam = analysis.networks, analysis.lam
    draw_networks(figure, grid[0, 0], networks, whole(networks, COLOURS), "Networks")
    draw_matrix(figure.add_subplot(grid[0, 1], title="Operator"), lam, LABELS)
    strokes, top = centrality_strokes(analysis.centrality)
    ax = draw_networks(figure, grid[0, 2], networks, strokes, "Centrality")
    add_centrality_bar(figure, [ax], top)
    ax = figure.add_subplot(grid[1, 0], title="Signed graph (negative in purple)")
    draw_signed_graph(ax, lam)
    for index, signs in enumerate(zip(best.all_rows, best.all_cols, strict=True), 1):
        ax = figure.add_subplot(grid[index, 1], title=f"Solution {index} (flipped edges pale)")
        draw_signed_graph(ax, lam, signs)
        _draw_directions(figure, grid[index, 2], analysis, signs)
    return figure


def _draw_directions(
    figure: Figure, place: SubplotSpec, analysis: Analysis, signs: tuple[Tensor, Tensor]
) -> None:
    networks = analysis.networks
    title = "Its directions, and most negative pair"
    ax = draw_networks(figure, place, networks, whole(networks, COLOURS), title, width=1.2)
    middles = []
    for data, side, colour in zip(networks, signs, COLOURS, strict=True):
        start, end = edge_segments(data).unbind(1)
        middles.append((start + end) / 2)
        arrows = torch.cat([middles[-1], (end - start) * side[:, None]], 1).numpy()
        ax.quiver(*arrows.T, color=colour, length=0.16, arrow_length_ratio=1, lw=1.6)
    oriented = as_linking(analysis.lam).to_dense() * torch.outer(*signs)
    row, col = divmod(int(oriented.argmin()), oriented.shape[1])
    pair = torch.stack([middles[0][row], middles[1][col]], 1).numpy()
    ax.plot(*pair, "--o", color=NEGATIVE, markersize=4, linewidth=2, zorder=10)
