"""Writhe, crossing number and linking numbers, against known curves and the stored Λ."""

import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking.curves import integrals
from tests.curves import edges_of, trefoil, walk


def all_three(points, other, closed, **options):
    sums = [f(points, closed, **options) for f in (gt.writhe, gt.average_crossing_number)]
    return torch.stack([*sums, gt.linking_number(points, other, closed, **options)])


def from_matrices(points, other, closed, **options):
    a, b = edges_of(points, closed), edges_of(other, closed)
    own, between = gt.linking_matrix(a, **options), gt.linking_matrix(a, b, **options)
    return torch.stack([lam.double().sum((-2, -1)) for lam in (own, own.abs(), between)])


@pytest.mark.parametrize(
    ("points", "wanted"),
    [(trefoil(), [-3.514050, 4.482299]), (trefoil(121, 0.3, 1e-6), [-3.000001, 3.000002])],
)
def test_trefoils(points, wanted, backend):
    found = [gt.writhe(points, True).item(), gt.average_crossing_number(points, True).item()]
    assert found == pytest.approx(wanted, abs=1e-6)
    repeated = torch.cat([points, points[:1]])
    for closed in (False, True):
        assert gt.writhe(repeated, closed).item() == pytest.approx(found[0], abs=1e-12)


def test_knotted_protein(real_data):
    points = torch.from_numpy(np.loadtxt(real_data / "knots/knotprot/1uak_A.xyz")[:, -3:])
    assert gt.writhe(points).item() == pytest.approx(16.932754, abs=1e-6)
    assert gt.average_crossing_number(points).item() == pytest.approx(92.504419, abs=1e-6)


def test_writhe_agrees_with_pyelastica():
    peer = pytest.importorskip("elastica.rod.knot_theory")
    points = walk(2, 40)
    # The uncompiled function spares the test its compilation.
    wanted = peer._compute_writhe.py_func
    with np.errstate(all="ignore"):
        assert_close(gt.writhe(points).numpy(), wanted(points.mT.numpy()), atol=1e-9, rtol=0)


@pytest.mark.parametrize("turns", [1, -3, 8])
def test_a_coil_round_a_ring_links_once_per_turn(turns, dtype):
    t = torch.arange(300, dtype=dtype) * math.tau / 300
    ring = torch.stack([t.cos(), t.sin(), 0 * t], 1)
    coil = ring * (2 + (turns * t).cos() / 2)[:, None]
    coil[:, 2] = -(turns * t).sin() / 2
    found = gt.linking_number(2 * ring[::7], coil, closed=True).item()
    assert found == pytest.approx(turns, abs=200 * torch.finfo(dtype).eps)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 16, 17, 18, 33, 257, 258, 530])
@pytest.mark.parametrize("softening", [0, 0.4])
def test_sums_equal_those_of_the_matrix(size, closed, dtype, softening):
    points, other = walk(2, size).to(dtype), walk(size + 15, seed=1).to(dtype)
    found = all_three(points, other, closed, softening=softening)
    assert found.dtype == dtype
    tolerance = 1e-11 if dtype == torch.float64 else 1e-4
    wanted = from_matrices(points, other, closed, softening=softening)
    assert_close(found.double(), wanted, atol=tolerance, rtol=tolerance / 100)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_lattice_walks_that_touch_themselves(scale, dtype):
    generator = torch.Generator().manual_seed(0)
    steps = torch.cat([torch.eye(3), -torch.eye(3), torch.zeros(1, 3)])
    points, other = steps[torch.randint(7, (2, 150), generator=generator)].cumsum(1).to(dtype)
    found = all_three(points * scale, other * scale, True)
    assert_close(found.double(), from_matrices(points, other, True), atol=1e-3, rtol=0)


def test_many_angles_of_one_sign_do_not_wrap_round():
    """A tight coil round a rod gives every pair nearly the largest angle that counts as small."""
    rod = torch.tensor([[0, 0, -1e3], [0, 0, 1e3]], dtype=torch.float64)
    for step in (0.05, 0.19, 0.2, 0.39):
        t = step * torch.arange(600, dtype=torch.float64)
        coil = torch.stack([t.cos(), t.sin(), 0 * t], 1)
        for height in (1, 1e-3):
            wanted = from_matrices(height * rod, coil, False)[2]
            assert_close(gt.linking_number(height * rod, coil), wanted)


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e7, 1e8])
def test_products_stay_in_range_far_from_the_origin(offset):
    points, other = walk(300) + offset, walk(300, seed=1) + offset
    assert_close(all_three(points, other, False), from_matrices(points, other, False))
    assert_close(all_three(points, -other, False), from_matrices(points, -other, False))


@pytest.mark.parametrize("seed", range(12))
def test_uneven_edges_and_distant_stretches(seed):
    steps = walk(2, 200, seed=seed).diff(dim=1)
    points, other = (steps * (seed / 4 * steps[..., :1].roll(1, 1)).exp()).cumsum(1)
    assert_close(all_three(points, other, True), from_matrices(points, other, True))
    whole = gt.linking_number(points, other, True).item()
    assert whole == pytest.approx(round(whole), abs=1e-8)


def test_softening_gives_separate_rings_a_gradient():
    t = torch.arange(40, dtype=torch.float64) * math.tau / 40
    ring = torch.stack([t.cos(), t.sin(), 0 * t], 1).requires_grad_()
    other = torch.stack([2.3 + t.cos(), 0 * t, t.sin()], 1)
    exact, soft = (
        torch.autograd.grad(gt.linking_number(ring, other, True, softening=delta), ring)[0].norm()
        for delta in (0, 0.3)
    )
    assert exact < 1e-13 and soft > 0.01


def test_flat_curves_give_zero_and_nan_stays_in_its_frame(dtype):
    points = walk(3, 40).to(dtype)
    points[0, :, 2], points[1, 7, 0] = 5, math.nan
    found = all_three(points, points + torch.tensor([0.3, 0.1, 0]), False)
    assert not found[:, 0].any() and found[:, 1].isnan().all() and found[:, 2].isfinite().all()


@pytest.mark.parametrize("softening", [0, 0.4])
def test_derivatives(backend, softening):
    inputs = walk(2, 6).requires_grad_(), walk(5, seed=1).requires_grad_()

    def function(points, other):
        return all_three(points, other, False, softening=softening)

    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, inputs, fast_mode=True)
    mapped = torch.vmap(torch.func.grad(gt.writhe))(inputs[0])
    assert_close(mapped, torch.autograd.grad(gt.writhe(inputs[0]).sum(), inputs[0])[0])


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # Dynamo trips it at any graph break
def test_compile():
    points = walk(2, 9).requires_grad_()
    found = torch.compile(all_three, backend="aot_eager")(points, points.flip(0), False)
    wanted = from_matrices(points, points.flip(0), False)
    assert_close(found, wanted)
    assert_close(*(torch.autograd.grad(value.sum(), points) for value in (found, wanted)))


@pytest.mark.parametrize("pairs", [1, 2**21])
def test_chain_by_chain(pairs, monkeypatch):
    monkeypatch.setattr(integrals, "_PAIRS_PER_STRIP", pairs)
    chains = [walk(2, size, seed=size).requires_grad_() for size in (20, 1, 5, 37, 3)]
    closed = [True, False, False, True, False]
    found = gt.chain_linking_matrix(chains, torch.tensor(closed), softening=0.2)
    ends = [edges_of(*pair) for pair in zip(chains, closed, strict=True)]
    sums = [gt.linking_matrix(a, b, softening=0.2).sum((-2, -1)) for a in ends for b in ends]
    wanted = torch.stack(sums, -1).view(2, 5, 5)
    assert_close(found, wanted)
    assert_close(*(torch.autograd.grad(lam.square().sum(), chains) for lam in (found, wanted)))
    stacked = walk(2, 3, 8)
    assert_close(gt.chain_linking_matrix(stacked).diagonal(0, 1, 2), gt.writhe(stacked))
    assert gt.chain_linking_matrix([walk(1)]).tolist() == [[0]]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"points must have shape \(\*, n, 3\)"):
        gt.writhe(torch.ones(3, 5))
    with pytest.raises(TypeError, match="closed must be True or False"):
        gt.writhe(walk(5), 0.3)
    with pytest.raises(TypeError, match="points and other must have the same dtype"):
        gt.linking_number(walk(5), walk(5).float())
    with pytest.raises(ValueError, match=r"other, \(3,\), must broadcast"):
        gt.linking_number(walk(2, 5), walk(3, 5))
    with pytest.raises(ValueError, match="each of 2 curves"):
        gt.chain_linking_matrix(walk(2, 5), [True])
    with pytest.raises(TypeError, match=r"curves\[1\] must be a torch"):
        gt.chain_linking_matrix([walk(5), [1.0]])
