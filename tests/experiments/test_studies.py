"""Each study's command, on a few generated graphs."""

import numpy as np
import pytest
import torch
from scipy.stats import pearsonr

from experiments.rna.graph import read_rna
from experiments.rna.repair import Settings, Structure
from experiments.studies import compress, knots, proteins, tangles, vessels
from experiments.studies.arms import fit_and_test, verdict
from gemini_torch.datasets.tangles import tangle
from tests.training.helpers import FEW_TANGLES, write_networks, write_proteins
from tests.training.knot_files import write_geoknot, write_knotted_proteins


@pytest.fixture
def table(tmp_path, monkeypatch, capsys):
    """Run a study, and return the rows of its tables by their first cell."""

    def run(study, *options):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(
            "sys.argv", ["study", "--repeats=1", "--trainer.max_epochs=1", *options]
        )
        study.main()
        lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
        rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
        return {row[0]: row[1:] for row in rows}

    return run


def test_tangles(table):
    rows = table(tangles, *FEW_TANGLES)
    assert rows["Edges missing"][0] == "Cycle linking"
    assert (rows["0%"][0], rows["50%"][0]) == ("100.0", "33.3")


def test_proteins(table, tmp_path):
    pytest.importorskip("gemmi")
    rows = table(proteins, f"--data.folder={write_proteins(tmp_path / 'pdb')}")
    assert -1 <= float(rows["LinkingConv"][1]) <= 1
    # With more columns than residues, even noise fits perfectly.
    assert rows["Noise"] == ["1.0000 ± 0.0000"]


def test_vessels(table, tmp_path):
    rows = table(vessels, f"--data.files=[{write_networks(tmp_path / 'n', 1) / 'n00_nodes.csv'}]")
    base, linked = rows["Geometry only"], rows["Linking features"]
    assert float(linked[4]) == pytest.approx(float(linked[2]) - float(base[2]), abs=2e-3)


def test_every_arm_of_the_polygons_trains_and_length_is_at_chance(table):
    sizes = ["--data.train_size=2", "--data.val_size=1", "--data.test_size=2"]
    rows = table(knots, "polygons", *sizes)
    assert list(rows)[2:] == list(knots.ARMS.values())
    assert rows["Length only"][1] == "20.0"
    assert len({row[0] for row in list(rows.values())[2:]}) == 5  # each overlay changes the model


def test_geoknot_and_knotted_proteins(table, tmp_path):
    folder = f"--data.folder={write_geoknot(tmp_path / 'geoknot')}"
    assert float(table(knots, "geoknot", folder, "--arms", "linking")["+ `ChainLinking`"][1]) >= 0
    folder = f"--data.folder={write_knotted_proteins(tmp_path / 'knots')}"
    rows = table(knots, "proteins", folder, "--data.twins=false", "--arms", "length")
    mean, _, *families = map(float, rows["Length only"][1:-1])
    assert mean == pytest.approx(np.mean(families), abs=1e-3)


def test_validation_tries_each_setting_and_scores_no_test_set(table, tmp_path, monkeypatch):
    folder, runs = write_geoknot(tmp_path / "geoknot"), []

    def recorded(*args, **options):
        runs.append(fit_and_test(*args, **options))
        return runs[-1]

    monkeypatch.setattr(knots, "fit_and_test", recorded)
    options = f"--data.folder={folder}", "--data.validation=0.5", "--validate", "--arms", "geometry"
    table(knots, "geoknot", *options)
    assert len(runs) == len(knots.SETTINGS)
    assert len({run.parameters for run in runs}) == 2  # narrow and wide
    assert not any(key.startswith("test") for run in runs for key in run.metrics)


def test_cycle_linking_classifies_every_whole_tangle():
    labels, rng = [0, 1, 2] * 4, np.random.default_rng(0)
    assert [tangles.classify_by_cycles(tangle(label, 0, rng)) for label in labels] == labels


def test_the_in_sample_fit_of_one_column_is_its_correlation():
    x, noise = torch.randn(2, 40, generator=torch.Generator().manual_seed(0)).double()
    found = proteins.in_sample_correlation(x[:, None], noise - x)
    assert found == pytest.approx(-pearsonr(x, noise - x).statistic)


def test_only_a_consistent_gain_counts_as_help():
    assert verdict([0.02, 0.021, 0.019]) == "yes (3 of 3)"
    assert verdict([0.05, -0.02, 0.01]) == "within noise (2 of 3)"
    assert verdict([-0.01, 0.0, 0.001]) == "no (1 of 3)"


def test_every_arm_of_the_compression_study_keeps_to_one_rmsd(table, monkeypatch):
    monkeypatch.setattr(
        compress, "ARMS", {arm: settings[:1] for arm, settings in compress.ARMS.items()}
    )
    monkeypatch.setattr(compress, "NODES_PER_MODE", [8])
    rows = table(compress, "--data.sizes=[12, 6, 6]")
    errors = [float(rows[arm][1]) for arm in compress.ARMS]
    assert max(errors) < 1.15 * min(errors)


def test_rna_structures_are_judged_and_unlinked(real_data):
    for path in (real_data / "rna/clean").iterdir():
        measured = Structure(read_rna(path))
        assert measured.faults(measured.graph.pos)[:2] == (False, 0)
    predicted = Structure(read_rna(real_data / "rna/interlaced/R1116TS470_5.pdb.gz"))
    assert predicted.faults(predicted.graph.pos).is_linked
    assert not predicted.faults(predicted.repaired(Settings(300, 30))).is_linked
