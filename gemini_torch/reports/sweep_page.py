"""The report of ``sweep``."""

from collections.abc import Iterator, Sequence
from typing import Any

from torch_geometric.data import Data

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.nulls import NullComparison
from gemini_torch.analysis.thresholds import Sweep
from gemini_torch.networks import split_edges
from gemini_torch.reports import page, wording
from gemini_torch.reports.summaries import Summary, sweep_summary, sweep_table
from gemini_torch.viz import line_plots
from gemini_torch.viz.network import network_figure


def write_sweep_report(
    data: Data,
    sweep: Sweep,
    path: page.Path,
    nulls: Sequence[NullComparison] = (),
    title: str = "Threshold sweep",
    subtitle: str = "",
) -> None:
    """Write a sweep of ``data``, and its null models, as one page that works offline.

    Args:
        data: the network.
        sweep: the result of ``threshold_sweep``.
        path: the HTML file to write.
        nulls: results of ``compare_to_null`` for that sweep.
        title: the heading of the page.
        subtitle: a line below the heading.
    """
    page.write_page(path, title, list(_sweep_sections(data, sweep, nulls)), subtitle)


def _sweep_sections(
    data: Data, sweep: Sweep, nulls: Sequence[NullComparison]
) -> Iterator[page.Section]:
    name, scores = sweep.attribute, sweep.unbalance_score
    peak, even = int(scores.argmax()), int((sweep.high_edges - sweep.low_edges).abs().argmin())
    summary = sweep_summary(data, sweep, nulls)
    yield _headline(summary, peak, even)
    text = "With few edges on one side, unbalance is low whatever the shape."
    caption = "Unbalance is teal, and the strength of linking amber."
    if nulls:
        caption += " Random networks are grey: their mean, and one standard deviation."
    columns = sweep_table(sweep)
    for model, null in summary["null_models"].items():
        columns[f"z of the score, {model}"] = null["unbalance_score"]["z_score"]
    figures = {caption: line_plots.sweep_figure(sweep, nulls)}
    yield page.Section("By threshold", text, figures=figures, table=page.headed(columns))
    if nulls:
        yield _null_models(sweep, nulls, even)
    views = {
        title: network_figure(
            *split_edges(data, cut, name), labels=(f"{name} > {cut:g}", f"{name} <= {cut:g}")
        )
        for title, index in (("Most even split", even), ("Highest score", peak))
        for cut in [float(sweep.thresholds[index])]
    }
    figures = {"Each dot is an edge.": line_plots.length_radius_figure(data, name)}
    yield page.Section("The network", page.turning_text([data]), views=views, figures=figures)
    yield from page.region_sections([summary["network"]])


def _headline(summary: Summary, peak: int, even: int) -> page.Section:
    name, cuts, correlation = (
        summary["attribute"],
        summary["thresholds"],
        summary["length_correlation"],
    )
    facts = [
        page.Fact(f"{TITLES[measure]} at {cuts[even]:g}", summary[measure][even], meaning)
        for measure, meaning in wording.MEANINGS.items()
        if summary[measure] is not None
    ]
    splits = f"Scored here, of the {summary['possible_thresholds']:,} that give different splits."
    facts += [
        page.Fact("Highest score", summary["unbalance_score"][peak], f"At {name} {cuts[peak]:g}."),
        page.Fact("Thresholds", len(cuts), splits),
        page.Fact(
            f"Length against {name}",
            correlation and round(correlation, 3),
            "Pearson's r over the edges, from −1 to 1. Shuffling values, as SER, SRG and Rad do, "
            "is fair only if it is near 0.",
        ),
    ]
    text = (
        f"The network has {wording.size_text(summary['network'])}. Each threshold splits it into "
        f"the edges whose {name} is above it and the rest; the most even split is at "
        f"{cuts[even]:g}.\n"
        f"{wording.SIGNS_NOT_TANGLES} {wording.softening_note(summary['softening'])}"
    )
    return page.Section("Summary", text, facts, cautions=summary["cautions"])


def _null_models(sweep: Sweep, nulls: Sequence[NullComparison], even: int) -> page.Section:
    table: dict[str, list[Any]] = {
        "model": [null.model for null in nulls],
        "samples": [null.samples for null in nulls],
        "edge length, random over real": [round(null.length_ratio, 2) for null in nulls],
    }
    for measure in line_plots.measures_of(sweep):
        z_scores = [round(float(null.bands[measure].z_score[even]), 1) for null in nulls]
        table[f"z of {TITLES[measure].lower()}"] = z_scores
    models = " ".join(f"{null.model} is {wording.NULL_MEANINGS[null.model]}." for null in nulls)
    text = f"{models}\n{wording.Z_SCORE}"
    caption = "Outside the grey band, the real network is unlike the random ones. There the axis "
    figures = {caption + "is logarithmic.": line_plots.z_score_figure(sweep, nulls)}
    return page.Section(
        "Null models", text, figures=figures, tables={"At the most even split": table}
    )
