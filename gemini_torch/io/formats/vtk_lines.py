"""VTK lines and polylines, legacy or XML, read through pyvista."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import take_positions
from gemini_torch.io.assembly.polylines import assemble_polylines
from gemini_torch.io.columns import AXES, candidates
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.formats.vtk_checks import checked_source
from gemini_torch.io.options import Options
from gemini_torch.io.tables.table import MAX_COLUMNS, Table, as_column, first
from gemini_torch.io.vtk import VERSION, VERSION_FIELD
from gemini_torch.support import import_extra

_VMTK_RADIUS = "MaximumInscribedSphereRadius"
_VERTEX_TYPES, _LINE_TYPES = (1, 2), (3, 4)


def read_vtk(path: Path, options: Options) -> Data:
    """Read the lines of PolyData or an UnstructuredGrid, with what they share once."""
    mesh, space = _load(path, options)
    ours = VERSION_FIELD in mesh.field_data
    if ours and np.ravel(mesh.field_data[VERSION_FIELD]).tolist() != [VERSION]:
        raise NetworkFileError(path, None, "was written by a later release of gemini-linking")
    named, options = options.columns, options.with_columns(options.size_columns)
    places = range(mesh.n_points)
    xyz = dict(zip(AXES, np.asarray(mesh.points, np.float64).T, strict=True))
    points = Table(
        path, _arrays(path, mesh.point_data, len(places), AXES), places, options, "point"
    )
    cell, counts, point = _lines(path, mesh)
    if not len(cell) and not ours:
        cause = "holds no lines or polylines, only points: it is a point cloud, or was cut short"
        raise NetworkFileError(path, None, cause)
    pos = take_positions(Table(path, xyz, places, options, "point"))
    arrays = _arrays(path, mesh.cell_data, mesh.n_cells, reserved=("source", "target"))
    polylines = Table(path, arrays, range(mesh.n_cells), options, "cell").take(cell)
    if (row := first((point < 0) | (point >= len(pos)))) is not None:
        owner = int(np.searchsorted(counts.cumsum(), row, side="right"))
        raise polylines.error(owner, f"names the point {point[row]}, but there are {len(pos)}")

    points.ours = polylines.ours = ours
    node_id, line_id = (
        table.take_labels(
            next(iter(candidates(table.columns, role, named)), None) if role in named else role
        )
        for table, role in ((points, "node_id"), (polylines, "edge_id"))
    )
    data = assemble_polylines(
        points,
        pos,
        polylines,
        counts,
        "nothing" if ours else "shared",
        node=point,
        node_id=node_id,
        line_id=cell if line_id is None else line_id,
    )
    if _VMTK_RADIUS in points.columns and "edge_polyline" in data:
        _warn_if_side_by_side(points, data)
    if space:
        data.space = space
    return data


def _warn_if_side_by_side(points: Table, data: Data) -> None:
    """Lines that were resampled one by one run through the same trunk without sharing a point."""
    if "edge_radius" not in data or isinstance(data.edge_polyline, list) or not data.num_edges:
        return
    scale = points.options.scale  # the radii are not scaled
    start, end = data.pos[data.edge_index].numpy() / np.asarray(1 if scale is None else scale)
    middle, line = (start + end) / 2, data.edge_polyline.numpy()
    along = np.linalg.norm(end - start, axis=1).cumsum()
    sample = np.searchsorted(along, np.linspace(0, along[-1], 100, endpoint=False))
    percent = 0
    for edge in sample:
        distances = np.linalg.norm(middle[line != line[edge]] - middle[edge], axis=1)
        percent += bool((distances < float(data.edge_radius[edge]) / 2).any())
    if percent > 20:
        points.warn(
            None,
            f"about {percent}% of its length runs inside another line's vessel without sharing its "
            "points, and is counted more than once: merge the lines with "
            "vmtkbranchextractor and vmtkcenterlinemerge",
        )


def _load(path: Path, options: Options) -> tuple[Any, str | None]:
    """The mesh, and the frame that 3D Slicer declares in the title or in a field."""
    pyvista = import_extra("pyvista", "vtk")
    source, suffix = checked_source(path, options)
    with tempfile.TemporaryDirectory() as folder:
        # pyvista goes by the suffix, and VTK reads text only in its plainest encoding.
        copy = Path(folder, "network" + suffix)
        copy.write_bytes(source)
        title = b" ".join(source[:512].splitlines()[1:2]).decode(errors="replace")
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
    if "SPACE" in mesh.field_data:
        title += f" SPACE={''.join(map(str, np.ravel(mesh.field_data['SPACE'])))}"
    space = re.search("SPACE=(RAS|LPS)", title)
    return mesh, space[1] if space else None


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
