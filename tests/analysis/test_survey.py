import multiprocessing
import os
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import gemini_torch as gt
from gemini_torch.analysis import compare_to_null, threshold_sweep
from gemini_torch.analysis.survey import run, scoring, survey_network, workers
from gemini_torch.analysis.survey.journal import Journal
from gemini_torch.analysis.survey.tiling import Tiling
from gemini_torch.networks import box_zone, edge_segments, vessel_network
from gemini_torch.reports.wording import survey_cautions
from tests.geometry import laplacian_spectrum

SETTINGS = {"thresholds": [2.0, 7.0], "zone_size": 70, "null_model": "SRG", "samples": 2}


@pytest.fixture(scope="module")
def network():
    return vessel_network(800, regions=3)


@pytest.fixture(scope="module")
def survey(network):
    return survey_network(network, **SETTINGS)


@pytest.fixture
def sent(monkeypatch):
    """The zones that are sent out."""
    zones = []

    def score_zones(batch, settings):
        zones.extend(batch)
        return scoring.score_zones(batch, settings)

    monkeypatch.setattr(run, "score_zones", score_zones)
    return zones


def rows(survey):
    return [
        dict(zip(survey.table, row, strict=True))
        for row in zip(*survey.table.values(), strict=True)
    ]


def corners(row):
    return torch.tensor([[row[f"{axis}_{end}"] for axis in "xyz"] for end in ("min", "max")])


def test_every_row_is_the_papers_analysis_of_its_box(network, survey):
    assert set(survey.table["status"]) == {"ok", "one-sided"}
    assert survey.at(2.0)["nodes"].sum() == network.num_nodes
    for row in rows(survey):
        low, high = corners(row)
        inside = ((network.pos > low) & (network.pos < high)).all(1)
        own = inside[network.edge_index].any(0)
        thick = network.edge_radius > row["threshold"]
        a, b = edge_segments(network)[own & thick], edge_segments(network)[own & ~thick]
        counts = [row[name] for name in ("nodes", "edges", "high_edges", "low_edges")]
        assert counts == [inside.sum(), own.sum(), len(a), len(b)]
        regions = network.node_region[inside].bincount()
        assert row["region"] == network.region_names[regions.argmax()]
        assert row["region_share"] == int(regions.max()) / row["nodes"]
        found = [row["unbalance_score"], row["centrality_mean"], row["centrality_max"]]
        if not len(a):
            assert row["status"] == "one-sided" and np.isnan(found).all()
            continue
        lam = gt.linking_matrix(a, b)
        centrality = torch.cat([lam.abs().sum(0), lam.abs().sum(1)])
        expected = laplacian_spectrum(lam)[0], centrality.mean(), centrality.max()
        np.testing.assert_allclose(found, torch.stack(expected), atol=1e-8)


def test_z_scores_follow_the_seed_and_can_be_repeated_for_one_zone(network, survey):
    row = rows(survey)[4]
    zone = box_zone(network, *corners(row))
    sweep = threshold_sweep(zone, [row["threshold"]])
    null = compare_to_null(zone, sweep, "SRG", 2, int(row["null_seed"]))
    for measure in "unbalance_score", "centrality_max":
        found = [row[measure + suffix] for suffix in ("_null_mean", "_null_std", "_z")]
        np.testing.assert_allclose(found, torch.cat(getattr(null, measure)), rtol=1e-6)
    assert len(set(survey.table["null_seed"])) == survey.zones
    other = survey_network(network, **SETTINGS, seed=1).at(2.0)
    assert (other["unbalance_score"] == survey.at(2.0)["unbalance_score"]).all()
    assert (other["unbalance_score_z"] != survey.at(2.0)["unbalance_score_z"]).all()


def test_the_summary_by_region(survey):
    summary, zones = survey.by_region(), survey.at(2.0)
    own = zones["region"] == summary["region"][0]
    assert summary["zones"][0] == own.sum() == max(summary["zones"])
    assert summary["score_median"][0] == pytest.approx(np.median(zones["unbalance_score"][own]))
    assert sum(summary["zones"]) == (survey.table["status"] == "ok").sum()


@given(st.integers(0, 999), st.sampled_from([0.1, 0.5, 1, 2, 3, 64]), st.sampled_from([0, 1e6]))
def test_nodes_on_round_coordinates_lie_strictly_inside_one_box(seed, size, offset):
    rng = np.random.default_rng(seed)
    pos = offset + rng.integers(0, [9, 5, 1], (40, 3)) / 2
    edge_index = rng.integers(0, 40, (2, 30))
    tiling = Tiling(pos, edge_index, [size] * 3)
    inside = ((pos > tiling.boxes[:, :1]) & (pos < tiling.boxes[:, 1:])).all(2)
    assert (inside.sum(0)[edge_index] == 1).all()
    assert tiling.count_nodes().tolist() == inside.sum(1).tolist()
    for zone, nodes in enumerate(inside):
        assert tiling.edges(zone).tolist() == np.flatnonzero(nodes[edge_index].any(0)).tolist()


def test_workers_get_only_their_zones_and_the_process_is_left_as_it_was(network, sent):
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    survey = survey_network(network, zone_size=70)
    assert torch.get_num_threads() == 2
    torch.set_num_threads(threads)
    assert survey.settings.thresholds == (np.median(network.edge_radius),)
    assert [len(zone.values) for zone in sent] == survey.table["edges"].tolist()
    assert all(len(np.unique(zone.edge_index)) == len(zone.pos) for zone in sent)


def test_a_run_resumes_from_a_file_cut_short(network, survey, tmp_path, sent):
    path = tmp_path / "saved.zones"
    survey_network(network, **SETTINGS, checkpoint=path)
    path.write_bytes(b"\n".join(path.read_bytes().splitlines()[:7])[:-30])
    sent.clear()
    resumed = survey_network(network, **SETTINGS | {"thresholds": (7, 2)}, checkpoint=path)
    assert [zone.number for zone in sent] == list(range(5, survey.zones))
    again = survey_network(network, **SETTINGS, checkpoint=path)
    assert (resumed.resumed, again.resumed) == (5, survey.zones)
    np.testing.assert_equal(resumed.table, survey.table)
    np.testing.assert_equal(again.table, survey.table)


def test_no_cut_or_damaged_byte_gives_a_wrong_zone(tmp_path):
    path, zones = tmp_path / "saved.zones", {7: {"a": [0.25]}, 8: {"a": [None]}}
    journal = Journal(path, {})
    header = len(path.read_bytes())
    journal.add(zones)
    whole = path.read_bytes()
    for place in range(header + 1, len(whole)):
        for rest in b"", bytes([whole[place] ^ 1]) + whole[place + 1 :]:
            path.write_bytes(whole[:place] + rest)
            Journal(path, {}).add({9: {"a": [1.0]}})
            found = Journal(path, {}).finished
            assert found.pop(9) == {"a": [1.0]}
            assert len(found) < 2 and all(zones[zone] == found[zone] for zone in found)


def test_a_run_that_was_replaced_cannot_add_its_zones(tmp_path):
    old = Journal(tmp_path / "saved.zones", {"seed": 0})
    Journal(old.path, {"seed": 1}, restart=True).add({1: {"a": [0.5]}})
    old.add({2: {"a": [0.7]}})
    assert Journal(old.path, {"seed": 1}).finished == {1: {"a": [0.5]}}


def test_a_file_of_version_1_still_resumes(tmp_path):
    data, path = vessel_network(4), tmp_path / "saved.zones"
    data.pos = torch.arange(15.0).view(5, 3) ** 3 % 17
    data.edge_index = torch.tensor([[0, 1, 2, 3], [1, 2, 3, 4]])
    data.edge_radius = torch.tensor([1.0, 3.0, 1.0, 3.0])
    path.write_bytes(Path(__file__).with_name("survey_v1.zones").read_bytes())
    with pytest.warns(UserWarning, match="one zone holds all"):
        survey = survey_network(data, [2], checkpoint=path)
    assert survey.resumed == 1
    assert survey.table["centrality_max"] == pytest.approx([0.01233659])
    with pytest.warns(UserWarning, match="one zone holds all"):
        survey = survey_network(data, [2], checkpoint=path, with_global=True)
    assert survey.resumed == 1 and np.isnan(survey.table["global_unbalance"]).all()
    assert "1 zones were saved by a run without the global" in survey_cautions(survey)[-1]


def test_other_input_or_settings_are_refused(network, tmp_path):
    path = tmp_path / "saved.zones"
    settings = {"data": network, **SETTINGS, "zone_size": 120, "checkpoint": path}
    survey_network(**settings)
    saved = path.read_bytes()
    moved, thicker = network.clone(), network.clone()
    moved.pos[9, 1] += 1e-9
    thicker.edge_radius[9] += 1e-9
    for change, message in [
        ({"data": moved}, "another input"),
        ({"data": thicker}, "another input"),
        ({"thresholds": [2]}, r"thresholds \[2.0, 7.0\], not \[2.0\]"),
        ({"zone_size": 100}, "zone_size"),
        ({"attribute": "length", "thresholds": [20]}, "attribute radius, not length"),
        ({"null_model": "Rad"}, "null_model SRG, not Rad"),
        ({"samples": 3}, "samples 2, not 3"),
        ({"seed": 1}, "seed 0, not 1"),
        ({"softening": 2}, "softening 0.0, not 2.0"),
    ]:
        with pytest.raises(ValueError, match=message):
            survey_network(**settings | change)
    assert path.read_bytes() == saved
    assert survey_network(**settings, seed=1, restart=True).resumed == 0
    path.write_bytes(saved.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(ValueError, match="format version 2"):
        survey_network(**settings)
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a survey's file"):
        survey_network(**settings, restart=True)


def test_a_zone_that_fails_is_recorded_and_tried_again(network, tmp_path, sent):
    data = network.clone()
    del data.node_region
    # SRG cannot place three parallel edges between two nodes.
    data.pos = torch.cat([data.pos, torch.tensor([[-300, 0, 0], [-299.9, 0, 0]])])
    data.edge_index = torch.cat([data.edge_index, torch.tensor([[500] * 3, [501] * 3])], 1)
    data.edge_radius = torch.cat([data.edge_radius, torch.tensor([1, 3, 3])])
    data.edge_id = torch.arange(data.num_edges)
    for _ in range(2):
        sent.clear()
        with pytest.warns(UserWarning, match="1 of .* zones failed"):
            survey = survey_network(data, **SETTINGS, checkpoint=tmp_path / "saved.zones")
    assert [zone.number for zone in sent] == [0]
    assert survey.failures == {0: "ValueError: SRG cannot place 3 distinct edges among 2 nodes"}
    zones = survey.at(2.0)
    assert zones["status"].tolist() == ["failed"] + ["ok"] * (survey.zones - 1)
    assert zones["edges"][0] == 3 and np.isnan(zones["unbalance_score"][0])


def test_local_processes_give_the_same_table_though_one_is_killed(
    network, survey, tmp_path, monkeypatch
):
    others, submit, killed = (
        set(multiprocessing.active_children()),
        workers.LocalProcesses.submit,
        [],
    )

    def submit_and_kill(self, job):
        pending = submit(self, job)
        if not killed:
            killed.extend(self.busy[pending]._processes.values())
            killed[0].kill()
        return pending

    monkeypatch.setattr(workers.LocalProcesses, "submit", submit_and_kill)
    monkeypatch.setattr(run, "SECONDS_PER_BATCH", 0.03)
    np.testing.assert_equal(survey_network(network, **SETTINGS, workers=2).table, survey.table)
    assert killed and set(multiprocessing.active_children()) == others


def test_only_the_zone_that_keeps_killing_its_worker_fails(monkeypatch):
    monkeypatch.setattr(workers, "_follow_parent", int)  # spares each process the imports

    def make_job(batch):
        return partial(os._exit, 1) if 1 in batch else partial(dict.fromkeys, batch, {})

    with closing(workers.LocalProcesses(2)) as pool:
        outcomes = list(workers.distribute(pool, [[0, 1, 2], [3, 4]], make_job))
    found = sorted(item for outcome in outcomes for item in outcome.items())
    assert found == [(0, {}), (1, workers.DIED), (2, {}), (3, {}), (4, {})]


def test_a_long_run_and_doubtful_units_are_announced(monkeypatch):
    monkeypatch.setattr(run, "SECONDS_PER_ZONE", 1000)
    with pytest.warns(UserWarning, match="hours"), pytest.warns(UserWarning, match="units"):
        survey_network(vessel_network(20), zone_size=1, workers=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"thresholds": [2, 99]}, "99.0 leaves one side empty"),
        ({"thresholds": []}, "one or more"),
        ({"zone_size": (1, 2)}, "one or three positive"),
        ({"zone_size": float("nan")}, "one or three positive"),
        ({"zone_size": 1e-6}, "in the units of the network"),
        ({"attribute": "flow"}, "no numeric edge attribute 'flow'"),
        ({"null_model": "ER"}, "SER, SRG, Rad"),
        ({"null_model": "SER", "samples": 1}, "samples must be at least 2"),
        ({"workers": 0}, "at least 1"),
        ({"scheduler": " "}, "address is empty"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_saved(network, tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        survey_network(network, **settings, checkpoint=tmp_path / "saved.zones")
    assert not list(tmp_path.iterdir())
