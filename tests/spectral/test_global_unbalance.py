import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode

import gemini_torch as gt
from gemini_torch.io import read_network
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.networks import (
    edge_segments,
    ladder_lattices,
    network_linking,
    split_edges,
    step_lattices,
)
from gemini_torch.spectral import ConvergenceWarning
from gemini_torch.spectral.solvers import ascent
from tests.geometry import random_segments

SEEDS = st.integers(0, 10**6)


def random_matrix(seed, rows, cols, bipartite):
    """Sparse, with weights over some decades: far harder than the Λ of real edges."""
    generator = torch.Generator().manual_seed(seed)
    values, sizes, kept = torch.randn(3, rows, cols if bipartite else rows, generator=generator)
    lam = (values * (2 * sizes).exp() * (kept > -0.5)).double()
    return lam if bipartite else lam.triu(1) + lam.triu(1).T


def least_frustration_share(lam, bipartite):
    signs = torch.tensor(list(itertools.product([1.0, -1.0], repeat=len(lam)))).double()
    agreement = (signs @ lam).abs().sum(1) if bipartite else ((signs @ lam) * signs).sum(1)
    return float((1 - agreement.max() / lam.abs().sum()).nan_to_num() / 2)


@pytest.mark.parametrize(
    ("lattices", "expected"),
    [
        (step_lattices(1), 0.302844),
        (step_lattices(2), 0.358525),
        (ladder_lattices(1), 0.201154),
        (ladder_lattices(2), 0.218421),
    ],
)
def test_the_lattices(lattices, expected, dtype):
    lam = network_linking(*lattices, dtype)
    assert gt.global_unbalance(lam) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("size", [3, 4, 9, 40])
def test_graphs_whose_maximum_is_known(size):
    # On a ring with one negative link the vectors turn evenly, through half a circle.
    ring = torch.eye(size).double().roll(1, 1)
    ring[0] *= -1
    found = gt.global_unbalance(ring + ring.T, bipartite=False)
    assert found == pytest.approx(1 - math.cos(math.pi / size), abs=1e-7)
    # Where all repel each other, they sum to 0.
    found = gt.global_unbalance(torch.eye(size).double() - 1, bipartite=False)
    assert found == pytest.approx(1 - 1 / (size - 1), abs=1e-7)


def test_it_does_not_stop_while_only_one_side_is_at_rest():
    # The columns lie along x₁ + x₂ and x₁ − x₂, whatever the angle between these.
    lam = torch.tensor([[1.0, 1, 1, 1, 1], [1, 1, 1, 1, -1]]).double()
    assert gt.global_unbalance(lam) == pytest.approx(1 - 17**0.5 / 5, abs=1e-9)


@given(SEEDS, st.integers(1, 9), st.integers(1, 12), st.booleans())
def test_it_lies_between_the_score_and_the_least_frustration(seed, rows, cols, bipartite):
    lam = random_matrix(seed, rows, cols, bipartite)
    found = gt.global_unbalance(lam, bipartite)
    assert gt.unbalance_score(lam, bipartite) <= found + 1e-12
    assert found <= 2 * least_frustration_share(lam, bipartite) + 1e-5


@given(SEEDS, st.booleans(), st.sampled_from([torch.float32, torch.float64]))
def test_order_direction_scale_and_idle_edges_change_nothing(seed, bipartite, dtype):
    lam = random_matrix(seed, 25, 18, bipartite).to(dtype)
    generator = torch.Generator().manual_seed(seed)
    rows, cols = (torch.randperm(size, generator=generator) for size in lam.shape)
    cols = cols if bipartite else rows
    flips = torch.outer(1 - 2 * (rows % 2), 1 - 2 * (cols % 2))
    changed = torch.nn.functional.pad((1e-20 * lam * flips)[rows][:, cols], (2, 0, 2, 0)).T
    expected = gt.global_unbalance(lam, bipartite).item()
    assert gt.global_unbalance(changed, bipartite) == pytest.approx(expected, abs=1e-4)


def test_moving_and_mirroring_the_networks_change_nothing():
    a, b = random_segments(60), random_segments(50, seed=1)
    expected = gt.global_unbalance(gt.linking_matrix(a, b)).item()
    turn = torch.linalg.qr(random_segments(2).flatten(0, 1)[:3]).Q
    for sign in 1, -1:
        moved = gt.linking_matrix(7 * sign * a @ turn + 3, 7 * sign * b @ turn + 3)
        assert gt.global_unbalance(moved) == pytest.approx(expected, abs=1e-4)


def test_a_matrix_that_needs_more_columns_gets_them(monkeypatch):
    lam = torch.randn(300, 300, generator=torch.Generator().manual_seed(0))
    found = gt.global_unbalance(lam)
    monkeypatch.setattr(ascent, "COLUMNS", 32)
    assert found == pytest.approx(gt.global_unbalance(lam).item(), abs=2e-5)


def test_one_balanced_part_does_not_hide_the_rest():
    frustrated = torch.tensor([[1.0, 1.0], [1.0, -1.0]]).double()
    lam = torch.block_diag(frustrated, torch.full((2, 2), -3.0))
    assert gt.unbalance_score(lam) == pytest.approx(0, abs=1e-12)
    assert gt.global_unbalance(lam) == pytest.approx((1 - 0.5**0.5) * 4 / 16)


@pytest.mark.parametrize(
    ("names", "threshold", "expected"),
    [
        (["secomb/brain_gagnon2015.dat"], 2.6, 0.58535),
        (["secomb/coronary.dat"], 2.523, 0.50847),
        (["secomb/tumor_fadu.dat"], 5.23, 0.40226),
        (["secomb/tumor_fadu.dat"], None, 0.51735),
        (["swc/1734350788.swc", "swc/722817260.swc"], None, 0.55787),
    ],
)
def test_real_networks_and_a_stray_pair(real_data, names, threshold, expected):
    networks = [read_network(real_data / name) for name in names]
    networks = split_edges(networks[0], threshold) if threshold else networks
    sets = [edge_segments(data).float() for data in networks]
    bipartite = len(sets) == 2
    assert gt.global_unbalance(gt.linking_matrix(*sets), bipartite) == pytest.approx(
        expected, abs=4e-5
    )
    length, far = (sets[0][:, 1] - sets[0][:, 0]).norm(dim=1).mean(), 3 * sets[0].abs().max()
    pair = far + length * torch.tensor([[[-1, 0, 0], [1, 0, 0]], [[0, -1, 0.1], [0, 1, 0.1]]])
    strays = [torch.cat(both) for both in zip(sets, pair.chunk(len(sets)), strict=True)]
    lam = gt.linking_matrix(*strays)
    assert gt.global_unbalance(lam, bipartite) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("bipartite", [True, False])
@pytest.mark.parametrize("hold", [gt.linking_matrix, gt.LinkingOperator])
def test_the_gradient_against_finite_differences(hold, bipartite):
    sets = [random_segments(7, seed=seed).requires_grad_() for seed in range(1 + bipartite)]

    def measure(*sets):
        return gt.global_unbalance(hold(*sets), bipartite, floor=0.1)

    assert torch.autograd.gradcheck(measure, sets, fast_mode=True, atol=1e-6)


class Count(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.operations += 1
        return function(*args, **(kwargs or {}))


def test_a_batch_is_solved_together_and_each_as_if_alone():
    lam = gt.linking_matrix(*(random_segments(120, seed=s).view(6, 20, 2, 3) for s in (0, 1)))
    lam[1], lam[2, 0, 0] = 0, torch.nan
    state = torch.get_rng_state()
    found = gt.global_unbalance(lam.view(2, 3, 20, 20)).flatten()
    assert torch.equal(state, torch.get_rng_state())
    alone = torch.stack([gt.global_unbalance(matrix) for matrix in lam])
    torch.testing.assert_close(found, alone, atol=1e-12, rtol=0, equal_nan=True)
    assert found[1] == 0 and found[2].isnan() and found[3:].min() > 0.1
    counts = []
    for batch in lam[3:], lam[3:].repeat(10, 1, 1):
        degrees = gt.linking_centrality(batch)
        with Count() as count:
            ascent.align_vectors(as_linking(batch), degrees, True)
        counts.append(count.operations)
    assert counts[0] == counts[1]


def test_it_warns_if_it_stops_short(monkeypatch):
    monkeypatch.setattr(ascent, "MAX_ROUNDS", 2)
    with pytest.warns(ConvergenceWarning, match="global unbalance has not converged"):
        gt.global_unbalance(network_linking(*step_lattices(2)))


@pytest.mark.parametrize("measure", [gt.unbalance_score, gt.global_unbalance])
@pytest.mark.parametrize("jitter", [0, 1e-12, 1e-9, 1e-6])
def test_the_floor_silences_a_flat_spiral(measure, jitter, dtype):
    angles = torch.linspace(1, 20, 80, dtype=torch.float64)
    depth = jitter * torch.randn(80, generator=torch.Generator().manual_seed(0)).double()
    pos = torch.stack([angles * angles.cos() / 5, angles * angles.sin() / 5, depth], 1)
    pos = pos.to(dtype).requires_grad_()
    lam = gt.linking_matrix(torch.stack([pos[:-1], pos[1:]], 1))
    value = measure(lam, bipartite=False, floor=0.01)
    assert 0 <= value < 1e-3
    assert torch.autograd.grad(value, pos)[0].norm() < 10
    if jitter == 1e-6 and dtype == torch.float64:
        assert measure(lam, bipartite=False) > 0.1
