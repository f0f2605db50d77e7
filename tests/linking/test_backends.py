"""Each method of the back-end protocol on ragged batches, against one dense matrix."""

import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking.backends import load_backend
from gemini_torch.linking.pairs import Pairs
from tests.geometry import randn, random_segments

pytestmark = pytest.mark.interpreted
SIZES, FIRSTS = np.array([7, 0, 1, 290, 2, 33, 0]), np.array([3, 0, 1, 20, 1, 0, 0])
BOUNDS = torch.tensor([3.0, 1.0, 2.5], dtype=torch.float64).expand(len(SIZES), -1)


@pytest.fixture(params=["one network", "two sets", "softened"])
def pairs(request):
    firsts = FIRSTS if request.param == "two sets" else None
    segments = random_segments(SIZES.sum()).requires_grad_()
    return Pairs.of_sizes(segments, SIZES, firsts, 0.2 * (request.param == "softened"))


def whole(pairs):
    """The symmetric matrix over all segments, with zeros where they are not partners."""
    partners = torch.zeros(2 * [len(pairs.segments)], dtype=torch.bool)
    for top, bottom, left, right in pairs.blocks():
        partners[top:bottom, left:right] = partners[left:right, top:bottom] = True
    with gt.use_backend("numba"):
        return gt.linking_matrix(pairs.segments, softening=pairs.softening) * partners


def gradient(value, pairs):
    return torch.autograd.grad(value, pairs.segments)[0]


def fixed(pairs):
    return pairs.moved_to(pairs.segments.detach())


def test_matrix_and_its_gradient(backend, pairs):
    lam, shape = whole(pairs), (len(pairs), *pairs.shapes().max(0))
    expected, out, weights = lam.new_zeros(shape), lam.new_zeros(shape), randn(*shape)
    for graph, (top, bottom, left, right) in enumerate(pairs.blocks()):
        expected[graph, : bottom - top, : right - left] = lam[top:bottom, left:right]
    load_backend(backend).matrix(fixed(pairs), out)
    assert_close(out, expected)
    found = load_backend(backend).matrix_gradient(fixed(pairs), weights)
    assert_close(found, gradient((weights * expected).sum(), pairs))


def test_products_and_their_gradient(backend, pairs):
    lam, (x, y) = whole(pairs), randn(2, SIZES.sum(), 3)
    assert_close(load_backend(backend).products(fixed(pairs), x, False), lam @ x)
    assert_close(load_backend(backend).products(fixed(pairs), x, True), lam.abs() @ x)
    total = (lam.abs() * (x[:, :1] + y[:, 0]) + lam * (x[:, 1:] @ y[:, 1:].T)).triu(1).sum()
    assert_close(
        load_backend(backend).products_gradient(fixed(pairs), x, y), gradient(total, pairs)
    )


def test_statistics_and_strongest_partners(backend, pairs):
    middles, steps = pairs.segments.detach().mean(1), pairs.segments.diff(dim=1)
    gaps = (middles[:, None] - middles).norm(dim=2)
    lam = whole(pairs) * (gaps <= 3)
    sizes, twist = lam.abs(), lam * torch.cosine_similarity(steps, steps.transpose(0, 1), dim=2)
    shells = sizes * (gaps <= 1), sizes * (gaps > 1) * (gaps <= 2.5)
    expected = torch.stack([sizes, lam.square(), twist.abs(), twist, *shells], 1).sum(2)

    sums, largest, partner = load_backend(backend).row_statistics(fixed(pairs), BOUNDS)
    assert_close((sums, largest), (expected, sizes.amax(1)))
    assert_close(sizes.gather(1, partner[:, None])[:, 0], largest)
    weights = randn(*sums.shape)
    found = load_backend(backend).row_statistics_gradient(fixed(pairs), BOUNDS, weights)
    assert_close(found, gradient((weights * expected).sum(), pairs))
    partners, linking = load_backend(backend).strongest(fixed(pairs), BOUNDS, 5)
    assert_close(linking.abs(), sizes.topk(5).values)
    assert_close(lam.gather(1, partners) * (linking != 0), linking)


def test_a_segment_that_is_not_finite_spoils_only_its_own_graph(backend):
    segments = random_segments(12)
    segments[5, 0, 0] = math.inf
    pairs = Pairs.of_sizes(segments, np.array([5, 3, 4]), None)
    spoilt = load_backend(backend).products(pairs, randn(12, 1), False).isnan()
    assert spoilt[:, 0].tolist() == [False] * 5 + [True] * 3 + [False] * 4


@pytest.mark.parametrize("order", [1, 2, 3, 16, 17, 70])
@pytest.mark.parametrize("kind", ["random", "repeated", "close", "padded", "diagonal", "zero"])
def test_top_eigenpairs_of_small_matrices(order, kind, dtype):
    spectrum, basis = randn(20, 1, order), torch.linalg.qr(randn(20, order, order, seed=1)).Q
    spectrum = {
        "repeated": spectrum.round(),
        "close": spectrum.round() + spectrum * torch.logspace(-16, -4, 20).view(-1, 1, 1),
        "diagonal": spectrum.round(),
        "zero": 0 * spectrum,
    }.get(kind, spectrum)
    basis = torch.eye(order).to(basis) if kind == "diagonal" else basis
    basis[..., order // 2 :, :] *= kind != "padded"
    matrices = (1e-7 * basis * spectrum @ basis.mT).to(dtype)
    limits = {"atol": 1e-7 * 300 * torch.finfo(dtype).eps * max(1, order / 10), "rtol": 0}
    for count in {min(order, 2), min(order, 11)}:
        values, vectors = load_backend("numba").top_eigenpairs(matrices, count)
        assert_close(values, torch.linalg.eigvalsh(matrices).flip(1)[:, :count], **limits)
        assert_close(matrices @ vectors, vectors * values.unsqueeze(1), **limits)
        assert_close(vectors.mT @ vectors, torch.eye(count, dtype=dtype).expand(20, -1, -1))


def test_groups_hold_each_graph_with_pairs_once_and_pad_little():
    sizes = np.array([5000, 0, *np.random.default_rng(0).integers(20, 61, 500)])
    groups = Pairs.of_sizes(torch.zeros(sizes.sum(), 2, 3), sizes, None).by_size(2**17)
    assert sorted(torch.cat([group.graphs for group in groups]).tolist()) == [0, *range(2, 502)]
    assert len(groups) <= 4
    assert sum(g.rows.numel() * g.rows.shape[1] for g in groups) < 1.05 * (sizes**2).sum()
