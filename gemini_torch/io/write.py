"""Networks and results to files."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.io.columns import ALIASES, AXES, REGION_PREFIX, column_key, plain_size
from gemini_torch.io.siblings import find_siblings, named_part, pair_names
from gemini_torch.io.tables.delimited import NEEDS_APOSTROPHE
from gemini_torch.io.tables.numerals import is_text
from gemini_torch.io.tables.table import as_column
from gemini_torch.networks.periodic import has_box
from gemini_torch.support import atomic_path

Columns = dict[str, pa.ChunkedArray]
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
TABLE_SUFFIXES = (*_DELIMITERS, ".parquet")


def write_network(
    data: Data, path: str | os.PathLike[str], edge_values: Mapping[str, Any] | None = None
) -> list[Path]:
    """Write a network that :func:`read_network` reads back from ``path``, and return the files.

    ``.vtp`` gives one file for ParaView. ``.csv``, ``.tsv`` and ``.parquet`` give two tables:
    ``a.csv`` and ``a_edges.csv``, or ``a_nodes.csv`` and ``a_edges.csv`` if either is named.

    Ids, regions and every ``node_*`` or ``edge_*`` attribute with one value per node or edge are
    written. ``edge_values`` maps further names to one number or text per edge.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        path: the file, whose suffix chooses the format.
        edge_values: further column names, each with one number or text per edge.
    """
    path = _checked(path, (*TABLE_SUFFIXES, ".vtp"))
    if has_box(data.to_dict()):
        cause = "the periodic box is not written, so edges across its walls will be read as long"
        warnings.warn(f"{path}: {cause}", stacklevel=2)
    edges = edge_ids(data) | _attributes(data, "edge", data.num_edges)
    edges |= _edge_values(data, edge_values or {})
    nodes = _node_columns(data)
    if path.suffix.lower() == ".vtp":
        from gemini_torch.io.vtk import write_vtp

        with atomic_path(path) as scratch:
            write_vtp(nodes, edges, data.edge_index.cpu().numpy(), data.get("space"), scratch)
        return [path]
    if "space" in data:
        nodes["SPACE"] = as_column(pa.repeat(data.space, len(data.pos)))
    node_path, edge_path = pair_names(path)
    if path.parent.is_dir() and not named_part(path) and (owners := find_siblings(path, "nodes")):
        raise FileExistsError(f"{edge_path}: belongs to {owners[0].name}; choose another name")
    # Neither file is replaced until both are written.
    with atomic_path(node_path) as node_scratch, atomic_path(edge_path) as edge_scratch:
        _write(nodes, node_scratch)
        _write(edges, edge_scratch)
    return [node_path, edge_path]


def write_edge_table(
    data: Data, path: str | os.PathLike[str], edge_values: Mapping[str, Any]
) -> None:
    """Write one row per edge: ``edge_id``, ``source`` and ``target`` as read, then the values.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        path: a ``.csv``, ``.tsv`` or ``.parquet`` file.
        edge_values: column names, each with one number or text per edge.
    """
    write_table(edge_ids(data) | _edge_values(data, edge_values), path)


def write_table(columns: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write tensors, arrays or lists of one length as ``.csv``, ``.tsv`` or ``.parquet``.

    In CSV and TSV, text that a spreadsheet would run as a formula gets a leading apostrophe,
    which our reader takes off again.

    Args:
        columns: column names, each with its values.
        path: the file, whose suffix chooses the format.
    """
    path = _checked(path, TABLE_SUFFIXES)
    table = {str(name): _column(name, values) for name, values in columns.items()}
    lengths = {name: len(column) for name, column in table.items()}
    if len(set(lengths.values())) != 1:
        raise ValueError(f"columns must be one or more of the same length, got {lengths}")
    with atomic_path(path) as scratch:
        _write(table, scratch)


def _checked(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    if Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    return Path(path).expanduser()


def _column(name: str, values: Any) -> pa.ChunkedArray:
    if isinstance(values, Tensor):
        values = values.detach().cpu()
        values = (values.double() if values.is_floating_point() else values).numpy()
    if getattr(values, "ndim", 1) != 1:
        raise ValueError(f"{name} must have one value per row, got shape {tuple(values.shape)}")
    try:
        return as_column(values)
    except (pa.ArrowException, TypeError, OverflowError) as error:
        raise ValueError(f"{name} must be all numbers or all text ({error})") from None


def edge_ids(data: Data, rows: Tensor | None = None) -> Columns:
    """Give ``edge_id``, ``source`` and ``target`` of all edges or of some, as their file does."""
    if data.pos is None or data.edge_index is None:
        raise ValueError("data must have pos and edge_index")
    edges = np.arange(data.num_edges) if rows is None else rows.cpu().numpy()
    ends = data.edge_index.cpu().numpy()[:, edges]
    if ends.size and not 0 <= ends.min() <= ends.max() < len(data.pos):
        raise ValueError(f"data.edge_index names a node outside 0 to {len(data.pos) - 1}")
    source, target = (_ids(data, "node_id", len(data.pos), nodes) for nodes in ends)
    edge_id = _ids(data, "edge_id", data.num_edges, edges)
    return {"edge_id": edge_id, "source": source, "target": target}


def _ids(data: Data, key: str, count: int, rows: np.ndarray) -> pa.ChunkedArray:
    if (ids := data.get(key)) is None:
        return as_column(rows)
    if len(ids) != count:
        raise ValueError(f"data.{key} must have {count} entries, got {len(ids)}")
    if isinstance(ids, list) and 0 < len(rows) < count // 16:  # quicker than converting them all
        return _column(key, [ids[row] for row in rows])
    return _column(key, ids).take(rows)


def _edge_values(data: Data, edge_values: Mapping[str, Any]) -> Columns:
    columns = {name: _column(name, values) for name, values in edge_values.items()}
    for name, column in columns.items():
        if column_key(name) in ("edgeid", "source", "target"):
            raise ValueError(f"edge_values: the name {name!r} is taken by the ids")
        if len(column) != data.num_edges:
            raise ValueError(
                f"edge_values: {name} has {len(column)} values for {data.num_edges} edges"
            )
    return columns


def _node_columns(data: Data) -> Columns:
    pos = data.pos
    if pos.shape[1:] != (3,) or not pos.isfinite().all():
        raise ValueError(f"data.pos must be finite and of shape (n, 3), got {tuple(pos.shape)}")
    columns = {"node_id": _ids(data, "node_id", len(pos), np.arange(len(pos)))}
    if pc.count_distinct(columns["node_id"]).as_py() < len(pos):
        raise ValueError("data.node_id repeats an id: delete it to number the nodes by row")
    columns |= {axis: _column(axis, pos[:, index]) for index, axis in enumerate(AXES)}
    columns |= _attributes(data, "node", len(pos))
    if "region_names" in data and "region" in columns:
        regions = columns.pop("region")
        for index, name in enumerate(data.region_names):
            columns[REGION_PREFIX + name] = pc.equal(regions, index)
    return columns


def _attributes(data: Data, prefix: str, count: int) -> Columns:
    # Under its whole name, an attribute is not taken for the column of some role.
    roles = {"nodeid", *AXES} if prefix == "node" else {"edgeid", "source", "target"}
    if "edge_radius" not in data:
        roles |= {*ALIASES["radius"], *ALIASES["diameter"]}
    columns = {}
    for key, values in data:
        name = key.removeprefix(f"{prefix}_")
        shape = (len(values),) if isinstance(values, list) else getattr(values, "shape", None)
        if name not in (key, "id") and shape == (count,):
            is_size = "edge_radius" not in data and plain_size(name)
            columns[key if is_size or column_key(name) in roles else name] = _column(key, values)
    return columns


def _write(columns: Columns, path: Path) -> None:
    table = pa.table(columns)
    delimiter = _DELIMITERS.get(path.suffix.lower())
    if delimiter is None:
        import pyarrow.parquet

        pyarrow.parquet.write_table(table, path)
        return
    # Arrow's own writer drops the ".0" that tells a float column from an integer one.
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(delimiter.join(_cells(as_column(list(columns))).to_pylist()) + "\n")
        for start in range(0, len(table), 2**16):
            cells = [_cells(column) for column in table.slice(start, 2**16).columns]
            rows = pc.binary_join_element_wise(*cells, delimiter).to_pylist()
            file.write("\n".join(row or '""' for row in rows) + "\n")


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_text(column):
        text = pc.replace_substring_regex(column, f"^({NEEDS_APOSTROPHE})", r"'\1")
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        text = pc.if_else(pc.match_substring_regex(text, r'[",;|\s]'), quoted, text)
    elif pa.types.is_floating(column.type):
        text = column.cast(pa.string())
        whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
        text = pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)
    else:
        text = column.cast(pa.int64()).cast(pa.string())
    return text.fill_null("")
