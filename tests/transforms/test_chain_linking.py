"""ChainLinking against brute force, and its invariances."""

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.transforms import ToUndirected

import gemini_torch as gt
from gemini_torch.transforms import ChainLinking
from tests.curves import brute_shares, edges_of, graph_of, walk

CURVES = [(walk(12, seed=1), False), (walk(11, seed=2), True), (walk(2, seed=3), False)]


def features(data, **options):
    return ChainLinking([2, 4], **options)(data).edge_chain_linking


def test_every_column_equals_brute_force():
    parts = [edges_of(*curve) for curve in CURVES]
    wanted = []
    for number, (ends, (_, closed)) in enumerate(zip(parts, CURVES, strict=True)):
        lam = gt.linking_matrix(ends)
        other = gt.linking_matrix(ends, torch.cat(parts[:number] + parts[number + 1 :]))
        shares = brute_shares(lam)
        gap = (torch.arange(len(lam))[:, None] - torch.arange(len(lam))).abs()
        if closed:
            gap = gap.minimum(len(lam) - gap)
            shares[:, ::2] = shares[:, ::2].mean(1, keepdim=True)
        bands = [gap <= 2, (gap > 2) & (gap <= 4), gap > 4]
        columns = [lam.sum(1), lam.abs().sum(1), *shares.T]
        columns += [(values * band).sum(1) for values in (lam, lam.abs()) for band in bands]
        wanted.append(torch.stack([*columns, other.sum(1), other.abs().sum(1)], 1))
    assert_close(features(graph_of(*CURVES)), torch.cat(wanted))
    assert len(ChainLinking([2, 4]).columns) == 13
    assert ChainLinking([])(graph_of(*CURVES)).edge_attr.shape[1] == len(ChainLinking([]).columns)


def test_storage_changes_nothing():
    data = graph_of(*CURVES)
    wanted = features(data)
    order = torch.randperm(len(wanted), generator=torch.Generator().manual_seed(0))
    assert_close(features(Data(pos=data.pos, edge_index=data.edge_index[:, order])), wanted[order])
    both = torch.cat([data.edge_index.flip(0), data.edge_index], 1)
    assert_close(features(Data(pos=data.pos, edge_index=both)), wanted.repeat(2, 1))
    pooled = ChainLinking(pool="mean")
    assert_close(pooled(ToUndirected()(data)).x, pooled(data).x)


def test_a_ring_has_no_start_and_only_other_linking_has_a_direction():
    chain, (ring, _), _ = CURVES
    wanted = features(graph_of((ring, True), chain))
    rolled = features(graph_of((ring.roll(4, 0), True), chain))
    assert_close(rolled, torch.cat([wanted[:11].roll(4, 0), wanted[11:]]))
    data = graph_of((ring, True), chain)
    data.edge_index[:, 11:] = data.edge_index[:, 11:].flip(0)
    wanted[:, -2] *= -1
    assert_close(features(data), wanted)


def test_a_batch_equals_its_graphs(backend):
    empty = Data(pos=walk(2), edge_index=torch.zeros(2, 0, dtype=torch.long))
    graphs = [graph_of((walk(size, seed=size), size % 2 == 0)) for size in (40, 5, 37, 18)]
    graphs += [empty, graph_of(*CURVES), graph_of(*CURVES[:2])]
    transform = ChainLinking(pool="sum")
    parts = transform(Batch.from_data_list(graphs)).to_data_list()
    for graph, part in zip(graphs, parts, strict=True):
        alone = transform(graph)
        for name in ("edge_chain_linking", "node_chain_linking", "edge_attr", "x"):
            assert_close(part[name], alone[name])


def test_long_chains_are_recomputed_alike(monkeypatch):
    wanted = features(graph_of(*CURVES))
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "8")
    assert_close(features(graph_of(*CURVES)), wanted)


def test_softening_and_dtype():
    found = features(graph_of(*CURVES), softening=0.5, dtype="float32")
    lam = gt.linking_matrix(torch.cat([edges_of(*curve) for curve in CURVES]), softening=0.5)
    assert_close(found[:, 0] + found[:, -2], lam.sum(1).float())


def test_gradient():
    data = graph_of((walk(7), True), (walk(5, seed=1), False))

    def function(pos):
        return features(Data(pos=pos, edge_index=data.edge_index))

    assert torch.autograd.gradcheck(function, data.pos.requires_grad_(), fast_mode=True)


def test_two_node_types():
    data = HeteroData()
    for name, curve in zip("ab", CURVES, strict=False):
        graph = graph_of(curve)
        data[name].pos, data[name, "bond", name].edge_index = graph.pos, graph.edge_index
    found = [store.edge_chain_linking for store in ChainLinking([2, 4])(data).edge_stores]
    assert_close(torch.cat(found), features(graph_of(*CURVES[:2])))
    data["b", "bond", "b"].edge_index = torch.tensor([[0, 1, 2], [3, 3, 3]])
    with pytest.raises(ValueError, match="node 3 of type 'b'"):
        ChainLinking()(data)


def test_options():
    assert repr(ChainLinking([3], pool="sum")).startswith(
        "ChainLinking(separations=[3], pool='sum'"
    )
    for separations in ([0], [4, 4], [1.5]):
        with pytest.raises(ValueError, match="separations"):
            ChainLinking(separations)
    data = graph_of(CURVES[0])
    data.edge_attr = torch.ones(11, 2)
    assert ChainLinking()(data).edge_attr.shape == (11, 17)
    assert ChainLinking(cat=False)(data).edge_attr.shape == (11, 15)
    assert ChainLinking(cat=None)(data).edge_attr.shape == (11, 2)
