"""The results of an analysis for each edge, as columns or as a network, with no loop over edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.pipeline import Analysis
from gemini_torch.io.tables.table import as_column
from gemini_torch.io.write import edge_ids
from gemini_torch.networks.branches import edge_pieces
from gemini_torch.networks.edges import edge_segments, numeric_attributes

Arrays = dict[str, pa.ChunkedArray]


def edge_arrays(analysis: Analysis, originals: Sequence[Data] = ()) -> Arrays:
    """One row per edge, first network first. A value that is not defined is null.

    Branches and chords are named by their first edge. Given the ``originals`` that they were made
    from, each original edge gets a row instead, with the values of its ``branch``.
    """
    tables = []
    for side, data in enumerate(analysis.networks):
        values, names = edge_results(analysis, side), edge_ids(data)
        if original := _original(data, side, originals):
            branch = data.piece_branch
            names = edge_ids(original, data.piece_row) | {
                "branch": names["edge_id"].take(branch.cpu().numpy())
            }
            values = {key: column[branch] for key, column in values.items()}
            if "orientation" in values:
                values["orientation"] *= data.piece_direction
        label = as_column(pa.repeat(_valid_text(analysis.labels[side]), len(names["edge_id"])))
        tables.append({"network": label} | names | {k: _array(v) for k, v in values.items()})
    return {key: _joined([table[key] for table in tables]) for key in tables[0]}


def edge_results(analysis: Analysis, side: int) -> dict[str, Tensor]:
    """The numbers of each edge of one network. Its length is that of the curve which was linked."""
    data, centrality = analysis.networks[side], analysis.centrality[side]
    values = {"centrality": centrality}
    if (best := analysis.orientation) and (pairs := analysis.negative_pairs):
        values["orientation"] = (best.rows, best.cols)[side].long()
        values["most_negative"] = pairs.most_negative[side]
    if analysis.shares:
        values["score_share"] = analysis.shares[side]
    pieces, owner = edge_pieces(data)
    lengths = pieces.detach().to(centrality).diff(dim=1).squeeze(1).norm(dim=1)
    values["length"] = torch.zeros_like(centrality).index_add_(0, owner, lengths)
    if any("edge_radius" in numeric_attributes(each) for each in analysis.networks):
        known = "edge_radius" in numeric_attributes(data)
        values["radius"] = data.edge_radius.to(centrality) if known else centrality * torch.nan
    values["centrality_per_length"] = centrality / values["length"]
    if analysis.measured_error is not None:
        values["measured_error"] = torch.full_like(centrality, analysis.measured_error)
    return values


def listed_ids(analysis: Analysis) -> list[list[Any]]:
    """The ``edge_id`` of each network's edges."""
    given = (data.get("edge_id", range(data.num_edges)) for data in analysis.networks)
    return [ids.tolist() if isinstance(ids, Tensor) else list(ids) for ids in given]


def edge_rows(analysis: Analysis, side: int, rows: Tensor) -> dict[str, list[Any]]:
    """Some rows of one network's part of :func:`edge_arrays`, as lists."""
    values = {key: _array(column[rows]) for key, column in edge_results(analysis, side).items()}
    arrays = edge_ids(analysis.networks[side], rows) | values
    return {key: column.to_pylist() for key, column in arrays.items()}


def result_network(analysis: Analysis, originals: Sequence[Data] = ()) -> tuple[Data, Arrays]:
    """All edges as one network, and their values for ``write_network``.

    ``network`` is 1 or 2. Two files may use the same ids, so theirs are given as values.
    """
    values, ends = edge_arrays(analysis, originals), []
    for side, data in enumerate(analysis.networks):
        original = _original(data, side, originals)
        ends.append(edge_segments(original)[data.piece_row] if original else edge_segments(data))
    sides = np.repeat(np.arange(len(ends)), [len(part) for part in ends])
    values["network"] = as_column(sides + 1)
    named = _joined([values["source"], values["target"]]).combine_chunks().dictionary_encode()
    keys = named.indices.to_numpy().astype(np.int64)
    two_files = len(ends) == 2 and analysis.threshold is None
    keys = 2 * keys + (np.tile(sides, 2) if two_files else 0)
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    points = torch.cat(ends).detach().cpu().transpose(0, 1).flatten(0, 1)
    network = Data(
        pos=points[torch.from_numpy(first)], edge_index=torch.from_numpy(index).view(2, -1)
    )
    ids = {key: values.pop(key) for key in ("edge_id", "source", "target")}
    if two_files:
        return network, {f"file_{key}": column for key, column in ids.items()} | values
    network.edge_id, network.node_id = ids["edge_id"], named.dictionary.take(keys[first] // 2)
    return network, values


def _original(data: Data, side: int, originals: Sequence[Data]) -> Data | None:
    return originals[min(side, len(originals) - 1)] if originals and "piece_row" in data else None


def _array(values: Tensor) -> pa.ChunkedArray:
    numbers = values.detach().cpu().numpy()
    return as_column(pa.array(numbers, mask=~np.isfinite(numbers)))


def _joined(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    if len({column.type for column in columns}) > 1:  # one file has numbers for ids, one text
        columns = [pc.cast(column, pa.string()) for column in columns]
    return pa.chunked_array([part for column in columns for part in column.chunks], columns[0].type)


def _valid_text(text: str) -> str:
    return text.encode(errors="replace").decode()
