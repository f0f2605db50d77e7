"""Coplanar, touching and empty cases: value and gradient, at every scale."""

import pytest
import torch

import gemini_torch as gt
from tests.geometry import quadrature, randn, random_segments, relative_error, rotation

pytestmark = [pytest.mark.usefixtures("backend"), pytest.mark.interpreted]
BASE = [[0, 0, 0], [1, 0, 0]]
JOINED = {
    "start to start": [[0, 0, 0], [0.3, 0.7, 0.2]],
    "start to end": [[0.3, 0.7, 0.2], [0, 0, 0]],
    "end to start": [[1, 0, 0], [0.3, 0.7, 0.2]],
    "end to end": [[0.3, 0.7, 0.2], [1, 0, 0]],
    "same": BASE,
    "reversed": BASE[::-1],
    "zero length": [[0.3, 0.7, 0.2], [0.3, 0.7, 0.2]],
    "zero length on the other": [[0.5, 0, 0], [0.5, 0, 0]],
}
APART = {
    "parallel": [[0.2, 1, 0], [1.4, 1, 0]],
    "collinear": [[2, 0, 0], [3, 0, 0]],
    "coplanar": [[0.3, 0.6, 0], [1.5, 1.4, 0]],
    "pointing at the other": [[0.5, 0.5, 0], [0.5, 1.5, 0]],
}
TOUCHING = {
    "crossing in the middle": [[0.5, -0.5, 0], [0.5, 0.5, 0]],
    "crossing": [[0.2, -0.3, 0], [0.9, 0.8, 0]],
    "T-junction": [[0.5, 0, 0], [0.5, 1, 0]],
    "overlapping": [[0.5, 0, 0], [1.5, 0, 0]],
    "contained": [[0.25, 0, 0], [0.5, 0, 0]],
}


@pytest.fixture(params=[1e-9, 1e-3, 1, 1e9])
def scale(request):
    return request.param


def placements(cases, scale, dtype):
    """Each case beside BASE, on the axes and then turned and shifted: ``(case, pose, 2, 2, 3)``."""
    pairs = torch.tensor([[BASE, other] for other in cases.values()], dtype=torch.float64)
    poses = [pairs] + [pairs @ rotation(seed) + 3 * randn(3, seed=seed) for seed in range(6)]
    return (torch.stack(poses, 1) * scale).to(dtype).requires_grad_()


def values_and_gradients(pairs):
    """By each way in: listed pairs, two networks, one network."""
    a, b = pairs.unbind(-3)
    twice = torch.stack([b, b], -3)
    for value in (
        gt.linking_integral(a, b),
        gt.linking_matrix(a.unsqueeze(-3), twice)[..., 0, 1],
        gt.linking_matrix(pairs)[..., 0, 1],
    ):
        yield value, torch.autograd.grad(value.sum(), pairs)[0]


def test_joined_pairs_have_no_value_and_no_gradient(scale, dtype):
    for value, gradient in values_and_gradients(placements(JOINED, scale, dtype)):
        assert not value.any()
        assert not gradient.any()


def test_coplanar_pairs_have_no_value_but_the_true_gradient(scale, dtype):
    pairs = placements(APART, scale, dtype)
    precise = pairs.detach().double().requires_grad_()
    (exact,) = torch.autograd.grad(quadrature(*precise.unbind(-3)).sum(), precise)
    assert exact[0].abs().max() * scale > 0.01
    for value, gradient in values_and_gradients(pairs):
        assert not value.any()
        assert relative_error(gradient, exact) < (1e-5 if dtype == torch.float32 else 1e-11)


def test_touching_pairs_have_no_value_and_a_modest_gradient(scale, dtype):
    for value, gradient in values_and_gradients(placements(TOUCHING, scale, dtype)):
        assert not value.any()
        assert (gradient.abs() * scale < 10).all()


@pytest.mark.parametrize("shift", [0, 50])
def test_a_rotated_flat_network_scores_zero(scale, dtype, shift):
    flat = (random_segments(150, spread=4) * torch.tensor([scale, scale, 0])).to(dtype)
    lam = gt.linking_matrix(flat @ rotation(3).to(dtype) + shift * scale)
    assert not lam.any()
    assert gt.unbalance_score(lam, bipartite=False) == 0


def test_second_derivatives_stay_finite(dtype):
    pairs = placements(JOINED | APART | TOUCHING, 1, dtype)
    (gradient,) = torch.autograd.grad(gt.linking_matrix(pairs).sum(), pairs, create_graph=True)
    assert torch.autograd.grad(gradient.square().sum(), pairs)[0].isfinite().all()


@pytest.mark.parametrize("bad", [float("nan"), float("inf")])
@pytest.mark.parametrize("count", [5, 300])
def test_a_bad_coordinate_spoils_its_own_row_and_the_score(backend, dtype, bad, count):
    if backend == "triton" and count > 5:
        pytest.skip("iterating is too slow in the interpreter")
    a, b = random_segments(2, count, dtype=dtype), random_segments(count, seed=1, dtype=dtype)
    a[0, 2, 1, 0] = bad
    b[0, 1] = b[0, 0]
    spoilt = torch.zeros(2, count, count, dtype=torch.bool)
    spoilt[0, 2] = True
    assert torch.equal(gt.linking_matrix(a, b).isnan(), spoilt)
    for build in (gt.linking_matrix, gt.LinkingOperator):
        assert gt.unbalance_score(build(a, b)).isnan().tolist() == [True, False]
        assert gt.unbalance_score(build(a[0]), bipartite=False).isnan()
        assert gt.unbalance_score(build(a[0, 2:3]), bipartite=False).isnan()


@pytest.mark.parametrize("build", [gt.linking_matrix, gt.LinkingOperator])
@pytest.mark.parametrize("shapes", [((0,), (3,)), ((3,), (0,)), ((0,), (0,)), ((0, 2), (0, 3))])
def test_empty_sets(build, shapes):
    a, b = (random_segments(*shape).requires_grad_() for shape in shapes)
    lam = build(a, b)
    assert lam.shape == (*shapes[0], shapes[1][-1])
    rows, cols = gt.linking_centrality(lam)
    total = gt.unbalance_score(lam).sum() + rows.sum() + cols.sum()
    assert total == 0
    assert not any(gradient.any() for gradient in torch.autograd.grad(total, (a, b)))
