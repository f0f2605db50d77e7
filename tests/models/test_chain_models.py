"""The models for whole chains, and the whitening of their totals."""

import pytest
import torch
from torch_geometric.data import Batch, Data

from gemini_torch.transforms import ChainLinking, GeometryFeatures
from models import ChainGNN
from models.whiten import Whiten


@pytest.mark.parametrize("heads", [0, 2])
def test_a_ring_keeps_its_output_from_any_start_and_every_weight_learns(heads):
    torch.manual_seed(0)
    model, rings = ChainGNN(3, heads).double(), torch.randn(6, 20, 3).double()
    edge_index = torch.stack([torch.arange(20), torch.arange(20).roll(-1)])

    def apply(rings):
        batch = Batch.from_data_list([Data(pos=pos, edge_index=edge_index) for pos in rings])
        return model(ChainLinking()(GeometryFeatures()(batch)))

    apply(rings).square().sum().backward()
    assert all(weights.grad.any() for weights in model.parameters())
    model.eval()
    assert torch.allclose(apply(rings[:1].roll(7, 1).flip(1) + 3), apply(rings)[:1])


def test_whiten_uses_all_training_rows_and_ignores_rounding():
    torch.manual_seed(0)
    x = torch.randn(400, 3) @ torch.tensor([[1e3, 1, 0], [0, 1, 0], [0, 0, 1e-7]]) + 5
    layer = Whiten()
    for part in x.split(150):
        layer(part)
    layer.eval()(100 * x)
    white, correlation = layer(x), x[:, :2].T.corrcoef()
    expected = correlation @ (correlation + 0.1 * torch.eye(2)).inverse()
    assert torch.allclose(white[:, :2].T.cov(correction=0), expected, atol=1e-3)
    assert white[:, 2].abs().max() < 1e-4
