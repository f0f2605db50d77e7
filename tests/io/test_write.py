import csv

import numpy as np
import pytest
import torch
from torch_geometric.data import Data

from gemini_torch.io import read_network, write_edge_table, write_network, write_table
from tests.io.samples import SAMPLES, assert_identical, read_pair, save


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("suffix", [".csv", ".vtp"])
@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_converts(tmp_path, name, suffix):
    data = read_network(save(tmp_path, name))
    write_network(data, tmp_path / f"out/a{suffix}")
    assert_identical(read_network(tmp_path / f"out/a{suffix}"), data)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("a.csv", ["a.csv", "a_edges.csv"]),
        ("nodes.tsv", ["nodes.tsv", "edges.tsv"]),
        ("a_edges_2.parquet", ["a_nodes_2.parquet", "a_edges_2.parquet"]),
        ("brainNodes.csv", ["brainNodes.csv", "brainEdges.csv"]),
    ],
)
def test_a_pair_is_read_from_either_file_or_the_folder(tmp_path, name, written):
    data = read_pair(tmp_path)
    paths = write_network(data, tmp_path / "out" / name)
    assert [path.name for path in paths] == written
    for path in *paths, tmp_path / "out":
        assert_identical(read_network(path), data)


def test_the_edges_of_another_pair_are_not_overwritten(tmp_path):
    data = read_pair(tmp_path)
    write_network(data, tmp_path / "a_nodes.csv")
    with pytest.raises(FileExistsError, match=r"belongs to a_nodes\.csv"):
        write_network(data, tmp_path / "a.csv")


def test_a_bare_network_with_results(tmp_path):
    data = Data(pos=torch.rand(3, 3, requires_grad=True), edge_index=torch.tensor([[2, 1], [0, 2]]))
    values = {"centrality": torch.tensor([0.5, 1]), "side": ["high", "low"], "kept": [True, False]}
    back = read_network(write_network(data, tmp_path / "a.csv", values)[0])
    assert torch.equal(back.pos, data.pos.double())
    assert back.edge_centrality.tolist() == [0.5, 1]
    assert (back.edge_side, back.edge_kept.tolist()) == (["high", "low"], [1, 0])


def test_an_edge_table_has_the_files_own_ids(tmp_path):
    write_edge_table(read_pair(tmp_path), tmp_path / "a.csv", {"c": np.array([1, -2.5, 3, 4])})
    assert rows(tmp_path / "a.csv")[:3] == [
        ["edge_id", "source", "target", "c"],
        ["7", "10", "20", "1.0"],
        ["5", "20", "30", "-2.5"],
    ]


def test_text_cannot_run_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "+a", "-a", "@SUM(A1)", "\t=1", "\r=1", " =1"]
    write_table({"=name": texts, "number": [-1] * len(texts)}, tmp_path / "a.csv")
    assert rows(tmp_path / "a.csv") == [["'=name", "number"], *(["'" + t, "-1"] for t in texts)]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.xlsx", {}, r"must end in one of \.csv"),
        ("a.csv", {"c": [1, 2]}, "c has 2 values for 4 edges"),
        ("a.csv", {"c": torch.ones(4, 2)}, "c must have one value per row"),
        ("a.csv", {"c": [1, "a", 2, 3]}, "c must be all numbers or all text"),
        ("a.csv", {"Source": [1, 2, 3, 4]}, "taken by the ids"),
    ],
)
@pytest.mark.parametrize("write", [write_network, write_edge_table])
def test_bad_values_write_nothing(tmp_path, write, name, values, message):
    with pytest.raises(ValueError, match=message):
        write(read_pair(tmp_path), tmp_path / "out" / name, values)
    assert not (tmp_path / "out").exists()


def test_a_failure_on_the_second_table_leaves_the_first_as_it_was(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    (tmp_path / "a_edges.csv").mkdir()
    with pytest.raises(IsADirectoryError):
        write_network(read_pair(tmp_path), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "old"
    assert not list(tmp_path.glob(".*"))


def test_columns_of_different_lengths(tmp_path):
    with pytest.raises(ValueError, match="same length"):
        write_table({"a": [1], "b": [1, 2]}, tmp_path / "a.csv")
