import pytest

from gemini_torch.io import NetworkFileError, find_networks, is_network_file, read_network
from tests.io.samples import EDGES_CSV, NODES_CSV, SECOMB, SEGMENTS_CSV, SWC, save

NETWORKS = {
    "a_nodes.csv": NODES_CSV,
    "b.csv": NODES_CSV,
    "broken.swc": "",
    "c.SWC": SWC,
    "d.dat": SECOMB,
    "e_segments.csv": SEGMENTS_CSV,
    "orphan_edges.csv": EDGES_CSV,
}
OTHERS = {
    "a_edges.csv": EDGES_CSV,
    "a_atlas.csv": "Region_Acronym_A\n1\n",
    "b_edges.csv": EDGES_CSV,
    "labels.csv": "file,label\nc.SWC,1\n",
    "results.csv": EDGES_CSV,
    "README.txt": "The edges run from source to target\nand were traced in May.\n",
    "voxel.txt": "0.5 0.5 2\n",
    "raw.dat": b"\0\1\2\0\0\0",
    "._c.swc": b"\0",
}


def test_each_network_is_found_once(tmp_path):
    for name, content in (NETWORKS | OTHERS).items():
        save(tmp_path, name, content)
    assert [path.name for path in find_networks(tmp_path)] == list(NETWORKS)
    assert is_network_file(tmp_path / "a_edges.csv")
    assert not is_network_file(tmp_path / "labels.csv")
    assert not is_network_file(tmp_path / "missing.swc")
    with pytest.raises(NetworkFileError, match="holds 7 networks"):
        read_network(tmp_path)


def test_nothing_to_read(tmp_path):
    with pytest.raises(NetworkFileError, match="no network"):
        read_network(tmp_path)
    with pytest.raises(FileNotFoundError):
        read_network(tmp_path / "missing.csv")


def test_two_possible_siblings_are_refused(tmp_path):
    save(tmp_path, "links.csv", EDGES_CSV)
    with pytest.raises(NetworkFileError, match=r"both edges\.csv and links\.csv"):
        read_network(save(tmp_path, "nodes.csv"))
