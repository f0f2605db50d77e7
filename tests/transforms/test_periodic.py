import itertools

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import ToUndirected

import gemini_torch as gt
from gemini_torch.networks import find_chains
from gemini_torch.networks.periodic import made_whole
from gemini_torch.spectral import sparse
from gemini_torch.transforms import ChainLinking, LinkingFeatures, LinkingGraph
from tests.periodic_nets import changed, in_another_basis, melt, net, supercell, wrapped

TRANSFORMS = {
    "edge_linking": LinkingFeatures([1], max_radius=6),
    "edge_linking_weight": LinkingGraph(3, max_radius=2),
    "edge_chain_linking": ChainLinking(),
}


@pytest.mark.parametrize(
    ("name", "copies", "centrality", "strongest"),
    [
        ("cubic", 1, 0, 0),
        ("cubic", 2, 1.205796212, 1 / 6),
        ("diamond", 1, 0.765231848, 0.022102654),
        ("diamond", 2, 1.816361272, 1 / 12),
    ],
)
def test_the_values_of_crystal_nets(name, copies, centrality, strongest, dtype, backend):
    data = net(name, copies)
    found = LinkingFeatures(max_radius=1.2)(changed(data, pos=data.pos.to(dtype))).edge_linking
    right = found.new_tensor([centrality, strongest]).expand(len(found), 2)
    assert_close(found[:, :2], right, rtol=0, atol=2e-9 if dtype == torch.float64 else 2e-6)


def with_all_images(data, reach=3):
    """The edges, their Λ with every image, and the distances between midpoints."""
    axes = [range(-reach, reach + 1) if periodic else [0] for periodic in data.pbc[0]]
    moves = torch.tensor(list(itertools.product(*axes))).double() @ data.cell[0]
    own = gt.segments(data.pos, data.edge_index)
    images = own + moves[:, None, None]
    return gt.linking_matrix(own, images), torch.cdist(own.mean(1), images.mean(2))


@pytest.mark.parametrize("pbc", [(True, True, True), (True, False, True), (False, True, False)])
def test_features_count_every_image_within_a_radius_larger_than_the_box(pbc):
    data = melt(0, pbc=pbc)
    lam, distances = with_all_images(data)
    found = LinkingFeatures(max_radius=6)(wrapped(data)).edge_linking
    assert_close(found[:, 0], (lam.abs() * (distances <= 6)).sum((0, 2)))
    data.first = torch.arange(data.num_edges) % 3 == 0
    across = lam * (data.first[:, None] != data.first)
    found = LinkingFeatures(max_radius=6, mask="first")(wrapped(data)).edge_linking
    assert_close(found[:, 0], (across.abs() * (distances <= 6)).sum((0, 2)))


@pytest.mark.parametrize("dense_size", [0, 512])
@pytest.mark.parametrize("pbc", [(True, True, True), (False, False, False)])
def test_local_unbalance_and_its_gradient(pbc, dense_size, monkeypatch):
    monkeypatch.setattr(sparse, "DENSE_SIZE", dense_size)
    data = melt(1, pbc=pbc)
    data.pos.requires_grad_()
    lam, distances = with_all_images(data, 2)
    x = (distances / 2).clamp_max(1)
    faded = (lam * (1 - 10 * x**3 + 15 * x**4 - 6 * x**5)).sum(0)
    right = gt.unbalance_score((faded + faded.T) / 2, bipartite=False)
    (found,) = LinkingFeatures(max_radius=2, local_unbalance=True)(data).local_unbalance
    assert_close(found, right)
    assert_close(*(torch.autograd.grad(value, data.pos)[0] for value in (found, right)))


@pytest.mark.parametrize("change", [wrapped, in_another_basis, supercell])
@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize(("seed", "closed"), [(0, True), (1, False)])
def test_the_description_of_the_box_does_not_matter(name, change, seed, closed):
    data = melt(seed, closed=closed)
    right = TRANSFORMS[name](data)[name]
    for found in TRANSFORMS[name](change(data))[name].split(len(right)):
        assert_close(found, right)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_graph_of_a_batch_has_its_own_box(name):
    graphs = [
        wrapped(melt(k, pbc=pbc))
        for k, pbc in enumerate([(True,) * 3, (False,) * 3, (True, False, True)])
    ]
    right = torch.cat([TRANSFORMS[name](graph)[name] for graph in graphs])
    assert_close(TRANSFORMS[name](Batch.from_data_list(graphs))[name], right)


def test_the_names_of_other_libraries():
    data, transform = wrapped(melt(2)), LinkingFeatures(max_radius=2)
    right, shift, cell = transform(data).edge_linking, data.edge_shift, data.cell
    for attributes in (
        {"lattice": cell, "edge_shift": shift.double()},
        {"cell": cell[0], "pbc": data.pbc[0], "edge_cell_shift": shift},
        {"cell": cell[0], "unit_shifts": shift},
        {"cell": cell[0], "shifts": shift.double() @ cell[0]},
        {"cell": cell, "cell_offsets": -shift},
        {"cell": cell},
    ):
        batch = Batch.from_data_list(
            [Data(pos=data.pos, edge_index=data.edge_index, **attributes)] * 2
        )
        assert_close(transform(batch).edge_linking, right.repeat(2, 1))


@pytest.mark.parametrize(
    ("transform", "name"),
    [
        (LinkingFeatures(max_radius=2.1), "edge_linking"),
        (LinkingFeatures(max_radius=2.1, local_unbalance=True), "local_unbalance"),
        (ChainLinking(), "edge_chain_linking"),
    ],
)
def test_gradients_reach_the_cell(transform, name):
    data = wrapped(melt(3, closed=False))

    def function(cell):
        return transform(changed(data, cell=cell))[name].sum()

    assert torch.autograd.gradcheck(function, data.cell.clone().requires_grad_(), eps=1e-7)


def test_copies_of_a_node_agree_in_float32():
    data = wrapped(melt(4, 20, 50))
    single = changed(data, pos=data.pos.float(), cell=data.cell.float())
    found, right = (LinkingFeatures(max_radius=1)(x).edge_linking[:, 1] for x in (single, data))
    assert_close(found.double(), right, rtol=0, atol=1e-3)


def test_chains_are_followed_across_the_walls():
    data = melt(0)
    chains = find_chains(wrapped(data))
    assert chains.closed.all() and not chains.endless.any()
    assert_close(chains.segments.diff(dim=1), gt.segments(data.pos, data.edge_index).diff(dim=1))
    assert not made_whole(wrapped(data)).edge_shift.any()
    line = changed(
        net("cubic", 1), edge_index=torch.zeros(2, 1).long(), edge_shift=torch.tensor([[1, 0, 0]])
    )
    assert find_chains(line).endless.tolist() == [True]
    with pytest.warns(UserWarning, match="endless"):
        ChainLinking()(line)


def test_what_cannot_be_right_is_refused_or_warned_of():
    data, transform = wrapped(melt(0)), LinkingFeatures(max_radius=2)
    with pytest.raises(ValueError, match="before ToUndirected"):
        transform(ToUndirected()(data.clone()))
    with pytest.raises(ValueError, match="unclear which image"):
        transform(Data(pos=data.pos, edge_index=data.edge_index, cell=data.cell / 4))
    with pytest.raises(ValueError, match="below half the least height"):
        LinkingFeatures(max_radius=3, local_unbalance=True)(data)
    with pytest.raises(ValueError, match="must be independent"):
        transform(changed(data, cell=torch.ones(1, 3, 3)))
    with pytest.raises(ValueError, match="axis that is not periodic"):
        transform(changed(data, pbc=torch.tensor([[True, False, False]])))
    with pytest.warns(UserWarning, match="use LinkingFeatures.max_radius"):
        both = LinkingFeatures(max_radius=2, score=True)(data)
    plain = LinkingFeatures(score=True)(Data(pos=data.pos, edge_index=data.edge_index))
    assert_close(both.unbalance_score, plain.unbalance_score)
