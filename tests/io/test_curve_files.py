"""PDB, mmCIF, TRK, TCK and lists of points."""

import gemmi
import nibabel
import numpy as np
import pytest

from gemini_torch.io import NetworkFileError, find_networks, read_network
from gemini_torch.networks import find_chains
from tests.io.samples import PATH, assert_identical, assert_is_the_path, read_noting, rows_of, save
from tests.training.helpers import atom

FAR = [[5, 5, 5], [5, 5, 6]]
MOLECULE = [
    atom(1, (0, 1, 0), 1, name=" N  ", element="N"),
    atom(1, (0, 0, 0), 1),
    atom(2, (3.8, 0, 0), 1, alt="A"),
    atom(2, (3.8, 1, 0), 1, alt="B", residue="SER"),
    atom(3, (7.6, 0, 0), 1, residue="MSE", record="HETATM"),
    atom(9, (12.2, 0, 0), 1),
    atom(10, (16, 0, 0), 1),
    atom(11, (18, 0, 0), 1, "CA  ", "CA", record="HETATM", element="CA"),
    atom(12, (40, 0, 0), 1, " C4'", "ATP", record="HETATM"),
    *(atom(n, (x, 2, 0), 1, " C4'", "DG", "1") for n, x in enumerate([17, 23, 29, 40])),
]


def test_a_trace_in_pdb_and_mmcif(tmp_path):
    with pytest.warns(UserWarning, match="has 2 break"):
        data = read_network(save(tmp_path, "a.txt", "".join(MOLECULE)))
    assert data.node_id == ["A:1", "A:2", "A:3", "A:9", "A:10", "1:0", "1:1", "1:2", "1:3"]
    assert data.edge_index.T.tolist() == [[0, 1], [1, 2], [3, 4], [5, 6], [6, 7]]
    assert (data.node_chain, data.pos[1].tolist()) == ([*"AAAAA1111"], [3.8, 0, 0])
    structure = gemmi.read_pdb_string("".join(MOLECULE))
    structure.setup_entities()
    cif = structure.make_mmcif_document().as_string()
    with pytest.warns(UserWarning, match="has 2 break"):
        assert_identical(read_network(save(tmp_path, "a.cif", cif)), data)


def test_a_model_is_chosen_by_its_number(tmp_path):
    models = (
        f"MODEL {n:8}\n{atom(1, (0, n, 0), 1)}{atom(2, (3, n, 0), 1)}ENDMDL\n" for n in (2, 5)
    )
    path = save(tmp_path, "a.pdb", "".join(models))
    assert [read_network(path, model=n).pos[:, 1].tolist() for n in (None, 5)] == [[2, 2], [5, 5]]
    with pytest.raises(NetworkFileError, match="no model 1: its models are 2 to 5"):
        read_network(path, model=1)


@pytest.mark.parametrize(("between", "edges"), [("TER\n", 2), ("", 3)])
def test_unnamed_chains_whose_numbers_start_again(tmp_path, between, edges):
    lines = [atom(1 + n % 2, (3.8 * n, 0, 0), 1, chain=" ") for n in range(4)]
    lines = [f"{line[:6]}{n:5}{line[11:72]}1ABC{n:4}\n" for n, line in enumerate(lines, 1)]
    data = read_network(save(tmp_path, "a.pdb", "".join([*lines[:2], between, *lines[2:]])))
    assert (data.pos[:, 0].tolist(), data.num_edges) == ([0, 3.8, 7.6, 11.4], edges)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.pdb", "".join(MOLECULE[:3])[:-35], "line 3: columns 31 to 54"),
        ("a.pdb", MOLECULE[0], "no C-alpha"),
        ("a.cif", "data_a\nloop_\n_atom_site.id\n_atom_site.Cartn_x\n1 2 3\n", "not valid"),
        ("a.xyz", "0 0 0\n1 0\n1 1 0\n", "line 2: has 2 fields"),
        ("a.csv", "x,y,z\n0,0,0\n", "no two points"),
        ("a.xyz", "0.5 0 0 1.5\n1.5 0 0 2.5\n", "four columns and no header"),
        ("a.csv", ",0.5,0.5\n1,0,0\n1,1,0\n", "line 1: x is empty"),
        ("a.csv", "#DIV/0!,0.5,0.5\n1,0,0\n1,1,0\n", "not a number"),
        ("a.csv", "about 1,0.5,0.5\n1,0,0\n1,1,0\n", "line 1"),
    ],
)
def test_faults(tmp_path, name, text, message):
    with pytest.raises(NetworkFileError, match=message):
        read_network(save(tmp_path, name, text))


@pytest.mark.parametrize("suffix", [".trk", ".tck"])
def test_streamlines_stay_apart_and_a_cut_shows(tmp_path, suffix):
    lines = [np.array(PATH, "f4"), np.array([*PATH[:0:-1], [4, 4, 4]], "f4")]
    path = tmp_path / f"a{suffix}"
    tracts = nibabel.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4))
    if suffix == ".trk":
        tracts.data_per_point["fa"] = [np.full((4, 1), 0.5)] * 2
        tracts.data_per_streamline["weight"] = [[1], [2]]
    nibabel.streamlines.save(tracts, path)
    data = read_network(path)
    assert (data.pos.tolist(), data.space) == (np.concatenate(lines).tolist(), "RAS")
    assert data.edge_index.tolist() == [[0, 1, 2, 4, 5, 6], [1, 2, 3, 5, 6, 7]]
    if suffix == ".trk":
        assert (data.node_fa[0], data.edge_weight.tolist()) == (0.5, [1, 1, 1, 2, 2, 2])
    content = path.read_bytes()
    for end in range(len(content) - 4, len(content) - 120, -4):
        with pytest.raises(NetworkFileError):
            read_network(save(tmp_path, path.name, content[:end]))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xyz", rows_of(PATH)),
        ("a.xyz", "4\n" + rows_of(PATH)),
        ("a.xyz", rows_of([[7 + n, *point] for n, point in enumerate(PATH)], "{} {} {} {}\n")),
        ("a.txt", "Traced in May this year\n" + rows_of(PATH, "{:.3e}\t{}\t{}\n")),
        ("a.dat", "# x y z\n" + rows_of(PATH)),
        ("a.csv", rows_of(PATH, "{},{},{}\n\n")),
        ("a.csv", rows_of(PATH, "{},0;{},0;{},0\n")),
        ("a.csv", "x,y,z\n0,0,0\n1,0,0\n,,\n1,1,0\n1,1,1\n"),
        ("a.csv", "position\n" + rows_of(PATH, '"({}, {}, {})"\n')),
        ("points.csv", "x,y,z\n" + rows_of([*PATH, PATH[-1]], "{},{},{}\n")),
    ],
)
def test_one_curve(tmp_path, name, text):
    path = save(tmp_path, name, text)
    with pytest.warns(UserWarning) as caught:
        assert_is_the_path(read_network(path))
    assert "as one curve" in str(caught[-1].message)
    assert find_networks(tmp_path) == [path]


@pytest.mark.parametrize(
    "text",
    [
        rows_of(PATH) + "\n" + rows_of(FAR),
        rows_of(PATH, "7 {} {} {}\n") + rows_of(FAR, "3 {} {} {}\n"),
        rows_of(PATH, "{} {} {} 1\n") + rows_of(FAR, "{} {} {} 2\n"),
        "id x y z\n" + rows_of(PATH, "a {} {} {}\n") + rows_of(FAR, "b {} {} {}\n"),
        "Fiber,x,y,z\nb,0,0,0\na,5,5,5\nb,1,0,0\na,5,5,6\nb,1,1,0\nb,1,1,1\n",
        "curve,point_id,x,y,z\n0,2,1,0,0\n0,1,0,0,0\n1,2,5,5,6\n1,1,5,5,5\n0,4,1,1,1\n0,3,1,1,0\n",
    ],
)
def test_two_curves_in_chain_order(tmp_path, text):
    data, said = read_noting(save(tmp_path, "a.txt", text))
    assert data.pos.tolist() == PATH + FAR
    assert data.edge_index.tolist() == [[0, 1, 2, 4], [1, 2, 3, 5]]
    assert "2 curves" in said


def test_flat_curves_with_a_line_id_and_no_header(tmp_path):
    path = save(tmp_path, "a.txt", "1 0 0 0\n1 1 0 0\n2 0 1 0\n2 1 1 0\n")
    assert read_network(path, format="curves").edge_index.tolist() == [[0, 2], [1, 3]]


def test_a_repeated_point_closes_a_ring_despite_rounding(tmp_path):
    angle = np.linspace(0, 2 * np.pi, 9)
    np.savetxt(tmp_path / "a.txt", np.stack([np.cos(angle), np.sin(angle), np.sin(2 * angle)], 1))
    data = read_network(tmp_path / "a.txt", format="curves")
    assert data.edge_index.tolist() == [[*range(8)], [*range(1, 8), 0]]
    assert find_chains(data).closed.tolist() == [True]


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("a_nodes.csv", "x,y,z", "{1},{2},{3}"),
        ("vertices.txt", "", "{1} {2} {3}"),
        ("a.csv", "id,x,y,z", "{},{},{},{}"),
        ("a.csv", "node_id,x,y,z,chain", "{},{},{},{},A"),
    ],
)
def test_nodes_without_their_edges_are_joined_only_when_asked(tmp_path, name, header, row):
    text = header + "\n" + rows_of([[n, *point] for n, point in enumerate(PATH)], row + "\n")
    with pytest.raises(NetworkFileError, match=r"no table of edges.*--input-format curves"):
        read_network(save(tmp_path, name, text))
    assert_is_the_path(read_network(tmp_path / name, format="curves"))
