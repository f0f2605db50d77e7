"""The crossing sums against brute force and known curves."""

import itertools

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking.curves import crossings
from gemini_torch.linking.matrices import interface
from tests.curves import brute_shares, edges_of, trefoil, walk


def symmetric(*shape):
    generator = torch.Generator().manual_seed(0)
    values = torch.randn(*shape, shape[-1], dtype=torch.float64, generator=generator)
    return values + values.mT


@pytest.mark.parametrize("size", [0, 1, 3, 4, 5, 11])
def test_shares_and_sums_equal_brute_force(size):
    lam = symmetric(2, 3, size)
    wanted = torch.stack([brute_shares(one) for one in lam.flatten(0, 1)]).unflatten(0, (2, 3))
    assert_close(crossings.crossing_shares(lam), wanted)
    assert_close(gt.crossing_sums(lam), wanted.sum(-2))


def test_triples_equal_brute_force():
    lam = symmetric(8)
    wanted = torch.zeros(8, dtype=torch.float64)
    chords = list(itertools.combinations(range(8), 2))
    for a, b in chords:
        field = sum(lam[c, d] for c, d in chords if a < c < b < d or c < a < d < b)
        wanted[[a, b]] += lam[a, b] * field**2 / 2
    assert_close(crossings.crossing_shares(lam, triples=True)[:, 3], wanted)


def test_strips_and_operators_change_nothing(monkeypatch):
    ends = edges_of(walk(2, 50))
    lam = gt.linking_matrix(ends)
    shares, bands = (
        crossings.crossing_shares(lam, triples=True),
        crossings.separation_sums(lam, [3]),
    )
    monkeypatch.setattr(interface, "PAIRS_PER_TILE", 700)
    assert_close(crossings.crossing_shares(lam, triples=True), shares)
    assert_close(crossings.separation_sums(lam, [3]), bands)
    long = edges_of(walk(90))
    assert_close(
        gt.crossing_sums(gt.LinkingOperator(long)), gt.crossing_sums(gt.linking_matrix(long))
    )


@pytest.mark.parametrize(
    ("points", "wanted"),
    [
        (trefoil(), [0.109469, 1.045508, 0.322915]),
        (trefoil(121, 0.3, 1e-6), [0, 0.750003, 0.000002]),
    ],
)
def test_trefoils(points, wanted):
    found = gt.crossing_sums(gt.linking_matrix(edges_of(points, True)))
    assert found.tolist() == pytest.approx(wanted, abs=1e-6)


def test_knotted_protein(real_data, dtype):
    points = torch.from_numpy(np.loadtxt(real_data / "knots/knotprot/1uak_A.xyz")[:, -3:])
    found = gt.crossing_sums(gt.linking_matrix(edges_of(points.to(dtype))))
    tolerance = 1e-6 if dtype == torch.float64 else 2e-4
    assert found.tolist() == pytest.approx([30.659697, 1.493551, 2.447412], abs=tolerance)


def test_derivatives():
    lam = symmetric(2, 6).requires_grad_()
    assert torch.autograd.gradcheck(gt.crossing_sums, lam, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(gt.crossing_sums, lam, fast_mode=True)
    assert_close(torch.vmap(gt.crossing_sums)(lam), gt.crossing_sums(lam))


def test_bad_input_and_a_gradient_that_cannot_fit():
    with pytest.raises(ValueError, match=r"\(\*, m, m\).*\(3, 4\)"):
        gt.crossing_sums(torch.ones(3, 4))
    with pytest.raises(TypeError, match=r"lam must be a torch\.Tensor"):
        gt.crossing_sums([[1.0]])
    with pytest.raises(MemoryError, match="no_grad"):
        gt.crossing_sums(gt.LinkingOperator(edges_of(walk(500_000).requires_grad_())))
