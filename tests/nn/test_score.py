import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch

import gemini_torch as gt
from gemini_torch.networks import ladder_lattices, step_lattices
from gemini_torch.nn import LinkingMatrix, SignedLaplacian, UnbalanceScore
from tests.geometry import laplacian_spectrum, lattice_segments
from tests.transforms import graphs
from tests.transforms.graphs import sticks, tangle


def test_the_modules_give_the_papers_score():
    a, b = lattice_segments(step_lattices(1))
    lam = LinkingMatrix()(a, b)
    lowest = torch.linalg.eigvalsh(SignedLaplacian("sym")(lam))[0]
    scores = lowest, UnbalanceScore()(lam), UnbalanceScore()(gt.LinkingOperator(a, b))
    assert [float(score) for score in scores] == pytest.approx([0.287808] * 3, abs=1e-6)
    one = LinkingMatrix()(torch.cat([a, b]))
    lowest = torch.linalg.eigvalsh(SignedLaplacian("sym", bipartite=False)(one))[0]
    assert_close(UnbalanceScore(bipartite=False)(one), lowest)


def test_a_batch_of_lattices():
    pairs = [step_lattices(2), ladder_lattices(1), step_lattices(3)]
    batch = Batch.from_data_list([graphs.both_ways(graphs.joined(*pair)) for pair in pairs])
    scores = UnbalanceScore()(batch.pos, batch.edge_index, batch.batch, batch.edge_mask)
    assert scores.tolist() == pytest.approx([0.349351, 0.153410, 0.372597], abs=1e-6)


@pytest.mark.parametrize("budget", ["1GB", "0"])
@pytest.mark.parametrize("two_sets", [False, True])
def test_batched_equals_looped_in_value_and_gradient(two_sets, budget, monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", budget)
    batch = Batch.from_data_list([tangle(25), sticks(90), sticks(0), tangle(seed=1), sticks(1)])

    def batched(batch):
        mask = batch.edge_radius > 1 if two_sets else None
        return UnbalanceScore()(batch.pos, batch.edge_index, batch.batch, mask)

    def alone(data):
        lam, high = graphs.dense(data), data.edge_radius > 1
        lam = lam[high][:, ~high] if two_sets else lam
        return laplacian_spectrum(lam, two_sets)[0] if lam.any() else lam.sum()

    def looped(batch):
        return torch.stack([alone(data) for data in batch.to_data_list()])

    assert_close(batched(batch), looped(batch))
    assert_close(graphs.gradient(batched, batch), graphs.gradient(looped, batch))


def test_nan_spoils_only_its_own_graph():
    batch = Batch.from_data_list([sticks(9), sticks(9, seed=1)])
    batch.pos[0, 0] = torch.nan
    scores = UnbalanceScore()(batch.pos, batch.edge_index, batch.batch, num_graphs=3)
    assert scores.isnan().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("bipartite", "arguments", "message"),
    [
        (True, {}, "needs a mask"),
        (False, {"mask": torch.ones(20).bool()}, "takes no mask"),
        (None, {"mask": torch.ones(3).bool()}, r"mask must have shape \(20,\)"),
        (None, {"batch": torch.zeros(3).long()}, r"batch must have shape \(14,\)"),
        (None, {"batch": torch.ones(14).long(), "num_graphs": 1}, "graphs 0 to 0"),
        (None, {"edge_id": ["a"]}, "one id for each"),
        (None, {"pos": torch.ones(14, 2)}, "3D"),
        (None, {"edge_index": None, "batch": torch.zeros(14).long()}, "edge_index is missing"),
    ],
)
def test_bad_input_is_named(bipartite, arguments, message):
    good = {"pos": tangle().pos, "edge_index": tangle().edge_index}
    with pytest.raises(ValueError, match=message):
        UnbalanceScore(bipartite)(**good | arguments)
