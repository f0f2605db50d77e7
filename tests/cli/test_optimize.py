import json
from pathlib import Path

import pytest
import torch
from matplotlib.image import imread

import gemini_torch as gt
from gemini_torch.cli.main import main
from gemini_torch.io import read_network, write_network
from gemini_torch.networks import edge_segments, select_edges, step_lattices, vessel_network

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("optimize*.yaml"))


@pytest.fixture(autouse=True)
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = select_edges(vessel_network(200), torch.arange(60))
    data.node_id = [f"n{row}" for row in range(data.num_nodes)]
    write_network(data, "net.csv")
    return data


def optimize(capsys, *words):
    assert main(["optimize", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.name)
def test_the_config_halves_the_score_and_writes_what_it_reports(config, capsys):
    summary = optimize(capsys, "--config", str(config))
    first, second = (read_network(path) for path in summary["files"][:4:2])
    score = gt.unbalance_score(gt.linking_matrix(edge_segments(first), edge_segments(second)))
    assert score == pytest.approx(summary["score_after"], abs=1e-12)
    assert score < summary["score_before"] / 2
    assert torch.equal(first.pos[:2], step_lattices(2)[0].pos[:2])
    assert imread(summary["files"][-1]).std() > 0.05


def test_pins_go_by_the_files_ids_and_options_override_the_config(network, capsys):
    config = "example: step\nsteps: 500\npin: [n20]\npin-ends: true\nstep_size: 1e-1\noutput: a.tsv"
    Path("my.yaml").write_text(config, encoding="utf-8-sig")
    summary = optimize(capsys, "net.csv", "--config=my.yaml", "--steps=4", "--threshold=2")
    after = read_network("a.tsv")
    fixed = network.edge_index.flatten().bincount() == 1
    assert fixed.any() and not fixed[20]
    fixed[20] = True
    assert torch.equal((after.pos == network.pos).all(1), fixed)
    assert after.node_id == network.node_id
    assert torch.equal(after.edge_radius, network.edge_radius)
    assert summary["steps"] == 4


@pytest.mark.filterwarnings("default:the target")
def test_one_network_can_be_held_and_a_missed_target_is_said(capsys):
    words = "--example ladder --pin-network second --goal 0.9 --steps 3 -o a.csv --picture b.svg"
    assert main(["optimize", *words.split()]) == 0
    printed = capsys.readouterr()
    assert "0.183337 -> " in printed.out
    assert "the target 0.9 was not reached" in printed.err
    assert not read_network("a_second.csv").pos.frac().any()
    assert "<svg" in Path("b.svg").read_text()


@pytest.mark.parametrize(
    ("words", "config", "message"),
    [
        ("-o a.csv", None, "either FILE or --example"),
        ("net.csv", None, "--output optimized.csv"),
        ("net.csv -o a.swc", None, "must end in .csv"),
        ("net.csv -o a.csv --picture a.html", None, "must end in .png"),
        ("net.csv -o atlas.csv --steps 0", None, "taken for an atlas"),
        ("net_edges.csv -o net.csv", None, "would replace"),
        (". -o net.csv", None, "would replace"),
        ("net.csv -o net.csv/a.csv", None, "not a writable folder"),
        ("net.csv -o a.csv --pin 7", None, "no node with that id (its first is 'n0'"),
        ("net.csv -o a.csv --pin-network first", None, "need two networks"),
        ("", "stepz: 3", "unknown key 'stepz'; did you mean steps?"),
        ("", "steps: many", "steps: invalid int value: 'many'"),
        ("", "steps: [1, 2]", "steps: expected one value"),
        ("", "forbid_crossing: maybe", "expected true or false"),
        ("", "steps: [", "not valid YAML"),
        ("", "- steps", "must hold lines"),
    ],
)
def test_mistakes_stop_the_run_with_one_line(words, config, message, capsys):
    if config is not None:
        Path("my.yaml").write_text(config)
        words += " --config my.yaml"
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["optimize", *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
