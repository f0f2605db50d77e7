import csv
import json
import sys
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
