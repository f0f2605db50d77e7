"""Count, in Triton's interpreter, the work that a GPU would be given."""

from collections import Counter

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking.backends import comparison, import_backend
from gemini_torch.linking.pairs import Pairs
from tests.devices.workloads import sticks

pytest.importorskip("triton", "3.7")
from gemini_torch.linking.backends.triton import launching, pieces, triton_backend


def test_a_thin_matrix_is_shared_among_many_programs():
    whole = Pairs.of_sets(torch.zeros(20, 2, 3), torch.zeros(200_000, 2, 3))
    shapes = pieces.Pieces(whole).pairs.shapes()
    assert shapes.max() < 2 * pieces.LEAST_PIECE and shapes.prod(1).sum() == 20 * 200_000
    assert shapes[:, 0].sum() // triton_backend.tile_shape("cuda", 20, 200_000, False)[0] == 1950


@pytest.mark.parametrize(
    "method", [m for m in comparison.METHODS if m not in ("degrees", "write_derivative")]
)
def test_pieces_give_the_results_of_the_whole(method, monkeypatch):
    monkeypatch.setattr(pieces, "LEAST_PIECE", 5)
    sizes, firsts = np.array([31, 9, 24, 12]), np.array([2, 4, 23, 0])
    pairs = Pairs.of_sizes(sticks(int(sizes.sum())).double(), sizes, firsts)
    assert len(pieces.Pieces(pairs).pairs) == 3 + 1 + 4 + 1
    found, right = (
        comparison.METHODS[method](import_backend(x), pairs, 2) for x in ("triton", "torch")
    )
    assert_close(found, right)


def test_a_rotated_lattice_needs_no_whole_integral_in_float64(monkeypatch):
    corners = torch.cartesian_prod(*[torch.arange(2.0)] * 3)
    edges = torch.stack([corners.repeat(3, 1), (corners + torch.eye(3)[:, None]).flatten(0, 1)], 1)
    turn = torch.linalg.matrix_exp(torch.tensor([[0.0, 1, 2], [-1, 0, 3], [-2, -3, 0]]).double())
    calls, interpreted, shape = Counter(), launching._interpreted, triton_backend.tile_shape
    monkeypatch.setattr(
        launching, "_interpreted", lambda f: calls.update([f.__name__]) or interpreted(f)
    )
    monkeypatch.setattr(triton_backend, "tile_shape", lambda _, *rest: shape("cuda", *rest))
    lam, turned = torch.empty(1, 24, 24), (edges.double() @ turn).float()
    import_backend("triton").matrix(Pairs.of_sets(turned, None), lam)
    assert calls["_precise_triple"] > calls["integral"] / 2 and calls["_careful_integral"] == 0
    right = gt.linking_matrix(edges)
    assert torch.equal(lam[0] == 0, right == 0)
    assert_close(lam[0], right)
