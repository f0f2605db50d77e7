import itertools

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from experiments.benchmark.links import chain_mail, wound_strands
from gemini_torch.linking.curves import closed, ragged
from gemini_torch.networks import find_chains
from tests.periodic_nets import in_another_basis, melt, supercell, wrapped

A = torch.tensor([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
B = torch.tensor([[-1.0, 0, -0.5], [1, 0, -0.5], [1, 0, 0.5], [-1, 0, 0.5]])
X = torch.tensor([1.0, 0, 0])


def as_matrix(links, count):
    return links.linking.new_zeros(count, count).index_put(tuple(links.pairs.T), links.linking)


def listed(links):
    return [
        (*pair, *image, value)
        for pair, image, value in zip(*(x.tolist() for x in links), strict=True)
    ]


@pytest.mark.parametrize("seed", range(5))
def test_random_rings_equal_the_gauss_sum(seed, dtype):
    rng = np.random.default_rng(seed)
    rings = [
        torch.from_numpy(rng.normal(size=(n, 3)).cumsum(0)).to(dtype)
        for n in rng.integers(3, 400, 15)
    ]
    right = gt.chain_linking_matrix([ring.double() for ring in rings], closed=True).triu(1)
    links = gt.chain_links(rings)
    assert links.linking.dtype == dtype and links.linking.all() and len(links.linking) > 20
    assert torch.equal(as_matrix(links, 15).double(), right.round())


@pytest.mark.parametrize("degenerate_view", [False, True])
def test_lattice_rings_are_exact_and_those_that_touch_are_undefined(degenerate_view, monkeypatch):
    if degenerate_view:
        monkeypatch.setattr(closed, "VIEWS", np.concatenate([np.eye(3)[None], closed.VIEWS]))
    rng, rings = np.random.default_rng(0), []
    for k in range(40):
        steps = np.eye(3)[rng.integers(3, size=12)] * rng.choice([-1, 1], (12, 1))
        steps = rng.permutation(np.concatenate([steps, -steps]))
        rings.append(steps.cumsum(0) + rng.integers(2, size=3) + k % 2 / 2)
    found = as_matrix(gt.chain_links(torch.from_numpy(np.array(rings))), 40)
    right = gt.chain_linking_matrix(torch.from_numpy(np.array(rings)), closed=True).round()
    for i, j in itertools.combinations(range(40), 2):
        touch = bool({*map(tuple, rings[i])} & {*map(tuple, rings[j])})
        assert found[i, j].isnan() if touch else found[i, j] == right[i, j]
    assert found.isnan().any() and found.nan_to_num().any()


def test_edges_that_cross_touch_even_after_a_rotation(dtype):
    turn = torch.linalg.matrix_exp(torch.tensor([[0.0, 1, 2], [-1, 0, 3], [-2, -3, 0]]).double())
    rings = (torch.stack([A, B + 2 * X]).double() @ turn + 10).to(dtype)
    assert gt.chain_links(rings).linking.isnan().tolist() == [True]
    assert gt.chain_links([A.double(), B.double() + (2 - 1e-9) * X.double()]).linking.tolist() == [
        -1
    ]


def test_chain_mail_and_wound_strands():
    links = gt.chain_links(chain_mail())
    assert links.linking.abs().tolist() == [1] * 1711
    assert gt.chain_links(wound_strands(5000, 300)).linking.abs().tolist() == [300]


def test_images_are_kept_apart():
    assert listed(gt.chain_links([A, B - 4 * X], cell=5 * torch.eye(3))) == [(0, 1, 1, 0, 0, -1)]
    links = gt.chain_links([A, B + 1.5 * X], cell=torch.tensor([3.0, 5, 5]).diag())
    assert listed(links) == [(0, 1, -1, 0, 0, 1), (0, 1, 0, 0, 0, -1)]
    assert not listed(
        gt.chain_links([A, B - 4 * X], cell=5 * torch.eye(3), pbc=[False, True, True])
    )


@pytest.mark.parametrize("is_closed", [True, False])
def test_a_melt_equals_the_sums_over_all_images(is_closed):
    data = melt(0, 4, 60, is_closed)
    chains, cell, right = data.pos.view(4, 60, 3), data.cell[0] * 0.55, {}
    centres = chains.mean(1)
    radii = (chains - centres[:, None]).norm(dim=2).amax(1)
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        for image in itertools.product(range(-8, 9), repeat=3):
            move = torch.tensor(image).double() @ cell
            gap = (centres[j] + move - centres[i]).norm() - radii[i] - radii[j]
            if (i < j or image > (0, 0, 0)) and gap <= 0:
                value = gt.linking_number(chains[i], chains[j] + move, is_closed).item()
                if not is_closed or round(value):
                    right[(i, j, *image)] = value
    found = {row[:5]: row[5] for row in listed(gt.chain_links(chains, is_closed, cell))}
    assert found == pytest.approx(right, abs=1e-9)
    assert list(found) == sorted(found) and any(i == j for i, j, *_ in found)


@pytest.mark.parametrize("is_closed", [True, False])
@pytest.mark.parametrize("change", [wrapped, in_another_basis, supercell])
def test_the_description_of_the_box_does_not_matter(change, is_closed):
    data = melt(1, 8, 30, is_closed)
    found, right = (
        gt.chain_links(find_chains(x), cell=x.cell).linking for x in (change(data), data)
    )
    assert len(right) > 3
    assert_close(found.sort().values, right.repeat(2 if change is supercell else 1).sort().values)


def test_wrapped_points_are_made_whole_and_an_endless_chain_is_left_out():
    rings, cell = chain_mail(2), 6 * torch.eye(3).double()
    found, right = (gt.chain_links(points, cell=cell) for points in (rings % 6, rings))
    assert_close(found.linking, right.linking)
    line = torch.arange(32).double()[:, None] * X * 6 / 32
    with pytest.warns(UserWarning, match="chain 4 winds round the box"):
        assert listed(gt.chain_links([*rings, line], cell=cell)) == listed(right)


@pytest.mark.parametrize("at_once", [20, 2**19])
def test_open_chains_have_gradients_in_the_points_and_the_cell(at_once, monkeypatch):
    monkeypatch.setattr(ragged, "SEGMENTS_AT_ONCE", at_once)
    data = melt(2, 3, 8, closed=False)
    inputs = data.pos.view(3, 8, 3).requires_grad_(), (0.7 * data.cell[0]).requires_grad_()

    def function(chains, cell):
        return gt.chain_links(chains, [False, True, False], cell, margin=1).linking

    assert torch.autograd.gradcheck(function, inputs, fast_mode=True)
    assert torch.autograd.grad(function(*inputs).sum(), inputs[1])[0].any()


def test_empty_and_bad_input():
    for chains in [], [A], [A[:0], A[:1]], torch.zeros(0, 5, 3):
        assert [x.shape for x in gt.chain_links(chains)] == [(0, 2), (0, 3), (0,)]
    assert not listed(gt.chain_links([A, A + 9], closed=False))
    with pytest.raises(ValueError, match="chain 1 has a point that is not"):
        gt.chain_links([A, A * torch.nan])
    with pytest.raises(ValueError, match="one for each of 2 chains"):
        gt.chain_links([A, B], closed=[True])
    with pytest.raises(TypeError, match=r"chains\[1\] must be a torch.Tensor"):
        gt.chain_links([A, B.numpy()])
