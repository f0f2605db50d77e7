import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.spectral import top_eigenpairs
from gemini_torch.spectral.solvers import lanczos
from tests.geometry import randn

SIZE = 200
BASIS = torch.linalg.qr(randn(SIZE, SIZE)).Q


def solve(top, **options):
    """With the given top eigenvalues, over a dense band that forces restarts."""
    rest = torch.linspace(0.95, -2, SIZE - len(top), dtype=torch.float64)
    matrix = BASIS * torch.cat([rest.new_tensor(top), rest]) @ BASIS.T
    values, vectors = top_eigenpairs(matrix.matmul, SIZE, matrix, **options)
    assert_close(matrix @ vectors, vectors * values, atol=1e-8, rtol=0)
    assert_close(vectors.T @ vectors, torch.eye(len(values), dtype=torch.float64))
    return values.tolist()


@pytest.mark.parametrize("ties", [1, 2, 4, 9])
def test_finds_every_tied_value(ties):
    assert solve([1] * ties) == pytest.approx([1] * ties, abs=1e-12)


def test_close_values_are_not_tied():
    assert solve([1, 1 - 1e-6]) == pytest.approx([1], abs=1e-12)


def test_count_extends_through_a_tie():
    assert solve([3, 2, 2, 1], count=2) == pytest.approx([3, 2, 2])


def test_a_guess_that_is_the_wrong_eigenvector_does_not_mislead():
    assert solve([1, 0.99], start=BASIS[:, 1:2]) == pytest.approx([1])


def test_says_when_ties_exceed_the_block(monkeypatch):
    monkeypatch.setattr(lanczos, "MAX_BLOCK", 4)
    with pytest.warns(gt.ConvergenceWarning, match="tied"):
        assert len(solve([1] * 6)) == 4
