"""The report of a survey."""

import os
from typing import Any

import numpy as np

from gemini_torch.analysis.survey import Survey
from gemini_torch.analysis.survey.results import median
from gemini_torch.analysis.survey.tiling import by
from gemini_torch.viz.page import Fact, Section, write_page
from gemini_torch.viz.survey_maps import (
    MAX_REGIONS,
    NO_REGION,
    projection_figure,
    region_figure,
    slice_figure,
    spread,
)

MAX_MAPPED_THRESHOLDS = 5
EXTREMES = 5
MAX_FAILURES = 200


def write_survey_report(survey: Survey, path: str | os.PathLike[str], name: str = "") -> None:
    """Write one offline page, with maps of unbalance and a summary by region."""
    settings = survey.settings
    shown = spread(np.array(settings.thresholds), MAX_MAPPED_THRESHOLDS).tolist()
    sections = [_summary(survey, shown)]
    if survey.failures:
        sections.append(_failures(survey))
    if (survey.table["status"] == "ok").any():
        text = (
            "The score of each zone: 0 is balanced, and a higher score is more ensnarled. Zones "
            "with few edges, as at the rim, tend to score lower."
        )
        sections.append(_maps(survey, shown, "unbalance_score", "Maps of unbalance", text))
        if settings.null_model:
            text = (
                f"By how many standard deviations a zone's score lies above (red) or below (blue) "
                f"the mean of its {settings.samples} random {settings.null_model} networks. "
                "SER and SRG fill the whole box, which biases zones that are partly empty."
            )
            title = f"Against {settings.null_model}"
            sections.append(_maps(survey, shown, "unbalance_score_z", title, text))
        sections += [_regions(survey, shown), _extremes(survey, shown)]
    subtitle = (
        f"In each zone, the edges with {settings.attribute} above a threshold are scored against "
        "the rest."
    )
    write_page(path, f"Survey of {name}" if name else "Survey", sections, subtitle)


def _summary(survey: Survey, shown: list[float]) -> Section:
    thresholds = survey.settings.thresholds
    zones = [survey.at(threshold) for threshold in thresholds]
    grid = by([len(faces) - 1 for faces in survey.faces])
    facts = [
        Fact("Zones", survey.zones, f"The boxes that hold any edge, in a grid of {grid}."),
        Fact("Zone size", by(survey.settings.zone_size), "Along x, y and z, in the file's units."),
        Fact(
            "Edges in a zone",
            round(median(zones[0]["edges"])),
            "The median. A zone holds every edge with a node inside its box.",
        ),
        Fact("Failed zones", len(survey.failures), "They have no score, and are in no average."),
    ]
    table: dict[str, list[Any]] = {
        "threshold": list(thresholds),
        "zones scored": [int((rows["status"] == "ok").sum()) for rows in zones],
        "one-sided zones": [int((rows["status"] == "one-sided").sum()) for rows in zones],
        "median score": [median(rows["unbalance_score"]) for rows in zones],
        "median of mean centrality": [median(rows["centrality_mean"]) for rows in zones],
    }
    text = (
        "A zone is one-sided, and has no score, if all its edges lie on one side of the threshold. "
        "An edge's centrality is its total absolute linking with the other side."
    )
    if len(shown) < len(thresholds):
        text += f" The figures show {len(shown)} of the {len(thresholds)} thresholds."
    return Section("Summary", text, facts, table=table)


def _maps(survey: Survey, shown: list[float], column: str, title: str, text: str) -> Section:
    caption = "Threshold {:g}: the mean through the volume, weighted by the zones' edges."
    return Section(
        title,
        f"{text} Grey means no value. Each map's colours span the middle 96% of its "
        "values. Point at a zone to see its number and region.",
        views={f"Threshold {value:g}": slice_figure(survey, value, column) for value in shown},
        figures={
            caption.format(value): projection_figure(survey, value, column) for value in shown
        },
    )


def _regions(survey: Survey, shown: list[float]) -> Section:
    summary = survey.by_region()
    if not any(summary["region"]):
        return Section("Regions", "The network has no atlas regions.")
    summary["region"] = [name or NO_REGION for name in summary["region"]]
    headings = {
        "edges_median": "median edges",
        "score_q25": "lower quartile",
        "score_median": "median score",
        "score_q75": "upper quartile",
        "centrality_median": "median of mean centrality",
        "z_median": "median z-score",
    }
    caption = "The median score (dot) and the middle half of the zones (bar)"
    if len(set(summary["region"])) > MAX_REGIONS:
        caption += f", for the {MAX_REGIONS} regions with most zones"
    return Section(
        "Regions",
        "Each zone counts towards the region that has most of its nodes. Compare regions whose "
        "zones have similar numbers of edges.",
        figures={f"{caption}.": region_figure(survey, shown)},
        table={headings.get(name, name): column for name, column in summary.items()},
    )


def _extremes(survey: Survey, shown: list[float]) -> Section:
    table = survey.table
    scored = table["status"] == "ok"
    full = scored & (table["edges"] >= median(table["edges"][scored]) / 2)
    rows: list[int] = []
    for threshold in shown:
        ranked = np.flatnonzero(full & (table["threshold"] == threshold))
        ranked = ranked[np.argsort(-table["unbalance_score"][ranked], kind="stable")]
        rows += dict.fromkeys([*ranked[:EXTREMES], *ranked[-EXTREMES:]])
    columns = {"threshold": table["threshold"][rows].tolist()} | _locate(survey, rows)
    for name in "high_edges", "low_edges", "unbalance_score":
        columns[name.replace("_", " ")] = table[name][rows].tolist()
    text = (
        f"The {EXTREMES} highest and lowest scores at each threshold, among zones with at least "
        "half the median number of edges. Few edges on either side make for a low score."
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
    return columns | {"region": [name or NO_REGION for name in table["region"]]}
