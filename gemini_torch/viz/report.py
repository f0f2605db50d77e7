"""The reports of ``analyze`` and ``sweep``: every number, with a sentence on what it means."""

import os
from collections.abc import Iterator, Sequence

import torch
from torch_geometric.data import Data

from gemini_torch.analysis import export
from gemini_torch.analysis.cycle_numbers import CycleLinking
from gemini_torch.analysis.networks import Analysis
from gemini_torch.analysis.nulls import NullComparison, length_radius_correlation
from gemini_torch.analysis.orientation import NegativePairs, Orientation
from gemini_torch.analysis.sweep import Sweep
from gemini_torch.networks import cycle_count, region_counts, split_edges
from gemini_torch.viz import curves
from gemini_torch.viz.matrix import MAX_NODES, matrix_figure, signed_graph_figure
from gemini_torch.viz.network import centrality_figure, negative_pairs_figure, network_figure
from gemini_torch.viz.page import Fact, Section, show, write_page

MAX_ROWS = 100
SCORE = "0 if the edges can be directed so that no linking is negative; higher the more ensnarled."
TURNING = "Drag to turn, scroll to zoom, and point at an edge for its id."
NULL_MEANINGS = {
    "SER": "random nodes, joined at random",
    "SRG": "random nodes, joined where they are close",
    "Rad": "the real geometry, with the values shuffled",
}
Path = str | os.PathLike[str]


def write_report(
    analysis: Analysis, path: Path, title: str = "Linking analysis", subtitle: str = ""
) -> None:
    """Write the result of ``analyze_networks`` as one page that works offline."""
    write_page(path, title, list(_analysis_sections(analysis)), subtitle)


def write_sweep_report(
    data: Data,
    sweep: Sweep,
    path: Path,
    nulls: Sequence[NullComparison] = (),
    title: str = "Threshold sweep",
    subtitle: str = "",
) -> None:
    """Write a sweep of ``data``, and its null models, as one page that works offline."""
    write_page(path, title, list(_sweep_sections(data, sweep, nulls)), subtitle)


def _analysis_sections(analysis: Analysis) -> Iterator[Section]:
    networks, labels = analysis.networks, analysis.labels
    best, pairs = analysis.orientation, analysis.negative_pairs
    among = "the other network" if len(networks) == 2 else "all other edges"
    central = f"An edge's centrality is its total absolute linking with {among}."
    facts = [
        Fact("Unbalance score", analysis.unbalance_score, SCORE),
        Fact("Mean centrality", analysis.centrality_mean, central),
        Fact("Max centrality", analysis.centrality_max, "That of the most entwined edge."),
        Fact(
            "Size of Λ",
            " × ".join(map(show, analysis.lam.shape)),
            "Λ holds the Gauss linking integral of every pair of edges.",
        ),
    ]
    sizes = [f"{label}: {_size(data)}." for label, data in zip(labels, networks, strict=True)]
    if not analysis.centrality_max:
        sizes.append("No two edges link at all, as happens when they lie in one plane.")
    yield Section("Summary", " ".join(sizes), facts)
    views = {
        "By set": network_figure(*networks, labels=labels),
        "By centrality": centrality_figure(networks, analysis.centrality),
    }
    if pairs:
        views["By negative pairs"] = negative_pairs_figure(networks, pairs.most_negative, labels)
    yield Section("In 3D", TURNING, views=views)
    yield from _regions(networks, labels)
    edges = export.edge_table(analysis)
    top = torch.cat(analysis.centrality).argsort(descending=True, stable=True)[:MAX_ROWS].tolist()
    yield Section(
        "Linking",
        "A pair's sign tells which way its edges wind round each other, and turns over when one is "
        f"reversed. The table lists the {len(top)} most central edges.",
        figures={"Λ, with the edges in their given order.": matrix_figure(analysis.lam, labels)},
        table=_headed({name: [column[row] for row in top] for name, column in edges.items()}),
    )
    if best and pairs:
        yield _orientation(analysis, best, pairs)
    if analysis.removal or analysis.removal_grid is not None:
        yield _removal(analysis)
    if analysis.cycle_linking:
        yield _cycles(analysis, analysis.cycle_linking)


def _orientation(analysis: Analysis, best: Orientation, pairs: NegativePairs) -> Section:
    implicated = sum(len(edges) for edges in pairs.implicated[: len(analysis.networks)])
    share = f", which is {best.frustration / (best.total_linking or 1):.1%} of all linking"
    facts = [
        Fact("Frustration", best.frustration, f"The linking that stays negative{share}."),
        Fact("Lower bound", best.lower_bound, "Eigenvalues show that no orientation has less."),
        Fact("Solutions", len(best.all_rows), "Equally good orientations found; one is shown."),
        Fact(
            f"Pairs below {pairs.below:g}",
            pairs.count,
            f"The strong pairs that stay negative. They implicate {implicated:,} edges.",
        ),
    ]
    caption = "Each node is an edge, numbered by its place in Λ, and each line a pair."
    if max(analysis.lam.shape) > MAX_NODES:
        caption += " Only the edges around the most central row are shown."
    return Section(
        "Orientation",
        f"Edges were flipped, by the {best.method} method, to make linking as positive as it can "
        "be. What stays negative is intrinsic: there the networks are ensnarled. "
        + _listing(pairs.count, "strongest negative pairs"),
        facts,
        figures={caption: signed_graph_figure(analysis.lam, best)},
        table=_headed(export.pair_table(analysis, pairs), MAX_ROWS),
    )


def _removal(analysis: Analysis) -> Section:
    figures, table = {}, {}
    if removal := analysis.removal:
        caption = "The most central edge is removed, and all is computed again."
        figures[caption] = curves.removal_figure(removal, analysis.labels)
        table = _headed(export.removal_table(analysis, removal))
    if (grid := analysis.removal_grid) is not None:
        caption = "The score after removing edges from the first network, and then the second."
        figures[caption] = curves.removal_grid_figure(grid, analysis.labels)
    text = "A score that falls fast shows that a few edges carry the ensnarlment."
    return Section("Edge removal", text, figures=figures, table=table)


def _cycles(analysis: Analysis, loops: CycleLinking) -> Section:
    table = export.cycle_table(analysis, loops)
    linked, touching = len(table["linking_number"]), export.touching_pairs(analysis, loops)
    for name in "first_edges", "second_edges":
        table[name] = [len(edges) for edges in table[name]]
    shape = " × ".join(map(show, loops.numbers.shape))
    facts = [
        Fact("Cycles", shape, f"The independent loops, in a {loops.basis} basis."),
        Fact("Linked pairs", linked, "These loops cannot be pulled apart without cutting one."),
        Fact("Touching pairs", touching, "These loops share a point, so have no linking number."),
    ]
    text = "Summed round two closed loops, Λ counts how often one passes through the other. "
    text += _listing(linked, "first linked pairs, with the size of each loop")
    return Section("Cycle linking", text, facts, table=_headed(table, MAX_ROWS))


def _sweep_sections(data: Data, sweep: Sweep, nulls: Sequence[NullComparison]) -> Iterator[Section]:
    name, scores = sweep.attribute, sweep.unbalance_score
    peak, even = int(scores.argmax()), int((sweep.high_edges - sweep.low_edges).abs().argmin())
    at_peak, at_even = float(sweep.thresholds[peak]), float(sweep.thresholds[even])
    facts = [
        Fact("Highest score", float(scores[peak]), f"At {name} {at_peak:g}. The score is {SCORE}"),
        Fact(
            "Score at the most even split",
            float(scores[even]),
            f"At {name} {at_even:g}, where the two sets are closest in size.",
        ),
        Fact(
            "Thresholds",
            len(scores),
            f"Scored here, of the {sweep.possible_thresholds:,} that give different splits.",
        ),
        Fact(
            f"Distance against {name}",
            length_radius_correlation(data, name),
            "Pearson's r over the edges. Shuffling values is a fair null model if it is near 0.",
        ),
    ]
    text = f"The network has {_size(data)}. Each threshold splits it into the edges whose {name} "
    yield Section("Summary", text + "is above it and the rest.", facts)
    caption = "An edge's centrality is its total absolute linking with the other set."
    caption += " Null models show their mean and one standard deviation." * bool(nulls)
    figures = {caption: curves.sweep_figure(sweep, nulls)}
    columns = export.sweep_table(sweep)
    columns |= {f"{null.model} z-score": null.unbalance_score.z_score.tolist() for null in nulls}
    yield Section("By threshold", figures=figures, table=_headed(columns))
    figures = {"Each dot is an edge.": curves.length_radius_figure(data, name)}
    if nulls:
        caption = "Outside the grey band, the real network is unlike the random ones."
        yield Section(
            "Null models",
            "A z-score is the real value minus the mean of the random networks, in their standard "
            "deviations. These are for the unbalance score at the most even split.",
            [
                Fact(
                    f"z-score against {null.model}",
                    float(null.unbalance_score.z_score[even]),
                    f"From {null.samples} networks of {NULL_MEANINGS[null.model]}.",
                )
                for null in nulls
            ],
            figures={caption: curves.z_score_figure(sweep, nulls)},
        )
    views = {
        title: network_figure(
            *split_edges(data, cut, name), labels=(f"{name} > {cut:g}", f"{name} <= {cut:g}")
        )
        for title, cut in (("Most even split", at_even), ("Highest score", at_peak))
    }
    yield Section("The network", TURNING, views=views, figures=figures)
    yield from _regions([data], ["nodes"])


def _regions(networks: Sequence[Data], labels: Sequence[str]) -> Iterator[Section]:
    rows = [
        (label, region, nodes)
        for label, data in zip(labels, networks, strict=True)
        for region, nodes in region_counts(data).items()
    ]
    if rows:
        table = dict(zip(("network", "region", "nodes"), zip(*rows, strict=True), strict=True))
        if len(networks) == 1:
            del table["network"]
        yield Section("Regions", "The number of nodes in each atlas region.", table=table)


def _size(data: Data) -> str:
    return f"{data.num_edges:,} edges, {len(data.pos):,} nodes and {cycle_count(data):,} cycles"


def _listing(count: int, what: str) -> str:
    return f"The table lists the {min(count, MAX_ROWS)} {what}." if count else ""


def _headed(columns: export.Columns, rows: int | None = None) -> export.Columns:
    """A table for reading: words for headings, ids without separators, and nothing if empty."""
    ids = "edge_id", "source", "target", "first_edge", "second_edge", "network"
    return {
        name.replace("_", " "): [
            "–" if cell is None else str(cell) if name in ids else cell for cell in column[:rows]
        ]
        for name, column in columns.items()
        if column
    }
