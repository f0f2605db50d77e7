"""The report of ``analyze``: every number, with a sentence on what it means."""

import math
from collections.abc import Iterator

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.orientation import Orientation
from gemini_torch.analysis.pipeline import Analysis
from gemini_torch.reports import page, wording
from gemini_torch.reports.edge_table import edge_results, edge_rows, listed_ids
from gemini_torch.reports.summaries import Summary, analysis_summary, null_table
from gemini_torch.viz import line_plots
from gemini_torch.viz.matrix import MAX_NODES, matrix_figure, signed_graph_figure
from gemini_torch.viz.network import (
    centrality_figure,
    loops_figure,
    negative_pairs_figure,
    network_figure,
    share_figure,
)

CENTRAL_ROWS = 10
MAX_MAPPED_PAIRS = 10**9  # with a tolerance, a larger Λ is not drawn


def write_report(
    analysis: Analysis, path: page.Path, title: str = "Linking analysis", subtitle: str = ""
) -> None:
    """Write the result of ``analyze_networks`` as one page that works offline.

    Args:
        analysis: the result of ``analyze_networks``.
        path: the HTML file to write.
        title: the heading of the page.
        subtitle: a line below the heading.
    """
    page.write_page(
        path, title, list(analysis_sections(analysis, analysis_summary(analysis))), subtitle
    )


def analysis_sections(analysis: Analysis, summary: Summary) -> Iterator[page.Section]:
    """The numbers come from the summary. Figures and rankings of edges need the analysis itself."""
    yield _headline(summary)
    if "local" in summary:
        yield _local(summary["local"])
    yield _in_3d(analysis)
    if summary["score_edges"]:
        yield _carriers(summary)
    if "null_models" in summary:
        yield _null_models(summary)
    if "chains" in summary:
        yield _chains(summary)
    if analysis.centrality_max:
        yield _central_edges(analysis)
    if analysis.tolerance is None or math.prod(analysis.lam.shape) <= MAX_MAPPED_PAIRS:
        text = (
            "Λ holds the Gauss linking integral of every pair of edges, from −½ to ½ for straight "
            "ones. The sign tells which way a pair winds, and turns over when one is reversed."
        )
        figure = matrix_figure(analysis.lam, analysis.labels, listed_ids(analysis))
        yield page.Section(
            "All pairs", text, figures={"Λ, with the edges in the file's order.": figure}
        )
    if analysis.orientation:
        yield _orientation(analysis, analysis.orientation, summary)
    if analysis.removal or analysis.removal_grid is not None:
        yield _removal(analysis, summary)
    if "cycle_linking" in summary:
        yield _cycles(summary["cycle_linking"])
    yield from page.region_sections(summary["networks"])


def _headline(summary: Summary) -> page.Section:
    networks, error = summary["networks"], summary["measured_error"]
    measured = f" Measured error: {error:.2g}." if error else ""
    among = "the other set" if len(networks) == 2 else "all other edges"
    meanings = wording.MEANINGS | {
        "centrality_max": f"That of the edge most strongly linked with {among}."
    }
    rounded = {
        name: float(f"{summary[name]:.{3 if error else 6}g}") for name in (*TITLES, "total_linking")
    }
    facts = [
        page.Fact(title, rounded[name], meanings[name] + measured) for name, title in TITLES.items()
    ]
    carriers = f"{summary['score_edges']:,} of {sum(each['edges'] for each in networks):,}"
    meaning = "These edges account for 90% of the unbalance score, so it describes them."
    facts.insert(1, page.Fact("Edges that carry the score", carriers, meaning))
    meaning = "The strength of all {:,} × {:,} pairs together. ".format(*summary["shape"])
    meaning += "It grows with the network's size, but not with its units."
    facts.append(page.Fact("Total linking", rounded["total_linking"], meaning))
    words = [" ".join(f"{each['label']}: {wording.size_text(each)}." for each in networks)]
    words += [wording.SIGNS_NOT_TANGLES, wording.softening_note(summary["softening"])]
    if error is not None:
        words.append(wording.error_note(summary["tolerance"], error))
    return page.Section("Summary", "\n".join(words), facts, cautions=summary["cautions"])


def _local(local: Summary) -> page.Section:
    facts = [
        page.Fact(
            "Local unbalance",
            round(local["local_unbalance"], 6),
            "The unbalance score, with each pair faded out towards the radius.",
        ),
        page.Fact(
            "Mean local centrality",
            round(local["local_centrality_mean"], 6),
            "The strength of an edge's linking with all edges within the radius.",
        ),
    ]
    text = "These count only near pairs of edges. In a periodic box they count every image."
    return page.Section(f"Within a radius of {local['max_radius']:g}", text, facts)


def _in_3d(analysis: Analysis) -> page.Section:
    networks, labels = analysis.networks, analysis.labels
    views = {
        "By set": network_figure(*networks, labels=labels),
        "By centrality": centrality_figure(networks, analysis.centrality),
    }
    if pairs := analysis.negative_pairs:
        views["By negative pairs"] = negative_pairs_figure(networks, pairs.most_negative, labels)
    if analysis.score_edges:
        views["By share of the score"] = share_figure(networks, analysis.shares)
    if (loops := analysis.linked_loops) and loops.basis == "short" and len(loops.pairs):
        views = {"By linked loops": loops_figure(networks, loops)} | views
    return page.Section("In 3D", page.turning_text(networks), views=views)


def _carriers(summary: Summary) -> page.Section:
    count = summary["score_edges"]
    few = count <= page.MAX_ROWS
    table = page.headed(summary["score_carriers"], page.MAX_ROWS if few else CENTRAL_ROWS)
    text = f"Each edge has a share of the unbalance score, and {count:,} of them hold 90%. "
    text += (
        "The table names them." if few else f"The table lists the {CENTRAL_ROWS} largest shares."
    )
    text += " The 3D view “By share of the score” shows where they lie."
    return page.Section("Where the score lives", text, table=table)


def _null_models(summary: Summary) -> page.Section:
    tables = {}
    for model, null in summary["null_models"].items():
        table = null_table(summary, model)
        z_scores = table.pop("z_score")
        table["random mean"], table["standard deviation"] = table.pop("mean"), table.pop("std")
        table["z-score"] = [z and round(z, 1) for z in z_scores]
        table["the real value is"] = list(map(_verdict, z_scores))
        caption = f"{model}: {null['samples']} networks of {wording.NULL_MEANINGS[model]}"
        tables[caption] = page.headed(table)
    return page.Section("Against chance", wording.Z_SCORE, tables=tables)


def _verdict(z_score: float | None) -> str:
    if z_score is None:
        return "not comparable: the samples do not vary"
    return "above chance" if z_score > 2 else "below chance" if z_score < -2 else "as by chance"


def _chains(summary: Summary) -> page.Section:
    text = (
        "The input is unbranched, so it has the classical measures of curves. The crossing number "
        "is how often a chain crosses itself, averaged over all directions of view: this does say "
        "how tangled it is. The writhe counts the same crossings with their signs, + for "
        "right-handed. The linking number of two rings counts how often one passes through the "
        "other; that of open chains is no whole number. "
    )
    if (count := len(summary["chains"]["chain"])) > page.MAX_ROWS:
        text += f"The table lists the first {page.MAX_ROWS} of {count:,} chains. "
    if summary["chain_linking"] is None:
        text += wording.CHAINS_LEFT_OUT
    table = page.headed(summary["chains"], page.MAX_ROWS)
    pairs = {
        "The most linked pairs of chains": page.headed(
            summary["chain_linking"] or {}, page.MAX_ROWS
        )
    }
    facts = []
    if rings := summary.get("ring_pairs"):
        facts.append(
            page.Fact("Linked pairs of rings", rings["linked"], "They cannot be pulled apart.")
        )
        facts.append(page.Fact("Touching pairs", rings["touching"], "They have no linking number."))
    return page.Section("Chains", text, facts, table=table, tables=pairs)


def _central_edges(analysis: Analysis) -> page.Section:
    tables = {}
    shown = "edge_id", "source", "target", "length", "radius", "centrality", "centrality_per_length"
    for side, label in enumerate(analysis.labels):
        values = edge_results(analysis, side)
        for key in "centrality_per_length", "centrality":
            ranking = values[key].nan_to_num(0, 0)
            rows = edge_rows(analysis, side, ranking.topk(min(CENTRAL_ROWS, len(ranking))).indices)
            table = {"rank": list(range(1, len(rows[key]) + 1))}
            table |= {name: rows[name] for name in shown if name in rows}
            tables[f"{label}, by {key.replace('_', ' ')}"] = page.headed(table)
    text = (
        "A long edge has a high centrality just by its length, and so has an edge of the smaller "
        "set, which has more partners. So each set is ranked by itself. Centrality per length "
        "finds the places where linking is densest. Lengths are in the file's units."
    )
    return page.Section("Central edges", text, tables=tables)


def _orientation(analysis: Analysis, signs: Orientation, summary: Summary) -> page.Section:
    best, pairs = summary["orientation"], summary["negative_pairs"]
    share = best["frustration"] / (best["total_linking"] or 1)
    left = f"The linking that stays negative, which is {share:.1%} of all. The range is 0 to 50%."
    implicated = sum(map(len, pairs["implicated_edges"]))
    strong = f"The strong pairs that stay negative. They implicate {implicated:,} edges."
    facts = [
        page.Fact("Frustration", best["frustration"], left),
        page.Fact("Lower bound", best["lower_bound"], "No choice of directions can leave less."),
        page.Fact("Solutions", best["solutions"], "Equally good orientations found; one is shown."),
        page.Fact(f"Pairs below {pairs['below']:g}", pairs["count"], strong),
    ]
    caption = "Each node is an edge, with its id and in its set's colour, and each line a pair."
    if max(analysis.lam.shape) > MAX_NODES:
        caption += " Only the edges around a very central one are shown."
    return page.Section(
        "Orientation",
        f"Edges were reversed, by the {signs.method} method, to make linking as positive as it can "
        "be. What stays negative is not due to the edges' directions: there the signs conflict. "
        + _listing(pairs["count"], "strongest negative pairs"),
        facts,
        figures={caption: signed_graph_figure(analysis.lam, signs, listed_ids(analysis))},
        table=page.headed(
            {key: pairs[key] for key in ("first_edge", "second_edge", "linking")}, page.MAX_ROWS
        ),
    )


def _removal(analysis: Analysis, summary: Summary) -> page.Section:
    figures, table = {}, {}
    if removal := analysis.removal:
        caption = "The most central edge is removed, and all is computed again."
        figures[caption] = line_plots.removal_figure(removal, analysis.labels)
        table = page.headed(
            {key: rows for key, rows in summary["removal"].items() if key != "from"}
        )
    if (grid := analysis.removal_grid) is not None:
        caption = "The score after removing edges from the first network, and then the second."
        figures[caption] = line_plots.removal_grid_figure(grid, analysis.labels)
    text = "A score that falls fast shows that a few edges cause the conflict of signs."
    return page.Section("Edge removal", text, figures=figures, table=table)


def _cycles(loops: Summary) -> page.Section:
    table, touching = {"linking_number": loops["linking_number"]}, loops["touching_pairs"]
    for side in "first", "second":
        table[f"{side}_cycle"] = loops[f"{side}_cycle"]
        table[f"{side}_edges"] = [
            wording.first_few(ids, 4) for ids in loops[f"{side}_edges"][: page.MAX_ROWS]
        ]
    linked, shape = len(loops["linking_number"]), " × ".join(map(page.show, loops["shape"]))
    meaning = f"The independent loops, in a {loops['basis']} basis."
    if loops["basis"] == "short":
        meaning = "The shortest loop through each edge, each counted once."
    facts = [
        page.Fact("Cycles", shape, meaning),
        page.Fact(
            "Linked pairs", linked, "These loops cannot be pulled apart without cutting one."
        ),
        page.Fact(
            "Touching pairs", touching, "These loops share a point, so have no linking number."
        ),
    ]
    text = "Summed round two closed loops, Λ counts how often one passes through the other. "
    if linked and loops["basis"] == "short":
        text += "The 3D view “By linked loops” colours the linked ones. "
    text += _listing(linked, "first linked pairs, with the ids of each loop's edges")
    return page.Section("Cycle linking", text, facts, table=page.headed(table, page.MAX_ROWS))


def _listing(count: int, what: str) -> str:
    return f"The table lists the {min(count, page.MAX_ROWS)} {what}." if count else ""
