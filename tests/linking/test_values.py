"""The integral against quadrature, 50-digit arithmetic, topology and the paper's propositions."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import gemini_torch as gt
from tests.geometry import (
    exact_matrix,
    polyline,
    quadrature,
    randn,
    random_segments,
    relative_error,
    rotation,
)

pytestmark = [pytest.mark.usefixtures("backend"), pytest.mark.interpreted]
seeds = st.integers(0, 10**6)
BOUND = {torch.float32: 1e-5, torch.float64: 1e-12}
ANGLES = torch.arange(60, dtype=torch.float64) * math.tau / 60
CIRCLE = torch.stack([ANGLES.cos(), ANGLES.sin(), 0 * ANGLES], 1)


def curve_linking(first, second, closed=False):
    return gt.linking_matrix(polyline(first, closed), polyline(second, closed)).sum().item()


def test_sign_convention(dtype):
    a = torch.tensor([[-0.5, 0, 0], [0.5, 0, 0]], dtype=dtype)
    b = torch.tensor([[0, 0.55, -0.5], [0, 0.55, 0.5]], dtype=dtype)
    assert gt.linking_integral(a, b).item() == pytest.approx(0.14946371, abs=5e-8)


def test_agrees_with_quadrature():
    a, b = random_segments(9), random_segments(21, seed=1) + torch.tensor([5.0, 0, 0])
    assert_close(gt.linking_matrix(a, b), quadrature(a[:, None], b), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    ("spread", "offset", "stretch"),
    [(0.2, 0, 1), (30, 0, 1), (3, 100, 1), (0.2, 0, 30)],
    ids=["tangled", "distant", "far from the origin", "long among short"],
)
def test_frobenius_error(dtype, spread, offset, stretch):
    a = (stretch * random_segments(7, spread=spread / stretch) + offset).to(dtype)
    b = (random_segments(19, seed=1, spread=spread) + offset).to(dtype)
    exact = exact_matrix(a, b)
    for power in (-30, 0, 30):  # exact scalings, past 1e-9 and 1e9
        lam = gt.linking_matrix(a * 2.0**power, b * 2.0**power)
        assert lam.dtype == dtype
        assert relative_error(lam, exact) < BOUND[dtype]


@pytest.mark.parametrize("gap", [1e-1, 1e-3, 1e-5])
def test_nearly_crossing_segments_keep_their_accuracy(dtype, gap):
    a = torch.tensor([[[-1, 0, 0], [1, 0, 0]]], dtype=dtype)
    b = torch.tensor([[[0, -1, gap], [0, 1, gap]], [[-1, -0.1, gap], [1, 0.1, gap]]], dtype=dtype)
    assert relative_error(gt.linking_matrix(a, b), exact_matrix(a, b)) < BOUND[dtype]


def test_tiny_segments_beside_huge_ones():
    small = random_segments(6, dtype=torch.float32) * 1e-9
    both = torch.cat([small, random_segments(1, dtype=torch.float32) * 1e9])
    assert_close(gt.linking_matrix(both)[:6, :6], gt.linking_matrix(small))


def test_closed_loops_sum_to_their_linking_number():
    upright = CIRCLE[:, [0, 2, 1]]
    hopf = upright + torch.tensor([1.0, 0, 0])
    assert curve_linking(CIRCLE, hopf, closed=True) == pytest.approx(-1, abs=1e-12)
    assert curve_linking(CIRCLE, hopf.flip(0), closed=True) == pytest.approx(1, abs=1e-12)
    apart = upright + torch.tensor([2.5, 0.1, 0])
    assert curve_linking(CIRCLE, apart, closed=True) == pytest.approx(0, abs=1e-12)

    def torus_strand(phase):
        tube = 2 * ANGLES + phase
        return (2 + tube.cos())[:, None] * CIRCLE + tube.sin()[:, None] * torch.tensor([0, 0, 1])

    torus_link = curve_linking(torus_strand(0), torus_strand(math.pi), closed=True)
    assert abs(torus_link) == pytest.approx(2, abs=1e-12)


@pytest.mark.interpreted(False)
@given(seeds)
def test_symmetry_and_reversal(seed):
    a, b = random_segments(5, seed=seed), random_segments(6, seed=seed + 1)
    lam = gt.linking_matrix(a, b)
    assert_close(gt.linking_matrix(b, a), lam.T)
    assert_close(gt.linking_matrix(a.flip(1), b), -lam)
    assert_close(gt.linking_matrix(a, b.flip(1)), -lam)


@pytest.mark.interpreted(False)
@given(seeds, st.floats(0.01, 0.99))
def test_superposition(seed, share):
    a, b = random_segments(2, seed=seed)
    pieces = polyline(torch.stack([a[0], a[0].lerp(a[1], share), a[1]]))
    assert_close(gt.linking_integral(pieces, b).sum(), gt.linking_integral(a, b))


@pytest.mark.interpreted(False)
@given(seeds, st.sampled_from([1, -1]))
def test_isometries_keep_the_value_up_to_handedness(seed, determinant):
    a = random_segments(8, seed=seed)
    moved = a @ (determinant * rotation(seed)) + randn(3, seed=seed)
    assert_close(gt.linking_matrix(moved), determinant * gt.linking_matrix(a))


def test_curves_symmetric_about_a_third_link_it_equally():
    axis = torch.tensor([[0, 0, -1], [0, 0, 1]], dtype=torch.float64)
    a = random_segments(4)
    half_turn, mirror = torch.tensor([-1, -1, 1]), torch.tensor([-1, 1, 1])
    assert_close(gt.linking_integral(a * half_turn, axis), gt.linking_integral(a, axis))
    assert_close(gt.linking_integral(a * mirror, axis), -gt.linking_integral(a, axis))


def test_parallel_planar_curves():
    arc = CIRCLE[:25] * torch.tensor([2, 1, 1])
    assert curve_linking(arc, arc + torch.tensor([0.3, 2, 0])) == 0
    assert curve_linking(arc, arc + torch.tensor([0, 0, 0.4])) == pytest.approx(0, abs=1e-13)
    assert abs(curve_linking(arc, arc + torch.tensor([0.5, 0, 0.4]))) > 1e-2


@pytest.mark.interpreted(False)
@given(seeds)
def test_parallel_lines(seed):
    a = random_segments(20, seed=seed)
    assert not gt.linking_integral(a, a + randn(20, 1, 3, seed=seed + 1)).any()


@pytest.mark.parametrize("count", [1, 15, 17, 300])
def test_one_network_is_exactly_symmetric(dtype, count):
    a = random_segments(2, count, dtype=dtype, spread=3)
    lam = gt.linking_matrix(a)
    assert torch.equal(lam, lam.mT)
    assert not lam.diagonal(0, 1, 2).any()
    assert_close(lam, gt.linking_integral(a[:, :, None], a[:, None]))


def test_batches_broadcast():
    a, b = random_segments(3, 1, 4), random_segments(3, 5, seed=1)
    lam = gt.linking_matrix(a, b)
    assert lam.shape == (3, 3, 4, 5)
    assert_close(lam[2, 1], gt.linking_matrix(a[2, 0], b[1]))
    assert_close(gt.linking_integral(a[..., None, :, :], b[:, None]), lam)


def test_strided_input():
    a = random_segments(12).permute(2, 1, 0).contiguous().permute(2, 1, 0)[::2]
    assert_close(gt.linking_matrix(a), gt.linking_matrix(a.contiguous()))


@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_half_precision_and_autocast_compute_in_float32(half):
    a = random_segments(9, dtype=half).requires_grad_()
    expected = gt.linking_matrix(a.float())
    with torch.autocast("cpu", dtype=half):
        lam = gt.linking_matrix(a)
        scores = [gt.unbalance_score(x, bipartite=False) for x in (lam, gt.LinkingOperator(a))]
    assert torch.equal(lam, expected)
    assert_close(torch.stack(scores), gt.unbalance_score(expected, bipartite=False).expand(2))
    assert torch.autograd.grad(scores[0], a)[0].dtype == half


def test_full_operator_doubles_the_spectrum_and_keeps_the_rank():
    a, b = random_segments(4), random_segments(6, seed=1)
    lam = gt.linking_matrix(a, b)
    full = gt.full_operator(lam)
    assert_close(full, gt.linking_matrix(torch.cat([a, a.flip(1)]), torch.cat([b, b.flip(1)])))
    u, values, v = torch.linalg.svd(lam, full_matrices=False)
    assert_close(full @ torch.cat([v.T, -v.T]), 2 * values * torch.cat([u, -u]))
    assert_close(full @ torch.cat([v.T, v.T]), torch.zeros(8, 4, dtype=torch.float64))
    assert torch.linalg.matrix_rank(full) == torch.linalg.matrix_rank(lam)
