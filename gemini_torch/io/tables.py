"""Networks kept as tables: nodes and edges in two files, or both end points on each row."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import torch
from torch_geometric.data import Data

from gemini_torch.io.assemble import assemble, size_column, sizes
from gemini_torch.io.atlas import take_regions
from gemini_torch.io.columns import AXES, END_AXES, column_key, has_roles, table_kinds
from gemini_torch.io.delimited import find_header, read_delimited
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.formats import check_file, is_parquet
from gemini_torch.io.options import Options
from gemini_torch.io.points import number_points
from gemini_torch.io.siblings import find_siblings, named_part
from gemini_torch.io.table import Table, as_column, first
from gemini_torch.io.text import read_text


def read_tables(path: Path, options: Options, edges: Path | None = None) -> Data:
    """Read the network that ``path`` is one table of."""
    if edges is None:
        path, edges = _find_pair(path, options)
        if edges is None:
            return _from_segments(read_table(path, options))
    elif header_kinds(path, options) == {"edges"} and "nodes" in header_kinds(edges, options):
        path, edges = edges, path
    data = assemble(read_table(path, options), read_table(edges, options))
    if "region_names" not in data and (atlas := _sibling(path, "atlas")):
        _add_atlas(data, read_table(atlas, options), path)
    return data


def read_table(path: Path, options: Options) -> Table:
    """Read one delimited or Parquet file."""
    check_file(path)
    if is_parquet(path):
        from gemini_torch.io.parquet import read_parquet

        return read_parquet(path, options)
    return read_delimited(path, options)


def header_kinds(path: Path, options: Options) -> set[str]:
    """What the table could be, from its header alone: nodes, edges, segments or atlas."""
    check_file(path)
    if is_parquet(path):
        from gemini_torch.io.parquet import column_names

        return table_kinds(column_names(path), options.columns)
    head = read_text(path, options.encoding, head=True)
    return table_kinds(find_header(path, head.utf8, options).names, options.columns)


def _find_pair(path: Path, options: Options) -> tuple[Path, Path | None]:
    """The node table and the edge table, or a table that stands alone and None."""
    kinds, part = header_kinds(path, options), named_part(path)
    if part == "edges" and kinds != {"segments"}:
        nodes = _sibling(path, "nodes") or _sibling(path, None)
        if nodes and ("segments" not in kinds or "nodes" in header_kinds(nodes, options)):
            return nodes, path
    elif part == "atlas" and not kinds & {"nodes", "segments"}:
        if nodes := _sibling(path, "nodes"):
            return _find_pair(nodes, options)
    elif "segments" not in kinds and (edges := _sibling(path, "edges")):
        return path, edges
    if "segments" in kinds:
        return path, None
    if not kinds:
        _name_missing_column(read_table(path, options))
    has, lacks = ("nodes", "edges") if "nodes" in kinds else (min(kinds), "nodes")
    raise NetworkFileError(
        path,
        None,
        f"is a table of {has}, and no table of {lacks} lies beside it: name the two like "
        "a_nodes.csv and a_edges.csv, or give the nodes as the file and the edges with --edges",
    )


def _name_missing_column(table: Table) -> None:
    """Fail on a column that is missing from the layout that the table comes closest to."""
    layouts = [AXES, ("source", "target"), END_AXES]
    for role in max(layouts, key=lambda roles: sum(bool(table.find(role)) for role in roles)):
        table.require(role)


def _sibling(path: Path, part: str | None) -> Path | None:
    found = find_siblings(path, part)
    if len(found) > 1:
        cause = f"both {found[0].name} and {found[1].name} could hold its {part or 'nodes'}"
        raise NetworkFileError(path, None, f"{cause}: rename one, or use --edges")
    return found[0] if found else None


def _add_atlas(data: Data, atlas: Table, nodes: Path) -> None:
    regions = take_regions(atlas)
    if regions is None:
        raise atlas.error(None, f"is named as the atlas of {nodes.name}, but has no Region_Acronym")
    if len(atlas) != data.num_nodes:
        raise atlas.error(None, f"has {len(atlas)} rows, but {nodes} has {data.num_nodes} nodes")
    for name in (name for name in atlas.columns if column_key(name) in ("id", "nodeid")):
        if as_column(atlas.ids(name)) != as_column(np.asarray(data.node_id)):
            raise atlas.error(None, f"does not list the nodes in the order of {nodes.name}")
    data.node_region, data.region_names = torch.from_numpy(regions[0]), regions[1]


def _from_segments(table: Table) -> Data:
    """Each row holds both of its end points. Ids join the rows if there are any, else places."""
    axes = [table.require(role) for role in END_AXES]
    points = np.stack([table.finite(axis) for axis in axes], axis=1).reshape(-1, 3)
    for axis in set(axes):
        del table.columns[axis]
    _average_end_sizes(table)
    # Beside coordinates, u and v are more likely a velocity than two ids.
    names = [name for name in table.columns if column_key(name) not in ("u", "v")]
    if "source" in table.options.columns or has_roles(names, ("source", "target"), {}):
        kept, ids = _named_points(table, points)
    else:
        kept, node = number_points(points)
        ids = np.arange(len(kept))
        table.columns |= {"source": as_column(node[0::2]), "target": as_column(node[1::2])}
    columns = {"id": ids, **dict(zip(AXES, points[kept].T, strict=True))}
    options = replace(table.options, columns={})
    nodes = Table(table.path, columns, np.asarray(table.places)[kept // 2], options, table.unit)
    return assemble(nodes, table)


def _named_points(table: Table, points: np.ndarray) -> tuple[np.ndarray, pa.ChunkedArray]:
    """The first mention of each node among the end points, and its id."""
    ends = [as_column(table.ids(table.require(role))) for role in ("source", "target")]
    chunks = [chunk for end in ends for chunk in end.cast(pa.string()).chunks]
    in_row_order = np.arange(len(points)).reshape(2, -1).T.ravel()
    ids = pa.chunked_array(chunks, pa.string()).take(in_row_order)
    node = ids.combine_chunks().dictionary_encode().indices.to_numpy()
    kept = np.unique(node, return_index=True)[1]
    if (end := first((points != points[kept][node]).any(axis=1))) is not None:
        earlier = f"{table.unit} {table.places[kept[node[end]] // 2]}"
        cause = f"the node {quote(ids[end])} is not where {earlier} puts it"
        raise table.error(end // 2, cause)
    return kept, ids.take(kept)


def _average_end_sizes(table: Table) -> None:
    for size in "radius", "diameter":
        start, end = table.find(f"{size}1"), table.find(f"{size}2")
        if start and end and not (size_column(table) or table.options.size_columns):
            table.columns[size] = as_column(sizes(table, start) / 2 + sizes(table, end) / 2)
