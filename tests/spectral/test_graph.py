import pytest
import torch
from torch.autograd import gradcheck
from torch.testing import assert_close

import gemini_torch as gt
from tests.geometry import randn


def test_adjacency_has_the_singular_values_with_both_signs():
    lam = randn(2, 3, 3)
    singular = torch.linalg.svdvals(lam)
    expected = torch.cat([-singular, singular.flip(1)], 1)
    assert_close(torch.linalg.eigvalsh(gt.signed_adjacency(lam)), expected)


def test_laplacian_is_the_quadratic_form_of_frustration():
    lam, x, y = randn(4, 5), randn(4, seed=1).sign(), randn(5, seed=2).sign()
    signs = torch.cat([x, y])
    negative = (x[:, None] * lam * y).clamp_max(0).abs().sum()
    assert_close(signs @ gt.signed_laplacian(lam, None) @ signs / 4, negative)


@pytest.mark.parametrize("bipartite", [True, False])
@pytest.mark.parametrize("normalization", ["rw", "sym"])
def test_smallest_eigenvalue_is_the_score_even_with_unlinked_edges(normalization, bipartite):
    lam = randn(6, 6).triu(1)
    lam = lam + lam.T
    lam[2], lam[:, 2] = 0, 0
    laplacian = gt.signed_laplacian(lam, normalization, bipartite)
    assert_close(torch.linalg.eigvals(laplacian).real.min(), gt.unbalance_score(lam, bipartite))


def test_random_walk_rows_are_normalised():
    steps = torch.eye(7) - gt.signed_laplacian(randn(3, 4))
    assert_close(steps.abs().sum(1), torch.ones(7, dtype=torch.float64))


def test_centrality_is_half_the_one_norm_in_linking_space():
    lam = randn(2, 3, 4)
    rows, cols = gt.linking_centrality(lam)
    assert_close(rows, gt.full_operator(lam).norm(1, 2)[:, :3] / 2)
    assert_close(cols, gt.full_operator(lam).norm(1, 1)[:, :4] / 2)


@pytest.mark.parametrize("function", [gt.signed_laplacian, gt.linking_centrality])
def test_gradcheck(function):
    assert gradcheck(function, randn(3, 4).requires_grad_())
