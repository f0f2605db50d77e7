"""The report of a survey."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.survey import Survey
from gemini_torch.analysis.survey.results import MIN_EDGES, median, well_filled
from gemini_torch.analysis.survey.tiling import by
from gemini_torch.reports import wording
from gemini_torch.reports.page import Fact, Section, headed, write_page
from gemini_torch.reports.summaries import survey_summary, survey_table
from gemini_torch.viz import survey_maps

MAX_MAPPED_THRESHOLDS = 5
EXTREMES = 5
MAX_FAILURES = 200


def write_survey_report(
    survey: Survey, path: str | os.PathLike[str], name: str = "", min_edges: int = MIN_EDGES
) -> None:
    """Write one offline page, with maps of unbalance and strength, and a summary by region.

    Zones with fewer than ``min_edges`` on a side of the threshold are grey, and in no average.

    Args:
        survey: the result of ``survey_network``.
        path: the HTML file to write.
        name: what to call the network.
        min_edges: the fewest edges on each side of the threshold with which a zone counts.
    """
    settings = survey.settings
    shown = survey_maps.spread(np.array(settings.thresholds), MAX_MAPPED_THRESHOLDS).tolist()
    sections = [_summary(survey, shown, min_edges)]
    if survey.failures:
        sections.append(_failures(survey))
    if well_filled(survey.table, min_edges).any():
        sections += [_maps(survey, shown, min_edges, *each) for each in _mapped_columns(survey)]
        sections += [*_regions(survey, shown, min_edges), _extremes(survey, shown, min_edges)]
    if (survey.table["status"] == "ok").any():
        text = (
            "Few edges can hardly contradict each other, so they score low whatever their shape. "
            "Compare zones with similar counts, or use the z-scores of a null model, which has "
            "the same counts."
        )
        figures = {
            f"Threshold {value:g}: each dot is a zone.": survey_maps.count_figure(
                survey, value, min_edges
            )
            for value in shown
        }
        sections.append(Section("Edge counts", text, figures=figures))
    subtitle = (
        f"In each zone, the edges with {settings.attribute} above a threshold are scored against "
        f"the rest. {wording.softening_note(settings.softening)}"
    )
    write_page(path, f"Survey of {name}" if name else "Survey", sections, subtitle)


def _summary(survey: Survey, shown: list[float], min_edges: int) -> Section:
    thresholds = survey.settings.thresholds
    summary = survey_summary(survey, min_edges)
    grid = by([len(faces) - 1 for faces in survey.faces])
    facts = [
        Fact("Zones", survey.zones, f"The boxes that hold any edge, in a grid of {grid}."),
        Fact("Zone size", by(survey.settings.zone_size), "Along x, y and z, in the file's units."),
        Fact(
            "Edges in a zone",
            round(median(survey.at(thresholds[0])["edges"])),
            "The median. A zone holds every edge with a node inside its box.",
        ),
    ]
    text = (
        f"{wording.SIGNS_NOT_TANGLES}\nA zone with fewer than {min_edges} edges on a side of the "
        "threshold is grey in the maps and in no average, since its numbers would mostly reflect "
        "that count."
    )
    if len(shown) < len(thresholds):
        text += f" The figures show {len(shown)} of the {len(thresholds)} thresholds."
    return Section(
        "Summary", text, facts, table=survey_table(summary), cautions=summary["cautions"]
    )


def _mapped_columns(survey: Survey) -> Iterator[tuple[str, str, str]]:
    """The column, the title and the explanation of each set of maps."""
    settings = survey.settings
    whole = settings.with_global and not np.isnan(survey.table["global_unbalance"]).all()
    measures = ["unbalance_score", "global_unbalance"] if whole else ["unbalance_score"]
    yield from ((column, TITLES[column], wording.MEANINGS[column]) for column in measures)
    yield "centrality_mean", "Strength of linking", wording.MEANINGS["centrality_mean"]
    if (model := settings.null_model) is None:
        return
    for column in measures:
        text = (
            f"By how many standard deviations a zone's {TITLES[column].lower()} lies above (teal) "
            f"or below (pink) the mean of {settings.samples} random networks: "
            f"{wording.NULL_MEANINGS[model]}. Within ±2 is about what chance would give."
        )
        if model in ("SER", "SRG"):
            text += f" {model} fills the whole box, which biases zones that are partly empty."
        yield f"{column}_z", f"Against {model}: {TITLES[column].lower()}", text


def _maps(
    survey: Survey, shown: list[float], min_edges: int, column: str, title: str, text: str
) -> Section:
    caption = "Threshold {:g}: the mean through the volume, weighted by the zones' edges."
    return Section(
        title,
        f"{text} Grey means too few edges, or none. Each map's colours span the middle 96% of "
        "its values. Point at a zone to see its number and region.",
        views={
            f"Threshold {cut:g}": survey_maps.slice_figure(survey, cut, column, min_edges)
            for cut in shown
        },
        figures={
            caption.format(cut): survey_maps.projection_figure(survey, cut, column, min_edges)
            for cut in shown
        },
    )


def _regions(survey: Survey, shown: list[float], min_edges: int) -> Iterator[Section]:
    summary = survey.by_region(min_edges)
    if not any(summary["region"]):
        return
    summary["region"] = [name or survey_maps.NO_REGION for name in summary["region"]]
    headings = {
        "edges_median": "median edges",
        "score_q25": "lower quartile",
        "score_median": "median score",
        "score_q75": "upper quartile",
        "centrality_median": "median of mean centrality",
        "z_median": "median z-score",
        "global_median": "median global unbalance",
    }
    caption = "The median score (dot) and the middle half of the zones (bar)"
    if len(set(summary["region"])) > survey_maps.MAX_REGIONS:
        caption += f", for the {survey_maps.MAX_REGIONS} regions with most zones"
    yield Section(
        "Regions",
        "Each zone counts towards the region that has most of its nodes. Compare regions whose "
        "zones have similar numbers of edges.",
        figures={f"{caption}.": survey_maps.region_figure(survey, shown, min_edges)},
        table={headings.get(name, name): column for name, column in summary.items()},
    )


def _extremes(survey: Survey, shown: list[float], min_edges: int) -> Section:
    table = survey.table
    full = well_filled(table, min_edges)
    rows: list[int] = []
    for threshold in shown:
        ranked = np.flatnonzero(full & (table["threshold"] == threshold))
        ranked = ranked[np.argsort(-table["unbalance_score"][ranked], kind="stable")]
        rows += dict.fromkeys([*ranked[:EXTREMES], *ranked[-EXTREMES:]])
    columns = {"threshold": table["threshold"][rows].tolist()} | _locate(survey, rows)
    names = "high_edges", "low_edges", "unbalance_score", "score_edges", "global_unbalance"
    columns |= headed({name: table[name][rows].tolist() for name in names if name in table})
    text = (
        f"The {EXTREMES} highest and lowest scores at each threshold, among the mapped zones. "
        "A low score that few edges carry marks one close contact, and not a balanced zone."
    )
    return Section("Extreme zones", text, table=columns)


def _failures(survey: Survey) -> Section:
    failed = np.flatnonzero(survey.table["status"] == "failed")[:: len(survey.settings.thresholds)]
    rows = failed[:MAX_FAILURES].tolist()
    text = "Running the survey again retries these zones alone."
    if len(failed) > len(rows):
        text += f" These are the first {len(rows)}; the survey's table has all."
    causes = {"cause": survey.table["cause"][rows].tolist()}
    return Section("Failed zones", text, table=_locate(survey, rows) | causes)


def _locate(survey: Survey, rows: list[int]) -> dict[str, list[Any]]:
    table = {name: column[rows] for name, column in survey.table.items()}
    columns = {"zone": [str(zone) for zone in table["zone"]]}
    for axis in "xyz":
        limits = zip(table[f"{axis}_min"], table[f"{axis}_max"], strict=True)
        columns[axis] = [f"{low:.5g} to {high:.5g}" for low, high in limits]
    return columns | {"region": [name or survey_maps.NO_REGION for name in table["region"]]}
