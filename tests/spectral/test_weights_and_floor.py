"""Where the score lives, and the floor that fades it."""

import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.networks import step_lattices
from tests.geometry import lattice_segments, polyline, randn, random_segments


def shares_by_svd(lam, tied=1):
    normalised = lam / lam.abs().sum(1, True).sqrt() / lam.abs().sum(0).sqrt()
    u, _, vh = torch.linalg.svd(normalised)
    return u[:, :tied].square().mean(1) / 2, vh[:tied].square().mean(0) / 2


@pytest.mark.parametrize("build", [gt.linking_matrix, gt.LinkingOperator])
@pytest.mark.parametrize("count", [9, 270])
def test_weights_are_the_squared_singular_vectors(build, count):
    a, b = random_segments(2, count), random_segments(2, count + 5, seed=1)
    rows, cols = gt.unbalance_weights(build(a, b))
    assert_close((rows[1], cols[1]), shares_by_svd(gt.linking_matrix(a[1], b[1])))
    lam = gt.linking_matrix(a[0])
    lowest = torch.linalg.eigh(gt.signed_laplacian(lam, "sym", False)).eigenvectors[:, 0]
    assert_close(sum(gt.unbalance_weights(build(a[0]), False)), lowest.square())


def test_weights_at_a_tie_are_the_mean():
    lam = gt.linking_matrix(*lattice_segments(step_lattices(2)))
    assert_close(gt.unbalance_weights(lam), shares_by_svd(lam, tied=2))


@pytest.mark.parametrize("shape", [(3, 4), (0, 4), (300, 300), (0, 2, 2)])
def test_without_linking_nothing_has_weight(shape):
    rows, cols = gt.unbalance_weights(torch.zeros(shape))
    assert_close((rows, cols), (torch.zeros(shape).sum(-1), torch.zeros(shape).sum(-2)))


@pytest.mark.parametrize("measure", [gt.unbalance_score, gt.global_unbalance])
@pytest.mark.parametrize("build", [gt.linking_matrix, gt.LinkingOperator])
class TestFloor:
    @pytest.mark.parametrize("bipartite", [True, False])
    def test_fades_by_the_mean_centrality(self, measure, build, bipartite):
        a = random_segments(14).requires_grad_()

        def lam(a):
            return build(a[:5], a[5:]) if bipartite else build(a)

        t = torch.cat(gt.linking_centrality(lam(a))).mean()
        expected = measure(lam(a), bipartite) * t**2 / (t**2 + 0.01)
        found = measure(lam(a), bipartite, floor=0.1)
        assert_close(*([x, torch.autograd.grad(x, a)[0]] for x in (found, expected)))

    @pytest.mark.parametrize("jitter", [0, 1e-12, 1e-9, 1e-6])
    def test_a_jittered_flat_spiral_gives_no_noise(self, measure, build, jitter, dtype):
        t = torch.linspace(0, 15, 50, dtype=torch.float64)
        pos = torch.stack([(1 + t) * t.cos(), (1 + t) * t.sin(), 0 * t], 1) + jitter * randn(50, 3)
        pos = pos.to(dtype).requires_grad_()
        value = measure(build(polyline(pos)), False, floor=0.01)
        assert value < 1e-3
        assert torch.autograd.grad(value, pos)[0].norm() < 10

    def test_must_not_be_negative(self, measure, build):
        with pytest.raises(ValueError, match="floor must be"):
            measure(build(random_segments(3)), False, floor=-1)
