import pytest
import torch

from gemini_torch.io import read_network
from gemini_torch.training import VesselDataModule
from gemini_torch.training.study_modules import spatial_blocks
from tests.training.helpers import write_networks


@pytest.fixture
def files(tmp_path):
    return sorted(map(str, write_networks(tmp_path / "networks", 3).glob("*_nodes.csv")))


def test_blocks_are_equal_boxes_that_do_not_overlap():
    points = torch.rand(160, 3, generator=torch.Generator().manual_seed(0))
    blocks = spatial_blocks(points, 4)
    assert blocks.bincount().tolist() == [10] * 16
    for block in range(16):
        own = points[blocks == block]
        assert ((points >= own.amin(0)) & (points <= own.amax(0))).all(1).sum() == 10


def test_every_edge_is_in_one_split_and_is_tested_in_one_fold(files):
    target = read_network(files[0]).edge_radius.log().float()
    tested = torch.zeros_like(target)
    for fold in range(5):
        parts = [part[0] for part in VesselDataModule(files, fold=fold).splits]
        assert not any("edge_radius" in part for part in parts)
        y = torch.stack([part.y for part in parts])
        assert (y.isfinite().sum(0) == 1).all()
        assert torch.allclose(y.nansum(0), target, atol=1e-6)
        tested += y[2].isfinite()
    assert (tested == 1).all()


def test_whole_networks_are_held_out(files):
    splits = VesselDataModule(files, "networks", fold=1, folds=3, validation=0).splits
    assert [[graph.name[:3] for graph in part] for part in splits] == [["n00", "n02"], [], ["n01"]]
    with pytest.raises(ValueError, match="3 networks cannot fill 5 folds"):
        VesselDataModule(files, "networks").setup("fit")


def test_a_file_that_is_missing_or_has_no_radii_is_named(files):
    with pytest.raises(FileNotFoundError, match=r"absent.dat: no such file: name networks with"):
        VesselDataModule(["absent.dat"]).setup("fit")
    with pytest.raises(ValueError, match=r"n00_nodes.csv: has no radii"):
        VesselDataModule(files, columns={"radius": ""}).setup("fit")
