import numpy as np
import pytest
import torch

import gemini_torch as gt
from gemini_torch.analysis import compare_to_null, length_radius_correlation, threshold_sweep
from gemini_torch.io import read_network
from gemini_torch.networks import (
    branch_network,
    edge_segments,
    network_linking,
    null_network,
    vessel_network,
)
from tests.geometry import laplacian_spectrum


def assert_matches_each_threshold(sweep, lam, values):
    for index, threshold in enumerate(sweep.thresholds):
        high = values > threshold
        part = lam[high][:, ~high]
        centrality = torch.cat([part.abs().sum(1), part.abs().sum(0)])
        assert (sweep.high_edges[index], sweep.low_edges[index]) == part.shape
        score = laplacian_spectrum(part)[0] if part.any() else 0
        assert abs(sweep.unbalance_score[index] - score) < 1e-7
        assert abs(sweep.centrality_mean[index] - centrality.mean()) < 1e-12
        assert abs(sweep.centrality_max[index] - centrality.max()) < 1e-12


@pytest.mark.parametrize("budget", ["1GB", "0"])
def test_every_threshold_dense_and_matrix_free(budget, monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    data = vessel_network(90)
    data.edge_flow = torch.arange(90) * 37 % 80
    sweep = threshold_sweep(data, attribute="flow")
    assert sweep.thresholds.tolist() == list(range(79))
    assert_matches_each_threshold(sweep, gt.linking_matrix(edge_segments(data)), data.edge_flow)


def test_all_thresholds_of_the_tumour(real_data):
    data = read_network(real_data / "secomb/tumor_fadu.dat")
    sweep = threshold_sweep(data)
    assert len(sweep.thresholds) == sweep.possible_thresholds == 129
    assert_matches_each_threshold(sweep, gt.linking_matrix(edge_segments(data)), data.edge_radius)


def test_given_thresholds_keep_their_order_on_branches():
    data = branch_network(vessel_network(120))
    thresholds = data.edge_radius.quantile(torch.tensor([0.8, 0.2, 0.8]).double()).tolist()
    sweep = threshold_sweep(data, thresholds)
    assert sweep.thresholds.tolist() == thresholds
    assert_matches_each_threshold(sweep, network_linking(data), data.edge_radius)


def test_the_cap_keeps_both_ends():
    data = vessel_network(60)
    full, capped = threshold_sweep(data), threshold_sweep(data, max_thresholds=5)
    assert len(capped.thresholds) == 5 and capped.possible_thresholds == len(full.thresholds)
    assert torch.equal(capped.thresholds[[0, -1]], full.thresholds[[0, -1]])


def test_flat_networks_score_zero_and_bad_input_is_refused():
    data = vessel_network(40)
    data.pos[:, 2] = 0
    sweep = threshold_sweep(data)
    assert not sweep.unbalance_score.any() and not sweep.centrality_max.any()
    assert compare_to_null(data, sweep, "Rad", 2).unbalance_score.z_score.isnan().all()
    for thresholds, message in ([1e9], "leaves one side empty"), ([], "one or more"):
        with pytest.raises(ValueError, match=message):
            threshold_sweep(data, thresholds)
    with pytest.raises(ValueError, match="at least 2"):
        compare_to_null(data, sweep, "SER", 1)
    data.pos[0, 0] = torch.nan
    with pytest.raises(ValueError, match="not finite"):
        threshold_sweep(data)


def test_stopping_short_warns(monkeypatch):
    monkeypatch.setattr("gemini_torch.spectral.solvers.columnwise.MAX_STEPS", 8)
    with pytest.warns(gt.ConvergenceWarning):
        threshold_sweep(vessel_network(200), max_thresholds=5)


@pytest.mark.parametrize("model", ["SER", "SRG", "Rad"])
def test_null_statistics(model):
    data = vessel_network(80)
    threshold = float(data.edge_radius.median())
    sweep = threshold_sweep(data, [threshold])
    scores = []
    for sample in range(4):
        null = null_network(data, model, (7, sample))
        segments, high = edge_segments(null), null.edge_radius > threshold
        scores.append(laplacian_spectrum(gt.linking_matrix(segments[high], segments[~high]))[0])
    mean, std = np.mean(scores), np.std(scores, ddof=1)
    band = compare_to_null(data, sweep, model, 4, seed=7).unbalance_score
    expected = [mean, std, (float(sweep.unbalance_score) - mean) / std]
    assert torch.cat(band).tolist() == pytest.approx(expected)


def test_length_radius_correlation():
    data = vessel_network(80)
    lengths = (data.pos[data.edge_index[0]] - data.pos[data.edge_index[1]]).norm(dim=1)
    expected = np.corrcoef(lengths.numpy(), data.edge_radius.numpy())[0, 1]
    assert length_radius_correlation(data) == pytest.approx(expected)
    data.edge_radius[:] = 0.1
    assert np.isnan(length_radius_correlation(data))


@pytest.mark.parametrize("budget", ["1GB", "0"])
def test_the_global_unbalance_and_the_scores_edges_at_each_threshold(budget, monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    data = vessel_network(90)
    sweep = threshold_sweep(data, max_thresholds=12, softening=2, with_global=True)
    lam = gt.linking_matrix(edge_segments(data), softening=2)
    for index, threshold in enumerate(sweep.thresholds):
        high = data.edge_radius > threshold
        part = lam[high][:, ~high]
        assert abs(sweep.global_unbalance[index] - gt.global_unbalance(part)) < 5e-5
        shares = torch.cat(gt.unbalance_weights(part)).sort(descending=True).values
        assert sweep.score_edges[index] == (shares.cumsum(0) < 0.9).sum() + 1
