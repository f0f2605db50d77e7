import numpy as np
import pytest
import torch
from scipy.stats import f_oneway

from gemini_torch.datasets.tangles import CLASSES, tangle
from gemini_torch.training import TangleDataModule


def crossings(first, second):
    """The linking number, as the signed crossings of one loop over the other seen from above."""
    total = 0
    for a, u in zip(first, np.roll(first, -1, 0) - first, strict=True):
        for b, v in zip(second, np.roll(second, -1, 0) - second, strict=True):
            s, t = np.linalg.solve(np.array([u[:2], -v[:2]]).T, (b - a)[:2])
            if 0 <= s < 1 and 0 <= t < 1 and a[2] + s * u[2] > b[2] + t * v[2]:
                total += np.sign(u[0] * v[1] - u[1] * v[0])
    return total


@pytest.mark.parametrize(("name", "number"), [("unlinked", 0), ("left", -2), ("right", 2)])
def test_the_class_is_the_linking_number(name, number):
    for seed in range(3):
        pos = tangle(CLASSES.index(name), 0, np.random.default_rng(seed)).pos
        assert crossings(*pos.view(2, -1, 3).numpy()) == number


def test_the_classes_match_in_size_and_proximity():
    def measures(label, rng):
        graph = tangle(label, 0, rng)
        nearest = torch.cdist(*graph.pos.chunk(2)).amin(1)
        length = graph.pos[graph.edge_index].diff(dim=0).norm(dim=2).sum()
        return [length, graph.pos.var(0).sum(), nearest.mean(), nearest.min()]

    rng = np.random.default_rng(0)
    samples = [np.array([measures(label, rng) for _ in range(100)]) for label in range(3)]
    assert (f_oneway(*samples).pvalue > 0.01).all()


def test_test_sets_are_balanced_new_and_lack_their_share_of_edges():
    train, val, test = TangleDataModule(6, 6, 30, [0, 0.5], cache=None).splits
    for share, graphs in zip([0, 0.5], test.values(), strict=True):
        assert torch.cat([graph.y for graph in graphs]).bincount().tolist() == [10] * 3
        assert np.mean([g.num_edges for g in graphs]) / 64 == pytest.approx(1 - share, abs=0.05)
    every = [*train, *val, *test["missing 0"], *test["missing 0.5"]]
    assert len({float(graph.pos.sum()) for graph in every}) == len(every)
