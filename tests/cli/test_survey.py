import csv
import json
import statistics
import sys
import warnings
from pathlib import Path

import pytest

from gemini_torch.analysis.survey import journal, run, survey_network
from gemini_torch.cli.main import main
from gemini_torch.io import write_network
from gemini_torch.networks import vessel_network


@pytest.fixture(autouse=True)
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = vessel_network(900, regions=2)
    data.region_names = ["=1+1", "CB"]
    write_network(data, "net.csv")
    return data


def test_an_interrupted_survey_resumes_and_needs_no_dask(network, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "dask", None)
    monkeypatch.setattr(run, "SECONDS_PER_BATCH", 1e-9)
    add = journal.Journal.add

    def add_and_interrupt(self, outcomes):
        add(self, outcomes)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "add", add_and_interrupt)
        assert main(["survey", "net.csv", "--threshold", "2.5"]) == 130
    assert "run again to resume" in capsys.readouterr().err
    assert main(["survey", "net.csv"]) == 1
    assert "was saved with thresholds [2.5]" in capsys.readouterr().err

    assert main(["survey", "net.csv", "--threshold", "2.5", "--json"]) == 0
    summary, expected = json.loads(capsys.readouterr().out), survey_network(network, [2.5])
    assert (summary["zones"], summary["resumed"]) == (expected.zones, 1)
    table = list(csv.DictReader(Path("survey.csv").read_text().splitlines()))
    scores = [float(row["unbalance_score"]) for row in table]
    assert scores == expected.table["unbalance_score"].tolist()
    assert {row["region"] for row in table} == {"'=1+1", "CB"}
    assert "Survey of net.csv" in Path("survey.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o net.csv", "is an input"),
        ("-o a.xlsx", "must end in .csv"),
        ("--report a.pdf", "must end in .html"),
        ("--samples 5", "without --null"),
        ("--threshold 0.1", "leaves one side empty"),
        ("--column radius=", "no numeric edge attribute 'radius'"),
        ("--scheduler never-used", "pip install '.[dask]'"),
    ],
)
def test_mistakes_stop_the_run_with_one_line(words, message, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)  # so nothing is ever contacted
    assert main(["survey", "net.csv", *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("survey.csv").exists()


def test_the_terminal_the_json_and_the_report_give_one_median(capsys):
    write_network(vessel_network(1500), "sparse.csv")
    words = ["survey", "sparse.csv", "--zone-size", "45", "--threshold", "2.5", "--no-global"]
    assert main(words) == 0
    printed = capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["median_unbalance_score"]
    rows = csv.DictReader(Path("survey.csv").read_text().splitlines())
    full = [row for row in rows if min(int(row["high_edges"]), int(row["low_edges"])) >= 20]
    assert found == statistics.median(float(row["unbalance_score"]) for row in full)
    assert found == pytest.approx(0.304, abs=5e-4)
    assert f"{found:.6f}" in printed
    assert f"<td>{found:.6g}</td>" in Path("survey.html").read_text(encoding="utf-8")


def test_a_sweep_warns_of_samples_without_a_null_model(capsys):
    with warnings.catch_warnings(action="always"):
        assert main(["sweep", "net.csv", "--threshold", "2.5", "--samples", "3"]) == 0
    assert "warning: --samples has no effect without --null" in capsys.readouterr().err
