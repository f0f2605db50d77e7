"""The softened integral: its values, its smoothness, and what it lets a gradient do."""

import math

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.networks import ladder_lattices, step_lattices
from tests.geometry import (
    lattice_segments,
    polyline,
    quadrature,
    randn,
    random_segments,
    relative_error,
    rotation,
)

FIRST = torch.tensor([[-0.5, 0, 0], [0.5, 0, 0]], dtype=torch.float64)
OTHERS = {
    "crossing": [[0, 0, -0.5], [0, 0, 0.5]],
    "parallel": [[-0.2, 0.3, 0], [0.6, 0.3, 0]],
    "collinear": [[0.2, 0, 0], [0.9, 0, 0]],
    "joined": [[0.5, 0, 0], [0.7, 0.4, 0.1]],
    "same": [[-0.5, 0, 0], [0.5, 0, 0]],
    "point": [[0.1, 0.2, 0], [0.1, 0.2, 0]],
}


@pytest.mark.parametrize(
    ("delta", "value"), [(0, 0.14946371), (0.1, 0.14423423), (0.5, 0.07461575)]
)
@pytest.mark.interpreted
def test_reference_pair(backend, delta, value):
    other = FIRST.new_tensor([[0, 0.55, -0.5], [0, 0.55, 0.5]])
    assert gt.linking_integral(FIRST, other, softening=delta) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("build", [gt.linking_matrix, gt.LinkingOperator])
@pytest.mark.parametrize(
    ("kind", "score"), [(step_lattices, 0.373498), (ladder_lattices, 0.183033)]
)
def test_lattice_scores(build, kind, score):
    lam = build(*lattice_segments(kind(2)), softening=0.25)
    assert gt.unbalance_score(lam) == pytest.approx(score, abs=1e-6)


@pytest.mark.parametrize("delta", [0.2, 1, 50])
@pytest.mark.interpreted
def test_values_and_gradients_agree_with_quadrature(backend, delta, dtype):
    a = random_segments(20, spread=0.5, dtype=torch.float32).double().requires_grad_()
    b, weights = torch.cat([a.detach()[:3].flip(1), 8 * a.detach()]), randn(20, 23)
    b[3:, 1] = b[3:, 0] + 0.5
    exact = quadrature(a[:, None], b, 96, delta)
    found = gt.linking_matrix(a.to(dtype), b.to(dtype), softening=delta)
    limit = 1e-12 if dtype == torch.float64 else 1e-5
    assert relative_error(found, exact) < limit
    ours, theirs = (torch.autograd.grad((weights * lam).sum(), a)[0] for lam in (found, exact))
    assert relative_error(ours, theirs) < 10 * limit


def test_tends_to_the_exact_form(backend, dtype):
    pos = randn(30, 3).cumsum(0).to(dtype).requires_grad_()

    def results(delta):
        lam = gt.linking_matrix(polyline(pos), softening=delta)
        return lam, torch.autograd.grad((lam * randn(29, 29)).sum(), pos)[0]

    errors = [relative_error(results(delta)[0], results(0)[0]) for delta in (0.1, 0.01, 1e-3)]
    assert errors[0] > 30 * errors[1] > 900 * errors[2]
    # At a shared node two gradients of size 1/δ cancel, which float32 cannot follow for long.
    for delta in (1e-6, 1e-30) if dtype == torch.float64 else (1e-30,):
        assert max(map(relative_error, results(delta), results(0))) < 1e-4


@pytest.mark.parametrize("name", OTHERS)
def test_is_smooth_where_the_exact_form_is_not(backend, name):
    pair = FIRST.clone().requires_grad_(), FIRST.new_tensor(OTHERS[name], requires_grad=True)

    def integral(a, b):
        return gt.linking_integral(a, b, softening=0.2)

    assert integral(*pair) == 0
    assert gradcheck(integral, pair, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(integral, pair, fast_mode=True)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.interpreted
def test_the_softening_is_a_length(backend, scale, dtype):
    a = random_segments(20, dtype=dtype)
    scaled = gt.linking_matrix(a * scale, softening=0.3 * scale)
    assert_close(scaled, gt.linking_matrix(a, softening=0.3))


@pytest.mark.interpreted
def test_a_turned_plane_still_has_no_linking(backend, dtype):
    flat = (random_segments(40) * torch.tensor([1, 1, 0])) @ rotation(1)
    assert not gt.linking_matrix(flat.to(dtype), softening=0.1).any()


def test_the_operator_has_the_same_gradient():
    a = random_segments(300).requires_grad_()
    builds = gt.linking_matrix, gt.LinkingOperator
    scores = [gt.unbalance_score(build(a, softening=0.3), False) for build in builds]
    assert_close(*([score, torch.autograd.grad(score, a)[0]] for score in scores))


def test_descent_threads_two_separate_rings():
    t = torch.arange(24, dtype=torch.float64) * math.tau / 24
    ring = polyline(torch.stack([t.cos(), t.sin(), 0 * t], 1), closed=True)
    other = torch.stack([2.4 + t.cos(), 0.05 + 0 * t, t.sin()], 1).requires_grad_()

    def number(delta):
        return gt.linking_matrix(ring, polyline(other, closed=True), softening=delta).sum()

    assert abs(number(0)) < 1e-12
    optimiser = torch.optim.Adam([other], 0.02)
    for _ in range(100):
        optimiser.zero_grad()
        (number(0.3) + 1).square().backward()
        optimiser.step()
    assert number(0).item() == pytest.approx(-1, abs=1e-9)


@pytest.mark.parametrize(
    "bad", [-1, math.nan, math.inf, "1", None, torch.ones((), requires_grad=True)]
)
def test_a_bad_softening_is_refused(bad):
    for function in gt.linking_matrix, gt.linking_integral, gt.LinkingOperator:
        with pytest.raises((TypeError, ValueError), match="softening must be"):
            function(FIRST[None], FIRST[None], softening=bad)
