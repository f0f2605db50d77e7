"""The public files, against counts and scores from an independent computation."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gemini_torch as gt
from gemini_torch.io import NetworkFileError, find_networks, read_network

COUNTS = {
    "secomb/brain_gagnon2015.dat": (4126, 4908, 787),
    "secomb/coronary.dat": (823, 927, 125),
    "secomb/tumor_fadu.dat": (533, 582, 50),
    "secomb/brain_small.dat": (49, 50, 3),
    "secomb/mesentery546.dat": (972, 1130, 159),
    "vesselgraph-csv": (3197, 3249, 53),
    "swc/1734350788.swc": (4465, 4464, 0),
    "swc/722817260.swc": (4332, 4331, 0),
    "swc/EBT7R.CNG.swc": (343, 342, 0),
    "swc/unfitted.swc": (335, 334, 0),
    "swc/BG001.CNG.swc": (2810, 2809, 0),
    "vtk/arteries_smooth.vtk": (12709, 12708, 0),
    "vtk/venes_smooth.vtk": (24830, 24829, 0),
    "vtk/one_loop.vtk": (162, 160, 1),
    "vtk/penetrating_artery_diameters_on_points.vtk": (1274, 1273, 0),
    "vtk/tapmeier_network.vtp": (807, 806, 4),
    # 50 vertices, and 512 points of which 2 × 44 are the ends of the polylines.
    "amira/S24_final_done_Alison_zScale_40.am": (50 + 512 - 88, 512 - 44, 0),
}
CURVES = {
    "curves/1orc.pdb": (64, 63, 0),
    "curves/5i55.cif": (22, 21, 0),
    # The peptide's halves are joined by an ester, 4.6 Å from C-alpha to C-alpha.
    "curves/1pfe.cif.gz": (8 + 8, 7 + 8, 1),  # two ester bonds close the peptide
    "curves/standard.trk": (360, 240, 0),
    "curves/tracks300.trk": (14576, 14276, 0),
    "knots/pdownb/PDB1a8q_CA.txt": (274, 273, 0),
    "tables/Branch_information.csv": (635, 874, 244),
}


def segments(path):
    data = read_network(path)
    return gt.segments(data.pos, data.edge_index), data.get("edge_radius")


def summary(lam):
    centrality = np.concatenate(gt.linking_centrality(lam))
    return float(gt.unbalance_score(lam)), centrality.mean(), centrality.max()


@pytest.mark.parametrize("name", COUNTS | CURVES)
def test_counts(real_data, name):
    data = read_network(real_data / name)
    nodes, edges = data.num_nodes, data.num_edges
    graph = coo_array((np.ones(edges), data.edge_index.numpy()), (nodes, nodes))
    cycles = edges - nodes + connected_components(graph, directed=False)[0]
    assert (nodes, edges, cycles) == (COUNTS | CURVES)[name]
    assert ("edge_radius" in data) != (name.startswith("amira") or name in CURVES)


@pytest.mark.parametrize(
    ("name", "threshold", "shape", "expected"),
    [
        ("secomb/brain_gagnon2015.dat", 2.6, (3938, 970), (0.51709406, 0.56688976, 3.93256316)),
        ("secomb/coronary.dat", 2.523, (421, 506), (0.44846385, 0.80938884, 3.92401192)),
        ("secomb/tumor_fadu.dat", 5.23, (324, 258), (0.15393367, 0.16420385, 0.69468994)),
        ("secomb/mesentery546.dat", 4.7, (559, 571), (0, 0, 0)),
        ("vesselgraph-csv", 2.1, (448, 2801), (0.53138389, 0.49256141, 7.23827592)),
    ],
)
def test_scores_at_a_threshold(real_data, name, threshold, shape, expected):
    seg, radius = segments(real_data / name)
    lam = gt.linking_matrix(seg[radius > threshold], seg[radius <= threshold])
    assert lam.shape == shape
    assert summary(lam) == pytest.approx(expected, abs=1e-6)


def test_score_of_two_neurons(real_data):
    first, second = (segments(real_data / f"swc/{n}.swc")[0] for n in (1734350788, 722817260))
    expected = 0.05890234, 0.21834355, 1.74838686
    assert summary(gt.linking_matrix(first, second)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.thorough
def test_centrality_of_arteries_and_veins(real_data):
    """In blocks, since the whole matrix takes 2.5 GB."""
    arteries, veins = (
        segments(real_data / f"vtk/{n}_smooth.vtk")[0] for n in ("arteries", "venes")
    )
    rows, columns = [], 0
    for block in arteries.split(128):
        row, column = gt.linking_centrality(gt.linking_matrix(block, veins))
        rows, columns = [*rows, row], columns + column
    centrality = np.concatenate([*rows, columns])
    assert (centrality.mean(), centrality.max()) == pytest.approx(
        (0.03736771, 0.66299192), abs=1e-6
    )


def test_one_line_per_outlet(real_data):
    with pytest.warns(UserWarning) as caught:
        data = read_network(real_data / "centerlines/demo-centerlines.vtp")
    merged, radius = (str(each.message) for each in caught)
    assert "merged 571" in merged
    assert "MaximumInscribedSphereRadius" in radius
    assert (data.num_nodes, data.num_edges, len(data.edge_radius)) == (1778, 1777, 1777)


def test_tracts_in_three_frames_have_the_same_positions(real_data):
    first, *others = (
        read_network(real_data / f"curves/standard.{s}") for s in ("trk", "LPS.trk", "tck")
    )
    assert [data.pos.tolist() for data in others] == [first.pos.tolist()] * 2


def test_the_broken_amira_file_is_refused(real_data):
    with pytest.raises(NetworkFileError, match=r"line 411: .* holds 545 rows.* declares 546"):
        read_network(real_data / "amira/mesentery_with_flow.am")


@pytest.mark.parametrize(
    ("folder", "count"),
    [
        ("secomb", 5),
        ("swc", 5),
        ("vtk", 5),
        ("amira", 2),
        ("vesselgraph-csv", 1),
        ("bfactor", 0),
        ("curves", 7),
    ],
)
def test_folders(real_data, folder, count):
    assert len(find_networks(real_data / folder)) == count
