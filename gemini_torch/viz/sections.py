"""Sentences, tables and sections that several reports share."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from torch_geometric.data import Data

from gemini_torch.networks import cycle_count, region_counts
from gemini_torch.viz.page import Section
from gemini_torch.viz.scene import MAX_PIECES, is_sampled

MAX_ROWS = 100
Path = str | os.PathLike[str]
_IDS = ("edge_id", "source", "target", "first_edge", "second_edge", "first_node", "last_node")
_HEADINGS = {
    "source": "from node",
    "target": "to node",
    "score_share": "share of the score",
    "score_edges": "edges carrying the score",
    "centrality_mean": "mean centrality",
    "centrality_max": "max centrality",
    "high_edges": "edges above",
    "low_edges": "edges at or below",
}


def turning_text(networks: Sequence[Data]) -> str:
    """How to use a 3D view of these networks."""
    text = "Drag to turn, scroll to zoom, and point at an edge for its id."
    if is_sampled(networks):
        text += f" Only about {MAX_PIECES:,} edges are drawn: a sample, and the largest values."
    return text


def region_sections(networks: Sequence[Data], labels: Sequence[str]) -> Iterator[Section]:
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


def size_text(data: Data) -> str:
    return f"{data.num_edges:,} edges, {len(data.pos):,} nodes and {cycle_count(data):,} cycles"


def headed(columns: Mapping[str, list[Any]], rows: int | None = None) -> dict[str, list[Any]]:
    """A table for reading: words for headings, ids without separators, and nothing if empty."""
    return {
        _HEADINGS.get(name, name.replace("_", " ")): [_cell(name, cell) for cell in column[:rows]]
        for name, column in columns.items()
        if column
    }


def _cell(name: str, value: Any) -> Any:
    if value is None:
        return "–"
    if name == "score_share":
        return f"{100 * value:.3g}%"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in _IDS:
        return str(value)
    return float(f"{value:.4g}") if isinstance(value, float) and name != "threshold" else value
