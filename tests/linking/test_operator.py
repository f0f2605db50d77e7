"""The matrix-free operator against the dense matrix."""

import pytest
import torch
from torch.autograd import gradgradcheck
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking import matrix_or_operator, memory_budget
from gemini_torch.linking.backends.cpu import job
from tests.geometry import randn, random_segments, relative_error


@pytest.fixture(params=[False, True], ids=["two networks", "one network"])
def sets(request, dtype):
    a = random_segments(2, 290, dtype=dtype, spread=3).requires_grad_()
    b = random_segments(270, seed=1, dtype=dtype, spread=3).requires_grad_()
    return (a,) if request.param else (a, b)


def assert_same_with_gradients(compute, sets, *vectors):
    inputs = (*sets, *vectors)
    results = []
    for build in (gt.LinkingOperator, gt.linking_matrix):
        outputs = compute(build(*sets))
        weights = [randn(*out.shape, seed=k, dtype=out.dtype) for k, out in enumerate(outputs)]
        results.append([*outputs, *torch.autograd.grad(outputs, inputs, weights)])
    for ours, dense in zip(*results, strict=True):
        assert ours.shape == dense.shape
        assert relative_error(ours, dense) < (1e-3 if ours.dtype == torch.float32 else 1e-7)


def test_products(backend, sets, dtype):
    right = randn(sets[-1].shape[-3], 3, dtype=dtype).requires_grad_()
    left = randn(2, 290, 3, seed=1, dtype=dtype).requires_grad_()

    def compute(lam):
        fused = isinstance(lam, gt.LinkingOperator)
        both = lam.products(right, left) if fused else (lam @ right, lam.mT @ left)
        return (*both, lam @ right[:, 0], left.mT @ lam)

    assert_same_with_gradients(compute, sets, right, left)


def test_centrality(backend, sets):
    assert_same_with_gradients(gt.linking_centrality, sets)


def test_score(sets):
    assert_same_with_gradients(lambda lam: [gt.unbalance_score(lam, len(sets) == 2)], sets)


@pytest.mark.parametrize("bipartite", [True, False])
def test_score_of_one_small_network(backend, bipartite):
    sets = (random_segments(30).requires_grad_(),)
    assert_same_with_gradients(lambda lam: [gt.unbalance_score(lam, bipartite)], sets)


def test_second_derivatives():
    inputs = [x.requires_grad_() for x in (random_segments(3), randn(3, 2))]
    assert gradgradcheck(lambda a, v: gt.LinkingOperator(a) @ v, inputs, fast_mode=True)


def test_views(sets):
    op, lam = gt.LinkingOperator(*sets), gt.linking_matrix(*sets)
    assert (op.shape, op.dtype, op.device) == (lam.shape, lam.dtype, lam.device)
    assert_close(op.T.to_dense(), lam.mT)
    assert_close(torch.cat([tile for _, tile in op.row_tiles()], -2), lam)


def test_long_sums_stay_accurate_in_float32():
    a, b = random_segments(16, spread=5), random_segments(300_000, seed=1, spread=5)
    rows, _ = gt.LinkingOperator(a.float(), b.float()).degrees()
    exact, _ = gt.LinkingOperator(a.float().double(), b.float().double()).degrees()
    assert relative_error(rows, exact) < 5e-7


def test_a_pass_in_several_rounds(monkeypatch):
    op = gt.LinkingOperator(random_segments(1500, spread=5))
    whole = op.degrees()
    monkeypatch.setattr(job, "PAIRS_PER_ROUND", 10**5)
    assert_close(op.degrees(), whole)


def test_the_budget_chooses(monkeypatch):
    a = random_segments(100)
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "80 kB")
    assert isinstance(matrix_or_operator(a), torch.Tensor)
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "79999")
    assert isinstance(matrix_or_operator(a), gt.LinkingOperator)
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "lots")
    with pytest.raises(ValueError, match="GEMINI_MEMORY_BUDGET"):
        memory_budget()


def test_a_matrix_that_cannot_fit_is_refused():
    many = torch.zeros(2, 3).expand(5_000_000, 2, 3)
    with pytest.raises(MemoryError, match=r"100,000\.0 GB.*LinkingOperator"):
        gt.linking_matrix(many)


@pytest.mark.parametrize(
    ("vectors", "error", "message"),
    [
        (randn(5, 2), ValueError, r"right must have shape \(\*, 4, k\), got \(5, 2\)"),
        (randn(4, 2).float(), TypeError, "right must have the dtype"),
        (randn(3, 4, 2), ValueError, "batch dimensions"),
        (randn(4, 2).to("meta"), ValueError, "device"),
    ],
)
def test_bad_vectors(vectors, error, message):
    with pytest.raises(error, match=message):
        gt.LinkingOperator(random_segments(4)) @ vectors
