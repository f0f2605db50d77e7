"""The knot studies' data: true labels, and nothing that leaks them or the test set."""

import itertools

import pytest
import torch
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import Compose

from gemini_torch.datasets.curves import Curve, CurveDataset
from gemini_torch.networks import closure_knots, knot_type
from gemini_torch.training import (
    ChainGeometry,
    GeoKnotDataModule,
    GeometryFeatures,
    KnottedProteinDataModule,
    PolygonDataModule,
)
from gemini_torch.transforms import ChainLinking
from tests.training.knot_files import write_geoknot, write_knotted_proteins


def test_polygons_have_their_labels_and_come_from_the_cache_alike(monkeypatch):
    data = PolygonDataModule(2, 0, 2, cache="cache")
    train, val, test = data.splits
    assert [data.classes[g.y] for g in train + test] == [knot_type(g.pos) for g in train + test]
    assert (len(train), val) == (10, [])
    assert len({float(g.pos[0, 0]) for g in train + test}) == 20
    monkeypatch.setattr("gemini_torch.training.knot_modules.random_knots", None)
    assert torch.equal(PolygonDataModule(2, 0, 2, cache="cache").splits.test[7].pos, test[7].pos)


def test_features_made_in_batches_equal_those_made_alone():
    torch.manual_seed(0)
    curves = [Curve("c", torch.randn(n, 3).double(), 0, n % 2 == 0) for n in (9, 10, 30, 4, 12)]
    steps = [GeometryFeatures(), ChainLinking(pool="sum"), ChainGeometry()]
    together = CurveDataset(curves, [], None, Compose(steps))
    alone = CurveDataset(curves, [], None, Compose([*steps, lambda graph: graph]))
    for a, b in zip(together, alone, strict=True):
        assert set(a.keys()) == set(b.keys())
        for key in set(a.keys()) - {"name"}:
            torch.testing.assert_close(a[key], b[key])


def test_chain_geometry_equals_brute_force():
    torch.manual_seed(0)
    pos = torch.randn(9, 3).double()
    chain = Data(pos=pos, edge_index=torch.arange(9).unfold(0, 8, 1))
    longer = Data(pos=torch.randn(12, 3).double(), edge_index=torch.arange(12).unfold(0, 11, 1))
    found = ChainGeometry()(Batch.from_data_list([chain, longer])).edge_attr[:8].sum(0).view(3, -1)
    step, middle = pos.diff(dim=0), (pos[1:] + pos[:-1]) / 2
    matrices = torch.zeros(3, 8, 8).double()
    for i, j in itertools.permutations(range(8), 2):
        vectors = torch.stack([step[i], step[j], middle[i] - middle[j]])
        contact = (-((vectors[2].norm() / (2 * step.norm(dim=1).mean())) ** 2)).exp()
        dihedral = vectors.det() / vectors.norm(dim=1).prod()
        matrices[:, i, j] = torch.stack([contact, dihedral, contact * dihedral])
    fours = itertools.combinations(range(8), 4)
    interleaved = sum(matrices[:, a, c] * matrices[:, b, d] for a, b, c, d in fours)
    torch.testing.assert_close(found[:, 0], matrices.sum((1, 2)))
    torch.testing.assert_close(found[:, 3], interleaved)


def test_geoknot_is_centred_and_split_by_file(tmp_path):
    data = GeoKnotDataModule(write_geoknot(tmp_path), validation=1 / 6, cache=None)
    train, val, test = data.splits
    assert [g.name for g in val] == ["0_1_ood_2 5", "3_1_ood_2 5"]
    assert (len(train), sum("ood_1" in g.name for g in test)) == (10, 12)
    for graph in train + test:
        assert graph.pos.mean(0).abs().max() < 1e-5
        assert knot_type(graph.pos) == data.classes[graph.y]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "0 rows"),
        ("1,2,3\n" * 150, "150 rows"),
        ("x,y,z\n", "not rows of x,y,z"),
        ("1,2,3\n" * 99 + "1,nan,3\n", "100.*not finite"),
    ],
    ids=["empty", "cut", "header", "nan"],
)
def test_a_bad_geoknot_file_is_named(tmp_path, text, message):
    (tmp_path / "0_1").mkdir()
    (tmp_path / "0_1/0_1_ood_2.csv").write_text(text)
    with pytest.raises(ValueError, match=f"0_1_ood_2.csv.*{message}"):
        GeoKnotDataModule(tmp_path, cache=None).split()


@pytest.mark.parametrize("module", [GeoKnotDataModule, KnottedProteinDataModule])
def test_missing_files_come_with_advice(module, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"--data\.folder"):
        module(tmp_path).split()


def test_a_family_is_held_out_whole_and_gaps_are_never_trained_on(tmp_path):
    data = KnottedProteinDataModule(write_knotted_proteins(tmp_path), "SPOUT", "AOTC", cache=None)
    train, val, test = data.splits
    assert [g.name for g in test["all"]] == [
        "SPOUT_gap (bridged)",
        "SPOUT_whole",
        "other01",
        "other09",
    ]
    assert [g.name for g in test["no gaps"]] == ["SPOUT_whole", "other01", "other09"]
    assert [g.name.split()[0] for g in val] == [
        "AOTC_gap",
        "AOTC_whole",
        "other03",
        "other07",
        "other11",
    ]
    bonds = test["all"][0].pos.diff(dim=0).norm(dim=1)
    assert bonds.max() <= 4.5 and ((bonds - 3.8).abs() < 1e-4).sum() > 10
    others = {f"other{index:02}" for index in range(0, 12, 2)}
    assert {g.name.split()[0] for g in train} == {"anhydrase_whole", "MAT_whole", *others}
    twins = [graph for graph in train if "twin" in graph.name]
    assert [int(twin.y) for twin in twins] == [0, 1, 0, 1]
    for twin in twins:
        assert (closure_knots(twin.pos).get("0_1", 0) < 0.5) == twin.y
        assert (twin.pos.diff(dim=0).norm(dim=1) - 3.8).abs().max() < 0.01
    with pytest.raises(ValueError, match="different"):
        KnottedProteinDataModule(family="MAT", validation="MAT")
