import pytest
import torch
from torch_geometric.data import Batch, Data

from gemini_torch.transforms import GeometryFeatures


def test_neighbours_and_densities_match_brute_force():
    torch.manual_seed(0)
    pos, edge_index = torch.rand(1100, 3).double(), torch.arange(60).view(2, 30)
    data = GeometryFeatures([0.2], neighbors=4)(Data(pos=pos, edge_index=edge_index))
    middle = pos[edge_index].mean(0)
    nearest = torch.cdist(middle, middle).argsort(dim=1)[:, 1:5]
    assert torch.equal(data.edge_neighbor_offset + torch.arange(30)[:, None], nearest)
    weights = (1 - (torch.cdist(pos, pos) / 0.2) ** 2).clamp(min=0) ** 2
    assert torch.allclose(data.x[:, -2], weights.sum(1).log())
    assert torch.allclose(data.edge_attr[:, 1].exp(), (pos[:30] - pos[30:60]).norm(dim=1))


def test_a_box_is_not_ignored_silently():
    data = Data(pos=torch.eye(3), edge_index=torch.tensor([[0], [1]]), cell=5 * torch.eye(3)[None])
    with pytest.warns(UserWarning, match="ignored by GeometryFeatures"):
        GeometryFeatures()(data)


@pytest.mark.parametrize("edges", [[], [[0, 1]], [[0, 0], [0, 3]], [[0, 1], [1, 0], [1, 2]]])
def test_degenerate_networks_give_finite_features_and_zero_padding(edges):
    pos = torch.tensor([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 0, 0]])
    data = GeometryFeatures()(Data(pos=pos, edge_index=torch.tensor(edges).long().view(-1, 2).T))
    assert all(value.isfinite().all() for _, value in data)
    real = data.edge_neighbor_attr.any(2)
    assert real.sum(1).tolist() == [len(edges) - 1] * len(edges)
    assert torch.equal(data.edge_neighbor_offset != 0, real)


@pytest.mark.parametrize("radii", [None, [0.3, 5.0]])
def test_a_batch_gives_each_network_what_it_gets_alone(radii):
    torch.manual_seed(0)
    graphs = [
        Data(pos=scale * torch.rand(n, 3).double(), edge_index=torch.randint(n, (2, m)))
        for n, m, scale in [(30, 40, 1), (4, 3, 9), (2, 0, 1), (20, 20, 0.1)]
    ]
    transform = GeometryFeatures(radii)
    together = transform(Batch.from_data_list(graphs))
    for key, expected in Batch.from_data_list([transform(graph) for graph in graphs]):
        torch.testing.assert_close(together[key], expected)
