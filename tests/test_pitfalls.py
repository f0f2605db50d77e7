"""Inputs that would give a misleading number get a warning, or are counted rightly."""

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch

import gemini_torch as gt
from gemini_torch import analysis, networks, nn, transforms
from tests.geometry import random_segments
from tests.transforms import graphs

A = random_segments(12)


@pytest.mark.parametrize(
    "function",
    [
        gt.unbalance_score,
        gt.global_unbalance,
        gt.unbalance_weights,
        gt.signed_laplacian,
        lambda lam, **options: nn.UnbalanceScore(**options)(lam),
        lambda lam, **options: analysis.optimal_orientation(lam, **options).frustration,
    ],
)
def test_one_network_taken_for_two(function):
    with pytest.warns(UserWarning, match="bipartite=False"):
        assumed = function(gt.linking_matrix(A))
    assert_close(assumed, function(gt.linking_matrix(A), bipartite=True))
    function(gt.linking_matrix(A, A.flip(0)))


def test_an_operator_of_one_network_taken_for_two():
    with pytest.warns(UserWarning, match="bipartite=False"):
        assumed = gt.unbalance_score(gt.LinkingOperator(A))
    assert_close(assumed, gt.unbalance_score(gt.linking_matrix(A), True))


@pytest.mark.parametrize("box", [{"cell": torch.eye(3)}, {"pbc": [True, False, False]}])
@pytest.mark.parametrize(
    "function", [transforms.LinkingFeatures(), transforms.LinkingSpace(), analysis.analyze_networks]
)
def test_periodic_boxes(function, box):
    with pytest.warns(UserWarning, match="periodic boxes are ignored"):
        function(graphs.changed(graphs.tangle(), **box))
    function(graphs.changed(graphs.tangle(), cell=torch.eye(3), pbc=torch.zeros(3).bool()))
    function(graphs.changed(graphs.tangle(), cell="neuron"))


@pytest.mark.parametrize("offset", [1e4, 1e9])
@pytest.mark.parametrize(
    "function",
    [
        gt.linking_matrix,
        lambda a: gt.linking_integral(a, a.flip(0)),
        lambda a: gt.LinkingOperator(a).degrees(),
        lambda a: gt.LinkingOperator(a) @ a[:, 0],
        lambda a: transforms.LinkingFeatures()(
            Batch.from_data_list([graphs.chain(x[:, 0]) for x in (A.to(a.dtype), a)])
        ),
    ],
)
def test_float32_far_from_the_origin(function, offset):
    with pytest.warns(RuntimeWarning, match="float32 cannot resolve.*subtract the mean"):
        function((A + offset).float())
    function(A + offset)
    function((A + 100).float())


def test_analyses_count_edges_stored_in_both_directions_once():
    once = networks.step_lattices(2)
    for data in once:
        data.edge_radius = torch.arange(data.num_edges) % 3.0
    twice = [graphs.both_ways(data) for data in once]

    def results(first, second):
        both = analysis.analyze_networks(first, second, remove=2, grid=1, cycles="minimum")
        return [
            (both.unbalance_score, both.centrality, both.orientation.frustration),
            analysis.cycle_linking(first, second).numbers,
            analysis.edge_removal(first, second).cycles,
            analysis.removal_grid(first, second, 2),
            analysis.threshold_sweep(first).high_edges,
            analysis.optimize_shape(first, second, steps=2).scores,
            networks.cycle_count(first),
            networks.network_linking(*map(networks.branch_network, (first, second))),
            networks.null_network(first, "SER").edge_index,
        ]

    assert_close(results(*twice), results(*once))
