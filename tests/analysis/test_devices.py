"""An analysis computes where its networks are, whatever torch's default device is."""

import pytest
import torch

from gemini_torch import analysis, viz
from gemini_torch.analysis.placement import analysis_device, on_device, require_device
from gemini_torch.networks import select_edges, step_lattices, vessel_network
from gemini_torch.reports import summaries


def everything(folder, lattices, vessels, chain):
    found = analysis.analyze_networks(
        *lattices, remove=2, grid=1, cycles="minimum", null_models=["Dir", "SRG"], samples=2
    )
    results = [summaries.analysis_summary(found), summaries.edge_table(found)]
    for networks, method in (lattices, "exact"), ([vessels], "spectral"), ([chain], None):
        result = analysis.analyze_networks(*networks, orientation=method)
        results.append(summaries.analysis_summary(result))
    sweep = analysis.threshold_sweep(vessels, max_thresholds=3, with_global=True)
    nulls = [analysis.compare_to_null(vessels, sweep, "Rad", 2)]
    survey = analysis.survey_network(vessels, zone_size=50, null_model="Dir", samples=2, workers=1)
    shape = analysis.optimize_shape(*lattices, steps=2, pinned=[0], measure="global")
    if folder:
        viz.write_report(found, folder / "analysis.html")
        viz.shape_figure(shape)
    scores = survey.table["unbalance_score"].tolist()
    return repr([*results, summaries.sweep_summary(vessels, sweep, nulls), scores, shape.scores])


def test_another_default_device_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("gemini_torch.analysis.orientation.search.DIRECT_SIZE", 100)
    chain = select_edges(step_lattices(1)[0], torch.tensor([0, 1]))
    inputs = step_lattices(1), vessel_network(150), chain
    expected = everything(None, *inputs)
    with torch.device("meta"):  # a tensor made there has no values, so any use of one fails
        found = everything(tmp_path, *inputs)
    assert found.replace("device='cpu', ", "") == expected


def test_the_choice_of_device(monkeypatch):
    assert analysis_device("mps") == require_device("mps") == torch.device("cpu")
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda: torch.device("meta"))
    monkeypatch.setattr(torch.accelerator, "device_count", lambda: 1)
    data = vessel_network(10)
    moved = on_device(data, "meta")
    assert moved.pos.is_meta and moved.edge_radius.is_meta and data.pos.is_cpu
    assert on_device(data) is data
    for name in "meta:1", "cuda":
        with pytest.raises(ValueError, match="not available"):
            require_device(name)
