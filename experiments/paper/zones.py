"""Zones I to III of the VesselGraph sample CD1-E_no1.

This has run only on generated files of the same format, so agreement with the paper is unconfirmed.
"""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure
from torch_geometric.data import Data

from experiments.paper.common import (
    Item,
    Picture,
    Value,
    add_centrality_bar,
    draw_networks,
    whole,
)
from gemini_torch.analysis import (
    Analysis,
    analyze_networks,
    compare_to_null,
    length_radius_correlation,
    threshold_sweep,
)
from gemini_torch.networks import box_zone, region_counts
from gemini_torch.viz import length_radius_figure, sweep_figure
from gemini_torch.viz.network import centrality_strokes, negative_strokes
from gemini_torch.viz.style import SET_COLOURS


class Zone(NamedTuple):
    """The authors' selection box, and what the paper reports for it."""

    lower: tuple[int, int, int]
    upper: tuple[int, int, int]
    nodes: str
    regions: str
    correlation: str
    scores: tuple[str, ...]


THRESHOLDS = (1.5, 2.0, 5.0)
ZONES = {
    "I": Zone(
        (1055, 3160, 855),
        (1120, 3260, 1085),
        "353",
        "167 60 43 39 36",
        "0.139",
        ("0.41", "0.43", "0.39"),
    ),
    "II": Zone(
        (1026, 2785, 945),
        (1091, 2885, 1175),
        "310",
        "87 83 41 37 29 17",
        "0.014",
        ("0.398", "0.404", "0.408"),
    ),
    "III": Zone(
        (1695, 4000, 1640),
        (1760, 4230, 1740),
        "465",
        "272 143 50",
        "0.085",
        ("0.39", "0.43", "0.35"),
    ),
}


def reproduce(brain: Data, samples: int) -> Iterator[Item]:
    for numeral, paper in ZONES.items():
        name, zone = f"zone {numeral}", box_zone(brain, paper.lower, paper.upper)
        counts = " ".join(map(str, list(region_counts(zone).values())[:6])) or "no atlas"
        yield Value(f"{name}: nodes", len(zone.pos), paper.nodes)
        yield Value(f"{name}: nodes in the largest regions", counts, paper.regions)
        yield Value(f"{name}: length-radius r", length_radius_correlation(zone), paper.correlation)
        analyses = [analyze_networks(zone, threshold=threshold) for threshold in THRESHOLDS]
        for threshold, analysis, published in zip(THRESHOLDS, analyses, paper.scores, strict=True):
            yield Value(f"{name}: score at {threshold:g}", analysis.unbalance_score, published)
        sweep = threshold_sweep(zone)
        nulls = [compare_to_null(zone, sweep, model, samples) for model in ("SER", "SRG", "Rad")]
        yield Picture(f"zone_{numeral}_networks", _figure(analyses))
        yield Picture(f"zone_{numeral}_sweep", sweep_figure(sweep, nulls))
        yield Picture(f"zone_{numeral}_length_radius", length_radius_figure(zone))


def _figure(analyses: list[Analysis]) -> Figure:
    figure = Figure((12, 12), layout="constrained")
    grid, lowest = figure.add_gridspec(3, len(analyses)), []
    top = max(analysis.centrality_max for analysis in analyses)
    for column, analysis in enumerate(analyses):
        networks, pairs = analysis.networks, analysis.negative_pairs
        assert pairs is not None
        rows = {
            f"{analysis.labels[0]} in red": whole(networks, SET_COLOURS),
            "negative pairs": negative_strokes(pairs.most_negative, analysis.labels),
            "centrality": centrality_strokes(analysis.centrality, top)[0],
        }
        for row, (title, strokes) in enumerate(rows.items()):
            ax = draw_networks(figure, grid[row, column], networks, strokes, title, width=1)
        lowest.append(ax)
    add_centrality_bar(figure, lowest, top)
    return figure
