import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close
from torch_geometric import transforms as T

import gemini_torch as gt
from gemini_torch.io import read_network
from gemini_torch.linking.neighbours import near_parts
from gemini_torch.linking.pairs import Pairs
from gemini_torch.networks import step_lattices
from gemini_torch.transforms import LinkingFeatures
from tests.geometry import relative_error
from tests.transforms import graphs
from tests.transforms.graphs import changed, sticks, tangle

CASES = [
    {},
    {"threshold": 1.0},
    {"radii": [1, 2.5]},
    {"radii": [1, 2], "max_radius": 3},
    {"max_radius": 2, "threshold": 1.0},
]


def features(data, **options):
    return LinkingFeatures(**options)(data).edge_linking


@pytest.mark.parametrize("options", CASES, ids=str)
def test_values_and_gradients_match_the_definitions(options, dtype, small_tiles):
    data = sticks(100, dtype=dtype, spread=2)
    assert_close(features(data, **options), graphs.features(data, **options))
    ours = graphs.gradient(lambda data: features(data, **options), data)
    exact = graphs.gradient(lambda data: graphs.features(data, **options), data)
    assert relative_error(ours, exact) < 1000 * torch.finfo(dtype).eps


@pytest.mark.parametrize("options", CASES, ids=str)
def test_tiles_of_the_real_size_on_each_back_end(options, backend):
    data = sticks(530)
    with gt.use_backend("numba"):
        exact = graphs.features(data, **options)
    assert_close(features(data, **options), exact)


def test_threads_share_the_work():
    data, threads = sticks(700), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert_close(features(data, radii=[3]), graphs.features(data, radii=[3]))
    finally:
        torch.set_num_threads(threads)


@given(st.integers(0, 10**6), st.sampled_from(CASES))
def test_invariances(seed, options):
    data = tangle(seed=seed)
    expected = features(data, **options)
    assert_close(features(graphs.flipped(data, seed)[0], **options), expected)
    assert_close(features(graphs.moved(data, seed), **options), expected)
    assert_close(features(graphs.both_ways(data), **options), expected.repeat(2, 1))
    other, order = graphs.renumbered(data, seed)
    assert_close(features(other, **options), expected[order])
    expected[:, 4] *= -1
    assert_close(features(graphs.mirrored(data), **options), expected)


def test_handedness_is_positive_in_a_right_handed_rope():
    strand = graphs.helix(rise=2)
    rope = graphs.joined(strand, changed(strand, pos=strand.pos * torch.tensor([-1, -1, 1])))
    column = LinkingFeatures().columns.index("handedness")
    assert (features(rope)[:, column] > 0.005).all()
    assert (features(graphs.mirrored(rope))[:, column] < -0.005).all()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    data = tangle(dtype=torch.float32)
    scaled = features(changed(data, pos=data.pos * scale), radii=[scale])
    assert_close(scaled, features(data, radii=[1]))


def test_rotation_moves_no_lattice_pair_across_a_radius(dtype):
    data = graphs.joined(*step_lattices(2))
    data.pos = data.pos.to(dtype)
    options = {"radii": [1, 2], "max_radius": 2}
    for seed in range(3):
        assert_close(features(graphs.moved(data, seed), **options), features(data, **options))


def test_first_and_second_derivatives_and_torch_func():
    data = sticks(4, spread=0.5)

    def function(pos):
        out = LinkingFeatures([1.0], pool="mean", score=True)(changed(data, pos=pos))
        return torch.cat([out.edge_attr.flatten(), out.x.flatten(), out.unbalance_score])

    pos = data.pos.clone().requires_grad_()
    assert torch.autograd.gradcheck(function, pos, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, pos, fast_mode=True)
    by_backward = torch.autograd.grad(function(pos).sum(), pos)[0]
    assert_close(torch.func.grad(lambda pos: function(pos).sum())(data.pos), by_backward)


def test_a_search_visits_a_bounded_number_of_pairs_per_edge():
    def pairs_per_edge(edges):
        data = sticks(edges, spread=edges ** (1 / 3) / 2)
        parts = near_parts(Pairs.of_sets(gt.segments(data.pos, data.edge_index), None), [1.0])
        return sum(part.pairs.shapes().prod(1).sum() for part in parts) / edges

    assert pairs_per_edge(32_000) < 1.5 * pairs_per_edge(4_000) < 1000


def test_coincident_edges_do_not_break_the_search(small_tiles):
    data = sticks(80)
    data.pos[:100] = data.pos[:2].repeat(50, 1)
    assert_close(features(data, max_radius=4), graphs.features(data, max_radius=4))


def test_columns_name_every_column():
    transform = LinkingFeatures([1, 2.5], max_radius=3)
    assert transform.columns[0] == "local_centrality"
    assert transform.columns[5:] == ["shell_0_1", "shell_1_2.5"]
    assert transform(tangle()).edge_linking.shape == (20, len(transform.columns))


@pytest.mark.parametrize("pool", ["sum", "mean"])
def test_pooling_counts_each_edge_at_a_node_once(pool):
    data = tangle(edges=8)
    rows = features(data)
    touching = [rows[(data.edge_index == node).any(0)] for node in range(data.num_nodes)]
    expected = torch.stack([getattr(part, pool)(0).nan_to_num() for part in touching])
    stored = T.AddSelfLoops()(graphs.both_ways(changed(data, x=torch.ones(14))))
    out = LinkingFeatures(pool=pool)(stored)
    assert_close(out.node_linking, expected)
    assert_close(out.x, torch.cat([torch.ones(14, 1), expected.float()], 1))


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ({}, torch.float64),
        ({"x": torch.ones(14, 2)}, torch.float32),
        ({"edge_attr": torch.ones(20)}, torch.float32),
        ({"edge_attr": torch.ones(20, 1).bfloat16()}, torch.bfloat16),
        ({"edge_attr": torch.ones(20, 1).long()}, torch.float64),
        ({"edge_attr": torch.ones(20).long(), "x": torch.ones(14)}, torch.float32),
    ],
)
def test_edge_attr_takes_the_dtype_of_the_other_inputs(inputs, expected):
    out = LinkingFeatures()(changed(tangle(), **inputs))
    assert out.edge_linking.dtype == torch.float64
    assert out.edge_attr.shape == (20, 5 + ("edge_attr" in inputs))
    assert_close(out.edge_attr[:, -5:], out.edge_linking.to(expected))


def test_cat_replaces_or_leaves_edge_attr():
    data = changed(tangle(), edge_attr=torch.ones(20, 2).double())
    assert_close(LinkingFeatures(cat=False)(data).edge_attr, features(data))
    assert LinkingFeatures(cat=None)(data).edge_attr is data.edge_attr


def test_the_order_with_to_undirected_does_not_matter():
    data, transform = tangle(edges=14), LinkingFeatures(pool="mean", score=True)
    before, after = T.ToUndirected()(transform(data)), transform(T.ToUndirected()(data))
    assert_close(before.to_dict(), after.to_dict())


def test_the_score_is_the_papers_and_ignores_the_radius():
    out = LinkingFeatures(score=True, mask="edge_mask", max_radius=1)(
        graphs.joined(*step_lattices(2))
    )
    assert out.unbalance_score.tolist() == pytest.approx([0.349351], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "threshold", "expected"),
    [
        ("brain_gagnon2015", 2.6, [0.51709406, 0.56688976, 3.93256316]),
        ("tumor_fadu", None, [0.23550830, 0.34360649, 1.28455625]),
        ("mesentery546", 4.7, [0, 0, 0]),
    ],
)
def test_real_vessels(real_data, name, threshold, expected):
    data = read_network(real_data / "secomb" / f"{name}.dat")
    out = LinkingFeatures(threshold=threshold, score=True)(data)
    centrality = out.edge_linking[:, 0]
    found = [float(x) for x in (out.unbalance_score, centrality.mean(), centrality.max())]
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radii": [2, 1]}, "increasing"),
        ({"radii": [0, 1]}, "first shell starts at 0"),
        ({"radii": [3], "max_radius": 2}, "exceed max_radius"),
        ({"max_radius": -1}, "max_radius must be positive"),
        ({"pool": "max"}, "pool must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        LinkingFeatures(**options)
