"""A table of nodes and a table of edges to a network. Every format ends here."""

import warnings
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch_geometric.data import Data

from gemini_torch.io.atlas import take_regions
from gemini_torch.io.columns import AXES, attribute_name
from gemini_torch.io.errors import quote
from gemini_torch.io.numerals import parse_integers
from gemini_torch.io.table import Table, as_column, first, to_numpy

Ids: TypeAlias = np.ndarray | pa.ChunkedArray


def assemble(nodes: Table, edges: Table) -> Data:
    """Check the two tables against each other and build the network. Uses the tables up."""
    axes = [nodes.require(axis) for axis in AXES]
    ends = [edges.require("source"), edges.require("target")]
    node_key, edge_key = _id_column(nodes, "node_id"), _id_column(edges, "edge_id")
    if not len(nodes):
        raise nodes.error(None, "holds no nodes")
    pos = np.stack([nodes.finite(axis) for axis in axes], axis=1)
    node_id = nodes.ids(node_key) if node_key else _row_numbers(nodes, edges, ends, axes)
    edge_index = _edge_index(nodes, node_id, edges, ends)
    data = Data(pos=torch.from_numpy(pos), edge_index=torch.from_numpy(edge_index))
    data.node_id = _attribute(node_id)
    data.edge_id = _attribute(edges.ids(edge_key) if edge_key else np.arange(len(edges)))
    if (radius := _edge_radius(nodes, edges, edge_index)) is not None:
        data.edge_radius = torch.from_numpy(radius)
    if regions := take_regions(nodes):
        data.node_region, data.region_names = torch.from_numpy(regions[0]), regions[1]
    _add_columns(data, "node", nodes, used=[node_key, *axes])
    _add_columns(data, "edge", edges, used=[edge_key, *ends])
    _warn_if_doubled(edges, edge_index)
    return data


def size_column(table: Table) -> tuple[str, float] | None:
    """The column of radii or diameters, with the factor that makes it a radius."""
    named = table.options.columns.keys() & {"radius", "diameter"}
    for role, factor in ("radius", 1.0), ("diameter", 0.5):
        if (not named or role in named) and (name := table.find(role)):
            return name, factor
    return None


def sizes(table: Table, name: str) -> np.ndarray:
    """A column of radii or diameters, which must all be known."""
    values = table.numbers(name)
    if (row := first(~(np.isfinite(values) & (values >= 0)))) is not None:
        cell = table.cell(name, row)
        raise table.error(
            row,
            f"{name} is {quote(cell) if cell else 'empty'}, but must be a finite number, 0 or "
            "more (--column radius= reads the network without radii)",
            name,
        )
    return values


def _id_column(table: Table, role: str) -> str | None:
    return table.require(role) if table.options.columns.get(role) else table.find(role)


def _row_numbers(nodes: Table, edges: Table, ends: list[str], axes: list[str]) -> np.ndarray:
    """Ids for nodes that have none, counted from 0 or 1 as the edges show."""
    named = np.concatenate([to_numpy(parse_integers(edges.columns[e]).drop_null()) for e in ends])
    rows = np.arange(len(nodes))
    if not named.size:
        return rows
    start = int(named.min() > 0)
    for name in (name for name in nodes.columns if name not in axes):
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


def _edge_index(nodes: Table, node_id: Ids, edges: Table, ends: list[str]) -> np.ndarray:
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


def _edge_radius(nodes: Table, edges: Table, edge_index: np.ndarray) -> np.ndarray | None:
    for table in edges, nodes:
        if not (found := size_column(table)):
            continue
        name, factor = found
        if len(table) and np.isnan(table.numbers(name)).all():
            continue
        radius = sizes(table, name) * factor
        if table is nodes:
            return (radius / 2)[edge_index].sum(axis=0)
        if attribute_name("edge", name, ()) == "edge_radius_column" and factor == 1:
            del edges.columns[name]
        return radius
    for role in "radius", "diameter":
        if edges.options.columns.get(role) and not nodes.find(role):
            edges.require(role)
    return None


def _add_columns(data: Data, prefix: str, table: Table, used: list[str | None]) -> None:
    taken = set(data.keys())
    for name in [name for name in table.columns if name not in used]:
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


def _warn_if_doubled(edges: Table, edge_index: np.ndarray) -> None:
    source, target = edge_index
    if source.sum() != target.sum() or np.count_nonzero(source != target) < 4:
        return
    base = edge_index.max() + 1
    if np.array_equal(np.sort(source * base + target), np.sort(target * base + source)):
        warnings.warn(
            f"{edges.path} lists every edge in both directions; both are kept, "
            "which doubles centralities and cancels signed sums",
            stacklevel=2,
        )
