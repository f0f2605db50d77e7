"""Amira's ASCII SpatialGraph: vertices, and polylines between them, in numbered sections."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from torch_geometric.data import Data

from gemini_torch.io.assembly.polylines import assemble_polylines
from gemini_torch.io.columns import AXES
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.options import Options
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.fields import Lines, fields_table
from gemini_torch.io.tables.table import Table, first
from gemini_torch.io.tables.text import read_text

_DEFINE = re.compile(r"define\s+(\w+)\s+([0-9]{1,18})\s*$", re.IGNORECASE)
_FIELD = re.compile(r"(\w+)\s*\{\s*\w+(?:\s*\[([1-9])\])?\s++([^{}]+)\}\s*+(?:=\s*)?(@[0-9]+)")
_MAX_FIELDS = 100
_REQUIRED = {
    ("VERTEX", "VertexCoordinates"): AXES,
    ("EDGE", "EdgeConnectivity"): ("source", "target"),
    ("EDGE", "NumEdgePoints"): ("NumEdgePoints",),
    ("POINT", "EdgePointCoordinates"): AXES,
}


class _Section(NamedTuple):
    """The values after one ``@n``, and the line of each."""

    line: int
    values: list[str]
    lines: list[int]


def read_amira(path: Path, options: Options) -> Data:
    """Nodes are the vertices, in order, and then the points inside the polylines."""
    _check_kind(path)
    options = options.with_columns(options.size_columns)
    header, sections = _split(path, options)
    vertices, polylines, points = _tables(path, header, sections, options)
    ends = np.stack([_integers(polylines, e, 0, len(vertices) - 1) for e in ("source", "target")])
    counts = _integers(polylines, "NumEdgePoints", 2, len(points))
    if counts.sum() != len(points):
        cause = f"NumEdgePoints adds up to {counts.sum()}, but there are {len(points)} points"
        raise polylines.error(0 if len(polylines) else None, cause, "NumEdgePoints")
    polylines.split_off(["source", "target", "NumEdgePoints"])
    at_vertex, at_point = _take_coordinates(vertices), _take_coordinates(points)
    if not points.find("radius") and not options.size_columns:
        _thickness_as_radius(points)

    tips = np.stack([counts.cumsum() - counts, counts.cumsum() - 1])
    node = np.full(len(points), -1)
    node[tips] = _vertices_at(tips, ends, at_vertex, at_point, points)
    inner = np.flatnonzero(node < 0)
    node[inner] = len(vertices) + np.arange(len(inner))
    pos = _placed(path, header, np.concatenate([at_vertex, at_point[inner]]), options)
    nodes = _nodes(vertices, points, node)
    if not len(nodes):
        raise nodes.error(None, "holds no nodes")
    return assemble_polylines(nodes, pos, polylines, counts, "nothing", node=node, points=points)


def _check_kind(path: Path) -> None:
    start = read_bytes(path, 2**16)
    if re.search(rb"(?m)^(define +|n)Lattice\b", start):
        cause = (
            "is an Amira image stack: run Auto Skeleton on it, and save the SpatialGraph as ASCII"
        )
        raise NetworkFileError(path, None, cause)
    kind = re.search(rb'ContentType\s+"(\w+)"', start)
    if kind and kind[1] != b"HxSpatialGraph" and b"EdgeConnectivity" not in start:
        cause = (
            f"is an Amira {kind[1].decode()}: convert it to a SpatialGraph, and save that as ASCII"
        )
        raise NetworkFileError(path, None, cause)
    if b"BINARY" in start[:200].partition(b"\n")[0]:
        raise NetworkFileError(path, 1, "is a binary Amira file: export it from Amira as ASCII")


def _take_coordinates(table: Table) -> np.ndarray:
    """Find the coordinates by their exact names, which no other field may keep."""
    pos = np.stack([table.finite(axis) for axis in AXES], axis=1)
    table.split_off(AXES)
    return pos


def _placed(path: Path, header: Lines, pos: np.ndarray, options: Options) -> np.ndarray:
    """Apply the ``TransformationMatrix``. It acts on row vectors, so its last row is the shift."""
    text = re.sub(r'"[^"\n]*"', "", "\n".join(line for _, line in header))
    for found in re.finditer(r"\bTransformationMatrix\b((?:\s+[-+\d.][^\s}]*)*)", text):
        before = text[: found.start()]
        if before.count("{") - before.count("}") > 1:
            continue  # that of some other object, as in a history log
        line = header[before.count("\n")][0]
        cells = [(line, cell.rstrip(",")) for cell in found[1].split()]
        values = fields_table(path, cells, ["matrix"], 1, options).finite("matrix")
        if len(values) != 16 or np.abs(values[3:12:4]).max() > 1e-6 or not values[15]:
            cause = "TransformationMatrix must have 16 numbers, with 0 0 0 1 as its last column"
            raise NetworkFileError(path, line, cause)
        matrix = values.reshape(4, 4) / values[15]
        return pos @ matrix[:3, :3] + matrix[3, :3]
    return pos


def _tables(
    path: Path, header: Lines, sections: dict[str, _Section], options: Options
) -> list[Table]:
    """The tables of vertices, edges and points. Sizes come from the data, never from a count."""
    counts = {m[1].upper(): (int(m[2]), n) for n, line in header if (m := _DEFINE.match(line))}
    columns: dict[str, dict[str, pa.Array]] = {"VERTEX": {}, "EDGE": {}, "POINT": {}}
    lines: dict[str, dict[str, list[int]]] = {kind: {} for kind in columns}
    missing = dict(_REQUIRED)
    for number, line in header:
        if not (field := _FIELD.match(line)) or (kind := field[1].upper()) not in columns:
            continue
        width, name, tag = int(field[2] or 1), field[3].strip(), field[4]
        names = missing.pop((kind, name), None)
        if kind not in counts:
            raise NetworkFileError(path, number, f"no 'define {kind}' gives a count for {name}")
        if len(columns[kind]) > _MAX_FIELDS:
            raise NetworkFileError(path, number, f"has more than {_MAX_FIELDS} values per {kind}")
        if names and len(names) != width:
            raise NetworkFileError(path, number, f"{name} must have {len(names)} components")
        section = sections.pop(tag, None)
        if section is None and counts[kind][0]:
            cause = f"the section {tag} ({name}) is missing: is the file cut short?"
            raise NetworkFileError(path, number, cause)
        section = section or _Section(number, [], [])
        _check_count(path, section, f"{tag} ({name})", width, kind, *counts[kind])
        if not names and (width > 1 or name in (*AXES, "source", "target", *columns[kind])):
            names = tuple(f"{name}_{index}" for index in range(width))
        for index, column in enumerate(names or [name]):
            columns[kind][column] = pa.array(section.values[index::width], pa.string())
            lines[kind][column] = section.lines[index::width]
    if missing:
        cause = f"is not a SpatialGraph, or is cut short: it has no {next(iter(missing))[1]}"
        raise NetworkFileError(path, None, cause)
    declared = {tag for _, line in header for tag in re.findall("@[0-9]+", line)}
    for tag in sections.keys() - declared:
        raise NetworkFileError(path, sections[tag].line, f"the header declares no section {tag}")
    tables = []
    for kind, leading in ("VERTEX", "x"), ("EDGE", "source"), ("POINT", "x"):
        tables.append(Table(path, columns[kind], lines[kind][leading], options))
        tables[-1].column_lines = lines[kind]
    return tables


def _split(path: Path, options: Options) -> tuple[Lines, dict[str, _Section]]:
    header = []
    sections: dict[str, _Section] = {}
    section = None
    for number, line in read_text(path, options.encoding).lines():
        line = line.partition("#")[0].strip()
        if re.fullmatch("@[0-9]+", line):
            if line in sections:
                raise NetworkFileError(path, number, f"the section {line} appears twice")
            section = sections[line] = _Section(number, [], [])
        elif section is None:
            header.append((number, line))
        else:
            values = line.split()
            section.values.extend(values)
            section.lines.extend([number] * len(values))
    return header, sections


def _check_count(
    path: Path, section: _Section, title: str, width: int, kind: str, count: int, line: int
) -> None:
    if len(section.values) != count * width:
        raise NetworkFileError(
            path,
            section.line,
            f"the section {title} holds {len(section.values) / width:.12g} rows, "
            f"but line {line} declares {count} of {kind}",
        )


def _integers(table: Table, name: str, low: int, high: int) -> np.ndarray:
    values = table.finite(name)
    if (row := first((values < low) | (values > high) | (values % 1 != 0))) is not None:
        cause = f"{name} is {quote(table.cell(name, row))}, not a whole number from {low} to {high}"
        raise table.error(row, cause, name)
    return values.astype(np.int64)


def _thickness_as_radius(points: Table) -> None:
    """Despite its name, Amira's thickness is a radius."""
    for name in [name for name in points.columns if name.lower() == "thickness"]:
        points.columns["radius"] = points.columns.pop(name)
        points.column_lines["radius"] = points.column_lines[name]


def _vertices_at(
    tips: np.ndarray, ends: np.ndarray, at_vertex: np.ndarray, at_point: np.ndarray, points: Table
) -> np.ndarray:
    """The vertex at either tip of each polyline, which may be listed from its far end."""
    if not tips.size:
        return ends
    with np.errstate(over="ignore"):
        forward, backward = (
            np.abs(at_point[tips] - at_vertex[e]).max(2) for e in (ends, ends[::-1])
        )
        tolerance = 1e-3 * np.ptp(at_point, axis=0).max()
    reverse = backward.max(axis=0) < forward.max(axis=0)
    ends, gaps = np.where(reverse, ends[::-1], ends), np.where(reverse, backward, forward)
    if (tip := first(gaps.ravel() > tolerance)) is not None:
        cause = f"the polyline ends here, away from its vertex {ends.flat[tip]}"
        raise points.error(tips.flat[tip], cause)
    return ends


def _nodes(vertices: Table, points: Table, node: np.ndarray) -> Table:
    """The vertices and then the inner points, with NaN for a value that only the others have."""
    used, point = np.unique(node, return_index=True)
    inner = point[used >= len(vertices)]
    count = len(vertices) + len(inner)
    columns = {}
    for name in points.columns | vertices.columns:
        columns[name] = values = np.full(count, np.nan)
        if name in points.columns:
            values[used] = points.numbers(name)[point]
        if name in vertices.columns:
            values[: len(vertices)] = vertices.numbers(name)
    places = [*vertices.places, *np.asarray(points.places, np.int64)[inner]]
    return Table(vertices.path, columns, places, vertices.options)
