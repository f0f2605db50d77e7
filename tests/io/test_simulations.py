import json
import re
import warnings

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.analysis import analyze_frames
from gemini_torch.cli.main import main
from gemini_torch.io import NetworkFileError, find_networks, read_frames, read_network
from gemini_torch.io.formats.simulations import _bonds_among
from gemini_torch.networks import find_chains
from gemini_torch.reports import trajectory_summary
from gemini_torch.training import FolderDataModule
from gemini_torch.transforms import LinkingFeatures
from tests.io import simulations as files

pytest.importorskip("MDAnalysis")


def links(frame, **options):
    return gt.chain_links(find_chains(frame), cell=frame.cell, **options)


def trajectory(folder, suffix):
    if suffix == "gsd":
        return files.write_gsd(folder / "run.gsd"), None
    with warnings.catch_warnings(action="ignore"):
        write = files.write_dump if suffix == "dump" else files.write_trajectory
        return write(folder / f"run.{suffix}"), files.write_data(folder / "rings.data")


@pytest.mark.parametrize("suffix", ["dump", "xtc", "trr", "dcd", "gsd"])
def test_each_kind_of_trajectory_streams_its_frames(suffix, tmp_path):
    path, topology = trajectory(tmp_path, suffix)
    before, frames = sorted(tmp_path.iterdir()), list(read_frames(path, topology))
    assert [links(frame).linking.tolist() for frame in frames] == [[], [], [-1], [-1], []]
    assert_close(frames[3].pos, torch.from_numpy(files.FRAMES[3]), rtol=0, atol=0.01)
    assert_close(read_network(path, topology=topology, model=4).pos, frames[3].pos)
    assert sorted(tmp_path.iterdir()) == before
    with pytest.raises(NetworkFileError, match="no frame 6: its frames are 1 to 5"):
        read_network(path, topology=topology, model=6)


@pytest.mark.parametrize("cut", [7, 60, 200])
@pytest.mark.parametrize("suffix", ["dump", "xtc", "trr", "dcd", "gsd"])
def test_a_truncated_trajectory_is_refused(suffix, cut, tmp_path):
    path, topology = trajectory(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[: -cut - 20 * (suffix == "dump")])
    with pytest.raises(NetworkFileError, match=r"cut short|not a whole"):
        list(read_frames(path, topology))


@pytest.mark.parametrize("cut", [27, 200])
def test_a_truncated_dump_says_how_to_keep_its_whole_frames(cut, tmp_path):
    path, topology = trajectory(tmp_path, "dump")
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(NetworkFileError, match="in frame 5") as caught:
        list(read_frames(path, topology))
    kept = int(re.search(r"first (\d+) lines", str(caught.value))[1])
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:kept]))
    assert len(list(read_frames(path, topology))) == 4


def test_a_topology_that_is_missing_or_does_not_match(tmp_path):
    path, topology = trajectory(tmp_path, "xtc")
    with pytest.raises(NetworkFileError, match="--topology"):
        read_network(path)
    files.write_data(topology, files.FRAMES[0][:24], files.BONDS[:24])
    with pytest.raises(
        NetworkFileError, match=r"48 atoms in frame 1, but the topology rings.data has 24"
    ):
        read_network(path, topology=topology)
    pos = np.random.default_rng(0).uniform(0, 8, (48, 3))
    with pytest.raises(NetworkFileError, match="is the topology of these atoms"):
        read_network(
            files.write_dump(tmp_path / "a.dump", [pos]), topology=files.write_data(topology)
        )


@pytest.mark.parametrize("style", ["", "atomic", "bond"])
def test_a_data_file_in_each_style_and_one_that_is_cut_short(style, tmp_path):
    path = files.write_data(tmp_path / "melt.data", style=style)
    data = read_network(path, scale=(2, 2, 2))
    assert_close(data.pos, 2 * torch.from_numpy(files.FRAMES[2]), rtol=0, atol=1e-5)
    assert (data.cell.shape, data.pbc.tolist()) == ((1, 3, 3), [[True] * 3])
    assert data.edge_shift.any() and links(data).linking.tolist() == [-1]
    path.write_text("\n".join(path.read_text().splitlines()[:-3]))
    with pytest.raises(NetworkFileError, match="declares 48 bonds, but holds 45"):
        read_network(path)


def test_a_dump_without_bonds_and_with_an_open_axis(tmp_path):
    with pytest.warns(UserWarning, match="joined in the order of their ids"):
        data = read_network(files.write_dump(tmp_path / "a.txt", walls="pp ff pp"))
    assert data.pbc.tolist() == [[True, False, True]] and find_chains(data).sizes.tolist() == [
        23,
        23,
    ]


def test_the_tilts_of_a_gsd_box(tmp_path):
    path = files.write_gsd(tmp_path / "a.gsd", [(files.FRAMES[0] + 4) % 8], tilt=0.5)
    assert read_network(path).cell[0, 1].tolist() == [4, 8, 0]


def test_a_selection_follows_the_backbone_and_no_cross_link():
    # Four residues N, CA, C with one side atom each. The first and last side atoms are bonded.
    bonds = [(4 * k + i, 4 * k + j) for k in range(4) for i, j in ((0, 1), (1, 2), (1, 3))]
    bonds += [(2, 4), (6, 8), (10, 12), (3, 16), (16, 15)]
    alphas = np.arange(1, 16, 4)
    assert _bonds_among(alphas, np.array(bonds), 17).T.tolist() == [[0, 1], [1, 2], [2, 3]]
    assert _bonds_among(alphas, np.array([*bonds, (14, 0)]), 17).shape == (2, 4)


def test_a_folder_of_simulations_for_training(tmp_path):
    for name in "abc":
        files.write_data(tmp_path / f"{name}.data")
    with warnings.catch_warnings(action="ignore"):
        files.write_trajectory(tmp_path / "c.xtc")
    assert [path.name for path in find_networks(tmp_path)] == ["a.data", "b.data", "c.xtc"]
    (tmp_path / "labels.csv").write_text("file,label\na,1\nb,2\nc,3\n")
    features = [LinkingFeatures(max_radius=2)]
    data = FolderDataModule(str(tmp_path), validation=0, test=0, cache=None, pre_transform=features)
    batch = next(iter(data.train_dataloader()))
    assert batch.cell.shape == (3, 3, 3) and batch.edge_linking.shape == (144, 5)


def test_analyze_tells_when_two_rings_link_and_unlink(tmp_path, capsys):
    path, topology = trajectory(tmp_path, "dump")
    words = ["analyze", path, "--topology", topology, "--max-radius", 2]
    outputs = ["-o", tmp_path / "frames.csv", "--report", tmp_path / "run.html"]
    assert main([*map(str, words + outputs), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["frames"]["linked_pairs"] == [0, 0, 1, 1, 0]
    changes = summary["link_changes"]
    assert (changes["time"], changes["before"], changes["after"]) == (
        [200, 400],
        [[], [-1]],
        [[-1], []],
    )
    ids = next(read_frames(path, topology)).node_id.tolist()
    assert (changes["node_of_first"], changes["node_of_second"]) == ([ids[0]] * 2, [ids[24]] * 2)
    assert len((tmp_path / "frames.csv").read_text().splitlines()) == 6
    assert "unlinked (-1 to 0)" in (tmp_path / "run.html").read_text()
    assert main([*map(str, words), "--every", "2"]) == 0
    assert "3 frames" in capsys.readouterr().out
    assert main([*map(str, words), "--null"]) == 1
    assert "--null works on one frame" in capsys.readouterr().err
    with warnings.catch_warnings(action="default"):
        assert main([*map(str, words), "--model", "3", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["ring_pairs"] == {"linked": 1, "touching": 0}
    assert "periodic boxes are ignored" in printed.err


def test_the_loops_of_a_branched_network_are_named_by_a_node(tmp_path):
    frames = list(read_frames(*trajectory(tmp_path, "dump")))[1:3]
    for frame in frames:
        frame.pos = torch.cat([frame.pos[:1] + 0.01, frame.pos])
        frame.edge_index = torch.cat([torch.tensor([[0], [1]]), frame.edge_index + 1], 1)
        frame.node_id = ["tail", *["a"] * 24, *["b"] * 24]
        del frame.edge_shift, frame.edge_id, frame.node_type
    changes = trajectory_summary(analyze_frames(frames))["link_changes"]
    assert sorted(changes["node_of_first"] + changes["node_of_second"]) == ["a", "b"]


def test_a_touch_is_no_change_of_linking(tmp_path):
    frames = list(read_frames(*trajectory(tmp_path, "dump")))[2:4]
    touching = frames[0].clone()
    touching.pos[24 + 12] = touching.pos[0]
    del touching.edge_shift
    assert analyze_frames([frames[0], touching, frames[1]]).changes == []


def centrality(data, radius):
    return float(LinkingFeatures(max_radius=radius)(data).edge_linking[:, 0].mean())


def test_the_real_melts(real_data):
    melt = read_network(real_data / "periodic/20_input.read_data")
    found = links(melt)
    assert len(found.pairs) == 3563
    assert found.linking[(found.pairs == torch.tensor([3, 33])).all(1)].max() == pytest.approx(
        0.977759, abs=5e-6
    )
    assert centrality(melt, 3) == pytest.approx(0.627265, abs=5e-6)
    local = LinkingFeatures(max_radius=4, local_unbalance=True)(melt).local_unbalance
    assert float(local) == pytest.approx(0.479493, abs=5e-6)
    closed = gt.chain_links(find_chains(melt).points(), True, melt.cell)
    assert (closed.linking.abs().tolist(), closed.linking.sum()) == ([1] * 60, -6)
    table = torch.zeros(100, 100).double().index_put(tuple(closed.pairs.T), closed.linking, True)
    teppp = np.loadtxt(real_data / "periodic/teppp_periodic_lk_20_closed.txt")
    assert table[tuple(torch.triu_indices(100, 100, 1))].tolist() == teppp.round().tolist()
    longer = read_network(real_data / "periodic/50_input.read_data")
    assert (len(links(longer).pairs), centrality(longer, 3)) == (
        6159,
        pytest.approx(0.649445, abs=5e-6),
    )


def test_the_real_rings(real_data):
    melt = read_network(real_data / "periodic/rings.dat")
    assert len(links(melt).pairs) == 0
    assert centrality(melt, 3) == pytest.approx(0.68003, abs=1e-5)
    assert float(gt.writhe(find_chains(melt).points()[0], True)) == pytest.approx(
        -1.660654, abs=1e-4
    )


def test_the_real_dumps(real_data):
    with pytest.warns(UserWarning, match="no bonds"):
        melt, crystal = (
            read_network(real_data / f"periodic/{name}.dump")
            for name in ("benchmark-07", "albite_triclinic")
        )
    spans = torch.stack([points[-1] - points[0] for points in find_chains(melt).points()])
    assert float(spans.square().sum(1).mean().sqrt()) == pytest.approx(24.25065, abs=1e-4)
    assert centrality(melt, 3) == pytest.approx(0.774646, abs=2e-5)
    cell = crystal.cell[0]
    angles = torch.cosine_similarity(cell.roll(1, 0), cell.roll(2, 0)).acos().rad2deg()
    assert [*cell.norm(dim=1), *angles] == pytest.approx(
        [17.15, 26.13, 14.47, 93.10, 115.66, 86.69], abs=0.006
    )


def test_the_real_protein_nanotube_and_gsd_file(real_data):
    frames = read_frames(real_data / "periodic/adk_oplsaa.xtc", select="name CA")
    writhes = [float(gt.writhe(*find_chains(frame).points())) for frame in frames]
    assert [*writhes[:3], writhes[-1]] == pytest.approx(
        [15.8290, 16.0803, 15.7189, 16.0374], abs=1e-4
    )
    tube = read_network(real_data / "periodic/cnt-hexagonal-class1.data")
    assert (tube.num_edges, centrality(tube, 6)) == (906, pytest.approx(0.245067, abs=5e-6))
    assert [frame.num_edges for frame in read_frames(real_data / "periodic/example_bonds.gsd")] == [
        441
    ] * 3
