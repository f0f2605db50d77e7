"""Frames, padding, masks and bonds give the results of single plain graphs."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

import gemini_torch as gt
from gemini_torch.nn import CycleLinkingLoss, GlobalUnbalance, LinkingLoss, UnbalanceScore
from gemini_torch.transforms import ChainLinking, LinkingFeatures

LOSSES = [UnbalanceScore, GlobalUnbalance, LinkingLoss, CycleLinkingLoss]


def path(nodes):
    return torch.stack([torch.arange(nodes)[:-1], torch.arange(nodes)[1:]])


def padded_walks(seed, holes):
    """Walks ``(5, 24, 3)`` whose masked points are NaN. The last two have no edges."""
    generator = torch.Generator().manual_seed(seed)
    points = torch.randn(5, 24, 3, generator=generator, dtype=torch.float64).cumsum(1)
    mask = torch.arange(24) < torch.tensor([24, 17, 9, 1, 0])[:, None]
    if holes:
        mask &= torch.rand(5, 24, generator=generator) < 0.85
    return points.where(mask[..., None], torch.nan).requires_grad_(), mask


def call(kind, pos, *args, bonds=None, **options):
    if kind in (LinkingLoss, CycleLinkingLoss):
        options["target"] = (pos.pos if isinstance(pos, Data) else pos).detach().sin()
    return kind(bonds=bonds)(pos, *args, **options)


def assert_same_with_gradient(found, right, points):
    assert_close(found, right)
    assert_close(*(torch.autograd.grad(x.sin().sum(), points)[0] for x in (found, right)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", LOSSES)
def test_padded_items_equal_single_graphs(kind, seed):
    points, mask = padded_walks(seed, holes=seed > 0)
    triangles = torch.stack([torch.arange(0, 24, 4), torch.arange(2, 24, 4)])
    index, right = torch.cat([path(24), triangles], 1), []
    for own, real in zip(points, mask, strict=True):
        kept = (real.cumsum(0) - 1)[index[:, real[index].all(0)]]
        right.append(call(kind, own[real], kept))
    assert_same_with_gradient(call(kind, points, index, node_mask=mask), torch.stack(right), points)


@pytest.mark.parametrize("kind", LOSSES[:3])
def test_consecutive_bonds_join_the_real_nodes(kind):
    points, mask = padded_walks(0, holes=True)
    right = [
        call(kind, x[real], path(int(real.sum()))) for x, real in zip(points, mask, strict=True)
    ]
    found = call(kind, points, bonds="consecutive", node_mask=mask)
    assert_same_with_gradient(found, torch.stack(right), points)


@pytest.mark.parametrize("kind", LOSSES)
def test_frames_of_a_batch_and_a_batch_itself(kind):
    frames = torch.randn(2, 3, 30, 3, generator=torch.Generator().manual_seed(0)).double()
    batch = Batch.from_data_list(
        [Data(pos=x, edge_index=path(len(x))) for x in frames[0, 0].split(18)]
    )
    found = call(kind, frames, batch.edge_index, batch.batch)
    assert found.shape == (2, 3, 2)
    assert_close(found[1, 2], call(kind, frames[1, 2], batch.edge_index, batch.batch))
    assert_close(found[0, 0], call(kind, batch))


def test_two_sets_in_frames_with_masked_nodes():
    points, mask = padded_walks(0, holes=False)
    first = torch.arange(23) % 2 == 0
    found = UnbalanceScore()(points, path(24), mask=first, node_mask=mask)
    assert_close(found[1], UnbalanceScore()(points[1, :17], path(17), mask=first[:16]))


@pytest.mark.parametrize("kind", LOSSES[:2])
def test_positions_without_edges_are_not_scored_silently(kind):
    points = padded_walks(0, holes=False)[0][:1]
    with pytest.warns(UserWarning, match="looks like positions"):
        kind()(points)
    edges = gt.segments(points[0], path(24))
    assert kind()(gt.linking_matrix(edges[3:], edges[:3])) >= 0  # a true Λ of three columns
    with pytest.raises(ValueError, match="for padding, use node_mask"):
        kind(bonds="consecutive")(points, mask=torch.ones(1, 24, dtype=torch.bool))


def test_a_loss_on_cycles_warns_that_consecutive_bonds_have_none():
    with pytest.warns(UserWarning, match="always 0"):
        CycleLinkingLoss(bonds="consecutive")


def molecules():
    graphs = []
    for seed, nodes in enumerate((12, 20)):
        pos = torch.randn(nodes, 3, generator=torch.Generator().manual_seed(seed)).cumsum(0)
        near = (torch.cdist(pos, pos) < 3).nonzero().T
        graphs.append(Data(pos=pos, x=pos[:, :1], edge_index=near, bond_index=path(nodes)))
    return graphs


@pytest.mark.parametrize("bonds", ["bond_index", "consecutive"])
@pytest.mark.parametrize(
    ("kind", "name"), [(LinkingFeatures, "linking"), (ChainLinking, "chain_linking")]
)
def test_features_of_bonds_reach_the_nodes(kind, name, bonds):
    graphs = molecules()
    batch = kind(bonds=bonds)(Batch.from_data_list(graphs))
    assert batch.edge_attr is None
    for graph, found in zip(graphs, batch.to_data_list(), strict=True):
        right = kind(pool="sum")(Data(pos=graph.pos, x=graph.x, edge_index=graph.bond_index))
        assert torch.equal(found.edge_index, graph.edge_index)
        assert_close(found.x, right.x)
        assert_close(found[f"bond_{name}"], right[f"edge_{name}"])
    plain = UnbalanceScore()(batch.pos, batch.bond_index, batch.batch)
    assert_close(UnbalanceScore(bonds=bonds)(batch), plain)


def test_wrong_bonds_are_refused():
    graph = molecules()[0]
    with pytest.raises(ValueError, match="bonds='bond' names no attribute"):
        LinkingFeatures(bonds="bond")(graph)
    with pytest.raises(ValueError, match="so pass a Data"):
        UnbalanceScore(bonds="bond_index")(graph.pos, graph.edge_index)
    graph.bonds = graph.bond_index
    with pytest.raises(ValueError, match="name contains 'index'"):
        UnbalanceScore(bonds="bonds")(Batch.from_data_list([graph, graph]))
    with pytest.raises(ValueError, match="node_mask must have one value for each point"):
        UnbalanceScore()(graph, node_mask=torch.ones(3))


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("softening", [0, 0.3])
@pytest.mark.parametrize("seed", range(2))
def test_masked_curves_equal_unpadded_ones(closed, softening, seed):
    (points, mask), (other, other_mask) = padded_walks(seed, True), padded_walks(9, False)
    options = {"closed": closed, "softening": softening}
    own = [x[real] for x, real in zip(points, mask, strict=True)]
    theirs = [x[real] for x, real in zip(other, other_mask, strict=True)]
    for function in gt.writhe, gt.average_crossing_number:
        right = torch.stack([function(x, **options) for x in own])
        assert_same_with_gradient(function(points, mask=mask, **options), right, points)
        own = [x[real] for x, real in zip(points, mask, strict=True)]
    right = torch.stack(
        [gt.linking_number(*two, **options) for two in zip(own, theirs, strict=True)]
    )
    assert_close(gt.linking_number(points, other, mask=(mask, other_mask), **options), right)
    right = gt.chain_linking_matrix(own, **options)
    assert_same_with_gradient(gt.chain_linking_matrix(points, mask=mask, **options), right, points)


@pytest.mark.parametrize("closed", [False, True])
def test_masked_entanglement_names_the_points_among_all(closed):
    points, mask = padded_walks(1, holes=True)
    found = gt.gaussian_entanglement(points, closed=closed, mask=mask)
    for k in range(3):
        right = gt.gaussian_entanglement(points[k, mask[k]], closed=closed)
        assert_close(found.linking[k], right.linking)
        stretches = []
        for start, stop in found.first[k].tolist(), found.second[k].tolist():
            places = torch.arange(start, stop + 1) % 24
            stretches.append(points[k, places[mask[k, places]]])
        assert_close(gt.linking_number(*stretches), right.linking)


@pytest.mark.parametrize(
    ("function", "given", "advice"),
    [
        (gt.linking_matrix, np.ones((4, 2, 3)), r"torch.as_tensor\(a\)"),
        (gt.linking_matrix, torch.ones(9, 3), r"gt.segments\(pos, edge_index\)"),
        (gt.LinkingOperator, torch.ones(4, 9, 3), r"gt.segments\(pos, edge_index\)"),
        (gt.linking_matrix, molecules()[0], r"gt.segments\(data.pos, data.edge_index\)"),
        (gt.unbalance_score, molecules()[0], r"UnbalanceScore\(\)\(data\)"),
        (gt.linking_centrality, np.ones((3, 3)), r"torch.as_tensor\(lam\)"),
        (gt.writhe, molecules()[0], r"find_chains\(data\).points"),
        (gt.chain_linking_matrix, molecules()[0], r"find_chains\(data\).points"),
    ],
)
def test_an_error_gives_the_call_that_was_wanted(function, given, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        function(given)
