import argparse
import json

import pytest

from gemini_torch.cli.inputs import add_input_arguments, read_inputs
from gemini_torch.cli.main import main
from gemini_torch.io import read_network
from tests.io.samples import CASES, EDGES_CSV, NODES_CSV, assert_is_the_tree, save


def read(*words, other=True):
    parser = argparse.ArgumentParser()
    add_input_arguments(parser, other)
    return read_inputs(parser.parse_args(map(str, words)))


def test_one_network(tmp_path):
    (data,) = read(save(tmp_path, "tree.swc"), other=False)
    assert_is_the_tree(data)


def test_edges_go_with_the_networks_in_order(tmp_path):
    nodes, edges = save(tmp_path, "a.csv", NODES_CSV), save(tmp_path, "b.csv", EDGES_CSV)
    single = save(tmp_path, "c.csv", "source,target\n10,50\n")
    networks = read(nodes, nodes, "--edges", edges, "--edges", single)
    assert [data.num_edges for data in networks] == [4, 1]
    with pytest.warns(UserWarning, match="the same network"):
        assert len(read(nodes, save(tmp_path, "tree.swc"), "--edges", edges)) == 2
    with pytest.raises(ValueError, match="--edges is given more often"):
        read(nodes, "--edges", edges, "--edges", single)


def test_reading_options(tmp_path):
    text = "id;x1;y1;z1;x2;y2;z2;width\nвена;0;0;0;1;1;1;1,500\n".encode("cp1251")
    options = "--column diameter=width --encoding cp1251 --decimal , --input-format table"
    (data,) = read(save(tmp_path, "a.swc", text), *options.split())
    assert (data.edge_id, data.edge_radius.tolist()) == (["вена"], [0.75])


def test_two_networks_apart_warn(tmp_path):
    far = save(tmp_path, "far.swc", "1 1 0 0 900 1 -1\n2 1 0 50 900 1 1\n")
    with pytest.warns(UserWarning, match="do not overlap"):
        read(save(tmp_path, "tree.swc"), far)


def test_a_column_needs_its_role(capsys):
    with pytest.raises(SystemExit):
        read("a.csv", "--column", "width")
    assert "expected ROLE=NAME" in capsys.readouterr().err


@pytest.mark.parametrize("names", [("t_nodes.csv", "t_edges.csv"), ("a.csv", "b.tsv")])
@pytest.mark.parametrize("order", [1, -1])
def test_nodes_and_edges_are_one_network(tmp_path, names, order):
    paths = [save(tmp_path, *each) for each in zip(names, (NODES_CSV, EDGES_CSV), strict=True)]
    with pytest.warns(UserWarning, match="read as one network"):
        (data,) = read(*paths[::order])
    assert_is_the_tree(data)


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_pair_of_tables_can_be_split(tmp_path, capsys):
    words = save(tmp_path, "nodes.csv"), tmp_path / "edges.csv", "--threshold", 1.3, "--json"
    assert main(["analyze", *map(str, words)]) == 0
    assert json.loads(capsys.readouterr().out)["shape"] == [2, 2]


def test_a_scale_for_both_networks_or_for_each(tmp_path):
    paths = save(tmp_path, "tree.swc"), CASES / "formats/chain.pdb"
    both, each = (
        read(*paths, "--scale", 1, 2, 3),
        read(*paths, *["--scale", "1", "2", "3", "--scale", "2", "2", "2"]),
    )
    assert both[0].pos[0].tolist() == each[0].pos[0].tolist() == [0.5, 2, 6]
    assert (both[1].pos[1, 0], each[1].pos[1, 0]) == (3.8, 7.6)


def test_a_config_gives_the_scale(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "c.yaml", "scale: [100, 100, 100]\nsteps: 1\n")
    file = CASES / "overlap/shared_trunk_right.vtk"
    assert main(["optimize", str(file), "--config", "c.yaml", "-o", "new.csv"]) == 0
    assert read_network("new.csv").pos.max() > 500
