import networkx as nx
import numpy as np
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

import gemini_torch as gt
from gemini_torch.analysis import cycle_linking, linked_loops
from gemini_torch.datasets.shapes import branched_network
from gemini_torch.io import read_network
from gemini_torch.networks import branch_network, find_chains, short_cycles
from tests.periodic_nets import FCC, melt, net, wrapped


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


@pytest.mark.parametrize("prepare", [lambda data: data, branch_network])
@pytest.mark.parametrize("seed", range(3))
def test_linked_loops_equal_the_gauss_sums(prepare, seed):
    data = prepare(branched_network(np.random.default_rng(seed), 30, 180))
    found, right = linked_loops(data), cycle_linking(data, basis="short").listed(True)
    assert len(right.pairs) and torch.equal(found.pairs, right.pairs)
    assert torch.equal(found.numbers, right.numbers) and torch.equal(found.touching, right.touching)


@pytest.mark.parametrize(
    ("name", "copies", "links"), [("cubic", 1, 0), ("cubic", 2, 4), ("diamond", 2, 6)]
)
def test_the_links_of_a_shortest_ring_of_a_crystal_net(name, copies, links):
    data = net(name, copies)
    cube = [[0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0]]
    chair = [[0, 0, 0], [1, 1, 1], [2, 2, 0], [3, 1, -1], [2, 0, -2], [1, -1, -1]]
    ring = torch.tensor(cube if name == "cubic" else chair).double() / 4
    flips = [torch.eye(3).roll(k, 0) for k in range(3)]
    if name == "diamond":
        flips = [torch.tensor(s).diag() for s in ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))]
    places = FCC if name == "diamond" else FCC[:1]
    rings = [
        ring @ flip.double() + place + k / 2
        for k in range(copies)
        for flip in flips
        for place in places
    ]
    found = gt.chain_links(rings, cell=data.cell)
    linked = found.pairs[~found.linking.isnan()]
    assert linked.flatten().bincount(minlength=len(rings)).tolist() == [links] * len(rings)


def test_loops_in_a_box_are_those_of_its_rings():
    data = wrapped(melt(1, 8, 30))
    right = gt.chain_links(find_chains(data), cell=data.cell).linking
    assert sorted(linked_loops(data).numbers.abs().tolist()) == sorted(right.abs().tolist())


@pytest.mark.parametrize(
    ("name", "is_linked"), [("brain_gagnon2015", True), ("coronary", True), ("tumor_fadu", False)]
)
def test_real_vessels(name, is_linked, real_data):
    assert (
        bool(len(linked_loops(read_network(real_data / f"secomb/{name}.dat")).pairs)) == is_linked
    )
