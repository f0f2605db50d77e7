"""ChainConv against brute force, and its invariances."""

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

import gemini_torch as gt
from gemini_torch.networks import find_chains
from gemini_torch.nn import ChainConv
from tests.curves import brute_shares, edges_of, graph_of, walk


@pytest.fixture
def layer():
    torch.manual_seed(0)
    layer = ChainConv(3, 4, heads=2).double()
    torch.nn.init.normal_(layer.weigh.weight, std=0.3)
    return layer


def test_sums_equal_brute_force(layer):
    points, x = walk(10), walk(9, seed=1)
    sums = layer.ordered_sums(x, find_chains(graph_of((points, False)))).view(9, 2, 5)
    for head, weight in enumerate(2 * layer.weigh(x).tanh().T):
        weighted = gt.linking_matrix(edges_of(points)) * weight * weight[:, None]
        assert_close(sums[:, head, 0], weighted.sum(1))
        assert_close(sums[:, head, 1:4], brute_shares(weighted))


def test_start_direction_storage_and_batch_change_nothing(layer):
    points, x = walk(12), walk(12, seed=1)
    ring = graph_of((points, True))
    wanted = layer(x, find_chains(ring))
    rolled = graph_of((points.roll(5, 0), True))
    assert_close(layer(x.roll(5, 0), find_chains(rolled)), wanted.roll(5, 0))
    backwards = Data(pos=points, edge_index=ring.edge_index.flip(0))
    assert_close(layer(x, find_chains(backwards)), wanted)
    both = Data(pos=points, edge_index=torch.cat([ring.edge_index, backwards.edge_index], 1))
    assert_close(layer(x.repeat(2, 1), find_chains(both)), wanted.repeat(2, 1))
    batch = Batch.from_data_list([graph_of((walk(15), False)), ring])
    assert_close(layer(torch.cat([walk(14), x]), find_chains(batch))[14:], wanted)


def test_gradients_reach_channels_and_positions(layer):
    edge_index = graph_of((walk(7), True), (walk(6), False)).edge_index

    def function(x, pos):
        return layer(x, find_chains(Data(pos=pos, edge_index=edge_index)))

    inputs = walk(12, seed=1).requires_grad_(), walk(13).requires_grad_()
    assert torch.autograd.gradcheck(function, inputs, fast_mode=True)


def test_mixed_precision_and_bad_input():
    data, layer = graph_of((walk(30), True)), ChainConv(3, 4)
    x, chains = torch.ones(30, 3), find_chains(data)
    with torch.autocast("cpu", torch.bfloat16):
        rough = layer(x, chains)
    assert_close(rough.float(), layer(x, chains), atol=0.03, rtol=0.03)
    with pytest.raises(ValueError, match=r"x must have shape \(30, 3\)"):
        layer(x[1:], chains)
    with pytest.raises(TypeError, match="find_chains"):
        layer(x, data)
