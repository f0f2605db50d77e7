"""Graphs whose nodes and edges each carry a dictionary of attributes, as in networkx."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import pyarrow as pa
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import build_network, edge_rows, take_positions
from gemini_torch.io.columns import AXES, candidates, position_column
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.options import Options
from gemini_torch.io.tables.table import Table

Record = Mapping[str, Any]


def from_networkx(graph: Any, options: Options) -> Data:
    """Read a graph with ``pos`` on its nodes, or a dictionary ``graph.graph["pos"]``."""
    if not all(hasattr(graph, name) for name in ("nodes", "edges", "graph")):
        raise TypeError(f"path must be a file or a networkx graph, got {type(graph).__name__}")
    layout = graph.graph.get("pos")
    layout = layout if isinstance(layout, Mapping) else {}
    nodes = [
        ({"pos": layout[node]} if node in layout else {}) | values
        for node, values in graph.nodes(data=True)
    ]
    edges = list(graph.edges(data=True))
    pairs = [(str(source), str(target)) for source, target, _ in edges]
    return assemble_records(
        records_table("the graph", nodes, [quote(node) for node in graph], options, "node"),
        records_table("the graph", [edge[2] for edge in edges], pairs, options, "edge"),
        nodes,
        [str(node) for node in graph],
        pairs,
    )


def records_table(
    path: Path | str, records: Sequence[Record], places: Sequence[Any], options: Options, unit: str
) -> Table:
    """A column for each attribute that holds numbers or text."""
    names = dict.fromkeys(name for record in records for name in record)
    if len(names) * len(records) > 2**20 + 20 * sum(map(len, records)):
        raise NetworkFileError(path, None, f"has {len(names)} attributes that few rows share")
    columns = {}
    for name in names:
        cells = [_scalar(record.get(name)) for record in records]
        if all(cell is None or isinstance(cell, str | Real) for cell in cells):
            # As text, every kind of number is read by the rules that hold for files.
            text = ["" if cell is None else str(cell) for cell in cells]
            columns[str(name)] = pa.array(text, pa.string())
    return Table(path, columns, places, options, unit)


def assemble_records(
    nodes: Table,
    edges: Table,
    node_records: Sequence[Record],
    node_ids: Sequence[str],
    pairs: Sequence[tuple[str, str]],
    edge_ids: Sequence[str] = (),
) -> Data:
    """Build the network. Coordinates are three attributes, or one that holds all three."""
    key = position_column(dict.fromkeys(name for record in node_records for name in record))
    if key is not None and not nodes.options.columns.keys() & AXES:
        points = [_point(nodes, row, key, each.get(key)) for row, each in enumerate(node_records)]
        for name in key, *(name for axis in AXES for name in candidates(nodes.columns, axis, {})):
            nodes.columns.pop(name, None)
        for axis, values in zip(AXES, zip(*points, strict=True), strict=True):
            nodes.columns[axis] = pa.chunked_array([values], pa.string())
    elif not len(nodes):
        raise nodes.error(None, "holds no nodes")
    elif not nodes.find("x"):
        cause = "the nodes have neither pos nor x, y and z: name others with --column x=NAME"
        raise nodes.error(None, cause)
    pos = take_positions(nodes)
    node_id = _structure(nodes, id=node_ids).ids("id")
    links = _structure(edges, source=[p[0] for p in pairs], target=[p[1] for p in pairs])
    edge_index = edge_rows(nodes, node_id, links, ["source", "target"])
    if edge_ids and all(edge_ids):
        edge_id = _structure(edges, id=edge_ids).ids("id")
    else:  # an edge need not have an id
        named = candidates(edges.columns, "edge_id", edges.options.columns)
        edge_id = edges.take_labels(named[0] if named else None)
    return build_network(nodes, edges, pos, edge_index, node_id, edge_id)


def _structure(table: Table, **columns: Sequence[str]) -> Table:
    """What the format itself says of the rows, apart from attributes of whatever name."""
    text = {name: pa.array(cells, pa.string()) for name, cells in columns.items()}
    return Table(table.path, text, table.places, table.options, table.unit)


def _scalar(value: Any) -> Any:
    """Numpy and torch scalars as Python's."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _point(nodes: Table, row: int, key: str, value: Any) -> list[str]:
    if value is None:
        raise nodes.error(row, f"{key} is missing")
    if isinstance(value, str):
        value = re.sub(r"np\.float\d+|array|[()\[\],;]", " ", value).split()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, Sequence) or len(value) != 3:
        raise nodes.error(row, f"{key} must hold three coordinates, got {quote(value)}")
    return [str(_scalar(coordinate)) for coordinate in value]
