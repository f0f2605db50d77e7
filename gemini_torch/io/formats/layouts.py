"""Networks kept as tables: nodes and edges, segments, nodes with parents, or points along lines."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import torch
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import Ids, assemble, build_network
from gemini_torch.io.assembly.atlas import take_regions
from gemini_torch.io.assembly.polylines import number_points
from gemini_torch.io.assembly.radii import give_up_radii, size_column, sizes
from gemini_torch.io.assembly.trees import assemble_tree
from gemini_torch.io.columns import AXES, END_AXES, column_key, has_roles
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.formats.point_lists import assemble_curves, names_lines, read_list
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name
from gemini_torch.io.siblings import find_siblings, named_part, says_nodes
from gemini_torch.io.tables.loading import header_kinds, read_table
from gemini_torch.io.tables.table import Table, as_column, first

_ENDS = ("source", "target")


def read_tables(path: Path, options: Options, edges: Path | None = None) -> Data:
    """Read the network that ``path`` is one table of."""
    if edges is None:
        path, edges = find_pair(path, options)
        if edges is None:
            return _read_alone(path, options)
    elif header_kinds(path, options) == {"edges"} and "nodes" in header_kinds(edges, options):
        path, edges = edges, path
    data = assemble(read_table(path, options), read_table(edges, options))
    if "region_names" not in data and (atlas := _sibling(path, "atlas")):
        _add_atlas(data, read_table(atlas, options), path)
    return data


def find_pair(path: Path, options: Options) -> tuple[Path, Path | None]:
    """The node table and the edge table, or a table that stands alone and None."""
    kinds, part = header_kinds(path, options), named_part(path)
    if part == "edges" and kinds != {"segments"}:
        nodes = _sibling(path, "nodes") or _sibling(path, None)
        if nodes and ("segments" not in kinds or "nodes" in header_kinds(nodes, options)):
            return nodes, path
    elif part == "atlas" and not kinds & {"nodes", "segments"}:
        if nodes := _sibling(path, "nodes"):
            return find_pair(nodes, options)
    elif "segments" not in kinds and (edges := _sibling(path, "edges")):
        return path, edges
    return path, None


def _read_alone(path: Path, options: Options) -> Data:
    kinds = header_kinds(path, options)
    if kinds and not kinds & {"segments", "nodes", "list"}:
        raise _lacks_sibling(path, min(kinds), "nodes")
    table = read_list(path, options) if kinds == {"list"} else read_table(path, options)
    if not kinds:
        _name_missing_column(table)
    if "segments" in kinds:
        return _from_segments(table)
    if table.find_named("parent"):
        return assemble_tree(table)
    return _from_points(path, table, has_header=kinds != {"list"})


def _from_points(path: Path, table: Table, has_header: bool) -> Data:
    """A node table whose edges have gone missing looks like a curve, but for its name and ids."""
    is_asked = bool(table.options.columns.get("line"))
    is_xyz = plain_name(path).suffix.lower() == ".xyz"
    line, ids = table.find_named("line"), table.find("node_id")
    if not line and ids and names_lines(table, ids):
        line = ids
    is_plain = column_key(line or "") == "lineid"
    is_part = says_nodes(path) or (table.ours and not is_plain)
    is_part |= not has_header and named_part(path) == "edges"
    if not is_asked and (is_part or (ids and not line and not is_xyz)):
        raise _lacks_sibling(path, "nodes", "edges")
    is_network = line and has_header and not is_xyz
    data = assemble_curves(table, "shared" if is_network else "rings", line)
    if not is_asked and not is_plain:
        lines = data.get("edge_polyline", data.edge_id)
        count = len(set(lines if isinstance(lines, list) else lines.tolist()))
        rule = f"one for each {quote(line)}" if line else "split at blank lines"
        curves = "one curve" if count == 1 else f"{count:,} curves, {rule}"
        table.warn(None, f"lists no edges, so its rows were joined in order as {curves}")
    return data


def _lacks_sibling(path: Path, has: str, lacks: str) -> NetworkFileError:
    cause = (
        f"is a table of {has}, and no table of {lacks} lies beside it: name the two like "
        "a_nodes.csv and a_edges.csv, or give the nodes as the file and the edges with --edges"
    )
    curve = "; if its rows are points along a curve, give --input-format curves"
    return NetworkFileError(path, None, cause + curve * (has == "nodes"))


def _name_missing_column(table: Table) -> None:
    """Fail on a column that is missing from the layout that the table comes closest to."""
    layouts = [AXES, ("source", "target"), END_AXES]
    closest = max(layouts, key=lambda roles: sum(bool(table.find(role)) for role in roles))
    try:
        for role in closest:
            table.require(role)
    except NetworkFileError as error:
        if any(map(table.find, closest)) or not table.columns:
            raise
        cause = (
            f"{error.cause}. That is for a table of nodes or points. If each row has both ends of "
            "an edge, name x1, y1, z1, x2, y2 and z2. If each row names two nodes, give the table "
            "of nodes as the file, and this one with --edges"
        )
        raise table.error(None, cause) from None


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
    if not has_roles(table.columns, END_AXES, table.options.columns):
        for end, axes in zip(map(table.require, _ENDS), (END_AXES[:3], END_AXES[3:]), strict=True):
            table.split_vectors(end, axes)
        roles = {role: name for role, name in table.options.columns.items() if role not in _ENDS}
        table.options = table.options.with_columns(roles)
    names = [table.require(role) for role in END_AXES]
    if not len(table):
        raise table.error(None, "holds no segments")
    points = np.stack([table.finite(name) for name in names], axis=1).reshape(-1, 3)
    table.split_off(names)
    _average_end_sizes(table)
    key = table.find_named("edge_id")
    edge_id = table.ids(key) if key else np.arange(len(table))
    # Beside coordinates, u and v are more likely a velocity than two ids.
    names = [name for name in table.columns if column_key(name) not in ("u", "v", "p1", "p2")]
    rows = np.arange(len(table))
    if "source" in table.options.columns or has_roles(names, _ENDS, {}):
        kept, node, node_id = _named_points(table, points)
    else:
        kept, node = number_points(points)
        node_id, rows = np.arange(len(kept)), _rows_with_length(table, node)
    table.columns.pop(key or "", None)
    nodes = Table(table.path, {}, range(len(kept)), table.options)
    edges = table if len(rows) == len(table) else table.take(rows)
    edge_index = node.reshape(-1, 2)[rows].T
    return build_network(nodes, edges, points[kept], edge_index, node_id, edge_id.take(rows))


def _rows_with_length(table: Table, node: np.ndarray) -> np.ndarray:
    """A row that ends where it starts is a repeated point, unless a length shows it is a loop."""
    is_edge = node[0::2] != node[1::2]
    if not is_edge.all():
        for name in table.columns:
            if re.search("length|branchdistance", column_key(name)):
                lengths = table.values(name)
                is_edge |= isinstance(lengths, np.ndarray) and lengths > 0
    if (row := first(~is_edge)) is not None:
        count = np.count_nonzero(~is_edge)
        table.warn(
            row, f"merged the two ends of {count:,} segment(s) of no length, and left them out"
        )
    return np.flatnonzero(is_edge)


def _named_points(table: Table, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Ids]:
    """The first mention of each node among the end points, the node of each, and the ids."""
    names = [table.require(role) for role in _ENDS]
    ends = [as_column(table.ids(name)) for name in names]
    table.split_off(names)
    chunks = [chunk for end in ends for chunk in end.cast(pa.string()).chunks]
    in_row_order = np.arange(len(points)).reshape(2, -1).T.ravel()
    ids = pa.chunked_array(chunks, pa.string()).take(in_row_order)
    node = ids.combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)
    kept = np.unique(node, return_index=True)[1]
    if (end := first((points != points[kept][node]).any(axis=1))) is not None:
        earlier = f"{table.unit} {table.places[kept[node[end]] // 2]}"
        cause = f"the node {quote(ids[end])} is not where {earlier} puts it"
        raise table.error(end // 2, cause)
    return kept, node, Table(table.path, {"id": ids.take(kept)}, kept, table.options).ids("id")


def _average_end_sizes(table: Table) -> None:
    for size in "radius", "diameter":
        start, end = table.find(f"{size}1"), table.find(f"{size}2")
        if start and end and not (size_column(table) or table.options.size_columns):
            try:
                table.columns[size] = as_column(sizes(table, start) / 2 + sizes(table, end) / 2)
            except NetworkFileError as error:
                give_up_radii(table, error, start, end)
