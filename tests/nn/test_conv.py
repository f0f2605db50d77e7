import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.nn import LinkingConv, edge_directions
from gemini_torch.transforms import LinkingGraph, linking_graph
from tests.geometry import randn, rotation
from tests.transforms import graphs
from tests.transforms.graphs import tangle


def layer(*sizes, seed=0):
    torch.manual_seed(seed)
    return LinkingConv(*sizes).double()


FIRST, SECOND = layer(1, 6), layer(6, 3, 6, 2, seed=1)


def two_layers(data, sparse=False):
    links = linking_graph(LinkingGraph(4)(data)) if sparse else (graphs.dense(data),)
    x = torch.ones(data.num_edges, 1).double()
    x, odd = FIRST(x, edge_directions(data.pos, data.edge_index), *links)
    return SECOND(x.tanh(), odd, *links)


@given(st.integers(0, 10**6), st.booleans())
def test_symmetries(seed, sparse):
    data = tangle(seed=seed)
    x, odd = two_layers(data, sparse)
    other, signs = graphs.flipped(data, seed)
    assert_close(two_layers(other, sparse), (x, signs.unsqueeze(-1) * odd))
    assert_close(two_layers(graphs.moved(data, seed), sparse), (x, rotation(seed).T @ odd))
    other, order = graphs.renumbered(data, seed)
    assert_close(two_layers(other, sparse), (x[order], odd[order]))
    both = two_layers(graphs.both_ways(data), sparse=True)[0]
    assert_close(both, two_layers(data, sparse=True)[0].repeat(2, 1))


@pytest.mark.parametrize("sparse", [False, True])
def test_it_tells_a_knot_from_its_mirror_image(sparse):
    knot = graphs.trefoil()
    one, other = (two_layers(data, sparse)[0].mean(0) for data in (knot, graphs.mirrored(knot)))
    assert (one - other).norm() > 1e-3


def test_one_edge_by_hand():
    conv, lam, x, odd = layer(2, 3, 4), randn(5, 5), randn(5, 2, seed=1), randn(5, 4, seed=2)
    heard = sum(abs(lam[0, j]) * x[j] for j in range(5))
    odd_heard = sum(lam[0, j] * odd[j] for j in range(5))
    even = conv.even(torch.cat([x[0], heard, conv.own(odd[0]) * conv.received(odd_heard)]))
    expected = even, conv.odd(torch.cat([odd[0], odd_heard])) * conv.gate(even).sigmoid()
    assert_close([out[0] for out in conv(x, odd, lam)], expected)


@pytest.mark.filterwarnings("ignore:Sparse:UserWarning")
@pytest.mark.parametrize("odd_shape", [(5, 4), (5, 3, 4)])
def test_dense_sparse_and_batched_agree(odd_shape):
    conv, lam = layer(2, 3, 4), randn(3, 5, 5).triu()
    x, odd = randn(3, 5, 2, seed=1), randn(3, *odd_shape, seed=2)
    expected = [out[1] for out in conv(x, odd, lam)]
    x, odd, lam = x[1], odd[1], lam[1]
    listed = lam.nonzero().T.flip(0), lam[lam != 0]
    for links in [(lam,), (lam.to_sparse(),), (lam.to_sparse_csr(),), listed]:
        assert_close(conv(x, odd, *links), expected)


def test_a_float32_layer_takes_float64_geometry_and_a_last_layer_uses_all_parameters():
    data, conv = tangle(), LinkingConv(1, 4, odd_out_channels=0)
    x, odd = conv(torch.ones(20, 1), edge_directions(data.pos, data.edge_index), graphs.dense(data))
    x.sum().backward()
    assert (x.dtype, odd.shape) == (torch.float32, (20, 3, 0))
    assert all(parameter.grad.any() for parameter in conv.parameters())


def test_no_edges():
    assert two_layers(tangle(0), sparse=True)[1].shape == (0, 3, 2)
    assert two_layers(tangle(0))[0].shape == (0, 3)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x": torch.ones(5, 3)}, ValueError, r"x must have shape \(\*, m, 2\)"),
        ({"odd": torch.ones(4, 1)}, ValueError, "odd must have one row"),
        ({"lam": torch.ones(5, 7)}, ValueError, "signed_adjacency"),
        ({"lam": torch.ones(2, 3).long()}, TypeError, "needs their weight"),
        ({"weight": torch.ones(5)}, ValueError, "integer index"),
        ({"lam": gt.LinkingOperator(torch.ones(5, 2, 3))}, TypeError, "LinkingGraph"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    good = {"x": torch.ones(5, 2), "odd": torch.ones(5, 1), "lam": torch.ones(5, 5)}
    with pytest.raises(error, match=message):
        LinkingConv(2, 3)(**good | arguments)
