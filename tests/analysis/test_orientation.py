import itertools

import pytest
import torch

import gemini_torch as gt
from gemini_torch.analysis import negative_pairs, optimal_orientation
from gemini_torch.analysis.orientation.search import relaxation_bound
from gemini_torch.analysis.orientation.signed_graph import SignedGraph
from gemini_torch.io import read_network
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.networks import ladder_lattices, network_linking, split_edges, step_lattices
from tests.geometry import randn, random_segments

METHODS = ["spectral", "refined", "exact"]


def frustration(lam, rows, cols, bipartite=True):
    return float((lam * torch.outer(rows, cols)).clamp_max(0).sum()) / (-1 if bipartite else -2)


def brute_force(lam, bipartite):
    """The least frustration, and all its solutions whose first sign is positive."""
    rows, cols = lam.shape
    choices = itertools.product([1.0], *[(1.0, -1.0)] * (rows + cols * bipartite - 1))
    signs = torch.tensor(list(choices), dtype=lam.dtype)
    oriented = signs[:, :rows, None] * lam * signs[:, None, -cols:]
    values = oriented.clamp_max(0).sum((1, 2)) / (-1 if bipartite else -2)
    return float(values.min()), sorted(signs[values < values.min() + 1e-9].tolist())


@pytest.mark.parametrize(
    ("lattices", "period", "least"),
    [
        (step_lattices, 1, 0.495608),
        (step_lattices, 2, 1.307246),
        (step_lattices, 3, 2.214353),
        (ladder_lattices, 1, 0.234058),
        (ladder_lattices, 2, 0.442428),
        (ladder_lattices, 3, 0.656164),
    ],
)
def test_lattices_have_two_optimal_solutions(lattices, period, least, dtype):
    lam = network_linking(*lattices(period), dtype)
    # No sign pattern of the lowest eigenvector is optimal for the longer ladders.
    for method in METHODS[lattices is ladder_lattices and period > 1 :]:
        best = optimal_orientation(lam, method)
        assert best.frustration == pytest.approx(least, abs=1e-6)
        solutions = zip(best.all_rows, best.all_cols, strict=True)
        values = [frustration(lam, *signs) for signs in solutions]
        assert values == pytest.approx([least] * 2, abs=1e-6)


@pytest.mark.parametrize("bipartite", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_methods_against_brute_force(seed, bipartite):
    lam = randn(2 + seed % 5, 6 - seed % 4, seed=seed) if bipartite else randn(9, 9, seed=seed)
    lam = lam.sign() if seed % 2 else lam  # whole numbers tie often
    lam = lam if bipartite else lam.triu(1) + lam.triu(1).T
    least, solutions = brute_force(lam, bipartite)
    spectral, refined, exact = (optimal_orientation(lam, m, bipartite) for m in METHODS)
    found = torch.cat([exact.all_rows, exact.all_cols], 1) if bipartite else exact.all_rows
    assert sorted(found.tolist()) == solutions
    assert refined.frustration == pytest.approx(least) == exact.frustration
    for best in spectral, refined, exact:
        assert best.frustration == pytest.approx(frustration(lam, best.rows, best.cols, bipartite))
    plain, scaled = (
        torch.linalg.eigvalsh(gt.signed_laplacian(lam, kind, bipartite))[0]
        for kind in (None, "sym")
    )
    bound = max(plain * found.shape[1] / 4, scaled * exact.total_linking / 2)
    relaxed = float(gt.global_unbalance(lam, bipartite)) * exact.total_linking / 2
    assert spectral.lower_bound == pytest.approx(max(float(bound), relaxed), abs=1e-4)
    assert bound - 1e-12 <= spectral.lower_bound <= least + 1e-12


@pytest.mark.filterwarnings("ignore::gemini_torch.spectral.ConvergenceWarning")
@pytest.mark.parametrize("direct_size", [0, 500])
def test_the_bound_holds_however_early_the_ascent_stops(direct_size, monkeypatch):
    monkeypatch.setattr("gemini_torch.analysis.orientation.search.DIRECT_SIZE", direct_size)
    lam = gt.linking_matrix(random_segments(8), random_segments(90, seed=1))
    exact, graph = optimal_orientation(lam, "exact"), SignedGraph(as_linking(lam), True, 1e-10)
    relaxed = float(gt.global_unbalance(lam)) * exact.total_linking / 2
    assert relaxation_bound(graph) == pytest.approx(relaxed, rel=2e-3)
    for rounds in 1, 2, 4, 8:
        monkeypatch.setattr("gemini_torch.spectral.solvers.ascent.MAX_ROUNDS", rounds)
        assert relaxation_bound(graph) <= relaxed <= exact.frustration


@pytest.mark.parametrize("bipartite", [True, False])
def test_large_and_matrix_free(bipartite):
    a = random_segments(260 if bipartite else 520, spread=3)
    op = gt.LinkingOperator(a, random_segments(260, seed=1, spread=3) if bipartite else None)
    lam, state = op.to_dense(), torch.get_rng_state()
    lowest = torch.linalg.eigh(gt.signed_laplacian(lam, None, bipartite)).eigenvectors[:, 0].sign()
    expected = frustration(lam, lowest[: len(lam)], lowest[-len(lam) :], bipartite)
    for matrix in lam, op:
        spectral = optimal_orientation(matrix, "spectral", bipartite)
        assert spectral.frustration == pytest.approx(expected)
    best, again, free = (optimal_orientation(m, bipartite=bipartite) for m in (lam, lam, op))
    assert torch.equal(best.rows, again.rows) and torch.equal(state, torch.get_rng_state())
    assert best.lower_bound < best.frustration < 0.9 * expected
    assert free.frustration == pytest.approx(best.frustration, rel=0.01)
    assert (free.rows * (lam @ free.cols) > -1e-4).all()


def test_the_iterative_solver_finds_the_tie_of_long_step_lattices(monkeypatch):
    lam = network_linking(*step_lattices(12))
    direct = optimal_orientation(lam, "spectral")
    monkeypatch.setattr("gemini_torch.analysis.orientation.search.DIRECT_SIZE", 0)
    iterated = optimal_orientation(lam, "spectral")
    assert torch.equal(iterated.all_rows, direct.all_rows) and len(direct.all_rows) > 1


def test_the_settings_for_huge_problems_also_beat_the_spectral_method(monkeypatch):
    lam = gt.linking_matrix(random_segments(80, spread=2), random_segments(90, seed=1, spread=2))
    thorough = optimal_orientation(lam)
    monkeypatch.setattr("gemini_torch.analysis.orientation.search.LARGE", 0)
    assert optimal_orientation(lam).frustration == pytest.approx(thorough.frustration, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_separate_parts_unlinked_edges_and_scale(method):
    step = network_linking(*step_lattices(1))
    lam = torch.block_diag(step, torch.zeros(2, 3), -step)
    for scale in 1, 1e-30:
        best = optimal_orientation(lam * scale, method)
        assert best.frustration / scale == pytest.approx(2 * 0.495608, abs=2e-6)
        assert len(best.all_rows) == 4 and (best.all_rows[:, 7:9] == 1).all()
    for empty in torch.zeros(3, 4), torch.zeros(0, 4), torch.zeros(3, 0):
        best = optimal_orientation(empty, method)
        assert best.frustration == best.lower_bound == negative_pairs(empty, best).count == 0
        assert best.cols.tolist() == [1] * empty.shape[1]


@pytest.mark.parametrize(
    ("lam", "options", "message"),
    [
        (torch.empty(10**5, 10**5, device="meta"), {"method": "exact"}, "out of reach"),
        (torch.ones(2, 2), {"method": "best"}, "refined, spectral, exact"),
        (torch.ones(2, 2, 2), {}, "lam must have shape"),
        (torch.tensor([[1.0, torch.nan]]), {}, "finite"),
        (torch.tensor([[0.0, 1], [2, 0]]), {"bipartite": False}, "symmetric"),
    ],
)
def test_refusals(lam, options, message):
    with pytest.raises(ValueError, match=message):
        optimal_orientation(lam, **options)


@pytest.mark.parametrize("bipartite", [True, False])
@pytest.mark.parametrize("stored", [True, False])
def test_negative_pairs(bipartite, stored, monkeypatch):
    monkeypatch.setattr("gemini_torch.linking.matrices.interface.PAIRS_PER_TILE", 200)
    op = gt.LinkingOperator(random_segments(40), random_segments(30, seed=1) if bipartite else None)
    lam = op.to_dense()
    best = optimal_orientation(lam, "spectral", bipartite)
    pairs = negative_pairs(lam if stored else op, best, -0.02, limit=5)
    oriented = lam * torch.outer(best.rows, best.cols)
    once = oriented if bipartite else oriented.triu()
    assert pairs.count == (once < -0.02).sum() > 5
    torch.testing.assert_close(pairs.linking, once.flatten().sort().values[:5])
    torch.testing.assert_close(pairs.linking, once[pairs.rows, pairs.cols])
    for edges, ends in zip(pairs.implicated, (oriented < -0.02).nonzero().T, strict=True):
        assert torch.equal(edges, ends.unique())


@pytest.mark.parametrize(
    ("name", "threshold", "algorithm_1", "annealing"),
    [
        pytest.param("brain_gagnon2015", 2.6, 602.85, 460.47, marks=pytest.mark.thorough),
        ("coronary", 2.523, 133.14, 109.31),
        ("tumor_fadu", 5.23, 14.185, 10.751),
    ],
)
def test_real_networks(real_data, name, threshold, algorithm_1, annealing):
    lam = network_linking(*split_edges(read_network(real_data / f"secomb/{name}.dat"), threshold))
    assert optimal_orientation(lam, "spectral").frustration == pytest.approx(algorithm_1, rel=1e-4)
    best = optimal_orientation(lam)
    assert frustration(lam, best.rows, best.cols) <= 1.005 * annealing
