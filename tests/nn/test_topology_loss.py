import networkx as nx
import numpy as np
import pytest
import torch
from torch_geometric.data import Batch, Data
from torch_geometric.utils import to_undirected

import gemini_torch as gt
from gemini_torch.networks import cycle_search, short_cycles
from gemini_torch.nn import CycleLinkingLoss, LinkingLoss, topology_cache

LOSSES = [LinkingLoss, CycleLinkingLoss]
NODES = torch.arange(64).view(2, 32)
RINGS = torch.stack([NODES.flatten(), NODES.roll(-1, 1).flatten()])


def rings(c):
    t = torch.arange(32, dtype=torch.float64) * torch.pi / 16
    flat, upright = [t.cos(), t.sin(), 0 * t], [c + t.cos(), 0 * t, t.sin()]
    return torch.cat([torch.stack(flat, 1), torch.stack(upright, 1)])


def random_graph(nodes, seed):
    """A cubic graph with a tail, in two random shapes."""
    graph = nx.random_regular_graph(3, nodes, seed)
    graph.add_edge(0, nodes)
    pos, target = torch.from_numpy(np.random.default_rng(seed).normal(size=(2, nodes + 1, 3)))
    return Data(pos=pos, target=target, edge_index=torch.tensor(list(graph.edges)).T)


def lam(pos, graph, softening):
    return gt.linking_matrix(gt.segments(pos, graph.edge_index), softening=softening)


def incidence(graph):
    ends = torch.eye(len(graph.pos), dtype=torch.float64)[graph.edge_index]
    return (ends[1] - ends[0]).T


def dense_linking_loss(pos, graph, softening=0.3, smoothing=10.0):
    b = incidence(graph)
    k = torch.linalg.inv(torch.eye(b.shape[1]) + smoothing * b.T @ b)
    return (k @ (lam(pos, graph, softening) - lam(graph.target, graph, softening)) @ k).norm() ** 2


def dense_cycle_loss(pos, graph):
    c = torch.from_numpy(short_cycles(graph).toarray()).double()
    visits = c.abs() @ incidence(graph).abs().T
    separate = (visits @ visits.T == 0).triu()
    exact, wanted = ((c @ lam(x.detach(), graph, 0) @ c.T).round() for x in (pos, graph.target))
    soft = c @ lam(pos, graph, 0.6) @ c.T
    return (exact - wanted + soft - soft.detach())[separate].square().sum()


@pytest.mark.parametrize(
    ("softening", "smoothing", "right"),
    [
        (0.3, 0, pytest.approx(0.007068, abs=5e-7)),
        (0.3, 10, pytest.approx(0.001678, abs=5e-7)),
        (0, 0, pytest.approx(0.06981320, abs=5e-9)),
        (0, 10, pytest.approx(0.00802112, abs=5e-9)),
        (0, 1e8, pytest.approx(2 / 32**2, rel=1e-6)),
        (0, 1e30, pytest.approx(2 / 32**2, rel=1e-6)),
    ],
)
def test_linking_loss_of_two_rings(softening, smoothing, right):
    loss = LinkingLoss(softening, smoothing)
    assert loss(rings(2.2), RINGS, target=rings(1.8)).item() == right
    single = loss(rings(2.2).float(), RINGS, target=rings(1.8).float())
    assert single.item() == pytest.approx(right.expected, rel=1e-3)


def test_cycle_loss_of_two_rings():
    c = torch.tensor(2.2, dtype=torch.float64, requires_grad=True)
    loss = CycleLinkingLoss(softening=0.3)
    value = loss(rings(c), RINGS, target=rings(1.8))
    assert value.tolist() == loss(rings(1.8), RINGS).tolist() == [1]
    # The error is 0 − (−1), and the softened linking number has the slope 0.7095.
    assert torch.autograd.grad(value, c)[0].item() == pytest.approx(2 * 0.7095, abs=2e-4)
    assert loss(rings(c), RINGS).item() == torch.autograd.grad(loss(rings(c), RINGS), c)[0] == 0


@pytest.mark.parametrize(
    ("kind", "formula"), [(LinkingLoss, dense_linking_loss), (CycleLinkingLoss, dense_cycle_loss)]
)
def test_a_ragged_batch_matches_the_dense_formula(kind, formula, backend):
    sizes = [14, 4, 20, 16] if backend == "triton" else [14, 4, 200, 16, 40]
    graphs = [random_graph(nodes, seed) for seed, nodes in enumerate(sizes)]
    batch = Batch.from_data_list(graphs)
    pos, weights = batch.pos.requires_grad_(), torch.arange(1.0, len(sizes) + 1).double()
    found = kind()(pos, batch.edge_index, batch.batch, target=batch.target)
    with gt.use_backend("numba"):
        parts = pos.split([len(graph.pos) for graph in graphs])
        right = torch.stack([formula(*both) for both in zip(parts, graphs, strict=True)])
    assert right[2] > 0
    torch.testing.assert_close(found, right)
    torch.testing.assert_close(*(torch.autograd.grad(x, pos, weights)[0] for x in (found, right)))


@pytest.mark.parametrize("smoothing", [0, 10])
def test_linking_loss_passes_gradcheck(smoothing):
    graph, loss = random_graph(6, 0), LinkingLoss(smoothing=smoothing)

    def function(pos, target):
        return loss(pos, graph.edge_index, target=target)

    inputs = graph.pos.requires_grad_(), graph.target.requires_grad_()
    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(function, inputs, fast_mode=True)


@pytest.mark.parametrize("kind", LOSSES)
def test_torch_func_gives_the_same_gradient(kind):
    graph = random_graph(14, 0)

    def function(pos):
        return kind()(pos, graph.edge_index, target=graph.target).sum()

    pos = graph.pos.clone().requires_grad_()
    (right,) = torch.autograd.grad(function(pos), pos)
    torch.testing.assert_close(torch.func.grad(function)(graph.pos), right)


@pytest.mark.parametrize("kind", LOSSES)
def test_placement_and_storage_do_not_matter(kind):
    turn = torch.linalg.matrix_exp(torch.tensor([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]]).double())
    right = kind()(rings(2.2), RINGS, target=rings(1.8))
    found = kind()(rings(2.2) @ turn + 5, to_undirected(RINGS), target=rings(1.8))
    torch.testing.assert_close(found, right)


@pytest.mark.parametrize(
    "edges", [[[], []], [[0, 1, 2], [1, 2, 3]], [[0, 1, 2, 2, 3], [1, 2, 0, 3, 0]]]
)
def test_no_separate_cycles_give_zero_and_no_force(edges):
    pos = torch.rand(4, 3, requires_grad=True)
    value = CycleLinkingLoss()(pos, torch.tensor(edges, dtype=torch.long))
    assert value.tolist() == [0]
    assert not torch.autograd.grad(value, pos)[0].any()


@pytest.mark.parametrize("kind", LOSSES)
def test_graphs_without_edges_and_positions_that_are_not_finite(kind):
    pos = torch.cat([rings(2.2), torch.zeros(1, 3), rings(2.2)])
    target, pos[0] = torch.cat([rings(1.8), torch.zeros(1, 3), rings(1.8)]), torch.nan
    batch = torch.tensor([0] * 64 + [1] + [2] * 64)
    found = kind()(pos, torch.cat([RINGS, RINGS + 65], 1), batch, target, num_graphs=4)
    assert found[0].isnan() and found[1] == found[3] == 0 and found[2] > 0


def test_cycles_are_found_once_wherever_a_graph_is_in_a_batch(monkeypatch):
    searches, search = [], cycle_search.shortest_walks
    monkeypatch.setattr(topology_cache, "_CACHE", topology_cache._Cache())
    monkeypatch.setattr(cycle_search, "shortest_walks", lambda *x: searches.append(x) or search(*x))
    graphs = [random_graph(14, seed) for seed in range(3)]
    first = CycleLinkingLoss()(Batch.from_data_list(graphs))
    assert torch.equal(CycleLinkingLoss()(Batch.from_data_list(graphs[::-1])), first.flip(0))
    assert len(searches) == 3
    monkeypatch.setattr(topology_cache, "CAPACITY", 1)
    CycleLinkingLoss()(random_graph(8, 0))
    assert topology_cache._CACHE.size == len(topology_cache._CACHE.entries) == 0


@pytest.mark.parametrize("kind", LOSSES)
def test_bad_targets_and_large_graphs_are_refused(kind, monkeypatch):
    with pytest.raises(ValueError, match=r"target must hold .* \(64, 3\) of pos, got \(63, 3\)"):
        kind()(rings(2), RINGS, target=rings(2)[1:])
    with pytest.raises(ValueError, match="target must have the same edges"):
        kind()(rings(2), RINGS, target=Data(pos=rings(2), edge_index=RINGS[:, 1:]))
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "10kB")
    with pytest.raises(MemoryError, match=r"graph 0 has 64 edges.*GEMINI_MEMORY_BUDGET"):
        kind()(rings(2), RINGS, target=rings(3))


def test_linking_loss_needs_a_target():
    with pytest.raises(ValueError, match="target is missing"):
        LinkingLoss()(rings(2), RINGS)
