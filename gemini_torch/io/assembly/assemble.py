"""A table of nodes and a table of edges to a network. Every format ends in ``build_network``."""

from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch_geometric.data import Data

from gemini_torch.io.assembly.atlas import take_regions
from gemini_torch.io.assembly.radii import edge_radii
from gemini_torch.io.columns import AXES, attribute_name
from gemini_torch.io.errors import quote
from gemini_torch.io.tables.numerals import parse_integers
from gemini_torch.io.tables.table import Table, as_column, first, to_numpy
from gemini_torch.networks.distinct import stored_both_ways

Ids: TypeAlias = np.ndarray | pa.ChunkedArray
# Real vessel networks have parallel edges too, but in under one pair of a hundred.
_SUSPICIOUS_SHARE = 0.05


def assemble(nodes: Table, edges: Table) -> Data:
    """Build the network of two tables whose columns are known only by their names."""
    nodes.split_position()
    pos = take_positions(nodes)
    ends = [edges.require("source"), edges.require("target")]
    node_key, edge_key = nodes.find_named("node_id"), edges.find_named("edge_id")
    node_id = nodes.ids(node_key) if node_key else _row_numbers(nodes, edges, ends)
    edge_id = edges.ids(edge_key) if edge_key else None
    edge_index = edge_rows(nodes, node_id, edges, ends)
    nodes.split_off(filter(None, [node_key]))
    edges.split_off(filter(None, [edge_key, *ends]))
    return build_network(nodes, edges, pos, edge_index, node_id, edge_id)


def take_positions(nodes: Table) -> np.ndarray:
    """Remove the columns x, y and z, and return them as ``(n, 3)``."""
    axes = [nodes.require(axis) for axis in AXES]
    if not len(nodes):
        raise nodes.error(None, "holds no nodes")
    pos = np.stack([nodes.finite(axis) for axis in axes], axis=1)
    nodes.split_off(axes)
    return pos


def build_network(
    nodes: Table,
    edges: Table,
    pos: np.ndarray,
    edge_index: np.ndarray,
    node_id: Ids,
    edge_id: Ids | None = None,
    points: tuple[Table, np.ndarray] | None = None,
) -> Data:
    """The network of a known structure. The tables hold only other values, and are used up.

    So a file's own field can have any name. ``points`` is a table that has radii before the nodes
    do, with its rows at the two ends of each edge.
    """
    with np.errstate(over="ignore"):
        if (scale := nodes.options.scale) is not None:
            pos = pos * np.array([float(factor) for factor in scale])
    if not np.isfinite(pos).all():
        raise nodes.error(None, "has coordinates that overflow once they are moved or scaled")
    data = Data(pos=torch.from_numpy(pos), edge_index=torch.from_numpy(edge_index).contiguous())
    data.node_id = _attribute(node_id)
    data.edge_id = _attribute(np.arange(len(edges)) if edge_id is None else edge_id)
    radius = edge_radii(edges, [*filter(None, [points]), (nodes, edge_index)])
    if radius is not None:
        data.edge_radius = torch.from_numpy(radius)
    if regions := take_regions(nodes):
        data.node_region, data.region_names = torch.from_numpy(regions[0]), regions[1]
    spaces = pc.unique(nodes.text("SPACE")).to_pylist() if "SPACE" in nodes.columns else []
    if spaces in (["RAS"], ["LPS"]):  # as write_network stores it in a table
        data.space = spaces[0]
        del nodes.columns["SPACE"]
    _add_columns(data, "node", nodes)
    _add_columns(data, "edge", edges)
    warn_if_repeated(edges, data)
    return data


def _row_numbers(nodes: Table, edges: Table, ends: list[str]) -> np.ndarray:
    """Ids for nodes that have none, counted from 0 or 1 as the edges show."""
    named = np.concatenate([to_numpy(parse_integers(edges.columns[e]).drop_null()) for e in ends])
    rows = np.arange(len(nodes))
    if not named.size:
        return rows
    start = int(named.min() > 0)
    for name in nodes.columns:
        values = parse_integers(nodes.columns[name])
        if values.null_count or pc.count_distinct(values).as_py() < len(nodes):
            continue
        if np.isin(named, to_numpy(values)).all():
            if np.array_equal(to_numpy(values), rows + values[0].as_py()):
                return to_numpy(values)
            cause = f"has no id column, unless it is {quote(name)}: say --column node_id=NAME"
            raise nodes.error(None, cause)
    if start and named.max() < len(nodes):
        raise nodes.error(
            None,
            "has no id column, and the edges do not show whether rows count from 0 or 1: "
            "add one, or name it with --column node_id=NAME",
        )
    return rows + start


def edge_rows(nodes: Table, node_id: Ids, edges: Table, ends: list[str]) -> np.ndarray:
    """The rows of the nodes that the two columns ``ends`` name, as ``(2, m)``."""
    own = _rows_of(node_id, as_column(node_id))
    if (row := first(own != np.arange(len(nodes)))) is not None:
        raise nodes.error(
            row,
            f"the node id {quote(node_id[row])} is repeated; "
            f"it is also that of {nodes.unit} {nodes.places[own[row]]}",
        )
    if isinstance(node_id, np.ndarray):
        index = np.stack([_rows_of(node_id, parse_integers(edges.columns[end])) for end in ends])
    else:
        index = np.stack([_rows_of_text(node_id, edges.text(end)) for end in ends])
    if (row := first(index.min(axis=0) < 0)) is not None:
        end = ends[int(index[0, row] >= 0)]
        cell = edges.cell(end, row)
        where = "" if nodes.path == edges.path else f" in {nodes.path}"
        problem = f"{quote(cell)}, an unknown node id{where}" if cell else "empty"
        raise edges.error(row, f"{end} is {problem}")
    return index


def _rows_of(ids: Ids, wanted: pa.ChunkedArray) -> np.ndarray:
    """The first row of ``ids`` that holds each wanted id, or -1."""
    if isinstance(ids, np.ndarray) and ids.min() >= 0 and ids.max() < 8 * len(ids):
        # Ids that are nearly row numbers need no hashing. The last slot stands for all others.
        rows = np.full(ids.max() + 2, -1)
        rows[ids[::-1]] = np.arange(len(ids))[::-1]
        return rows[to_numpy(wanted.fill_null(-1)).clip(-1, len(rows) - 1)]
    found = pc.index_in(wanted, value_set=as_column(ids), skip_nulls=True)
    return to_numpy(found.fill_null(-1).cast(pa.int64()))


def _rows_of_text(ids: pa.ChunkedArray, wanted: pa.ChunkedArray) -> np.ndarray:
    rows = _rows_of(ids, wanted)
    if (rows < 0).any():  # among text ids too, 1.0 names the node 1
        rows = np.where(rows < 0, _rows_of(parse_integers(ids), parse_integers(wanted)), rows)
    return rows


def _add_columns(data: Data, prefix: str, table: Table) -> None:
    taken = set(data.keys())
    for name in list(table.columns):
        key = attribute_name(prefix, name, taken)
        taken.add(key)
        data[key] = _attribute(table.values(name))
        del table.columns[name]
        if len(table) > 100_000:  # so that a large file is not held twice
            pa.default_memory_pool().release_unused()


def _attribute(values: Ids | list[str]) -> torch.Tensor | list[str]:
    if isinstance(values, np.ndarray):
        return torch.from_numpy(values)
    return values if isinstance(values, list) else values.to_pylist()


def warn_if_repeated(edges: Table, data: Data) -> None:
    """Warn if every edge is there in both directions, or if many are copies of another."""
    source, target = data.edge_index.numpy()
    count = len(data.pos)
    pair = np.minimum(source, target) * count + np.maximum(source, target)
    ordered = np.sort(pair)
    if np.count_nonzero(ordered[1:] == ordered[:-1]) < max(2, _SUSPICIOUS_SHARE * len(pair)):
        return
    effect = "which inflates centralities and changes the score"
    if stored_both_ways(data):
        edges.warn(None, f"lists every edge twice, in both directions; both are kept, {effect}")
        return
    # Two real vessels between the same nodes differ in some measure, such as their length.
    measures = np.zeros(len(pair))
    for key, values in data:
        if key.startswith("edge_") and torch.is_tensor(values) and values.is_floating_point():
            measures += np.arctan(np.abs(np.nan_to_num(values.numpy())))
    rows = np.stack([pair, measures.view(np.int64)], axis=1)[source != target]
    copies = np.unique(rows, axis=0, return_counts=True)[1]
    if (repeated := np.count_nonzero(copies > 1)) >= max(2, _SUSPICIOUS_SHARE * len(copies)):
        which = "each" if repeated == len(copies) else f"{repeated:,}"
        times = "twice" if copies.max() == 2 else "twice or more"
        cause = f"lists {which} of its {len(copies):,} edges {times}, in one or both directions"
        edges.warn(None, f"{cause}; the duplicates are kept as parallel edges, {effect}")
