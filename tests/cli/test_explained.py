"""What the commands add to the paper's score, so that it is safe to read."""

import csv
import json
import math
from pathlib import Path

import pyarrow.parquet
import pytest
import torch
from torch_geometric.data import Data

import gemini_torch as gt
from gemini_torch.cli.main import main
from gemini_torch.io import read_network, write_network
from gemini_torch.networks import edge_segments, select_edges, split_edges, vessel_network


@pytest.fixture(autouse=True)
def vessels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = vessel_network(150)
    data.edge_id = [f"e{edge}" for edge in range(150)]
    data.node_id = 1000 + torch.arange(data.num_nodes)
    data.edge_radius = 1.0 + torch.arange(150).double() % 4
    write_network(data, "v.csv")
    return data


@pytest.fixture
def text(capsys):
    def printed(words, *more):
        assert main([*words.split(), *map(str, more)]) == 0
        return " ".join(capsys.readouterr().out.split())

    return printed


@pytest.fixture
def run(text):
    return lambda *words: json.loads(text(*words, "--json"), parse_constant=pytest.fail)


def split_matrix(data, threshold=2, **options):
    return gt.linking_matrix(*map(edge_segments, split_edges(data, threshold)), **options)


def svd_shares(lam):
    u, _, vt = torch.linalg.svd(lam / (lam.abs().sum(1, True) * lam.abs().sum(0)).sqrt())
    return torch.cat([u[:, 0], vt[0]]).square() / 2


def carriers(lam):
    return int((svd_shares(lam).sort(descending=True).values.cumsum(0) < 0.9).sum()) + 1


def ring(count, centre, axes):
    angles = torch.arange(count).double() * 2 * math.pi / count
    pos = torch.tensor(centre).double().repeat(count, 1)
    pos[:, axes] += torch.stack([angles.cos(), angles.sin()], 1)
    return Data(
        pos=pos, edge_index=torch.stack([torch.arange(count), torch.arange(count).roll(-1)])
    )


@pytest.mark.parametrize(
    ("name", "threshold", "whole", "edges", "softening", "softened"),
    [
        ("brain_gagnon2015", 2.6, 0.58535, 1789, 8, 0.516918),
        ("coronary", 2.523, 0.50847, 365, 5, 0.451058),
        ("tumor_fadu", 5.23, 0.40226, 9, 10, 0.173121),
    ],
)
def test_real_files(real_data, run, name, threshold, whole, edges, softening, softened):
    words = real_data / f"secomb/{name}.dat", "--threshold", threshold
    result = run("analyze", *words)
    assert result["global_unbalance"] == pytest.approx(whole, abs=1e-5)
    assert result["score_edges"] == edges and bool(result["cautions"]) == (edges == 9)
    result = run("analyze", *words, "--softening", softening)
    assert result["unbalance_score"] == pytest.approx(softened, abs=1e-6)


def test_srg_is_said_to_be_unfair_to_the_tumour(real_data, text):
    words = real_data / "secomb/tumor_fadu.dat", "--threshold", 5.23, "--samples", 2
    for command in "analyze", "sweep":
        printed = text(command, *words, "--null", "SRG", "Dir")
        assert "SRG's edges are" in printed and "Dir's edges are" not in printed


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.vtp"])
def test_each_edge_has_its_share_length_and_centrality(vessels, run, name):
    if name.endswith("vtp"):
        pytest.importorskip("pyvista")
    result, lam = run("analyze v.csv --threshold 2 -o", name), split_matrix(vessels)
    assert result["score_edges"] == carriers(lam)
    if name.endswith("vtp"):
        data = read_network(name)
        table = {key.removeprefix("edge_"): values for key, values in data} | {
            "edge_id": data.edge_id
        }
        order = [vessels.edge_id.index(edge) for edge in data.edge_id]
        assert torch.equal(edge_segments(data), edge_segments(vessels)[order])
        assert torch.equal(data.node_id[data.edge_index], 1000 + vessels.edge_index[:, order])
    elif name.endswith("csv"):
        rows = list(csv.DictReader(Path(name).read_text().splitlines()))
        table = {key: [row[key] for row in rows] for key in rows[0]}
    else:
        table = pyarrow.parquet.read_table(name).to_pydict()
    order = (vessels.edge_radius <= 2).argsort(stable=True)
    assert table["edge_id"] == [f"e{edge}" for edge in order]
    centrality = torch.cat([lam.abs().sum(1), lam.abs().sum(0)])
    lengths = edge_segments(vessels)[order].diff(dim=1).norm(dim=2).flatten()
    for key, expected in {
        "score_share": svd_shares(lam),
        "centrality": centrality,
        "radius": vessels.edge_radius[order],
        "length": lengths,
        "centrality_per_length": centrality / lengths,
    }.items():
        assert list(map(float, table[key])) == pytest.approx(expected.tolist(), abs=1e-9)


def test_a_stray_pair_is_named_and_the_global_unbalance_stays(vessels, run, text):
    before = run("analyze v.csv --threshold 2")
    stray = 5000 + torch.tensor([[-9, 0, 0], [9, 0, 0], [0, -9, 1], [0, 9, 1]])
    count = vessels.num_nodes
    data = Data(
        pos=torch.cat([vessels.pos, stray]),
        edge_index=torch.cat([vessels.edge_index, count + torch.tensor([[0, 2], [1, 3]])], 1),
        edge_radius=torch.cat([vessels.edge_radius, torch.tensor([1, 4])]),
        edge_id=[*vessels.edge_id, "thin", "thick"],
    )
    write_network(data, "stray.csv")
    after = run("analyze stray.csv --threshold 2")
    assert after["unbalance_score"] < 0.01 and after["score_edges"] == 2
    assert sorted(after["score_carriers"]["edge_id"]) == ["thick", "thin"]
    assert after["global_unbalance"] == pytest.approx(before["global_unbalance"], abs=0.03)
    printed = text("analyze stray.csv --threshold 2 --csv out.csv --report out.html")
    assert "radius > 2 thick" in printed and printed.endswith("wrote out.csv, out.html")
    for output in printed, Path("out.html").read_text(encoding="utf-8"):
        assert "Only 2 of the 152 edges carry the unbalance score" in output


@pytest.mark.parametrize("command", ["analyze", "sweep", "survey --zone-size 40 --workers 1"])
@pytest.mark.filterwarnings("ignore:.*in the units of the network")
def test_a_flat_network_is_told_why_it_scores_0(vessels, text, command):
    vessels.pos[:, 2] = 7
    write_network(vessels, "flat.csv")
    assert "lie in one plane" in text(f"{command} flat.csv --threshold 2")


def test_a_nearly_flat_network_is_said_to_be_noise(vessels, text):
    vessels.pos[:, 2] *= 1e-6
    write_network(select_edges(vessels, torch.arange(6)), "thin.csv")
    assert "may describe noise" in text("analyze thin.csv")


@pytest.mark.filterwarnings("ignore:.*one zone holds all")
def test_all_commands_give_the_same_softened_numbers(vessels, run):
    lam = split_matrix(vessels, softening=3)
    expected = [float(gt.unbalance_score(lam)), float(gt.global_unbalance(lam)), carriers(lam)]
    names = "unbalance_score", "global_unbalance", "score_edges"
    words = "v.csv --threshold 2 --softening 3 --device cpu --seed 1 -o out.csv"
    analysis, sweep = run(f"analyze {words} --remove 1 --grid 1"), run(f"sweep {words}")
    survey = run(f"survey {words} --zone-size 999")
    shape = run(f"optimize {words} --steps 3 --measure global")
    for found in (
        [analysis[name] for name in names],
        [sweep[name][0] for name in names],
        [survey[f"median_{name}"][0] for name in names],
        [shape[f"{name}_before"] for name in names],
    ):
        assert found == pytest.approx(expected, abs=2e-5)
    assert analysis["removal"]["unbalance_score"][0] == pytest.approx(expected[0])
    assert analysis["removal_grid"][0][0] == pytest.approx(expected[0])
    assert shape["score_after"] == pytest.approx(shape["global_unbalance_after"], abs=1e-5)
    assert shape["score_after"] < shape["score_before"] == pytest.approx(expected[1])
    assert run("sweep v.csv --no-global")["global_unbalance"] is None


def test_null_models_of_analyze_are_those_of_a_sweep(run):
    words = "v.csv --threshold 2 --samples 3 --seed 5 --null --null srg Rad"
    analysis, sweep = (run(f"{command} {words}")["null_models"] for command in ("analyze", "sweep"))
    assert list(analysis) == list(sweep) == ["Dir", "SRG", "Rad"]
    assert analysis["Dir"]["length_ratio"] == pytest.approx(1)
    for model, null in analysis.items():
        for measure in "unbalance_score", "global_unbalance", "centrality_max":
            for key in "mean", "std":
                assert null[measure][key] == pytest.approx(sweep[model][measure][key][0], abs=3e-5)


def test_two_rings_without_radii_have_a_null_and_their_linking_number(run, text):
    write_network(ring(30, [0, 0, 0], [0, 1]), "a.csv")
    write_network(ring(20, [1, 0, 0], [0, 2]), "b.csv")
    result = run("analyze a.csv b.csv --null Dir SER --samples 3 --report out.html")
    assert result["null_models"]["Dir"]["global_unbalance"]["mean"] > result["global_unbalance"]
    assert result["chains"]["network"] == ["a.csv", "b.csv"]
    assert result["chains"]["edges"] == [30, 20] and result["chains"]["closed"] == [True] * 2
    assert abs(result["chain_linking"]["linking_number"][0]) == pytest.approx(1)
    assert "The most linked pairs of chains" in Path("out.html").read_text(encoding="utf-8")
    assert "linking_number 0 1" in text("analyze a.csv b.csv")
    assert "chains" not in run("analyze v.csv")


def test_a_trefoil_has_its_writhe_and_crossing_number(run):
    data, t = ring(120, [0, 0, 0], [0, 1]), torch.arange(120).double() * 2 * math.pi / 120
    radius = 2 + (3 * t).cos()
    data.pos = torch.stack([radius * (2 * t).cos(), radius * (2 * t).sin(), (3 * t).sin()], 1)
    data.edge_index[:, ::3] = data.edge_index[:, ::3].flip(0)
    write_network(data, "knot.csv")
    chains = run("analyze knot.csv")["chains"]
    assert chains["writhe"] + chains["crossing_number"] == pytest.approx(
        [-3.514050, 4.482299], abs=1e-6
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze v.csv --null Rad", "only with a threshold"),
        ("analyze v.csv --null ER", "SER, SRG, Rad, Dir"),
        ("analyze v.csv --samples 3", "without --null"),
        ("analyze v.csv --tolerance 0.02 --orientation refined", "orientation needs every entry"),
        ("analyze v.csv --tolerance 0.02 --pairs-csv p.csv", "orientation needs every entry"),
        ("analyze v.csv --tolerance 0.02 --remove 2", "removal needs every entry"),
        ("analyze v.csv --tolerance 0.02 --cycles minimum", "linking needs every entry"),
        ("analyze v.csv --tolerance 0.02 --level branches", "branches needs every entry"),
        ("optimize v.csv -o o.csv --attribute length", "give that too"),
        *(
            (f"{name} v.csv -o o.csv --device cuda:99", "not available")
            for name in ("analyze", "sweep", "survey", "optimize")
        ),
        ("sweep v.csv --device gpu", "such as cpu, cuda"),
    ],
)
def test_refusals_are_one_line(capsys, words, message):
    assert main(words.split()) == 1
    printed = capsys.readouterr()
    assert not printed.out and printed.err.count("\n") == 1 and message in printed.err


@pytest.mark.filterwarnings("always:mps has no float64")
def test_the_cpu_stands_in_for_a_device_without_float64(capsys):
    assert main(["analyze", "v.csv", "--device", "mps"]) == 0
    assert "using the CPU" in capsys.readouterr().err


def test_a_tolerance_gives_the_main_numbers_and_their_error(run, text, monkeypatch):
    write_network(vessel_network(1500), "large.csv")
    words = "analyze large.csv --threshold 2"
    exact = run(f"{words} -o exact.parquet")
    assert "Nothing needed to be approximated" in text(f"{words} --tolerance 0.05")
    monkeypatch.setattr("gemini_torch.linking.matrices.choice.QUICKER_STORED", 0)
    monkeypatch.setattr("gemini_torch.reports.analysis_page.MAX_MAPPED_PAIRS", 0)
    found = run(f"{words} --tolerance 0.05 -o found.parquet --report out.html")
    assert 0 < found["measured_error"] < 0.05 and "orientation" not in found
    for name in "unbalance_score", "global_unbalance":
        assert found[name] == pytest.approx(exact[name], abs=0.01)
    assert found["score_edges"] == pytest.approx(exact["score_edges"], rel=0.1)
    tables = [pyarrow.parquet.read_table(f"{name}.parquet") for name in ("exact", "found")]
    true, near = (torch.tensor(table["centrality"].to_pylist()) for table in tables)
    assert (near - true).norm() < 0.05 * true.norm()
    assert set(tables[1]["measured_error"].to_pylist()) == {found["measured_error"]}
    page = Path("out.html").read_text(encoding="utf-8")
    assert page.count("Measured error") == 4 and "All pairs" not in page
    assert text(f"{words} --tolerance 0.05").count("(measured error") == 4
