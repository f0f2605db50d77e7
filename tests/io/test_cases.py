"""The small files in cases/, each of which was once misread or refused."""

import json

import pytest

from gemini_torch.cli.main import main
from gemini_torch.io import NetworkFileError, read_network, write_network
from tests.io.samples import CASES, assert_identical, assert_is_the_path, read_noting

REFUSED = {"line.obj": "Wavefront OBJ.*pyvista", "amira_binary.am": "binary Amira.*as ASCII"}


def case(name):
    return next(CASES.glob(f"*/{name}"))


@pytest.mark.parametrize(
    "name",
    [
        *(file.name for file in sorted(CASES.glob("id-clash/*"))),
        *("fiji_branches.csv", "parent_table.csv", "vector_cells.csv"),
        *("amira_thickness_noise.am", "rad_mitograph.vtk", "plain.swc.gz", "plain.zip"),
    ],
)
def test_the_path(name):
    assert_is_the_path(read_network(case(name)))


def test_the_path_placed_elsewhere():
    assert_is_the_path(read_network(case("amira_transform.am")), shift=[100, 0, 0])
    assert_is_the_path(read_network(case("chain.pdb")), factor=3.8)
    assert_is_the_path(read_network(case("pandas_index.swc")), shift=[10, 20, 30])


@pytest.mark.parametrize(
    ("names", "score", "notice"),
    [
        ("offset_a.swc offset_b.swc", 0.106965, ""),
        ("offset_a_right.swc offset_b_right.swc", 0.106965, ""),
        ("frame_ras.vtk frame_lps.vtk", 0.106969, "converted to RAS"),
        ("frame_lps.vtk frame_ras.vtk", 0.106969, "converted to LPS"),
        ("frame_ras.vtk frame_lps_as_ras.vtk", 0.106969, ""),
        ("shared_trunk.vtk", 0.107397, "merged 3 edge"),
        ("shared_trunk_right.vtk", 0.107397, ""),
    ],
)
@pytest.mark.filterwarnings("always::UserWarning")
def test_scores_and_notices_of_the_command(capsys, names, score, notice):
    assert main(["analyze", *(str(case(name)) for name in names.split()), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["unbalance_score"] == pytest.approx(score, abs=1e-6)
    assert notice in err if notice else not err


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "notice"),
    [
        ("shared_trunk.vtk", 8, 7, "7 of 10 edges remain"),
        ("repeated_end_point.vtk", 3, 2, "merged 1 repeated point"),
        ("dup_nodes.csv", 4, 6, "each of its 3 edges twice"),
        ("one_curve.csv", 4, 3, "joined in order as one curve"),
        ("points_by_line.csv", 5, 3, ""),
    ],
)
def test_counts_and_notices(name, nodes, edges, notice):
    data, said = read_noting(case(name))
    assert (data.num_nodes, data.num_edges) == (nodes, edges)
    assert notice in said if notice else not said


@pytest.mark.parametrize(
    ("name", "field", "radii"),
    [
        ("rad_vmtk.vtk", "MaximumInscribedSphereRadius", [1.5, 2.5, 3.5]),
        ("rad_vessel.vtk", "Vessel Radius", [1, 2, 3]),
    ],
)
def test_a_plain_radius_is_taken_and_named(name, field, radii):
    with pytest.warns(UserWarning, match=f"'{field}' is read as the radius"):
        assert read_network(case(name)).edge_radius.tolist() == radii


@pytest.mark.parametrize("words", ["analyze --threshold 1", "sweep", "survey -o s.csv"])
def test_a_threshold_lists_the_candidates(capsys, monkeypatch, tmp_path, words):
    monkeypatch.chdir(tmp_path)
    assert main([*words.split(), str(case("rad_mitograph.vtk"))]) == 1
    assert "--column diameter=NAME, from 'Width'" in capsys.readouterr().err
    data = read_network(case("rad_mitograph.vtk"), columns={"diameter": "Width"}, need_radii=True)
    assert data.edge_radius.tolist() == [0.75, 1.25, 1.75]


def test_skan_lists_z_first():
    data = read_network(case("skan_summary.csv"))
    assert data.node_id[data.edge_index].tolist() == [[0, 2, 2, 7, 7, 8], [2, 5, 7, 8, 8, 10]]
    assert data.pos[data.edge_index[:, 3]].tolist() == [[1.5, 1.5, 10], [2, 1.5, 10]]


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_format_and_a_way_forward(name):
    with pytest.raises(NetworkFileError, match=REFUSED[name]):
        read_network(case(name))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", [".csv", ".vtp"])
@pytest.mark.parametrize("columns", [{}, {"radius": ""}])
def test_what_was_read_comes_back_whole(tmp_path, suffix, columns):
    for file in CASES.glob("*/*"):
        if file.name not in REFUSED:
            data = read_network(file, columns=columns)
            assert_identical(read_network(write_network(data, tmp_path / f"a{suffix}")[0]), data)
