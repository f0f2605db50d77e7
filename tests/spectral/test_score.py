import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.autograd import gradcheck
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.networks import ladder_lattices, step_lattices
from gemini_torch.spectral.solvers import lanczos
from tests.geometry import (
    laplacian_spectrum,
    lattice_segments,
    randn,
    random_segments,
    relative_error,
)

LATTICES = [
    (step_lattices, 1, (7, 7), 0.287808),
    (step_lattices, 2, (13, 13), 0.349351),
    (step_lattices, 3, (19, 19), 0.372597),
    (ladder_lattices, 1, (4, 7), 0.153410),
    (ladder_lattices, 2, (7, 10), 0.183337),
    (ladder_lattices, 3, (10, 13), 0.199358),
]


def with_gradient(function, lam):
    lam = lam.detach().requires_grad_()
    value = function(lam)
    return value.detach(), torch.autograd.grad(value.sum(), lam)[0]


@pytest.mark.parametrize(("build", "period", "shape", "score"), LATTICES)
def test_lattice_scores(backend, dtype, build, period, shape, score):
    for scale in (1e-9, 1, 1e9):
        sets = [(side * scale).to(dtype) for side in lattice_segments(build(period))]
        assert gt.linking_matrix(*sets).shape == shape
        for lam in (gt.linking_matrix(*sets), gt.LinkingOperator(*sets)):
            assert gt.unbalance_score(lam).item() == pytest.approx(score, abs=1e-6)


@pytest.mark.parametrize("period", [1, 2, 3])
def test_step_lattices_have_double_eigenvalues(period):
    lam = gt.linking_matrix(*lattice_segments(step_lattices(period)))
    for values in (torch.linalg.svdvals(lam), laplacian_spectrum(lam)):
        values = values[(values.abs() > 1e-9) & ((values - 1).abs() > 1e-9)]
        assert_close(values[0::2], values[1::2])


@pytest.mark.parametrize("shape", [(9, 30), (30, 9), (600, 20), (280, 330), (330, 280)])
def test_agrees_with_the_full_laplacian(dtype, shape):
    lam = gt.linking_matrix(random_segments(shape[0]), random_segments(shape[1], seed=1))
    lam[3], lam[:, 5] = 0, 0
    value, gradient = with_gradient(gt.unbalance_score, lam.to(dtype))
    exact, exact_gradient = with_gradient(lambda x: laplacian_spectrum(x)[0], lam)
    single = dtype == torch.float32
    for ours in (value, gt.unbalance_score(lam.to(dtype))):
        assert ours.item() == pytest.approx(exact.item(), abs=1e-6 if single else 1e-12)
    assert relative_error(gradient, exact_gradient) < (1e-3 if single else 1e-7)


@pytest.mark.parametrize("count", [30, 300])
def test_one_network(count):
    lam = gt.linking_matrix(random_segments(count))
    value, gradient = with_gradient(lambda x: gt.unbalance_score(x, bipartite=False), lam)
    exact = with_gradient(lambda x: laplacian_spectrum((x + x.T) / 2, False)[0], lam)
    assert_close((value, gradient), exact)
    assert abs(gt.unbalance_score(-lam, bipartite=False) - value) > 1e-4
    assert_close(gt.unbalance_score(-lam, True), gt.unbalance_score(lam, True))


@given(st.integers(0, 10**6))
def test_switching_keeps_the_spectrum(seed):
    a, b = random_segments(6, seed=seed), random_segments(7, seed=seed + 1)
    flipped = [
        torch.where(randn(len(side), 1, 1, seed=seed + 2) > 0, side, side.flip(1))
        for side in (a, b)
    ]
    lam, switched = gt.linking_matrix(a, b), gt.linking_matrix(*flipped)
    assert_close(torch.linalg.svdvals(switched), torch.linalg.svdvals(lam))
    assert_close(gt.unbalance_score(switched), gt.unbalance_score(lam))


def test_balance_scores_zero():
    lam = randn(5, 6).abs() * randn(5, 1, seed=1).sign() * randn(6, seed=2).sign()
    assert 0 <= gt.unbalance_score(lam) < 1e-14


def test_a_disconnected_graph_scores_its_minimum():
    parts = randn(2, 5, 6)
    assert_close(gt.unbalance_score(torch.block_diag(*parts)), gt.unbalance_score(parts).min())


def test_padding_changes_nothing():
    a, b = random_segments(6), random_segments(7, seed=1)
    padded = [torch.cat([side, side.new_zeros(4, 2, 3)]) for side in (a, b)]
    assert_close(
        gt.unbalance_score(gt.linking_matrix(*padded)), gt.unbalance_score(gt.linking_matrix(a, b))
    )


@pytest.mark.parametrize("size", [6, 260])
def test_a_batch_equals_its_items(size):
    half = randn(size // 2, size // 2)
    batch = torch.stack([randn(size, size), torch.block_diag(half, half), 0 * randn(size, size)])
    looped = zip(*(with_gradient(gt.unbalance_score, lam) for lam in batch), strict=True)
    values, gradients = with_gradient(gt.unbalance_score, batch)
    assert_close([values, gradients], [torch.stack(items) for items in looped])
    assert values[2] == 0
    assert not gradients[2].any()


@pytest.mark.parametrize(("copies", "size"), [(2, 5), (3, 5), (2, 140), (5, 60)])
def test_at_a_tie_the_gradient_is_that_of_the_mean(dtype, copies, size):
    part = randn(size, size + 1)
    _, alone = with_gradient(lambda x: laplacian_spectrum(x)[0], part)
    _, tied = with_gradient(gt.unbalance_score, torch.block_diag(*[part] * copies).to(dtype))
    error = relative_error(tied, torch.block_diag(*[alone / copies] * copies))
    assert error < (1e-3 if dtype == torch.float32 else 1e-7)


def test_derivatives_of_the_step_lattice_follow_the_mean_of_its_double_eigenvalue():
    lam = gt.linking_matrix(*lattice_segments(step_lattices(2)))
    direction = randn(13, 13) * (lam != 0) / 100

    def mean(t):
        return laplacian_spectrum(lam + t * direction)[:2].mean()

    def score(t):
        return gt.unbalance_score(lam + t * direction)

    zero, step = torch.zeros((), dtype=torch.float64), 1e-4
    slope = (mean(step) - mean(-step)) / (2 * step)
    bend = (mean(step) - 2 * mean(0) + mean(-step)) / step**2
    assert_close(torch.func.grad(score)(zero), slope, rtol=1e-6, atol=0)
    assert_close(torch.func.hessian(score)(zero), bend, rtol=1e-3, atol=0)


def test_gradcheck_in_the_entries_of_one_network():
    lam = gt.linking_matrix(random_segments(5)).requires_grad_()
    assert gradcheck(lambda x: gt.unbalance_score(x, bipartite=False), lam)


def test_deterministic_and_leaves_the_random_state_alone():
    lam, state = randn(300, 300), torch.get_rng_state()
    first, second = (with_gradient(gt.unbalance_score, lam) for _ in range(2))
    assert_close(first, second, rtol=0, atol=0)
    assert torch.equal(torch.get_rng_state(), state)


def test_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(lanczos, "MAX_STEPS", 3)
    with pytest.warns(gt.ConvergenceWarning, match="not converged"):
        gt.unbalance_score(randn(300, 300))


def test_large_matrices_of_low_rank_or_many_components():
    assert gt.unbalance_score(torch.ones(300, 400)) < 1e-6
    assert gt.unbalance_score(torch.eye(300)) < 1e-6


def test_one_network_must_be_symmetric():
    with pytest.raises(ValueError, match=r"lam must have shape \(\*, m, m\)"):
        gt.unbalance_score(randn(3, 4), bipartite=False)
    with pytest.raises(ValueError, match="lam must be symmetric"):
        gt.unbalance_score(randn(4, 4), bipartite=False)
    with pytest.raises(ValueError, match="one network"):
        gt.unbalance_score(gt.LinkingOperator(*random_segments(2, 4)), bipartite=False)
