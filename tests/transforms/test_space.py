import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.networks import step_lattices
from gemini_torch.spectral.solvers import gram as solver
from gemini_torch.transforms import LinkingSpace
from tests.geometry import relative_error
from tests.transforms import graphs
from tests.transforms.graphs import changed, sticks, tangle


def space(data, k=4, **options):
    return LinkingSpace(k, **options)(data).edge_linking_space


def gram(rows):
    return rows @ rows.T


@pytest.mark.parametrize("threshold", [None, 0.6, 1.5])
def test_inner_products_are_those_of_the_best_rank_k_matrix(threshold):
    data = tangle(30)
    high = torch.ones(30, dtype=torch.bool) if threshold is None else data.edge_radius > threshold
    low = high if threshold is None else ~high
    lam = graphs.dense(data)[high][:, low]
    u, s, vt = torch.linalg.svd(lam)
    best, vectors = u[:, :3] * s[:3] @ vt[:3], space(data, 3, threshold=threshold)
    assert_close(gram(vectors[high]), gram(best))
    assert_close(gram(vectors[low]), gram(best.T))
    for k in (40, None):
        vectors = space(data, k, threshold=threshold)
        assert_close(gram(vectors[high]), gram(lam))
        assert_close(gram(vectors[low]), gram(lam.T))


def test_full_rows_and_padding():
    data = sticks(5)
    lam = graphs.dense(data)
    assert_close(space(graphs.both_ways(data), None), gt.full_operator(lam)[:, :5])
    padded = space(data, 8)
    assert padded.shape == (5, 8)
    assert padded[:, :5].any(0).all()
    assert not padded[:, 5:].any()


@given(st.integers(0, 10**6), st.sampled_from([None, 1.0]))
def test_vectors_follow_their_edges_and_nothing_else(seed, threshold):
    data = tangle(seed=seed)
    expected = space(data, threshold=threshold)
    other, signs = graphs.flipped(data, seed)
    assert_close(space(other, threshold=threshold), signs * expected)
    assert_close(space(graphs.moved(data, seed), threshold=threshold), expected)
    both = space(graphs.both_ways(data), threshold=threshold)
    assert_close(both, torch.cat([expected, -expected]))
    other, order = graphs.renumbered(data, seed)
    assert_close(space(other, threshold=threshold), expected[order])


SYMMETRIC = {
    "lattice": (graphs.joined(*step_lattices(2)), {"mask": "edge_mask"}),
    "trefoil": (graphs.trefoil(), {}),
}


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_tied_singular_values_get_one_basis(name, k, dtype):
    data, options = SYMMETRIC[name]
    expected = space(data, 6, **options)
    sizes = expected.norm(dim=0)
    assert (sizes.diff().abs() < 1e-12).any()
    for seed in range(3):
        other, signs = graphs.flipped(graphs.moved(data, seed), seed)
        found = space(changed(other, pos=other.pos.to(dtype)), k, **options)
        assert_close(found.double(), signs * expected[:, :k], atol=1e-4, rtol=0)


@pytest.mark.parametrize("threshold", [None, 0.7, 1.4])
def test_gradient_matches_finite_differences(threshold):
    data = sticks(9, spread=0.7)
    assert torch.autograd.gradcheck(
        lambda pos: space(changed(data, pos=pos), 2, threshold=threshold),
        data.pos.clone().requires_grad_(),
        fast_mode=True,
    )


def test_inner_products_have_the_right_gradient_at_a_tie():
    data, options = SYMMETRIC["lattice"]

    def inner_products(pos):
        vectors = space(changed(data, pos=pos), 2, **options)
        return gram(vectors[data.edge_mask]), gram(vectors[~data.edge_mask])

    pos = data.pos.clone().requires_grad_()
    assert torch.autograd.gradcheck(inner_products, pos, fast_mode=True)


@pytest.mark.parametrize("budget", ["1GB", "0"])
@pytest.mark.parametrize("threshold", [None, 1.0])
def test_iterating_equals_the_svd(threshold, budget, dtype, monkeypatch):
    data = sticks(260, dtype=dtype)

    def function(data):
        return space(data, 3, threshold=threshold)

    exact = function(data), graphs.gradient(function, data)
    monkeypatch.setattr(solver, "DIRECT_SIZE", 0)
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    tolerance = 1e-3 if dtype == torch.float32 else 1e-7
    assert relative_error(function(data), exact[0]) < tolerance
    assert relative_error(graphs.gradient(function, data), exact[1]) < tolerance


@pytest.mark.parametrize("budget", ["1GB", "0"])
def test_a_large_network_that_is_flat_but_for_two_edges(budget, dtype, monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    data = sticks(400, dtype=dtype)
    data.pos[4:, 2] = 0
    vectors = space(data, 8)
    assert_close(gram(vectors), gram(graphs.dense(data)))
    assert not vectors[:, 4:].any()


def test_second_derivatives_are_refused():
    pos = tangle().pos.requires_grad_()
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(space(changed(tangle(), pos=pos)).sum(), pos, create_graph=True)
    with pytest.raises(NotImplementedError, match=r"torch\.func"):
        torch.func.grad(lambda pos: space(changed(tangle(), pos=pos)).sum())(pos)


@pytest.mark.parametrize("k", [0, 2.5, True])
def test_bad_k(k):
    with pytest.raises(ValueError, match="k must be a whole number"):
        LinkingSpace(k)
