"""The report of ``sweep``."""

from collections.abc import Iterator, Sequence
from typing import Any

from torch_geometric.data import Data

from gemini_torch.analysis import explain, export
from gemini_torch.analysis.nulls import NullComparison, length_radius_correlation
from gemini_torch.analysis.thresholds import Sweep
from gemini_torch.networks import split_edges
from gemini_torch.viz import line_plots
from gemini_torch.viz.network import network_figure
from gemini_torch.viz.page import Fact, Section, write_page
from gemini_torch.viz.sections import Path, headed, region_sections, size_text, turning_text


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


def _sweep_sections(data: Data, sweep: Sweep, nulls: Sequence[NullComparison]) -> Iterator[Section]:
    name, scores = sweep.attribute, sweep.unbalance_score
    peak, even = int(scores.argmax()), int((sweep.high_edges - sweep.low_edges).abs().argmin())
    yield _summary(data, sweep, nulls, peak, even)
    text = "With few edges on one side, unbalance is low whatever the shape."
    caption = "Unbalance is teal, and the strength of linking amber."
    caption += " Random networks are grey: their mean, and one standard deviation." * bool(nulls)
    columns = export.sweep_table(sweep)
    for null in nulls:
        columns[f"z of the score, {null.model}"] = null.unbalance_score.z_score.tolist()
    figures = {caption: line_plots.sweep_figure(sweep, nulls)}
    yield Section("By threshold", text, figures=figures, table=headed(columns))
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
    yield Section("The network", turning_text([data]), views=views, figures=figures)
    yield from region_sections([data], ["nodes"])


def _summary(
    data: Data, sweep: Sweep, nulls: Sequence[NullComparison], peak: int, even: int
) -> Section:
    name, cuts = sweep.attribute, sweep.thresholds.tolist()
    facts = [
        Fact(f"{explain.TITLES[measure]} at {cuts[even]:g}", float(values[even]), meaning)
        for measure, meaning in explain.MEANINGS.items()
        if (values := getattr(sweep, measure)) is not None
    ]
    facts += [
        Fact("Highest score", float(sweep.unbalance_score[peak]), f"At {name} {cuts[peak]:g}."),
        Fact(
            "Thresholds",
            len(cuts),
            f"Scored here, of the {sweep.possible_thresholds:,} that give different splits.",
        ),
        Fact(
            f"Length against {name}",
            round(length_radius_correlation(data, name), 3),
            "Pearson's r over the edges, from −1 to 1. Shuffling values, as SER, SRG and Rad do, "
            "is fair only if it is near 0.",
        ),
    ]
    text = (
        f"The network has {size_text(data)}. Each threshold splits it into the edges whose {name} "
        f"is above it and the rest; the most even split is at {cuts[even]:g}.\n"
        f"{explain.SIGNS_NOT_TANGLES} {explain.softening_note(sweep.softening)}"
    )
    return Section("Summary", text, facts, cautions=explain.sweep_cautions(sweep, nulls))


def _null_models(sweep: Sweep, nulls: Sequence[NullComparison], even: int) -> Section:
    table: dict[str, list[Any]] = {
        "model": [null.model for null in nulls],
        "samples": [null.samples for null in nulls],
        "edge length, random over real": [round(null.length_ratio, 2) for null in nulls],
    }
    for measure in line_plots.measures_of(sweep):
        z_scores = [round(float(null.bands[measure].z_score[even]), 1) for null in nulls]
        table[f"z of {explain.TITLES[measure].lower()}"] = z_scores
    models = " ".join(f"{null.model} is {explain.NULL_MEANINGS[null.model]}." for null in nulls)
    text = f"{models}\n{explain.Z_SCORE}"
    caption = "Outside the grey band, the real network is unlike the random ones. There the axis "
    figures = {caption + "is logarithmic.": line_plots.z_score_figure(sweep, nulls)}
    return Section("Null models", text, figures=figures, tables={"At the most even split": table})
