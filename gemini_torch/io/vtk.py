"""VTK lines and polylines, legacy or XML, read and written through pyvista."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from torch_geometric.data import Data

from gemini_torch.io.columns import AXES
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.numerals import is_text
from gemini_torch.io.options import Options
from gemini_torch.io.points import assemble_polylines, number_points
from gemini_torch.io.table import MAX_COLUMNS, Table, as_column, first, to_numpy
from gemini_torch.io.vtk_checks import checked_source
from gemini_torch.support import import_extra

# Marks a file of ours, whose points are nodes already.
VERSION_FIELD, VERSION = "gemini_linking_format", 1
_VERTEX_TYPES, _LINE_TYPES = (1, 2), (3, 4)


def read_vtk(path: Path, options: Options) -> Data:
    """Read the lines of PolyData or an UnstructuredGrid, joining them where their ends meet."""
    mesh = _load(path, options)
    ours = VERSION_FIELD in mesh.field_data
    if ours and np.ravel(mesh.field_data[VERSION_FIELD]).tolist() != [VERSION]:
        raise NetworkFileError(path, None, "was written by a later release of gemini-linking")
    options = replace(options, columns=options.size_columns)
    arrays = _arrays(path, mesh.point_data, mesh.n_points, reserved=AXES)
    arrays |= dict(zip(AXES, np.asarray(mesh.points, np.float64).T, strict=True))
    arrays.setdefault("node_id", np.arange(mesh.n_points))
    points = Table(path, arrays, range(mesh.n_points), options, "point")
    pos = np.stack([points.finite(axis) for axis in AXES], axis=1)

    cell, counts, point = _lines(path, mesh)
    if not len(cell) and not ours:
        raise NetworkFileError(path, None, "holds no lines or polylines: is it cut short?")
    arrays = _arrays(path, mesh.cell_data, mesh.n_cells, reserved=("source", "target"))
    arrays.setdefault("edge_id", np.arange(mesh.n_cells))
    polylines = Table(path, arrays, range(mesh.n_cells), options, "cell").take(cell)
    if (row := first(counts < 2)) is not None:
        raise polylines.error(row, "a line needs two points or more")
    if (row := first((point < 0) | (point >= len(pos)))) is not None:
        owner = int(np.searchsorted(counts.cumsum(), row, side="right"))
        raise polylines.error(owner, f"names the point {point[row]}, but there are {len(pos)}")

    same = np.arange(len(pos)) if ours else _junctions(pos, point, counts)
    kept, node = np.unique(same, return_inverse=True)
    return assemble_polylines(points.take(kept), points.take(point), node[point], polylines, counts)


def write_vtp(
    nodes: dict[str, pa.ChunkedArray],
    edges: dict[str, pa.ChunkedArray],
    edge_index: np.ndarray,
    path: Path,
) -> None:
    """Write one line cell for each edge, with the columns as point data and cell data."""
    pyvista = import_extra("pyvista", "vtk")
    mesh = pyvista.PolyData()
    mesh.points = np.stack([to_numpy(nodes[axis]) for axis in AXES], axis=1)
    if edge_index.size:
        mesh.lines = np.insert(edge_index.T, 0, 2, axis=1).ravel()
    fixed = (AXES, ("source", "target"))
    for arrays, columns, skip in zip(
        (mesh.GetPointData(), mesh.GetCellData()), (nodes, edges), fixed, strict=True
    ):
        for name, column in columns.items():
            if name not in skip:
                arrays.AddArray(_vtk_array(pyvista, name, column))
    mesh.field_data[VERSION_FIELD] = [VERSION]
    mesh.save(path)
    if not path.read_bytes().rstrip().endswith(b"</VTKFile>"):  # VTK only logs a failure
        raise OSError(f"{path.parent}: the file could not be written in full")


def _vtk_array(pyvista: Any, name: str, column: pa.ChunkedArray) -> Any:
    if is_text(column):
        # pyvista's own conversion refuses text that is not ASCII.
        array = import_extra("vtkmodules.vtkCommonCore", "vtk").vtkStringArray()
        for text in column.fill_null("").to_pylist():
            array.InsertNextValue(text)
    else:
        values = to_numpy(column.cast(pa.uint8()) if column.type == pa.bool_() else column)
        array = pyvista.convert_array(values, deep=True)
    # VTK does not escape the names that it writes into XML.
    array.SetName(re.sub(r'[<>&"\x00-\x1f]', "_", name))
    return array


def _load(path: Path, options: Options) -> Any:
    pyvista = import_extra("pyvista", "vtk")
    source, suffix = checked_source(path, options)
    with tempfile.TemporaryDirectory() as folder:
        # pyvista goes by the suffix, and VTK reads text only in its plainest encoding.
        copy = Path(folder, "network" + suffix)
        copy.write_bytes(source)
        del source
        # pyvista.read would log a fault to the root logger and carry on.
        with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
            reader = pyvista.get_reader(copy).reader
            reader.Update()
    if caught.events:
        fault = " ".join(caught.events[0].alert.replace(str(copy), path.name).split())[:200]
        raise NetworkFileError(path, None, f"is damaged or cut short (VTK says: {fault})")
    output = reader.GetOutputDataObject(0)
    mesh = pyvista.PolyData() if output.IsA("vtkPolyData") else pyvista.UnstructuredGrid()
    mesh.ShallowCopy(output)
    return mesh


def _lines(path: Path, mesh: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell number and point count of each line, and all their points end to end."""
    convert = import_extra("pyvista", "vtk").convert_array
    polydata = hasattr(mesh, "GetLines")
    cells = mesh.GetLines() if polydata else mesh.GetCells()
    if not mesh.n_cells:
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64)
    offsets = convert(cells.GetOffsetsArray()).astype(np.int64)
    point = convert(cells.GetConnectivityArray()).astype(np.int64)
    counts = np.diff(offsets)
    if (counts < 0).any() or counts.sum() != len(point):
        raise NetworkFileError(path, None, "is damaged: its cells do not add up")
    if polydata:
        others = mesh.GetNumberOfPolys() + mesh.GetNumberOfStrips()
        cell = mesh.GetNumberOfVerts() + np.arange(len(counts))
    else:
        types = mesh.celltypes
        if len(types) != len(counts):
            raise NetworkFileError(path, None, "is cut short: its cells have no types")
        is_line = np.isin(types, _LINE_TYPES)
        others = np.count_nonzero(~is_line & ~np.isin(types, _VERTEX_TYPES))
        cell, point = np.flatnonzero(is_line), point[np.repeat(is_line, counts)]
        counts = counts[is_line]
    if others:
        cause = f"holds {others} surface or volume cells: extract the centre lines first"
        raise NetworkFileError(path, None, cause)
    return cell, counts, point


def _arrays(path: Path, data: Any, count: int, reserved: tuple[str, ...]) -> dict[str, Any]:
    """One column for each component of each array."""
    convert = import_extra("pyvista", "vtk").convert_array
    columns: dict[str, Any] = {}
    for index in range(data.VTKObject.GetNumberOfArrays()):
        array = data.VTKObject.GetAbstractArray(index)
        name = array.GetName() if isinstance(array.GetName(), str) else f"array_{index}"
        if array.GetNumberOfTuples() != count:
            cause = f"the array {name} has {array.GetNumberOfTuples()} values, not {count}"
            raise NetworkFileError(path, None, cause)
        if array.IsA("vtkStringArray"):
            cells = (array.GetValue(row) for row in range(count))
            text = [cell if isinstance(cell, str) else cell.decode("latin-1") for cell in cells]
            columns[name] = pa.array(text, pa.string())
        elif array.IsNumeric():
            if len(columns) + array.GetNumberOfComponents() > MAX_COLUMNS:
                raise NetworkFileError(path, None, f"has more than {MAX_COLUMNS} columns")
            values = np.array(convert(array)).reshape(count, array.GetNumberOfComponents())
            single = values.shape[1] == 1 and name.lower() not in reserved
            for component, column in enumerate(values.T):
                columns[name if single else f"{name}_{component}"] = as_column(column)
    return columns


def _junctions(pos: np.ndarray, point: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each point the one that stands for it: the first at its place, if a line ends there."""
    earliest, place = number_points(pos)
    is_junction = np.zeros(len(earliest), bool)
    is_junction[place[point[counts.cumsum() - counts]]] = True
    is_junction[place[point[counts.cumsum() - 1]]] = True
    return np.where(is_junction[place], earliest[place], np.arange(len(pos)))
