import base64
import re
import struct
import sys

import numpy as np
import pytest
import pyvista

from gemini_torch.io import NetworkFileError, read_network, write_network
from tests.io.samples import POS, RADII, SAMPLES, assert_is_the_tree, save


def tree_mesh():
    mesh = pyvista.PolyData(np.array(POS), lines=[2, 0, 1, 2, 1, 2, 2, 1, 3, 2, 3, 4], verts=[1, 0])
    mesh.cell_data["Radius"] = [99, *RADII]
    return mesh


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", ["poly.vtk", "poly.vtp", "grid.vtk", "grid.vtu"])
def test_files_that_vtk_writes_whole_and_cut_short(tmp_path, capfd, name, binary):
    path = tmp_path / name
    mesh = tree_mesh().cast_to_unstructured_grid() if "grid" in name else tree_mesh()
    mesh.save(path, binary=binary)
    data = read_network(path)
    assert_is_the_tree(data)
    assert data.edge_id.tolist() == [1, 2, 3, 4]
    content = path.read_bytes()
    for end in range(0, len(content) - 12, len(content) // 20):
        try:
            data = read_network(save(tmp_path, name, content[:end]))
        except NetworkFileError:
            continue
        assert data.num_edges == 4  # cut between two sections, before the radii
        assert "edge_radius" not in data
    assert capfd.readouterr().err == ""


def test_polylines_join_at_their_ends_only(tmp_path):
    cross = [
        [-1, 0, 0],
        [0, 0, 0],
        [1, 0, 0],
        [0, -1, 0],
        [0, 0, 0],
        [0, 1, 0],
        [1, 0, 0],
        [2, 0, 0],
    ]
    mesh = pyvista.PolyData(np.array(cross, float), lines=[3, 0, 1, 2, 3, 3, 4, 5, 2, 6, 7])
    mesh.cell_data["flow"] = [1.0, 2.0, 3.0]
    mesh.save(tmp_path / "a.vtp")
    data = read_network(tmp_path / "a.vtp")
    assert data.node_id.tolist() == [0, 1, 2, 3, 4, 5, 7]
    assert data.edge_index.tolist() == [[0, 1, 3, 4, 2], [1, 2, 4, 5, 6]]
    assert (data.edge_polyline.tolist(), data.edge_flow.tolist()) == (
        [0, 0, 1, 1, 2],
        [1, 1, 2, 2, 3],
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("tree.vtk", "POINTS 7", "POINTS 8", "line 5: POINTS declares 24 values, but 21 follow"),
        ("tree.vtk", "POINTS 7", "POINTS 2000000000", "line 5: declares more values"),
        ("tree.vtk", "LINES 3 10", "LINES 2 6", "line 13: LINES declares 6 values, but 10"),
        ("tree.vtk", "LINES 3 10", "LINES 2 10", "line 13: LINES declares 2 cells"),
        ("tree.vtk", "3 4 5 6", "9 4 5 6", "line 13: LINES declares 3 cells"),
        ("tree.vtk", "3 4 5 6", "3 4 5 7", "cell 2: names the point 7"),
        ("tree.vtk", "8.75", "nan", "point 5: z is 'nan'|VTK says"),
        ("tree.vtk", " 4 1 2\n", " 4", "cut short"),
        ("tree.vtk", "Diameter double", "Diameter double 2000000000", "line 18: declares more"),
        ("tree.vtk", "Version 3.0", "Version 5.1", "line 13: .*OFFSETS"),
        ("tree.vtk", "POLYDATA", "STRUCTURED_POINTS", "neither POLYDATA"),
        ("tree.vtp", 'Points="5"', 'Points="2000000000"', "line 5: declares far more"),
        ("tree.vtp", 'Points="5"', 'Points="6"', "line 6: holds 15 values"),
        ("tree.vtp", "1.25 0.75", "1.25", "VTK says"),
        ("tree.vtp", 'Lines="4"', 'Lines="3"', "line 14: holds 4 values"),
        ("tree.vtp", "<VTKFile", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile', "line 3: .*XML entity"),
        ("tree.vtp", "</VTKFile>", "", "cut short"),
    ],
)
def test_faults(tmp_path, name, old, new, message):
    with pytest.raises(NetworkFileError, match=message):
        read_network(save(tmp_path, name, SAMPLES[name].replace(old, new)))


def test_a_count_of_compressed_blocks_is_not_trusted(tmp_path):
    path = tmp_path / "a.vtp"
    tree_mesh().save(path)
    header = base64.b64encode(struct.pack("<3I", 2**26, 2**15, 0))
    path.write_bytes(re.sub(rb"AQAAAACAAAA[\w+/]{5}", header, path.read_bytes()))
    with pytest.raises(NetworkFileError, match="far more compressed data"):
        read_network(path)


def test_a_surface_is_refused(tmp_path):
    pyvista.Cube().save(tmp_path / "a.vtp")
    with pytest.raises(NetworkFileError, match="6 surface or volume cells"):
        read_network(tmp_path / "a.vtp")


def test_paraview_gets_lines_with_the_results(tmp_path):
    write_network(
        read_network(save(tmp_path, "nodes.csv")), tmp_path / "a.vtp", {"c": [4, 3, 2, 1]}
    )
    mesh = pyvista.read(tmp_path / "a.vtp")
    assert (mesh.points.tolist(), mesh.n_cells, mesh.n_lines) == (POS, 4, 4)
    assert (mesh.cell_data["c"].tolist(), mesh["radius"].tolist()) == ([4, 3, 2, 1], RADII)
    mesh.field_data["gemini_linking_format"] = [2]
    mesh.save(tmp_path / "a.vtp")
    with pytest.raises(NetworkFileError, match="later release"):
        read_network(tmp_path / "a.vtp")


def test_without_pyvista_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(ImportError, match="pip install"):
        read_network(save(tmp_path, "tree.vtk"))
