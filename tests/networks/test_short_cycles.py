import networkx as nx
import numpy as np
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

from gemini_torch.networks import short_cycles


def network(edges, nodes):
    return Data(pos=torch.zeros(nodes, 3), edge_index=torch.tensor(edges).long().view(-1, 2).T)


@pytest.mark.parametrize("seed", range(20))
def test_each_edge_gets_a_shortest_cycle_and_none_is_repeated(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(2, 60))
    edges = rng.integers(nodes, size=(int(nodes * rng.uniform(0.8, 2)), 2))
    cycles = short_cycles(network(edges, nodes)).toarray()
    incidence = np.eye(nodes)[edges[:, 1]] - np.eye(nodes)[edges[:, 0]]
    assert not (cycles @ incidence).any()
    assert len(np.unique(abs(cycles), axis=0)) == len(cycles)
    lengths, needed = abs(cycles).sum(1), np.zeros(len(cycles), bool)
    for edge, (source, target) in enumerate(edges):
        rest = nx.Graph(np.delete(edges, edge, 0).tolist())
        rest.add_nodes_from(range(nodes))
        through = cycles[:, edge] != 0
        if nx.has_path(rest, source, target):
            shortest = nx.shortest_path_length(rest, source, target) + 1
            assert lengths[through].min() == shortest
            needed |= through & (lengths == shortest)
        else:
            assert not through.any()
    assert needed.all()


def test_no_edges_and_both_directions():
    assert short_cycles(network([], 3)).shape == (0, 0)
    square = network([[0, 1], [1, 2], [2, 3], [3, 0]], 4)
    square.edge_index = to_undirected(square.edge_index)
    assert abs(short_cycles(square)).sum(1).tolist() == [4]


def test_a_long_ring_is_searched_once_and_long_cycles_get_room():
    ring = np.stack([np.arange(200_000), np.roll(np.arange(200_000), 1)], 1)
    assert abs(short_cycles(network(ring, len(ring)))).sum(1).tolist() == [200_000]
    cubic = list(nx.random_regular_graph(3, 2000, 0).edges)
    assert abs(short_cycles(network(cubic, 2000))).sum(0).all()
