import networkx as nx
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Data

import gemini_torch as gt
from gemini_torch.networks import (
    branch_network,
    chord_network,
    cycle_basis,
    cycle_count,
    edge_segments,
    find_branches,
    network_linking,
    select_edges,
    split_edges,
)
from tests.geometry import generator, polyline, quadrature, randn

multigraphs = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=14)


def network(edges):
    return Data(pos=randn(10, 3), edge_index=torch.tensor(edges, dtype=torch.int64).view(-1, 2).T)


def curves(points, seed=0):
    """A network of separate curves ``(count, length, 3)``, stored in any order and direction."""
    edges = torch.arange(points[..., 0].numel()).view(points.shape[:2]).unfold(1, 2, 1)
    edges = edges.flatten(0, 1)
    flip = torch.rand(len(edges), 1, generator=generator(seed)) < 0.5
    flip[:: points.shape[1] - 1] = False
    return Data(pos=points.flatten(0, 1), edge_index=torch.where(flip, edges.flip(1), edges).T)


@given(multigraphs)
def test_branches_are_maximal_directed_chains(edges):
    found, graph = find_branches(network(edges)), nx.MultiGraph(edges)
    for branch, (start, end) in enumerate(found.ends.T.tolist()):
        members = (found.branch == branch).nonzero().flatten().tolist()
        walk = nx.MultiDiGraph([edges[edge][:: found.direction[edge]] for edge in members])
        assert found.direction[members[0]] == 1
        assert nx.has_eulerian_path(walk, start)
        assert walk.out_degree(end) - walk.in_degree(end) == -(start != end)
        assert all(graph.degree(node) == 2 for node in set(walk) - {start, end})
        assert start == end or 2 not in (graph.degree(start), graph.degree(end))


def test_branch_linking_is_the_integral_over_the_curves():
    a, b = randn(2, 5, 3).cumsum(1) / 3, randn(3, 4, 3, seed=1).cumsum(1) / 3 + 3
    lam = network_linking(branch_network(curves(a)), branch_network(curves(b)))
    exact = [[quadrature(polyline(x)[:, None], polyline(y)).sum() for y in b] for x in a]
    torch.testing.assert_close(lam, torch.tensor(exact))
    chords = network_linking(chord_network(curves(a)), chord_network(curves(b)))
    torch.testing.assert_close(chords, gt.linking_matrix(a[:, [0, -1]], b[:, [0, -1]]))


def test_one_network_has_no_diagonal_and_selection_keeps_curves():
    branches = branch_network(curves(randn(4, 5, 3)))
    lam = network_linking(branches)
    assert torch.equal(lam, lam.T) and not lam.diagonal().any()
    parts = [select_edges(branches, torch.tensor(edges)) for edges in ([3, 0], [2, 1])]
    torch.testing.assert_close(network_linking(*parts), lam[[3, 0]][:, [2, 1]])


def test_branch_linking_is_differentiable():
    points = randn(3, 3, 3).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: network_linking(branch_network(curves(x))), points)


def test_radii_are_averaged_by_length_without_crossing_their_own_value():
    data = curves(randn(50, 4, 3))
    data.edge_radius = torch.full((150,), 2.6, dtype=torch.float64)
    data.edge_radius[:3] = torch.tensor([3.0, 4.0, 8.0])
    lengths = edge_segments(data)[:3].diff(dim=1).norm(dim=2).flatten()
    high, _ = split_edges(branch_network(data), 2.6)
    torch.testing.assert_close(high.edge_length, lengths.sum()[None])
    torch.testing.assert_close(high.edge_radius, data.edge_radius[:3] @ lengths / high.edge_length)


def test_branches_past_the_budget_are_refused(monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "100")
    with pytest.raises(MemoryError, match="4 × 4 branches"):
        network_linking(branch_network(curves(randn(4, 5, 3))))


@pytest.mark.parametrize("basis", ["fundamental", "minimum"])
@given(multigraphs)
def test_cycles_are_closed_independent_and_complete(basis, edges):
    data, graph = network(edges), nx.MultiGraph(edges)
    cycles = torch.tensor(cycle_basis(data, basis).toarray()).double()
    count = len(edges) - len(graph) + nx.number_connected_components(graph)
    assert len(cycles) == cycle_count(data) == torch.linalg.matrix_rank(cycles) == count
    source, target = torch.eye(10).double()[data.edge_index]
    assert not (cycles @ (target - source)).any()
    assert (cycles.abs() <= 1).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_minimum_basis_is_as_short_as_that_of_networkx(seed):
    graph = nx.gnm_random_graph(10, 17, seed=seed)
    lengths = abs(cycle_basis(network(list(graph.edges)), "minimum")).sum(1)
    assert sorted(lengths) == sorted(map(len, nx.minimum_cycle_basis(graph)))
