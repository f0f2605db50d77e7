"""A user's folder and labels, and the cache of what is made from them."""

import gzip
from fractions import Fraction
from pathlib import Path

import pytest
import torch
from torch_geometric.transforms import BaseTransform, ToUndirected

from gemini_torch import io
from gemini_torch.training import FolderDataModule, NetworkDataset, text_values
from tests.training.helpers import CONFIGS, command, logged, write_networks, write_proteins

CLASSES = ["control", "treated"]


@pytest.fixture
def folder(tmp_path):
    return write_networks(tmp_path / "networks", 2)


def labelled(folder, table, **options):
    (folder / "labels.csv").write_text(table, encoding="utf-8")
    return FolderDataModule(str(folder), validation=0, test=0, **options).splits


def test_the_split_is_by_class_and_ignores_the_seed_of_the_run(tmp_path):
    folder = str(write_networks(tmp_path / "networks", 12))
    names = []
    for seed in range(2):
        torch.manual_seed(seed)
        splits = FolderDataModule(folder, classes=CLASSES).splits
        names.append([[graph.name for graph in part] for part in splits])
    assert names[0] == names[1]
    assert len({name for part in names[0] for name in part}) == 12
    assert [[int(graph.y) for graph in part] for part in splits[1:]] == [[0, 1], [0, 1]]


def test_a_spreadsheets_table_with_its_own_split(folder):
    table = "\ufeffFile;Age (days);Split\r\nn01_nodes.csv;2,5;Train\r\n\r\n n00 ;10,25;test\r\n"
    train, val, test = labelled(folder, table, label_column="age")
    assert (train[0].name, float(train[0].y)) == ("n01_nodes.csv", 2.5)
    assert (val, float(test[0].y)) == ([], 10.25)


def test_node_labels_go_by_id(folder):
    table = "file,node_id,label\nn00,102,7\nn00,100,3\nn01,101,3\n"
    graph = labelled(folder, table, level="node", classes=[3, 7]).train[0]
    assert graph.y[:4].tolist() == [0, -1, 1, -1]


def test_edge_labels_follow_a_transform_that_reorders_edges(folder):
    table = "file,edge_id,label\nn00,e5,1.5\nn01,e0,2\n"
    plain = labelled(folder, table, level="edge").train[0]
    both = labelled(folder, table, level="edge", pre_transform=[ToUndirected()]).train[0]
    start, end = plain.edge_index[:, 5].tolist()
    assert sorted(both.edge_index[:, both.y == 1.5].T.tolist()) == [[start, end], [end, start]]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("file,label\nn00,1", {}, "no label for n01_nodes.csv: add a row"),
        ("file,label\nn00,1\nn01,", {}, "line 3: label is empty"),
        ("file,label\nn00,1\nn01,2\nn02,3", {}, "line 4: 'n02' is not a network"),
        ("file,label\nn00,1\nn01,2\nn00,3", {}, "line 4: .* already labelled on line 2"),
        ("file,label\nn00,a\nn01,b", {}, "list --data.classes"),
        ("file,label\nn00,a\nn01,c", {"classes": ["a", "b"]}, "line 3: label is 'c', not one"),
        ("file,age\nn00,1\nn01,2", {}, "no column 'label' among 'file', 'age'"),
        ("file,label,split\nn00,1,dev\nn01,2,val", {}, "line 2: split is 'dev'"),
        ("file,node_id,label\nn00,1,1\nn01,100,1", {"level": "node"}, "line 2: .* no node '1'"),
    ],
)
def test_a_fault_in_the_labels_is_named(folder, rows, options, message):
    with pytest.raises(ValueError, match=message):
        labelled(folder, rows, **options)


def test_predict_needs_no_labels_and_files_may_differ_in_columns(folder):
    (folder / "labels.csv").unlink()
    (folder / "tree.swc").write_text("1 1 0 0 0 1 -1\n2 3 1 0 0 1 1\n3 3 1 1 1 1 2\n")
    (batch,) = FolderDataModule(str(folder)).predict_dataloader()
    assert batch.name == ["n00_nodes.csv", "n01_nodes.csv", "tree.swc"]
    assert text_values(batch[2], "node_id") == ["1", "2", "3"]


class Scale(BaseTransform):
    """Its repr does not show the factor."""

    calls = 0

    def __init__(self, factor):
        self.factor = factor

    def forward(self, data):
        Scale.calls += 1
        data.edge_radius = self.factor * data.edge_radius
        return data


def radii(folder, factor=1):
    return NetworkDataset([folder / "n00_nodes.csv"], pre_transform=Scale(factor))[0].edge_radius


def test_the_cache_is_used_until_a_file_or_a_transform_changes(folder):
    before, first, calls = sorted(folder.iterdir()), radii(folder), Scale.calls
    assert torch.equal(radii(folder), first)
    assert Scale.calls == calls
    assert torch.equal(radii(folder, 2), 2 * first)
    edges = folder / "n00_edges.csv"
    edges.write_text("".join(edges.read_text().splitlines(keepends=True)[:-1]))
    assert torch.equal(radii(folder), first[:-1])
    assert sorted(folder.iterdir()) == before


@pytest.mark.parametrize("damage", ["cut short", "not plain data"])
def test_a_bad_cache_is_rebuilt(folder, damage):
    first = radii(folder)
    (cache,) = Path("outputs/cache").iterdir()
    if damage == "cut short":
        cache.write_bytes(cache.read_bytes()[:200])
    else:
        torch.save([{"edge_radius": Fraction(1, 2)}], cache)
    assert torch.equal(radii(folder), first)


def test_a_folder_of_pdb_files_trains(tmp_path):
    folder = write_proteins(tmp_path / "pdb", 8)
    (folder / "p00.pdb.gz").write_bytes(gzip.compress((folder / "p00.pdb").read_bytes()))
    (folder / "p00.pdb").unlink()
    rows = "".join(f"p{index:02},{CLASSES[index % 2]}\n" for index in range(8))
    (folder / "labels.csv").write_text("file,label\n" + rows)
    options = f"--data.folder={folder}", "--data.scale=[1,1,2]", "--trainer.max_epochs=1"
    assert command("fit", "--config", CONFIGS / "folder.yaml", *options) == 0
    assert 0 < logged("lightning_logs/folder/version_0")["val_loss"] < 10


def test_curves_warn_briefly_and_the_cache_follows_scale_and_readers(tmp_path, monkeypatch):
    files = [tmp_path / f"c{index}.xyz" for index in range(5)]
    for file in files:
        file.write_text("0 0 0\n1 0 0\n1 1 1\n")
    with pytest.warns(UserWarning) as caught:
        NetworkDataset(files)
    assert [str(each.message)[:10] for each in caught][3:] == ["and 2 more"]
    for z in 1, 3:
        assert NetworkDataset(files, format="curves", scale=(1, 1, z))[0].pos[2, 2] == z
    (tmp_path / "reader.py").write_text("# mended")
    monkeypatch.setattr(io, "__file__", str(tmp_path / "reader.py"))
    with pytest.warns(UserWarning):  # so the files are read again
        NetworkDataset(files)
