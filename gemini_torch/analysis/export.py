"""Results as plain values for JSON, and as columns for ``gemini_torch.io.write_table``.

Edges are named by the ids of their file. A value that is not defined is ``None``.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch_geometric.data import Data

from gemini_torch.analysis.cycle_numbers import CycleLinking
from gemini_torch.analysis.networks import Analysis
from gemini_torch.analysis.nulls import MEASURES, NullComparison, length_radius_correlation
from gemini_torch.analysis.orientation import NegativePairs
from gemini_torch.analysis.removal import Removal
from gemini_torch.analysis.sweep import Sweep
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.networks import cycle_count, region_counts
from gemini_torch.networks.edges import edge_names, take

FORMAT_VERSION = 1  # raised when a key or column changes its meaning, not when one is added
Columns = dict[str, list[Any]]


def analysis_summary(analysis: Analysis) -> dict[str, Any]:
    """Everything but the per-edge values, ready for strict JSON."""
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "networks": [
            {"label": label, **network_summary(data)}
            for label, data in zip(analysis.labels, analysis.networks, strict=True)
        ],
        "shape": list(analysis.lam.shape),
        "matrix_free": not as_linking(analysis.lam).in_memory,
        "unbalance_score": analysis.unbalance_score,
        "centrality_mean": analysis.centrality_mean,
        "centrality_max": analysis.centrality_max,
    }
    if best := analysis.orientation:
        names = "method", "frustration", "lower_bound", "total_linking"
        summary["orientation"] = {name: getattr(best, name) for name in names}
        summary["orientation"]["solutions"] = len(best.all_rows)
    if pairs := analysis.negative_pairs:
        implicated = zip(_ids(analysis), pairs.implicated, strict=False)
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
    if loops := analysis.cycle_linking:
        summary["cycle_linking"] = {
            "basis": loops.basis,
            "shape": list(loops.numbers.shape),
            "touching_pairs": touching_pairs(analysis, loops),
            **cycle_table(analysis, loops),
        }
    return _plain(summary)


def sweep_summary(data: Data, sweep: Sweep, nulls: Sequence[NullComparison] = ()) -> dict[str, Any]:
    """A sweep of ``data`` and its null models, ready for strict JSON."""
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "network": network_summary(data),
            **dataclasses.asdict(sweep),
            "length_correlation": length_radius_correlation(data, sweep.attribute),
            "null_models": {
                null.model: {"samples": null.samples, "seed": null.seed}
                | {measure: getattr(null, measure)._asdict() for measure in MEASURES}
                for null in nulls
            },
        }
    )


def network_summary(data: Data) -> dict[str, Any]:
    counts = {"nodes": len(data.pos), "edges": data.num_edges, "cycles": cycle_count(data)}
    return counts | {"regions": region_counts(data)}


def edge_table(analysis: Analysis, originals: Sequence[Data] = ()) -> Columns:
    """One row per edge, with its centrality and, if computed, its orientation.

    Branches and chords are named by their first edge. Given the ``originals`` that they were made
    from, each original edge gets a row instead, with the values of its ``branch``.
    """
    table: Columns = {}
    for side, data in enumerate(analysis.networks):
        values = {"centrality": analysis.centrality[side]}
        if (best := analysis.orientation) and (pairs := analysis.negative_pairs):
            values["orientation"] = (best.rows, best.cols)[side].long()
            values["most_negative"] = pairs.most_negative[side]
        names = edge_names(data)
        if originals and "piece_row" in data:
            original = edge_names(originals[min(side, len(originals) - 1)])
            branch = take(names["edge_id"], data.piece_branch)
            names = {key: take(ids, data.piece_row) for key, ids in original.items()}
            names["branch"] = branch
            values = {key: column[data.piece_branch] for key, column in values.items()}
            if "orientation" in values:
                values["orientation"] *= data.piece_direction
        labels = {"network": [analysis.labels[side]] * len(names["edge_id"])}
        for key, column in (labels | names | _plain(values)).items():
            table.setdefault(key, []).extend(column)
    for key, column in table.items():  # one file may have numbers for ids, and the other text
        if len(set(map(type, column))) > 1:
            table[key] = [str(cell) for cell in column]
    return table


def pair_table(analysis: Analysis, pairs: NegativePairs) -> Columns:
    """One row per negative pair, the strongest first."""
    ids = _ids(analysis)
    return {
        "first_edge": take(ids[0], pairs.rows),
        "second_edge": take(ids[-1], pairs.cols),
        "linking": pairs.linking.tolist(),
    }


def removal_table(analysis: Analysis, removal: Removal) -> Columns:
    """One row per step, from the intact networks on."""
    ids, sides = _ids(analysis), removal.removed_network[1:].tolist()
    edges = zip(sides, removal.removed_edge[1:].tolist(), strict=True)
    table = {
        "removed": list(range(len(removal.cycles))),
        "network": [None, *(analysis.labels[side] for side in sides)],
        "edge_id": [None, *(ids[side][edge] for side, edge in edges)],
        **{name: getattr(removal, name) for name in ("removed_centrality", *MEASURES)},
        **dict(zip(("first_cycles", "second_cycles"), removal.cycles.T, strict=False)),
    }
    return _plain(table)


def cycle_table(analysis: Analysis, loops: CycleLinking) -> Columns:
    """One row per pair of linked cycles, with the edges of each. Unlinked pairs are left out."""
    numbers = loops.numbers if len(analysis.networks) == 2 else loops.numbers.triu()
    rows, cols = numbers.nonzero().T
    ids = _ids(analysis)
    table: Columns = {"linking_number": numbers[rows, cols].tolist()}
    for name, basis, cycles, side in (
        ("first", loops.first_cycles, rows, 0),
        ("second", loops.second_cycles, cols, -1),
    ):
        members = [[ids[side][edge] for edge in edges] for edges in basis.tolil().rows]
        table[f"{name}_cycle"], table[f"{name}_edges"] = cycles.tolist(), take(members, cycles)
    return table


def touching_pairs(analysis: Analysis, loops: CycleLinking) -> int:
    """How many pairs of different cycles have no linking number."""
    touching = ~loops.defined
    return int((touching if len(analysis.networks) == 2 else touching.triu(1)).sum())


def sweep_table(sweep: Sweep, nulls: Sequence[NullComparison] = ()) -> Columns:
    """One row per threshold."""
    table = {"threshold": sweep.thresholds}
    table |= {name: getattr(sweep, name) for name in ("high_edges", "low_edges", *MEASURES)}
    for null in nulls:
        for measure in MEASURES:
            band = getattr(null, measure)._asdict()
            table |= {f"{null.model}_{measure}_{name}": values for name, values in band.items()}
    return _plain(table)


def _ids(analysis: Analysis) -> list[list[Any]]:
    return [edge_names(data)["edge_id"] for data in analysis.networks]


def _plain(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
