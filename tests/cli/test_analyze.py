import csv
import json
import subprocess
import sys

import pytest
import torch

import gemini_torch as gt
from gemini_torch.analysis import analyze_networks, threshold_sweep
from gemini_torch.cli.main import main
from gemini_torch.io import write_network
from gemini_torch.networks import (
    box_zone,
    branch_network,
    chord_network,
    edge_segments,
    region_zone,
    step_lattices,
    vessel_network,
)


@pytest.fixture
def vessels(tmp_path, monkeypatch):
    """A network in v.csv, and the step lattices in a.csv and b.csv, in the working folder."""
    monkeypatch.chdir(tmp_path)
    data = vessel_network(120, regions=2)
    data.edge_id = [f"=e{edge}" for edge in range(120)]
    data.node_id = 1000 + torch.arange(data.num_nodes)
    data.edge_radius = 1.0 + torch.arange(120).double() % 4
    for network, name in zip((data, *step_lattices(2)), "vab", strict=True):
        write_network(network, f"{name}.csv")
    return data


@pytest.fixture
def run(capsys):
    def as_json(words, *more):
        assert main([*words.split(), *map(str, more), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return as_json


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    ("name", "threshold", "shape", "values"),
    [
        ("secomb/brain_gagnon2015.dat", 2.6, [3938, 970], [0.51709406, 0.56688976, 3.93256316]),
        ("secomb/coronary.dat", 2.523, [421, 506], [0.44846385, 0.80938884, 3.92401192]),
        ("secomb/tumor_fadu.dat", 5.23, [324, 258], [0.15393367, 0.16420385, 0.69468994]),
        ("secomb/tumor_fadu.dat", None, [582, 582], [0.23550830, 0.34360649, 1.28455625]),
        ("secomb/mesentery546.dat", 4.7, [559, 571], [0, 0, 0]),
        ("vesselgraph-csv", 2.1, [448, 2801], [0.53138389, 0.49256141, 7.23827592]),
    ],
)
def test_real_files(real_data, run, name, threshold, shape, values):
    result = run("analyze", real_data / name, *(["--threshold", threshold] if threshold else []))
    assert result["shape"] == shape
    measures = [result[key] for key in ("unbalance_score", "centrality_mean", "centrality_max")]
    assert measures == pytest.approx(values, abs=1e-8)


@pytest.mark.parametrize("budget", ["1GB", "200"])
def test_every_analysis_of_two_files(vessels, run, tmp_path, monkeypatch, budget):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    result = run("analyze a.csv b.csv --remove 4 --grid 4 --cycles minimum --pairs-csv pairs.csv")
    assert result["format_version"] == 1 and result["matrix_free"] == (budget == "200")
    assert result["orientation"]["frustration"] == pytest.approx(1.307246, abs=1e-6)
    assert result["removal"]["first_cycles"] == [4, 3, 2, 1, 0]
    assert result["removal"]["removed_centrality"][0] is None
    assert result["removal_grid"][4][4] == pytest.approx(1 / 3, abs=1e-3)
    assert list(map(abs, result["cycle_linking"]["linking_number"])) == [1] * 4
    listed = [float(row["linking"]) for row in read_rows(tmp_path / "pairs.csv")]
    assert listed == result["negative_pairs"]["linking"] == pytest.approx([-1 / 6] * 2)


def test_text(vessels, capsys):
    for words in (
        "analyze a.csv b.csv --orientation exact --remove 1 --grid 1 --cycles fundamental",
        "sweep v.csv --max-thresholds 2 --null rad --samples 2",
    ):
        assert main(words.split()) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for part in (
        "score 0.349351",
        "frustration 1.307246",
        "cycles 4 x 4",
        "z_Rad",
        "2 of 3 possible",
    ):
        assert part in printed


@pytest.mark.parametrize("level", ["segments", "branches"])
def test_the_table_has_the_ids_and_directions_of_the_file(vessels, run, tmp_path, level):
    result = run("analyze v.csv --threshold 2 --orientation spectral --csv out.csv --level", level)
    rows = read_rows(tmp_path / "out.csv")
    edges = [vessels.edge_id.index(row["edge_id"].removeprefix("'")) for row in rows]
    assert sorted(edges) == list(range(120)) and rows[0]["edge_id"].startswith("'=")
    ends = [[int(row[end]) for row in rows] for end in ("source", "target")]
    assert ends == vessels.node_id[vessels.edge_index[:, edges]].tolist()
    signs = torch.tensor([float(row["orientation"]) for row in rows])
    high = torch.tensor([row["network"] == "radius > 2" for row in rows])
    oriented = gt.linking_matrix(edge_segments(vessels)[edges]) * torch.outer(signs, signs)
    best = result["orientation"]
    assert oriented[high][:, ~high].sum() == pytest.approx(
        best["total_linking"] - 2 * best["frustration"]
    )
    assert max(float(row["centrality"]) for row in rows) == result["centrality_max"]


def test_levels_and_zones_reach_the_library(vessels, run):
    region = vessels.region_names[0]
    for words, data in (
        (["--level", "chords"], chord_network(vessels)),
        (["--region", region], region_zone(vessels, region)),
        (
            ["--level", "branches", "--box", "0", "40", "1", "50", "2", "inf"],
            box_zone(branch_network(vessels), (0, 1, 2), (40, 50, torch.inf)),
        ),
    ):
        expected = analyze_networks(data, orientation=None).unbalance_score
        assert run("analyze v.csv", *words)["unbalance_score"] == pytest.approx(expected)
        expected = threshold_sweep(data).unbalance_score.tolist()
        assert run("sweep v.csv", *words)["unbalance_score"] == pytest.approx(expected)


def test_sweep_outputs(vessels, run, tmp_path):
    words = "sweep v.csv --null ser SRG --samples 2 --csv out.csv"
    result = run(words, "--report", "out.html")
    assert result["thresholds"] == [1, 2, 3] and result["high_edges"] == [90, 60, 30]
    z_scores = result["null_models"]["SER"]["unbalance_score"]["z_score"]
    rows = read_rows(tmp_path / "out.csv")
    assert [float(row["SER_unbalance_score_z_score"]) for row in rows] == z_scores
    assert rows[0]["format_version"] == "1"
    assert f"{z_scores[1]:.4g}" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert run(words) == result != run(words, "--seed", 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze v.csv --threshold 4", "at least 1.0 and below 4.0"),
        ("sweep v.csv --thresholds 2 0", "at least 1.0 and below 4.0"),
        ("sweep a.csv", "no numeric edge attribute 'radius'; it has length"),
        ("sweep v.csv --null ER", "SER, SRG, Rad"),
        ("analyze v.csv --box -2 -1 0 1 0 1", "the network spans x"),
        ("analyze v.csv --region nowhere", "the regions are"),
        ("analyze a.csv b.csv --threshold 1", "cannot be used with two"),
        ("analyze v.csv --attribute length", "give that too"),
        ("analyze v.csv --orientation exact", "out of reach"),
        ("analyze v.csv --negative-below 0.1", "0 or less"),
        ("analyze v.csv --grid 2", "needs two networks"),
        ("analyze v.csv --csv v_edges.csv", "is an input"),
        ("analyze v.csv --csv x.csv --pairs-csv x.csv", "another output"),
        ("analyze v.csv --report v.csv", "must end in .html"),
        ("sweep v.csv --csv a.csv/out.csv", "no file can be written"),
        ("analyze missing.dat --csv out.csv", "missing.dat"),
    ],
)
def test_refusals_are_one_line(vessels, capsys, words, message):
    assert main(words.split()) == 1
    printed = capsys.readouterr()
    assert not printed.out and printed.err.count("\n") == 1 and message in printed.err


@pytest.mark.filterwarnings("always:.*pairs of edges will take")
@pytest.mark.parametrize("command", ["analyze", "sweep"])
def test_a_long_run_points_to_survey(vessels, capsys, monkeypatch, command):
    monkeypatch.setattr("gemini_torch.cli.analysis_options.PAIRS_PER_SECOND", 1e-2)
    assert main([command, "v.csv"]) == 0
    warning = capsys.readouterr().err
    assert "gemini-linking survey" in warning and "--tolerance 0.02" in warning


def test_a_plain_run_loads_no_plotting(vessels):
    script = (
        "import sys; from gemini_torch.cli.main import main; assert not main(['analyze', 'v.csv']);"
        "assert not {'matplotlib', 'plotly', 'lightning', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
