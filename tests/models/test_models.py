"""Each arm as a whole: its transforms and its model."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from torch_geometric.data import Batch
from torch_geometric.transforms import Compose

from gemini_torch.datasets.tangles import tangle
from gemini_torch.transforms import GeometryFeatures, LinkingFeatures, LinkingGraph
from models import GeometricGNN, LinkingGNN
from models.standardize import Standardize

ARMS = {
    "geometry": (GeometricGNN, []),
    "features": (GeometricGNN, [LinkingFeatures()]),
    "conv": (LinkingGNN, [LinkingGraph(8)]),
}


@pytest.mark.parametrize("level", ["graph", "node", "edge"])
@pytest.mark.parametrize("arm", ARMS)
def test_only_a_mirror_changes_the_output_and_every_weight_learns(arm, level):
    torch.manual_seed(0)
    kind, linking = ARMS[arm]
    model, transform = kind(level=level).double(), Compose([GeometryFeatures(), *linking])

    def apply(*graphs):
        return model(Batch.from_data_list([transform(graph) for graph in graphs]))

    graph, other = (tangle(2, 0.2, np.random.default_rng(seed)) for seed in range(2))
    apply(graph, other).sum().backward()
    assert all(weights.grad.any() for weights in model.parameters())
    model.eval()
    expected = apply(graph)
    assert torch.allclose(apply(other, graph)[-len(expected) :], expected)
    moved, mirrored = graph.clone(), graph.clone()
    moved.pos = graph.pos @ torch.from_numpy(Rotation.from_rotvec([1, 2, 3]).as_matrix()) + 5
    moved.edge_index[:, ::2] = graph.edge_index[:, ::2].flip(0)
    mirrored.pos = -graph.pos
    assert torch.allclose(apply(moved), expected)
    assert not torch.allclose(apply(mirrored), expected)


def test_standardize_uses_all_training_rows_and_no_others():
    torch.manual_seed(0)
    x = torch.randn(50, 2) * torch.tensor([1e-6, 1e3]) + torch.tensor([0, 1e4])
    layer = Standardize()
    for part in x.split(20):
        layer(part)
    layer.eval()(100 * x)
    expected = (x - x.mean(0)) / x.std(0, correction=0)
    assert torch.allclose(layer(x).sinh(), expected, atol=1e-4)
