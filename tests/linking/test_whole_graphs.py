"""The CPU's kernels for whole graphs, against dense linear algebra and the torch back end."""

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

import gemini_torch as gt
from gemini_torch.linking.backends import load_backend
from gemini_torch.networks import ladder_lattices
from gemini_torch.networks.distinct import distinct_edges
from gemini_torch.nn import GlobalUnbalance, UnbalanceScore
from gemini_torch.transforms import ChainLinking


def walks(*sizes, rings=()):
    generator, graphs = torch.Generator().manual_seed(0), []
    for size in sizes:
        pos = torch.randn(size + 1, 3, generator=generator, dtype=torch.float64).cumsum(0)
        ends = torch.arange(1, size + 1) % (size if size in rings else size + 1)
        graphs.append(Data(pos=pos, edge_index=torch.stack([torch.arange(size), ends])))
    return Batch.from_data_list(graphs)


def with_and_without_kernels(function, batch, monkeypatch):
    results = []
    for _ in range(2):
        batch.pos = batch.pos.detach().requires_grad_()
        values = function(batch)
        weights = torch.arange(values.numel()).view_as(values).sin().double()
        results.append((values, torch.autograd.grad(values, batch.pos, weights)[0]))
        monkeypatch.setattr(load_backend("numba"), "whole_graphs", None)
    return results


@pytest.mark.parametrize("separations", [(4, 16, 64), (), (1, 400)])
def test_chain_sums_over_many_tiles(separations, monkeypatch):
    batch = walks(1, 3, 16, 17, 256, 257, 530, 900, rings=(3, 17, 256, 530))
    transform = ChainLinking(separations, cat=None)
    assert_close(
        *with_and_without_kernels(lambda x: transform(x).edge_chain_linking, batch, monkeypatch)
    )


@pytest.mark.parametrize("two_sets", [False, True])
@pytest.mark.parametrize("floor", [0, 1])
@pytest.mark.parametrize(("kind", "error"), [(UnbalanceScore, 1e-7), (GlobalUnbalance, 5e-3)])
def test_both_measures_with_gradients(kind, error, floor, two_sets, monkeypatch):
    batch = walks(1, 3, 17, 48, 60, 300)
    mask = torch.arange(batch.num_edges) % 3 == 0 if two_sets else None
    found, right = with_and_without_kernels(
        lambda x: kind(floor=floor)(x, mask=mask), batch, monkeypatch
    )
    assert_close(found[0], right[0], rtol=0, atol=error / 500)
    assert (found[1] - right[1]).norm() < error * right[1].norm()


def test_a_tie_and_a_large_graph_go_to_the_general_solver():
    twins = Batch.from_data_list(ladder_lattices(2))
    tied = Data(pos=twins.pos, edge_index=twins.edge_index)
    flat = walks(20)[0]
    copy = Data(
        pos=torch.cat([flat.pos, flat.pos + 1e7]),
        edge_index=Batch.from_data_list([flat] * 2).edge_index,
    )
    batch = Batch.from_data_list([tied, copy, *walks(30, 1030).to_data_list()])
    pairs = distinct_edges(batch.pos, batch.edge_index, batch.batch).pairs()
    unsolved = load_backend("numba").whole_graphs.unbalance(pairs, False, 0.0, True)[2]
    assert {1, 3} <= set(unsolved) and 2 not in unsolved
    graphs = batch.to_data_list()
    right = [
        gt.unbalance_score(gt.linking_matrix(gt.segments(x.pos, x.edge_index)), False)
        for x in graphs
    ]
    assert_close(
        UnbalanceScore()(batch.pos.requires_grad_(), batch.edge_index, batch.batch),
        torch.stack(right),
    )


@pytest.mark.parametrize("size", [1, 5, 17, 33])
def test_a_small_graph_padded_to_the_size_of_a_large_one(size):
    segments = [gt.segments(x.pos, x.edge_index) for x in walks(size, 300).to_data_list()]
    padded = torch.nn.utils.rnn.pad_sequence(segments, batch_first=True).requires_grad_()
    right = [gt.unbalance_score(gt.linking_matrix(x), False) for x in segments]
    assert_close(gt.unbalance_score(gt.linking_matrix(padded), False), torch.stack(right))
