import argparse

import pytest

from gemini_torch.cli.inputs import add_input_arguments, read_inputs
from tests.io.samples import EDGES_CSV, NODES_CSV, assert_is_the_tree, save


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
