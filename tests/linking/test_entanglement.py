"""Gaussian entanglement against trying every two stretches."""

import pytest
import torch

import gemini_torch as gt
from tests.curves import edges_of, walk


def stretches(size, closed):
    for start in range(size):
        for stop in range(start + 1, (start if closed else 0) + size + 1):
            yield [step % size for step in range(start, stop)]


@pytest.mark.parametrize("contact", [None, 2.0])
@pytest.mark.parametrize(
    "closed", [[False], [True], [False, False], [True, False], [False, True], [True, True]], ids=str
)
def test_equals_brute_force(closed, contact):
    points, other = walk(6, 10), walk(6, 7, seed=1) if len(closed) == 2 else None
    found = gt.gaussian_entanglement(points, other, closed, contact=contact)
    a = edges_of(points, closed[0])
    matrices = gt.linking_matrix(a, None if other is None else edges_of(other, closed[1])).numpy()
    for frame, lam in enumerate(matrices):
        sums = [
            lam[rows][:, cols].sum()
            for rows in stretches(lam.shape[0], closed[0])
            if contact is None or (a[frame, rows[0], 0] - a[frame, rows[-1], 1]).norm() <= contact
            for cols in stretches(lam.shape[1], closed[-1])
            if other is not None or set(rows).isdisjoint(cols)
        ]
        assert found.linking[frame].item() == pytest.approx(max([0, *sums], key=abs), abs=1e-12)
        rows, cols = (
            [step % size for step in range(*stretch[frame].tolist())]
            for stretch, size in zip(found[1:], lam.shape, strict=True)
        )
        assert found.linking[frame].item() == pytest.approx(lam[rows][:, cols].sum(), abs=1e-12)


def test_gradient():
    points = walk(2, 9).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda points: gt.gaussian_entanglement(points).linking, points, fast_mode=True
    )


def test_nothing_to_find_and_bad_input():
    assert gt.gaussian_entanglement(walk(1)).linking == 0
    assert gt.gaussian_entanglement(walk(9), contact=0).linking == 0
    points = walk(9)
    points[4] = torch.nan
    assert gt.gaussian_entanglement(points).linking.isnan()
    with pytest.raises(ValueError, match="contact"):
        gt.gaussian_entanglement(walk(9), contact=-1)
    with pytest.raises(MemoryError, match="fewer points"):
        gt.gaussian_entanglement(walk(300_000))
