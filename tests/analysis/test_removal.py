import pytest
import torch

import gemini_torch as gt
from gemini_torch.analysis import edge_removal, removal_grid
from gemini_torch.networks import edge_segments, ladder_lattices, step_lattices, vessel_network
from tests.geometry import laplacian_spectrum

FROM_ONE = [0.349, 0.313, 0.287, 0.247, 0.221]
FROM_BOTH = [*FROM_ONE, 0.200, 0.149, 0.152, 0.333]


@pytest.mark.parametrize("budget", ["1GB", "0"])
@pytest.mark.parametrize(
    ("lattices", "side", "scores", "cycles"),
    [
        (step_lattices, "first", FROM_ONE, [0, 4]),
        (step_lattices, "second", FROM_ONE, [4, 0]),
        (step_lattices, "both", FROM_BOTH, [0, 0]),
        (ladder_lattices, "first", [0.183, 0.140, 0.058, 0], [0, 3]),
        (ladder_lattices, "second", [0.183, 0.101, 0.017, 0], [2, 0]),
    ],
)
def test_lattice_curves(lattices, side, scores, cycles, budget, monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    removal = edge_removal(*lattices(2), side, len(scores) - 1)
    assert removal.unbalance_score.tolist() == pytest.approx(scores, abs=5e-4)
    assert removal.cycles[-1].tolist() == cycles


def test_one_network_to_its_last_edge():
    data = vessel_network(20)
    removal, kept = edge_removal(data), list(range(20))
    assert sorted(removal.removed_edge.tolist()) == [-1, *kept]
    assert removal.unbalance_score[-1] == removal.centrality_max[-1] == removal.cycles[-1] == 0
    for step in range(5):
        lam = gt.linking_matrix(edge_segments(data)[kept])
        centrality = lam.abs().sum(1)
        torch.testing.assert_close(removal.unbalance_score[step], laplacian_spectrum(lam, False)[0])
        torch.testing.assert_close(removal.centrality_mean[step], centrality.mean())
        torch.testing.assert_close(removal.removed_centrality[step + 1], centrality.max())
        assert removal.removed_edge[step + 1] == kept.pop(centrality.argmax())
    with pytest.raises(ValueError, match="no second network"):
        edge_removal(data, remove_from="second")


def test_grid():
    grid = removal_grid(*step_lattices(2), 4)
    assert grid[0].tolist() == pytest.approx(FROM_ONE, abs=5e-4)
    assert [*grid[:, 0].tolist(), *grid[4, 1:].tolist()] == pytest.approx(FROM_BOTH, abs=5e-4)
    assert removal_grid(*ladder_lattices(1)).shape == (5, 8)
