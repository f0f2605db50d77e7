"""The one summary of each result: plain values, which the JSON, the text and the page all show.

Edges are named by the ids of their file. A value that is not defined is ``None``.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch_geometric.data import Data

from gemini_torch.analysis.chain_measures import ChainMeasures
from gemini_torch.analysis.cycle_numbers import CycleLinking, LinkedLoops
from gemini_torch.analysis.frames import LinkChange, Trajectory
from gemini_torch.analysis.headline import TITLES
from gemini_torch.analysis.nulls import MEASURES, NullComparison, length_radius_correlation
from gemini_torch.analysis.orientation import NegativePairs
from gemini_torch.analysis.pipeline import Analysis
from gemini_torch.analysis.removal import Removal
from gemini_torch.analysis.shape import OptimizedShape
from gemini_torch.analysis.survey.results import MIN_EDGES, Survey, well_filled
from gemini_torch.analysis.thresholds import Sweep
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.networks import cycle_count, region_counts
from gemini_torch.networks.edges import take
from gemini_torch.networks.periodic import has_box
from gemini_torch.reports.edge_table import edge_arrays, edge_rows, listed_ids
from gemini_torch.reports.wording import (
    cautions,
    change_text,
    heading,
    survey_cautions,
    sweep_cautions,
)

FORMAT_VERSION = 1  # raised when a key or column changes its meaning, not when one is added
MAX_LISTED = 1000  # of the edges that carry the score, and of pairs of chains
Columns = dict[str, list[Any]]
Summary = dict[str, Any]


def analysis_summary(analysis: Analysis) -> Summary:
    """Summarise an analysis as plain values for JSON, without the values of each edge.

    Args:
        analysis: the result of ``analyze_networks``.
    """
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "networks": [
            {"label": label, **network_summary(data)}
            for label, data in zip(analysis.labels, analysis.networks, strict=True)
        ],
        "shape": list(analysis.lam.shape),
        "matrix_free": not as_linking(analysis.lam).in_memory,
        **{name: getattr(analysis, name) for name in (*TITLES, "score_edges", "total_linking")},
        **{name: getattr(analysis, name) for name in ("softening", "tolerance", "measured_error")},
        "score_carriers": carrier_table(analysis),
        "cautions": cautions(analysis),
    }
    if analysis.nulls:
        summary["null_models"] = _null_summaries(analysis.nulls)
    if chains := analysis.chains:
        summary["chains"] = chain_table(chains, analysis.labels)
        summary["chain_linking"] = None if chains.links is None else chain_pair_table(chains)
        if chains.links is not None and chains.closed.any() and not analysis.softening:
            numbers = chains.links.linking[chains.closed[chains.links.pairs].all(1)]
            touching = int(numbers.isnan().sum())
            summary["ring_pairs"] = {"linked": len(numbers) - touching, "touching": touching}
    if analysis.local:
        summary["local"] = {"max_radius": analysis.max_radius, **analysis.local}
    if best := analysis.orientation:
        names = "method", "frustration", "lower_bound", "total_linking"
        summary["orientation"] = {name: getattr(best, name) for name in names}
        summary["orientation"]["solutions"] = len(best.all_rows)
    if pairs := analysis.negative_pairs:
        implicated = zip(listed_ids(analysis), pairs.implicated, strict=False)
        summary["negative_pairs"] = {
            "below": pairs.below,
            "count": pairs.count,
            "implicated_edges": [take(ids, edges) for ids, edges in implicated],
            **pair_table(analysis, pairs),
        }
    if removal := analysis.removal:
        summary["removal"] = {"from": removal.remove_from, **removal_table(analysis, removal)}
    if analysis.removal_grid is not None:
        summary["removal_grid"] = analysis.removal_grid
    if loops := analysis.linked_loops:
        summary["cycle_linking"] = {
            "basis": loops.basis,
            "shape": [loops.first_cycles.shape[0], loops.second_cycles.shape[0]],
            "touching_pairs": len(loops.touching),
            **cycle_table(analysis, loops),
        }
    return _plain(summary)


def sweep_summary(data: Data, sweep: Sweep, nulls: Sequence[NullComparison] = ()) -> Summary:
    """Summarise a sweep and its null models as plain values for JSON.

    Args:
        data: the network.
        sweep: the result of ``threshold_sweep``.
        nulls: results of ``compare_to_null`` for that sweep.
    """
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "network": network_summary(data),
            **dataclasses.asdict(sweep),
            "length_correlation": length_radius_correlation(data, sweep.attribute),
            "null_models": _null_summaries(nulls),
            "cautions": sweep_cautions(sweep, nulls),
        }
    )


def survey_summary(survey: Survey, min_edges: int = MIN_EDGES) -> Summary:
    """Summarise a survey at each threshold, as plain values for JSON.

    Args:
        survey: the result of ``survey_network``.
        min_edges: medians leave out the zones with fewer edges on a side of the threshold.
    """
    zones = [survey.at(threshold) for threshold in survey.settings.thresholds]
    names = "unbalance_score", "global_unbalance", "score_edges", "centrality_mean"
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "zones": survey.zones,
            "resumed": survey.resumed,
            "failed": len(survey.failures),
            "thresholds": list(survey.settings.thresholds),
            "scored": [int(well_filled(rows, 0).sum()) for rows in zones],
            "in_medians": [int(well_filled(rows, min_edges).sum()) for rows in zones],
            **{f"median_{n}": survey.medians(n, min_edges) for n in names if n in survey.table},
            "min_edges": min_edges,
            "softening": survey.settings.softening,
            "cautions": survey_cautions(survey, min_edges),
        }
    )


def trajectory_summary(trajectory: Trajectory) -> Summary:
    """Summarise the frames of a trajectory and its changes of linking, ready for strict JSON.

    Args:
        trajectory: the result of ``analyze_frames``.
    """
    changes = [
        [*change[:4], list(change.before), list(change.after)] for change in trajectory.changes
    ]
    table: Columns = {
        name: [row[k] for row in changes] for k, name in enumerate(LinkChange._fields)
    }
    nodes = trajectory.ring_nodes() if changes else []
    for which in "first", "second":
        table[f"node_of_{which}"] = [nodes[ring] for ring in table[f"{which}_ring"]]
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "network": network_summary(trajectory.first),
            "periodic": has_box(trajectory.first.to_dict()),
            "rings": "short cycles" if trajectory.rings_are_loops else "chains",
            "frames": trajectory.table,
            "link_changes": table,
        }
    )


def shape_summary(result: OptimizedShape) -> Summary:
    """A shape optimisation, with each measure before and after."""
    names = "goal", "reached", "score_before", "score_after", "length_change", "largest_move"
    summary = {name: getattr(result, name) for name in (*names, "measure")}
    for when, found in zip(("before", "after"), result.headlines, strict=True):
        summary |= {f"{name}_{when}": getattr(found, name) for name in (*TITLES, "score_edges")}
    return {"format_version": FORMAT_VERSION, **summary, "steps": len(result.scores) - 1}


def null_table(summary: Summary, model: str) -> Columns:
    """One row per measure of an analysis, beside its band under a null model."""
    bands = [summary["null_models"][model][measure] for measure in TITLES]
    table = {"measure": list(TITLES.values()), "real": [summary[measure] for measure in TITLES]}
    return table | {key: [band[key] for band in bands] for key in bands[0]}


def change_table(summary: Summary) -> Columns:
    """One row for each change of linking in a trajectory, in words."""
    table = dict(summary["link_changes"])
    table["change"] = list(map(change_text, table.pop("before"), table.pop("after")))
    if "time" not in summary["frames"]:
        del table["time"]
    return table


def survey_table(summary: Summary) -> Columns:
    """One row per threshold of a survey."""
    table = {"threshold": summary["thresholds"], "zones scored": summary["scored"]}
    table[f"with {summary['min_edges']} edges a side"] = summary["in_medians"]
    medians = (key.removeprefix("median_") for key in summary if key.startswith("median_"))
    return table | {f"median {heading(name)}": summary[f"median_{name}"] for name in medians}


def network_summary(data: Data) -> Summary:
    counts = {"nodes": len(data.pos), "edges": data.num_edges, "cycles": cycle_count(data)}
    return counts | {"regions": region_counts(data)}


def edge_table(analysis: Analysis, originals: Sequence[Data] = ()) -> Columns:
    """One row per edge, with its centrality, its share of the score and any orientation.

    Branches and chords are named by their first edge. Given the ``originals`` that they were made
    from, each original edge gets a row instead, with the values of its ``branch``.
    """
    return {key: column.to_pylist() for key, column in edge_arrays(analysis, originals).items()}


def carrier_table(analysis: Analysis, limit: int = MAX_LISTED) -> Columns:
    """One row for each of the edges that carry the score, up to ``limit``, largest share first."""
    count = min(analysis.score_edges, limit)
    rows: list[dict[str, Any]] = []
    for side, shares in enumerate(analysis.shares):
        columns = edge_rows(analysis, side, shares.topk(min(count, len(shares))).indices)
        for row in zip(*columns.values(), strict=True):
            rows.append({"network": analysis.labels[side], **dict(zip(columns, row, strict=True))})
    rows = sorted(rows, key=lambda row: -row["score_share"])[:count]
    names = "network", "edge_id", "source", "target", "score_share", "centrality"
    return {name: [row[name] for row in rows] for name in names}


def chain_table(chains: ChainMeasures, labels: Sequence[str]) -> Columns:
    """One row per chain, numbered from 0, with the ids of its ends. ``labels`` name two inputs."""
    table: Columns = {"chain": list(range(len(chains.edges)))}
    if len(chains.inputs) == 2:
        table["network"] = take(list(labels), chains.source)
    named = all(isinstance(data.get("node_chain"), list) for data in chains.inputs)
    for side, data in enumerate(chains.inputs):
        own, ids = chains.source == side, data.get("node_id")
        if named:
            table.setdefault("name", []).extend(take(data.node_chain, chains.first_node[own]))
        for key in "first_node", "last_node":
            nodes = getattr(chains, key)[own]
            table.setdefault(key, []).extend(_plain(nodes if ids is None else take(ids, nodes)))
    names = "edges", "closed", "writhe", "crossing_number"
    shown = (*names, "endless") if chains.endless.any() else names
    return table | _plain({name: getattr(chains, name) for name in shown})


def chain_pair_table(chains: ChainMeasures, limit: int = MAX_LISTED) -> Columns:
    """One row for each of the most linked pairs of chains, up to ``limit``."""
    pairs, images, linking = chains.strongest_links(limit)
    table = {"first_chain": pairs[:, 0], "second_chain": pairs[:, 1], "linking_number": linking}
    return _plain(table | ({"image": images} if has_box(chains.inputs[0].to_dict()) else {}))


def pair_table(analysis: Analysis, pairs: NegativePairs) -> Columns:
    """One row per negative pair, the strongest first."""
    ids = listed_ids(analysis)
    return {
        "first_edge": take(ids[0], pairs.rows),
        "second_edge": take(ids[-1], pairs.cols),
        "linking": pairs.linking.tolist(),
    }


def removal_table(analysis: Analysis, removal: Removal) -> Columns:
    """One row per step, from the intact networks on."""
    ids, sides = listed_ids(analysis), removal.removed_network[1:].tolist()
    edges = zip(sides, removal.removed_edge[1:].tolist(), strict=True)
    table = {
        "removed": list(range(len(removal.cycles))),
        "network": [None, *(analysis.labels[side] for side in sides)],
        "edge_id": [None, *(ids[side][edge] for side, edge in edges)],
        **{name: getattr(removal, name) for name in ("removed_centrality", *MEASURES)},
        **dict(zip(("first_cycles", "second_cycles"), removal.cycles.T, strict=False)),
    }
    return _plain(table)


def cycle_table(analysis: Analysis, loops: CycleLinking | LinkedLoops) -> Columns:
    """One row per pair of linked cycles, with the edges of each. Unlinked pairs are left out."""
    if isinstance(loops, CycleLinking):
        loops = loops.listed(len(analysis.networks) == 1)
    ids = listed_ids(analysis)
    table: Columns = {"linking_number": loops.numbers.tolist()}
    for name, basis, side in ("first", loops.first_cycles, 0), ("second", loops.second_cycles, -1):
        cycles = table[f"{name}_cycle"] = loops.pairs[:, side].tolist()
        members = basis[loops.pairs[:, side].numpy()].tolil().rows if cycles else []
        table[f"{name}_edges"] = [[ids[side][edge] for edge in edges] for edges in members]
    return table


def sweep_table(sweep: Sweep, nulls: Sequence[NullComparison] = ()) -> Columns:
    """One row per threshold."""
    table = {"threshold": sweep.thresholds}
    names = "high_edges", "low_edges", *MEASURES, "global_unbalance", "score_edges"
    table |= {name: values for name in names if (values := getattr(sweep, name)) is not None}
    for null in nulls:
        for measure, band in null.bands.items():
            table |= {f"{null.model}_{measure}_{key}": row for key, row in band._asdict().items()}
    return _plain(table)


def _null_summaries(nulls: Sequence[NullComparison]) -> dict[str, Any]:
    return {
        null.model: {"samples": null.samples, "seed": null.seed, "length_ratio": null.length_ratio}
        | {measure: band._asdict() for measure, band in null.bands.items()}
        for null in nulls
    }


def _plain(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
