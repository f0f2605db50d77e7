import networkx as nx
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gemini_torch.networks.synthetic import vessel_network


@pytest.fixture(scope="module")
def network():
    return vessel_network(30_000, seed=1, regions=6)


@given(st.integers(1, 20) | st.integers(1, 2000), st.integers(0, 2**40))
def test_any_size_gives_a_simple_graph_with_exactly_that_many_edges(edges, seed):
    data = vessel_network(edges, seed)
    data.validate()
    pairs = {frozenset(pair) for pair in data.edge_index.T.tolist()}
    assert len(pairs) == data.num_edges == len(data.edge_radius) == edges
    assert all(len(pair) == 2 for pair in pairs)
    assert data.pos.dtype == data.edge_radius.dtype == torch.float64
    assert (data.edge_radius > 0).all()


def test_the_seed_alone_decides_the_network(network):
    same, other = vessel_network(30_000, seed=1), vessel_network(30_000, seed=2)
    for key in "pos", "edge_index", "edge_radius":
        assert torch.equal(network[key], same[key])
        assert not torch.equal(network[key], other[key])


def test_density_and_degrees_are_those_of_the_brain(network):
    corner = torch.tensor([100, 100, 100])
    inside = (network.pos > corner) & (network.pos < corner + torch.tensor([65, 100, 230]))
    assert int(inside.all(1).sum()) == pytest.approx(350, rel=0.1)
    assert network.num_edges / network.num_nodes == pytest.approx(1.6)
    degrees = network.edge_index.flatten().bincount()
    assert (degrees == 3).double().mean() > 0.75


def test_radii_are_skewed_and_the_thick_edges_form_trunks(network):
    radius = network.edge_radius
    assert radius.median() == pytest.approx(2, abs=0.1)
    assert radius.max() > 8 * radius.median()

    def pieces(radii):
        thick = network.edge_index[:, radii > 5].T.tolist()
        return nx.number_connected_components(nx.Graph(thick))

    shuffled = radius[torch.randperm(len(radius), generator=torch.Generator().manual_seed(0))]
    assert pieces(radius) < pieces(shuffled) / 50


def test_regions_are_contiguous(network):
    assert network.node_region.unique().tolist() == list(range(len(network.region_names)))
    source, target = network.node_region[network.edge_index]
    assert (source == target).double().mean() > 0.85


@pytest.mark.parametrize(
    "arguments", [{"num_edges": 0}, {"num_edges": 1e3}, {"seed": -1}, {"regions": -2}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be an integer"):
        vessel_network(**{"num_edges": 10} | arguments)
