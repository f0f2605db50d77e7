"""The VTP files that we write, through pyvista, and their version."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gemini_torch.io.columns import AXES
from gemini_torch.io.tables.numerals import is_text
from gemini_torch.io.tables.table import to_numpy
from gemini_torch.support import import_extra

# Marks a file of ours, whose points are nodes already.
VERSION_FIELD, VERSION = "gemini_linking_format", 1


def write_vtp(
    nodes: dict[str, pa.ChunkedArray],
    edges: dict[str, pa.ChunkedArray],
    edge_index: np.ndarray,
    space: str | None,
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
    if space:
        mesh.field_data["SPACE"] = [space]  # where 3D Slicer looks for it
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
