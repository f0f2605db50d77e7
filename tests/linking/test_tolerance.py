"""The hierarchical operator against the dense matrix.

Each pairing of a dtype with softening compiles its own kernels, so only two are used.
"""

import copy
import math
import pickle

import pytest
import torch
from torch_geometric.data import Batch

import gemini_torch as gt
from gemini_torch.analysis import optimal_orientation
from gemini_torch.linking import ToleranceWarning
from gemini_torch.linking.matrices.hierarchical import accuracy
from gemini_torch.networks import vessel_network
from gemini_torch.nn import GlobalUnbalance, UnbalanceScore
from gemini_torch.transforms import LinkingFeatures
from tests import awkward_sets
from tests.awkward_sets import even
from tests.geometry import randn, relative_error
from tests.linking.test_real_networks import load_sets

TOLERANCE = 0.03  # loose enough that a few thousand edges are sampled


def approximate(*sets, **options):
    return gt.LinkingOperator(*sets, **{"tolerance": TOLERANCE} | options)


def results(lam, sets):
    """Both scores, all centralities, and the gradient of each score."""
    scores = [f(lam, len(sets) == 2) for f in (gt.unbalance_score, gt.global_unbalance)]
    slopes = [torch.cat(torch.autograd.grad(s, sets, retain_graph=True)).flatten() for s in scores]
    return torch.stack(scores).detach(), torch.cat(gt.linking_centrality(lam)).detach(), slopes


def rms_error(value, exact):
    return float((value / exact - 1)[exact > 0].square().mean().sqrt())


@pytest.mark.parametrize("sizes", [(1500, 1000), (1300,)], ids=["two", "one"])
@pytest.mark.parametrize(("dtype", "softening"), [(torch.float64, 0), (torch.float32, 0.5)])
def test_scores_centrality_and_gradients(sizes, dtype, softening):
    sets = [even(size, seed).to(dtype).requires_grad_() for seed, size in enumerate(sizes)]
    lam = approximate(*sets, softening=softening)
    scores, centrality, slopes = results(lam, sets)
    exact = results(gt.linking_matrix(*sets, softening=softening), sets)
    assert (scores - exact[0]).abs().max() < TOLERANCE / 3
    assert 0 < rms_error(centrality, exact[1]) < TOLERANCE
    assert 0.5 < lam.measured_error / rms_error(centrality, exact[1]) < 3
    for ours, theirs in zip(slopes, exact[2], strict=True):
        assert torch.cosine_similarity(ours, theirs, 0) > 0.97


@pytest.mark.parametrize("sizes", [(1500, 1000), (1300,)], ids=["two", "one"])
@pytest.mark.parametrize(("dtype", "softening"), [(torch.float64, 0), (torch.float32, 0.5)])
def test_products_their_gradients_and_the_transpose(sizes, dtype, softening):
    sets = [even(size, seed).to(dtype).requires_grad_() for seed, size in enumerate(sizes)]
    left = randn(sizes[0], 7, seed=1, dtype=dtype)
    right = randn(sizes[-1], 7, seed=2, dtype=dtype).requires_grad_()
    lam, dense = (build(*sets, softening=softening) for build in (approximate, gt.linking_matrix))
    assert relative_error(lam @ right, dense @ right) < 2 * TOLERANCE
    ours, exact = (
        torch.autograd.grad(gt.linking_centrality(form)[0] @ left[:, 0], sets, retain_graph=True)
        for form in (lam, dense)
    )
    assert max(map(relative_error, ours, exact)) < 2 * TOLERANCE
    rounding = 100 * torch.finfo(dtype).eps
    assert relative_error(left.T @ (lam @ right), (lam.T @ left).T @ right) < rounding
    assert all(map(torch.equal, lam.products(right, left), (lam @ right, lam.T @ left)))
    for forms in [(lam, dense), (lam.T, dense.T)]:
        x, y = (left, right) if forms[0] is lam else (right, left)
        ours, exact = (
            torch.autograd.grad((x * (form @ y)).sum(), [*sets, right], retain_graph=True)
            for form in forms
        )
        assert max(map(relative_error, ours, exact)) < TOLERANCE


@pytest.mark.parametrize(
    "name", ["clumps", "unequal", "few_long", "coincident", "nearly_flat", "sheets", "rays"]
)
def test_awkward_networks(name):
    sets = [getattr(awkward_sets, name)(1200, seed) for seed in (1, 2)]
    lam, dense = approximate(*sets), gt.linking_matrix(*sets)
    assert 0 < lam.measured_error < TOLERANCE
    assert rms_error(*(torch.cat(gt.linking_centrality(x)) for x in (lam, dense))) < TOLERANCE
    assert abs(gt.unbalance_score(lam) - gt.unbalance_score(dense)) < TOLERANCE / 3


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_sets_of_very_different_size_in_any_unit(unit):
    a, b = 3 * even(300, 0) * unit, even(8000, 1) * unit
    exact = gt.linking_centrality(gt.LinkingOperator(a, b))
    assert 0 < max(map(rms_error, gt.linking_centrality(approximate(a, b)), exact)) < TOLERANCE


def test_a_flat_sheet_gives_exactly_zero():
    lam = approximate(awkward_sets.flat(1200, 0))
    assert not (lam @ randn(1200)).any() and not lam.degrees()[0].any()
    assert gt.unbalance_score(lam, False) == gt.global_unbalance(lam, False) == 0
    assert lam.measured_error == 0


def test_a_few_edges_that_pierce_a_sheet_are_found():
    sheet = even(10_000, 0) * torch.tensor([2.0, 2.0, 0.0])
    sheet[:30] = 2 * even(10_000, 0)[:30]
    lam = approximate(sheet, tolerance=0.1)
    exact = gt.LinkingOperator(sheet[::10], sheet[:30]).degrees()[0]
    assert rms_error(lam.degrees()[0][30::10], exact[3:]) < 0.1


def test_smaller_tolerances_converge():
    a, b, vectors = even(3000, 0), even(3000, 1), randn(3000, 2)
    exact = gt.LinkingOperator(a, b) @ vectors
    tolerances = 0.05, 0.005, 5e-4, 2e-5, 1e-9
    errors = [relative_error(approximate(a, b, tolerance=t) @ vectors, exact) for t in tolerances]
    assert errors == sorted(errors, reverse=True) and errors[-1] == 0
    assert all(error < 2 * t for error, t in zip(errors, tolerances, strict=True))


def test_results_depend_on_the_seed_alone(monkeypatch):
    a, b, vectors = even(2000, 0), even(2000, 1), randn(2000, 2)

    def outcome(lam):
        return torch.cat([*lam.degrees(), (lam @ vectors).flatten()])

    state, lam, threads = torch.get_rng_state(), approximate(a, b), torch.get_num_threads()
    first = outcome(lam)
    assert torch.equal(state, torch.get_rng_state())
    assert not torch.equal(first, outcome(approximate(a, b, seed=1)))
    assert len(pickle.dumps(lam)) < 1.1 * (a.nbytes + b.nbytes)
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "1MB")  # most near pairs are now recomputed
    try:
        torch.set_num_threads(threads + 1)
        assert torch.equal(first, outcome(copy.deepcopy(lam)))
    finally:
        torch.set_num_threads(threads)


def test_segments_changed_in_place_are_noticed():
    a, b = even(1000, 0), even(1000, 1)
    lam = approximate(a, b)
    before = lam.degrees()[0]
    a.data[5] += 1
    assert torch.equal(lam.degrees()[0], approximate(a, b).degrees()[0])
    assert not torch.equal(lam.degrees()[0], before)


def test_a_batch_with_a_padded_and_a_broken_item():
    a, b = torch.stack([even(900, seed) for seed in range(3)]), even(800, 9)
    a[1, 10:], a[2, 4, 0, 0] = 0, math.nan
    lam, exact = approximate(a.requires_grad_(), b), gt.LinkingOperator(a, b)
    for ours, theirs in zip(lam.T.degrees(), exact.T.degrees(), strict=True):
        torch.testing.assert_close(ours, theirs, rtol=3 * TOLERANCE, atol=0, equal_nan=True)
    scores, right = gt.unbalance_score(lam), gt.unbalance_score(exact.to_dense())
    torch.testing.assert_close(scores, right, rtol=0, atol=TOLERANCE / 3, equal_nan=True)
    ours, theirs = (torch.autograd.grad(x.degrees()[1][:2].sum(), a)[0] for x in (lam, exact))
    assert max(map(relative_error, ours[:2], theirs[:2])) < TOLERANCE


@pytest.mark.parametrize("sizes", [(0, 700), (700, 0), (1, 1), (40, 900)])
def test_small_and_empty_sets_are_exact(sizes):
    sets = [even(900, seed)[:size] for seed, size in enumerate(sizes)]
    lam = approximate(*sets)
    assert all(map(torch.equal, lam.degrees(), gt.LinkingOperator(*sets).degrees()))
    assert lam.measured_error == 0


def test_a_miss_is_retried_and_then_reported(monkeypatch):
    sets = [awkward_sets.rays(1200, seed) for seed in (1, 2)]
    monkeypatch.setattr(accuracy, "ATTEMPTS", 1)
    lam = approximate(*sets)
    with pytest.warns(ToleranceWarning, match="above the tolerance of 0.03"):
        assert lam.measured_error > TOLERANCE


@pytest.mark.parametrize("tolerance", [0, -0.1, 1, math.nan, math.inf, "0.1", True])
def test_bad_tolerances_are_refused(tolerance):
    for build in (UnbalanceScore, LinkingFeatures):
        with pytest.raises((TypeError, ValueError), match="tolerance must"):
            build(tolerance=tolerance)
    with pytest.raises((TypeError, ValueError), match="tolerance must"):
        approximate(even(3, 0), tolerance=tolerance)


def test_an_analysis_of_every_entry_says_so():
    lam = approximate(even(1, 0).expand(200_000, 2, 3))
    with pytest.raises(ValueError, match="needs every entry"):
        next(lam.row_tiles())
    with pytest.raises(ValueError, match="needs every entry"):
        optimal_orientation(lam, bipartite=False)


@pytest.mark.parametrize("threshold", [None, 2.0])
def test_features_and_their_gradients(monkeypatch, threshold):
    monkeypatch.setattr(accuracy.__package__ + ".sampled_statistics.MANY_PARTNERS", 256)
    batch = Batch.from_data_list([vessel_network(size) for size in (50, 2500)])
    batch.pos.requires_grad_()
    ours, exact = (
        LinkingFeatures([30, 80], threshold=threshold, tolerance=t)(batch).edge_linking
        for t in (TOLERANCE, None)
    )
    assert torch.equal(ours[:50], exact[:50]) and not torch.equal(ours, exact)
    weights = randn(len(exact))
    for column, right in zip(ours.T, exact.T, strict=True):
        assert relative_error(column, right) < TOLERANCE
        slopes = (
            torch.autograd.grad(x @ weights, batch.pos, retain_graph=True)[0]
            for x in (column, right)
        )
        assert relative_error(*slopes) < 2 * TOLERANCE


def test_modules_take_a_tolerance(monkeypatch):
    monkeypatch.setattr("gemini_torch.linking.matrices.choice.QUICKER_STORED", 0)
    data = vessel_network(2000)
    inputs = data.pos, data.edge_index, None, data.edge_radius > 2
    for module in (UnbalanceScore, GlobalUnbalance):
        assert 0 < abs(module(tolerance=TOLERANCE)(*inputs) - module()(*inputs)) < TOLERANCE / 3
    assert "tolerance=0.03" in repr(LinkingFeatures(tolerance=TOLERANCE))


@pytest.mark.parametrize("tolerance", [0.02, 0.005])
@pytest.mark.parametrize(
    ("names", "threshold", "scores"),
    [
        (["secomb/brain_gagnon2015.dat"], 2.6, (0.51709406, 0.58535)),
        (["secomb/tumor_fadu.dat"], None, (0.23550830, 0.51735)),
        (["secomb/mesentery546.dat"], 4.7, (0, 0)),
        (["swc/1734350788.swc", "swc/722817260.swc"], None, (0.05890234, 0.55787)),
    ],
)
def test_real_networks(real_data, names, threshold, scores, tolerance):
    sets = [side.detach() for side in load_sets(real_data, names, threshold)]
    lam = approximate(*sets, tolerance=tolerance)
    found = [f(lam, len(sets) == 2).item() for f in (gt.unbalance_score, gt.global_unbalance)]
    assert found == pytest.approx(scores, abs=tolerance / 2)
    assert lam.measured_error < tolerance
