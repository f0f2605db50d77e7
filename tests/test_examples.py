"""The examples run, and do what they say."""

import csv
import runpy
import sys
from pathlib import Path

import pytest
import torch

import gemini_torch as gt
from gemini_torch.networks import closure_knots, knot_type
from tests.curves import trefoil
from tests.training.helpers import protein_text

EXAMPLES = Path(__file__).parents[1] / "examples"
UNTIE = str(EXAMPLES / "untie_knot.py")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run an example as a script, and return its variables."""
    monkeypatch.chdir(tmp_path)

    def script(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *words])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    return script


def test_the_gnn_tells_the_tangles_apart(run):
    assert run("train_gnn.py")["accuracy"] > 0.8


def test_a_model_on_a_radius_graph_learns_to_unlink_rings(run):
    found = run("train_through_loss.py")
    before, after = (
        sum(round(abs(float(gt.linking_number(*pair, closed=True)))) for pair in rings)
        for rings in (found["test"].pos.view(-1, 2, 12, 3), found["moved"].view(-1, 2, 12, 3))
    )
    assert before > 30
    assert after == found["history"][-1] < before / 4


def test_the_simulation_shows_when_its_rings_become_linked(run):
    pytest.importorskip("MDAnalysis")
    found = run("simulation_box.py")
    # The rings of radius 2 meet once their centres are 4 apart: 5.1 − 0.25 × 5, in the sixth frame.
    assert [change.frame for change in found["trajectory"].changes] == [6]
    assert found["links"].linking.abs().tolist() == [1]


def test_the_score_falls_from_the_papers_value(run):
    scores = run("lower_the_score.py")["scores"]
    assert scores[0] == pytest.approx(0.349351, abs=1e-6)
    assert scores[-1] < scores[0] - 0.02


def test_a_file_is_analysed_with_or_without_radii(run):
    Path("chain.pdb").write_text(protein_text(0, 30))
    for words in [], ["chain.pdb"]:
        found = run("analyze_file.py", *words)
        edges = 29 if words else (found["network"].edge_radius > found["result"].threshold).sum()
        with Path("outputs/example_edges.csv").open() as file:
            assert sum(float(row["centrality"]) > 0 for row in csv.DictReader(file)) == edges
        assert "nbalance" in Path("outputs/example_report.html").read_text()


def test_the_whole_networks_score_is_within_its_tolerance(run):
    found = run("whole_network.py", "3000")
    exact = gt.linking_matrix(found["edges"][found["thick"]], found["edges"][~found["thick"]])
    assert float(found["score"]) == pytest.approx(float(gt.unbalance_score(exact)), abs=0.02)


def test_the_trefoil_is_untied(capsys):
    found = runpy.run_path(UNTIE, run_name="__main__")
    knot, loose = found["knot"], found["loose"]
    assert "3_1 before, 0_1 after" in capsys.readouterr().out
    assert knot_type(loose) == "0_1"
    assert (loose - knot).square().sum(1).mean().sqrt() < 0.2
    torch.testing.assert_close((loose - loose.roll(1, 0)).norm(dim=1), torch.ones(64).double())


def test_an_open_chain_is_untied_in_any_units():
    chain = 50 * trefoil(24, height=0.1)[:-1]
    assert next(iter(closure_knots(chain, 20))) == "3_1"
    loose = runpy.run_path(UNTIE)["untie"](chain, closed=False)
    assert next(iter(closure_knots(loose, 20))) == "0_1"
    torch.testing.assert_close(loose.diff(dim=0).norm(dim=1), chain.diff(dim=0).norm(dim=1))
