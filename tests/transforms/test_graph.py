import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close
from torch_geometric import transforms as T
from torch_geometric.loader import DataLoader

from gemini_torch.transforms import LinkingGraph, linking_graph
from tests.transforms import graphs
from tests.transforms.graphs import sticks, tangle


def as_matrix(data):
    (senders, receivers), weights = linking_graph(data)
    empty = weights.new_zeros(data.num_edges, data.num_edges)
    return empty.index_put((receivers, senders), weights, accumulate=True)


def strongest(data, k, **options):
    lam = graphs.dense(data, **options)
    return lam * (lam.abs() >= lam.abs().topk(k).values[:, -1:])


@pytest.mark.parametrize("max_radius", [None, 2.0])
@pytest.mark.parametrize("threshold", [None, 1.0])
def test_partners_weights_and_gradients_match_brute_force(threshold, max_radius, small_tiles):
    data, options = sticks(100, spread=2), {"threshold": threshold, "max_radius": max_radius}
    transform = LinkingGraph(5, **options)
    assert_close(as_matrix(transform(data)), strongest(data, 5, **options))
    assert (transform(data).edge_linking_weight.abs().diff() <= 0).all()
    assert_close(
        graphs.gradient(lambda data: as_matrix(transform(data)), data),
        graphs.gradient(lambda data: strongest(data, 5, **options), data),
    )


@given(st.integers(0, 10**6))
def test_the_graph_follows_the_edges(seed):
    data, transform = tangle(seed=seed), LinkingGraph(3)
    expected = as_matrix(transform(data))
    other, signs = graphs.flipped(graphs.moved(data, seed), seed)
    assert_close(as_matrix(transform(other)), signs * expected * signs.T)
    other, order = graphs.renumbered(data, seed)
    assert_close(as_matrix(transform(other)), expected[order][:, order])
    assert_close(as_matrix(transform(data).edge_subgraph(order)), expected[order][:, order])
    both = as_matrix(transform(graphs.both_ways(data)))
    assert_close(both[:, :20], torch.cat([expected, -expected]))
    assert not both[:, 20:].any()


def test_a_loader_batches_it_into_blocks():
    items = [tangle(14), sticks(0), graphs.both_ways(tangle(5, seed=1)), sticks(3)]
    items = [LinkingGraph(4)(data) for data in items]
    (batch,) = DataLoader(items, batch_size=4)
    assert_close(as_matrix(batch), torch.block_diag(*map(as_matrix, items)))
    assert (items[3].edge_linking_partner[:, 2:] == -1).all()


@pytest.mark.parametrize(
    "change",
    [T.ToUndirected(), T.AddSelfLoops(), lambda data: data.edge_subgraph(torch.arange(10))],
    ids=["undirected", "loops", "subgraph"],
)
def test_stale_partners_are_refused(change):
    with pytest.raises(ValueError, match="out of date"):
        linking_graph(change(LinkingGraph()(tangle())))


def test_untransformed_data_is_refused():
    with pytest.raises(ValueError, match="apply LinkingGraph first"):
        linking_graph(tangle())
