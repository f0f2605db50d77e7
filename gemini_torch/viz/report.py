"""The report of ``analyze``: every number, with a sentence on what it means."""

import math
from collections.abc import Iterator
from typing import Any

from gemini_torch.analysis import explain, export
from gemini_torch.analysis.chain_measures import ChainMeasures
from gemini_torch.analysis.cycle_numbers import CycleLinking
from gemini_torch.analysis.edge_table import edge_results, edge_rows, listed_ids
from gemini_torch.analysis.orientation import NegativePairs, Orientation
from gemini_torch.analysis.pipeline import Analysis
from gemini_torch.viz import line_plots
from gemini_torch.viz.matrix import MAX_NODES, matrix_figure, signed_graph_figure
from gemini_torch.viz.network import (
    centrality_figure,
    negative_pairs_figure,
    network_figure,
    share_figure,
)
from gemini_torch.viz.page import Fact, Section, show, write_page
from gemini_torch.viz.sections import (
    MAX_ROWS,
    Path,
    headed,
    region_sections,
    size_text,
    turning_text,
)

CENTRAL_ROWS = 10
MAX_MAPPED_PAIRS = 10**9  # with a tolerance, a larger Λ is not drawn


def write_report(
    analysis: Analysis, path: Path, title: str = "Linking analysis", subtitle: str = ""
) -> None:
    """Write the result of ``analyze_networks`` as one page that works offline."""
    write_page(path, title, list(_analysis_sections(analysis)), subtitle)


def _analysis_sections(analysis: Analysis) -> Iterator[Section]:
    best, pairs = analysis.orientation, analysis.negative_pairs
    yield _summary(analysis)
    yield _in_3d(analysis)
    if analysis.score_edges:
        yield _carriers(analysis)
    if analysis.nulls:
        yield _null_models(analysis)
    if analysis.chains:
        yield _chains(analysis, analysis.chains)
    if analysis.centrality_max:
        yield _central_edges(analysis)
    if analysis.tolerance is None or math.prod(analysis.lam.shape) <= MAX_MAPPED_PAIRS:
        text = (
            "Λ holds the Gauss linking integral of every pair of edges, from −½ to ½ for straight "
            "ones. The sign tells which way a pair winds, and turns over when one is reversed."
        )
        figure = matrix_figure(analysis.lam, analysis.labels, listed_ids(analysis))
        yield Section("All pairs", text, figures={"Λ, with the edges in the file's order.": figure})
    if best and pairs:
        yield _orientation(analysis, best, pairs)
    if analysis.removal or analysis.removal_grid is not None:
        yield _removal(analysis)
    if analysis.cycle_linking:
        yield _cycles(analysis, analysis.cycle_linking)
    yield from region_sections(analysis.networks, analysis.labels)


def _summary(analysis: Analysis) -> Section:
    edges, error = sum(map(len, analysis.centrality)), analysis.measured_error
    measured = f" Measured error: {error:.2g}." if error else ""
    among = "the other set" if len(analysis.networks) == 2 else "all other edges"

    def fact(measure: str, meaning: str = "") -> Fact:
        meaning = (meaning or explain.MEANINGS[measure]) + measured
        value = getattr(analysis, measure)
        return Fact(explain.TITLES[measure], float(f"{value:.3g}") if error else value, meaning)

    facts = [
        fact("unbalance_score"),
        Fact(
            "Edges that carry the score",
            f"{analysis.score_edges:,} of {edges:,}",
            "The fewest that hold 90% of the pattern of signs behind the unbalance score. The "
            "score speaks for these edges.",
        ),
        fact("global_unbalance"),
        fact("centrality_mean"),
        fact("centrality_max", f"That of the edge most strongly linked with {among}."),
        Fact(
            "Total linking",
            float(f"{analysis.total_linking:.{3 if error else 6}g}"),
            "The strength of all {:,} × {:,} pairs together.".format(*analysis.lam.shape)
            + " It grows with the network's size, but not with its units.",
        ),
    ]
    sides = zip(analysis.labels, analysis.networks, strict=True)
    words = [" ".join(f"{label}: {size_text(data)}." for label, data in sides)]
    words += [explain.SIGNS_NOT_TANGLES, explain.softening_note(analysis.softening)]
    if analysis.tolerance is not None and error is not None:
        words.append(explain.error_note(analysis.tolerance, error))
    return Section("Summary", "\n".join(words), facts, cautions=explain.cautions(analysis))


def _in_3d(analysis: Analysis) -> Section:
    networks, labels = analysis.networks, analysis.labels
    views = {
        "By set": network_figure(*networks, labels=labels),
        "By centrality": centrality_figure(networks, analysis.centrality),
    }
    if pairs := analysis.negative_pairs:
        views["By negative pairs"] = negative_pairs_figure(networks, pairs.most_negative, labels)
    if analysis.score_edges:
        views["By share of the score"] = share_figure(networks, analysis.shares)
    return Section("In 3D", turning_text(networks), views=views)


def _carriers(analysis: Analysis) -> Section:
    count = analysis.score_edges
    few = count <= MAX_ROWS
    table = export.carrier_table(analysis, MAX_ROWS if few else CENTRAL_ROWS)
    text = f"Each edge has a share of the unbalance score, and {count:,} of them hold 90%. "
    text += (
        "The table names them." if few else f"The table lists the {CENTRAL_ROWS} largest shares."
    )
    text += " The 3D view “By share of the score” shows where they lie."
    return Section("Where the score lives", text, table=headed(table))


def _null_models(analysis: Analysis) -> Section:
    tables = {}
    for null in analysis.nulls:
        bands = [null.bands[measure] for measure in explain.TITLES]
        table = {
            "measure": list(explain.TITLES.values()),
            "real": [getattr(analysis, measure) for measure in explain.TITLES],
            "random mean": [float(band.mean) for band in bands],
            "standard deviation": [float(band.std) for band in bands],
            "z-score": [round(float(band.z_score), 1) for band in bands],
            "the real value is": [_verdict(float(band.z_score)) for band in bands],
        }
        caption = f"{null.model}: {null.samples} networks of {explain.NULL_MEANINGS[null.model]}"
        tables[caption] = headed(table)
    return Section("Against chance", explain.Z_SCORE, tables=tables)


def _verdict(z_score: float) -> str:
    if math.isnan(z_score):
        return "not comparable: the samples do not vary"
    return "above chance" if z_score > 2 else "below chance" if z_score < -2 else "as by chance"


def _chains(analysis: Analysis, chains: ChainMeasures) -> Section:
    text = (
        "The input is unbranched, so it has the classical measures of curves. The crossing number "
        "is how often a chain crosses itself, averaged over all directions of view: this does say "
        "how tangled it is. The writhe counts the same crossings with their signs, + for "
        "right-handed. The linking number of two rings counts how often one passes through the "
        "other; that of open chains is no whole number. "
    )
    if len(chains.edges) > MAX_ROWS:
        text += f"The table lists the first {MAX_ROWS} of {len(chains.edges):,} chains. "
    if chains.linking is None:
        text += explain.CHAINS_LEFT_OUT
    table = headed(export.chain_table(chains, analysis.labels), MAX_ROWS)
    pairs = {"The most linked pairs of chains": headed(export.chain_pair_table(chains, MAX_ROWS))}
    return Section("Chains", text, table=table, tables=pairs)


def _central_edges(analysis: Analysis) -> Section:
    tables = {}
    shown = "edge_id", "source", "target", "length", "radius", "centrality", "centrality_per_length"
    for side, label in enumerate(analysis.labels):
        values = edge_results(analysis, side)
        for key in "centrality_per_length", "centrality":
            ranking = values[key].nan_to_num(0, 0)
            rows = edge_rows(analysis, side, ranking.topk(min(CENTRAL_ROWS, len(ranking))).indices)
            table = {"rank": list(range(1, len(rows[key]) + 1))}
            table |= {name: rows[name] for name in shown if name in rows}
            tables[f"{label}, by {key.replace('_', ' ')}"] = headed(table)
    text = (
        "A long edge has a high centrality just by its length, and so has an edge of the smaller "
        "set, which has more partners. So each set is ranked by itself. Centrality per length "
        "finds the places where linking is densest. Lengths are in the file's units."
    )
    return Section("Central edges", text, tables=tables)


def _orientation(analysis: Analysis, best: Orientation, pairs: NegativePairs) -> Section:
    implicated = sum(len(edges) for edges in pairs.implicated[: len(analysis.networks)])
    share = f", which is {best.frustration / (best.total_linking or 1):.1%} of all linking"
    facts = [
        Fact(
            "Frustration",
            best.frustration,
            f"The linking that stays negative{share}. The range is 0 to 50%.",
        ),
        Fact(
            "Lower bound",
            best.lower_bound,
            "Eigenvalues show that no choice of directions leaves less.",
        ),
        Fact("Solutions", len(best.all_rows), "Equally good orientations found; one is shown."),
        Fact(
            f"Pairs below {pairs.below:g}",
            pairs.count,
            f"The strong pairs that stay negative. They implicate {implicated:,} edges.",
        ),
    ]
    caption = "Each node is an edge, with its id and in its set's colour, and each line a pair."
    if max(analysis.lam.shape) > MAX_NODES:
        caption += " Only the edges around a very central one are shown."
    return Section(
        "Orientation",
        f"Edges were reversed, by the {best.method} method, to make linking as positive as it can "
        "be. What stays negative is not due to the edges' directions: there the signs conflict. "
        + _listing(pairs.count, "strongest negative pairs"),
        facts,
        figures={caption: signed_graph_figure(analysis.lam, best, listed_ids(analysis))},
        table=headed(export.pair_table(analysis, pairs), MAX_ROWS),
    )


def _removal(analysis: Analysis) -> Section:
    figures, table = {}, {}
    if removal := analysis.removal:
        caption = "The most central edge is removed, and all is computed again."
        figures[caption] = line_plots.removal_figure(removal, analysis.labels)
        table = headed(export.removal_table(analysis, removal))
    if (grid := analysis.removal_grid) is not None:
        caption = "The score after removing edges from the first network, and then the second."
        figures[caption] = line_plots.removal_grid_figure(grid, analysis.labels)
    text = "A score that falls fast shows that a few edges cause the conflict of signs."
    return Section("Edge removal", text, figures=figures, table=table)


def _cycles(analysis: Analysis, loops: CycleLinking) -> Section:
    table = export.cycle_table(analysis, loops)
    linked, touching = len(table["linking_number"]), export.touching_pairs(analysis, loops)
    for name in "first_edges", "second_edges":
        table[name] = [_some_ids(edges) for edges in table[name][:MAX_ROWS]]
    shape = " × ".join(map(show, loops.numbers.shape))
    facts = [
        Fact("Cycles", shape, f"The independent loops, in a {loops.basis} basis."),
        Fact("Linked pairs", linked, "These loops cannot be pulled apart without cutting one."),
        Fact("Touching pairs", touching, "These loops share a point, so have no linking number."),
    ]
    text = "Summed round two closed loops, Λ counts how often one passes through the other. "
    text += _listing(linked, "first linked pairs, with the ids of each loop's edges")
    return Section("Cycle linking", text, facts, table=headed(table, MAX_ROWS))


def _listing(count: int, what: str) -> str:
    return f"The table lists the {min(count, MAX_ROWS)} {what}." if count else ""


def _some_ids(ids: list[Any], most: int = 4) -> str:
    return ", ".join(map(str, ids[:most])) + f" and {len(ids) - most} more" * (len(ids) > most)
