"""Plain words on what the numbers measure and when they mislead, for the terminal and reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.nulls import LENGTH_MISMATCH, NullComparison
from gemini_torch.analysis.pipeline import Analysis
from gemini_torch.analysis.survey.results import MIN_EDGES, Survey, median, well_filled
from gemini_torch.analysis.thresholds import Sweep
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.networks.periodic import has_box

MEANINGS = {
    "unbalance_score": "From 0, where edges can be directed so that all pairs wind the same way, "
    "towards 1 as signs conflict. The most consistent part sets it, and may be a few edges.",
    "global_unbalance": "From 0, where all signs can be made to agree, towards 1 as they conflict. "
    "Every edge has a say in it, and it is never below the score. Large "
    "random networks have 0.6 to 0.7.",
    "centrality_mean": "The strength of linking, from 0 up. An edge's centrality is half the "
    "number of edges that it appears to cross, averaged over all directions of view.",
}
_HEADINGS = {name: title.lower() for name, title in TITLES.items()} | {
    "source": "from node",
    "target": "to node",
    "score_share": "share of the score",
    "score_edges": "edges carrying the score",
    "high_edges": "edges above",
    "low_edges": "edges at or below",
    "writhe_mean": "mean writhe",
    "crossing_number_mean": "mean crossing number",
    "local_centrality_mean": "mean local centrality",
    "open_linking": "open linking per chain",
    "linked_pairs": "linked pairs of rings",
    "link_changes": "changes of linking",
}
SIGNS_NOT_TANGLES = (
    "Linking is how far two edges wind round each other, with a sign for which way. Both measures "
    "of unbalance say how much these signs conflict, not how tangled something is. Centrality says "
    "how strong the linking is."
)
Z_SCORE = (
    "A z-score is the real value minus the mean of the random networks, in their standard "
    "deviations. Within ±2 is about what chance would give. One chance contact can set the score "
    "of a random network too, so the z-score of the global unbalance is the safer one."
)
NULL_MEANINGS = {
    "Dir": "the real edges, each turned at random about its midpoint, which also disconnects them",
    "SER": "random nodes, joined at random",
    "SRG": "random nodes, joined where they are close",
    "Rad": "the real geometry, with the radii or other values shuffled",
}
CHAINS_LEFT_OUT = "The linking of pairs of chains is left out, as there are too many pairs."
IN_A_BOX = (
    "The network is in a periodic box. Both measures of unbalance and the centrality ignore its "
    "images, so they depend on how it was wrapped. The measures of chains, the links of short "
    "cycles and the measures within --max-radius do follow the box."
)
AS_IN_A_PLANE = "as when all lie in one plane: linking needs depth"
LOCAL_SHARE = 0.05  # a score on a smaller share of the edges describes a spot
NEARLY_FLAT = 1e-4  # of depth to width
WEAK = 0.01  # a mean centrality; vessels and neurons have 0.04 to 0.8


def heading(key: str) -> str:
    """The words for a key of a summary, or for a column of a table."""
    return _HEADINGS.get(key, key.replace("_", " "))


def first_few(items: Sequence[Any], most: int) -> str:
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def change_text(before: Sequence[int], after: Sequence[int]) -> str:
    """Say how the linking numbers of two rings changed. In a box they have one for each image."""
    old, new = (", ".join(f"{number:+}" for number in each) or "0" for each in (before, after))
    verb = "relinked" if before and after else "linked" if after else "unlinked"
    return f"{verb} ({old} to {new})"


def cycles_title(basis: str) -> str:
    return "short cycles" if basis == "short" else f"{basis} basis"


def size_text(network: Mapping[str, Any]) -> str:
    counts = {noun: network[f"{noun}s"] for noun in ("edge", "node", "cycle")}
    return ", ".join(f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s" for noun, n in counts.items())


def softening_note(softening: float) -> str:
    """A sentence if linking was softened."""
    return f"Linking is softened over a length of {softening:g}." if softening else ""


def error_note(tolerance: float, error: float) -> str:
    """How far an approximate result can be trusted."""
    if not error:
        return "Nothing needed to be approximated to meet the tolerance: the measured error is 0."
    return (
        f"Far pairs are approximated, to a tolerance of {tolerance:g}. The measured error, "
        f"{error:.2g}, is the relative RMS error on sampled edges against their exact values; "
        "both measures of unbalance are usually closer than that."
    )


def cautions(analysis: Analysis) -> list[str]:
    """What a reader must know before trusting these numbers."""
    if not analysis.centrality_max:
        return [f"No two edges link, because {_why_unlinked(analysis)}. So every measure is 0."]
    notes = [IN_A_BOX] if has_box(analysis.networks[0].to_dict()) else []
    edges = sum(len(side) for side in analysis.centrality)
    if _thickness(analysis) < NEARLY_FLAT:
        notes.append(
            "The edges lie very nearly in one plane, so the least change of depth turns the signs "
            "of linking over. Unbalance ignores strength, so here it may describe noise."
        )
    elif analysis.centrality_mean < WEAK:
        notes.append(
            f"The linking is very weak (mean centrality {analysis.centrality_mean:.2g}), as in "
            "networks that are thin or far apart. Unbalance ignores strength, so here it "
            "may describe noise."
        )
    if 0 < analysis.score_edges < LOCAL_SHARE * edges:
        notes.append(
            f"Only {analysis.score_edges:,} of the {edges:,} edges carry the unbalance score, so "
            "it describes them and not the whole. For the whole, read the global unbalance."
        )
    for null in analysis.nulls:
        notes += length_caution(null.model, null.length_ratio)
    return notes


def sweep_cautions(sweep: Sweep, nulls: Sequence[NullComparison]) -> list[str]:
    """List what a reader must know before trusting the numbers of a sweep."""
    if not sweep.centrality_max.any():
        return [f"No two edges link at any threshold, {AS_IN_A_PLANE}. So every measure is 0."]
    notes = []
    if sweep.score_edges is not None:
        local = sweep.score_edges < LOCAL_SHARE * (sweep.high_edges + sweep.low_edges)
        notes += local_caution(
            int((local & (sweep.score_edges > 0)).sum()), len(local), "thresholds"
        )
    for null in nulls:
        notes += length_caution(null.model, null.length_ratio)
    return notes


def survey_cautions(survey: Survey, min_edges: int = MIN_EDGES) -> list[str]:
    """List what a reader must know before trusting the numbers of a survey."""
    table, settings = survey.table, survey.settings
    scored = table["status"] == "ok"
    if scored.any() and not table["centrality_max"][scored].any():
        return [f"No two edges link in any zone, {AS_IN_A_PLANE}. So every measure is 0."]
    counted = scored & (table["score_edges"] > 0)
    local = counted & (table["score_edges"] < LOCAL_SHARE * table["edges"])
    notes = local_caution(int(local.sum()), int(counted.sum()), "scores of zones")
    if (sparse := int((scored & ~well_filled(table, min_edges)).sum())) > scored.sum() / 2:
        notes.append(
            f"{sparse:,} of the {scored.sum():,} scores come from fewer than {min_edges} edges on "
            "a side, and mostly reflect that count. The medians and maps leave them out; larger "
            "zones help."
        )
    if settings.null_model:
        notes += length_caution(settings.null_model, median(table["null_length_ratio"]))
    if settings.with_global and (lacking := scored & np.isnan(table["global_unbalance"])).any():
        notes.append(
            f"{len(np.unique(table['zone'][lacking])):,} zones were saved by a run without the "
            "global unbalance, and are kept as they were. --restart computes them again."
        )
    return notes


def length_caution(model: str, ratio: float) -> list[str]:
    """A sentence if a null model's edges are much longer or shorter than the real ones."""
    if not (ratio >= LENGTH_MISMATCH or ratio <= 1 / LENGTH_MISMATCH):
        return []
    return [
        f"{model}'s edges are {ratio:.1f} times as long as the real ones. Length alone changes "
        "linking, so its z-scores may reflect only that. The null model Dir keeps the lengths."
    ]


def local_caution(local: int, scored: int, what: str) -> list[str]:
    """A sentence if few edges carry the score at some of many thresholds, or in some zones."""
    if not local:
        return []
    return [
        f"For {local:,} of the {scored:,} {what}, under {LOCAL_SHARE:.0%} of the edges carry the "
        "unbalance score. There it describes a spot; the global unbalance describes the whole."
    ]


def _why_unlinked(analysis: Analysis) -> str:
    counts = [data.num_edges for data in analysis.networks]
    if 0 in counts or counts == [1]:
        return "there is no pair of edges"
    if _thickness(analysis) < NEARLY_FLAT:
        return "all lie in one plane, and linking needs depth (is a coordinate missing?)"
    return "each pair lies in a plane: its edges are parallel, meet, or have no length"


def _thickness(analysis: Analysis) -> float:
    """The spread of all edges along their thinnest direction, over that along their widest."""
    ends = torch.cat([edge_pieces(data)[0].detach().cpu() for data in analysis.networks])
    least, _, most = torch.linalg.eigvalsh(ends.flatten(0, 1).double().T.cov()).tolist()
    return (max(least, 0) / most) ** 0.5 if most > 0 else 0.0
