"""What all three transforms promise."""

import copy
import inspect
import pickle
from functools import partial

import jsonargparse
import pytest
import torch
from torch.testing import assert_close
from torch.utils.data.datapipes.iter import IterableWrapper
from torch_geometric import EdgeIndex
from torch_geometric import transforms as T
from torch_geometric.data import Batch, Data, HeteroData, InMemoryDataset

from gemini_torch.linking import neighbours
from gemini_torch.linking.backends.cpu import job
from gemini_torch.transforms import (
    ChainLinking,
    LinkingFeatures,
    LinkingGraph,
    LinkingSpace,
    linking_graph,
)
from tests.geometry import randn
from tests.transforms import graphs
from tests.transforms.graphs import changed, sticks, tangle

KINDS = {
    "edge_linking": partial(LinkingFeatures, [1.0], pool="mean", score=True),
    "edge_linking_space": partial(LinkingSpace, 3),
    "edge_linking_weight": partial(LinkingGraph, 3),
}
ARTERY, VEIN = ("a", "artery", "a"), ("v", "vein", "w")


@pytest.fixture(params=KINDS)
def name(request):
    return request.param


def values(name, data, **options):
    return KINDS[name](**options)(data)[name]


def everything(**options):
    return T.Compose([make(**options) for make in KINDS.values()])


def hetero(seed=0, arteries=9, veins=12):
    """As a ``HeteroData``, whose veins join two node types, and as a ``Data`` with a mask."""
    first, second = tangle(arteries, seed=seed), sticks(veins, seed=seed + 5, spread=1)
    data = HeteroData()
    data["a"].pos, data["v"].pos, data["w"].pos = first.pos, second.pos[::2], second.pos[1::2]
    data[ARTERY].edge_index, data[VEIN].edge_index = first.edge_index, second.edge_index // 2
    return data, graphs.joined(first, second)


def test_mask_threshold_and_edge_types_agree(name):
    typed, masked = hetero()
    expected = values(name, masked, mask="edge_mask")
    assert not torch.allclose(expected, values(name, masked))
    widths = changed(masked, edge_width=masked.edge_mask.unsqueeze(1) + 1.0)
    assert_close(values(name, widths, threshold=1, attribute="edge_width"), expected)
    for data, edge_types in [(typed, None), (T.ToUndirected(merge=False)(typed), [ARTERY, VEIN])]:
        out = KINDS[name](edge_types=edge_types)(data)
        assert_close(out[VEIN][name], expected[9:])
    assert_close(KINDS[name]()(typed)[ARTERY][name], expected[:9])
    alone = KINDS[name](edge_types=[ARTERY])(typed)
    assert_close(alone[ARTERY][name], values(name, tangle(9)))
    assert name not in alone[VEIN]


@pytest.mark.parametrize("kind", [LinkingFeatures, ChainLinking])
def test_torch_func_agrees_with_backward_on_a_batch(kind):
    paths = [torch.arange(nodes).unfold(0, 2, 1).T for nodes in (9, 12)]
    batch = Batch.from_data_list([Data(pos=randn(p.max() + 1, 3), edge_index=p) for p in paths])

    def total(pos):
        moved = copy.copy(batch)
        moved.pos = pos
        return kind()(moved).edge_attr.sum()

    pos = batch.pos.clone().requires_grad_()
    assert_close(torch.func.grad(total)(batch.pos), torch.autograd.grad(total(pos), pos)[0])


@pytest.mark.parametrize("threshold", [None, 1.0])
def test_batched_equals_looped(threshold):
    items = [tangle(14), sticks(0), graphs.both_ways(tangle(seed=1)), sticks(1), sticks(0)]
    transform, batch = everything(threshold=threshold), Batch.from_data_list(items)
    looped = [transform(data) for data in items]
    out = transform(batch)
    assert_close(out.to_dict(), Batch.from_data_list(looped).to_dict())
    assert_close([data.to_dict() for data in out.to_data_list()], [d.to_dict() for d in looped])
    assert set(batch[0].keys()) == set(items[0].keys())


def test_batched_equals_looped_with_edge_types():
    typed, masked = zip(hetero(), hetero(1, arteries=0), hetero(2, veins=5), strict=True)
    looped = [everything()(data) for data in typed]
    out = everything()(Batch.from_data_list(typed))
    assert_close([data.to_dict() for data in out.to_data_list()], [d.to_dict() for d in looped])

    plain = everything(mask="edge_mask")(Batch.from_data_list(masked))
    assert_close(out.unbalance_score, plain.unbalance_score)
    order = (~plain.edge_mask).argsort(stable=True)
    found, expected = (
        torch.zeros(len(order), len(order)).double().index_put(tuple(index), weight)
        for index, weight in map(linking_graph, (Batch.from_data_list(looped), plain))
    )
    assert_close(found, expected[order][:, order])


def test_self_loops_and_repeats_change_no_other_edge(name):
    data = tangle()
    extra = torch.cat([torch.tensor([[3], [3]]), data.edge_index[:, :2]], 1)
    stored = Data(pos=data.pos, edge_index=torch.cat([data.edge_index, extra], 1))
    found, expected = values(name, stored), values(name, data)
    assert_close(found, torch.cat([expected, 0 * expected[:1], expected[:2]]))


@pytest.mark.parametrize(
    "data",
    [
        sticks(0),
        sticks(1),
        tangle(0),
        changed(tangle(), pos=tangle().pos * torch.tensor([1, 1, 0])),
        changed(tangle(), pos=torch.ones(14, 3)),
    ],
    ids=["no nodes", "one edge", "no edges", "flat", "one point"],
)
@pytest.mark.parametrize("threshold", [None, 1e9])
def test_nothing_links(name, data, threshold):
    found = values(name, data, threshold=threshold)
    assert found.shape == (data.num_edges, values(name, tangle()).shape[1])
    assert not found.any()
    assert graphs.gradient(partial(values, name, threshold=threshold), data).isfinite().all()


def test_input_and_random_state_are_left_alone(name):
    data = changed(tangle(), x=torch.ones(14, 1), edge_attr=torch.ones(20))
    before, state = data.clone(), torch.get_rng_state()
    assert type(KINDS[name]()(data)) is Data
    assert_close(data.to_dict(), before.to_dict(), rtol=0, atol=0)
    assert torch.equal(torch.get_rng_state(), state)


def test_other_index_types_autocast_and_back_ends(name, backend):
    data = tangle(dtype=torch.float32)
    expected = values(name, changed(data, pos=data.pos.double())).float()
    for edge_index in (data.edge_index.int(), EdgeIndex(data.edge_index.contiguous())):
        with torch.autocast("cpu"):
            assert_close(values(name, changed(data, edge_index=edge_index)), expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_cuda_equals_cpu(name):
    batch, function = Batch.from_data_list([tangle(), sticks(600)]), partial(values, name)
    assert_close(function(batch.clone().cuda()).cpu(), function(batch))
    on_cuda = graphs.gradient(lambda data: function(data.cuda()).cpu(), batch)
    assert_close(on_cuda, graphs.gradient(function, batch))


def test_autograd_keeps_nothing_per_pair_beyond_the_budget(name, monkeypatch):
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "100kB")
    data = sticks(600, dtype=torch.float32)
    data.pos.requires_grad_()
    assert 0 < graphs.saved_numbers(lambda: values(name, data)) < 600**2 / 4


def test_long_runs_report_progress(small_tiles, monkeypatch):
    shown = []
    for module in job, neighbours:
        monkeypatch.setattr(module, "progress", lambda items, text: shown.append(text) or items)
    monkeypatch.setattr(job, "PAIRS_PER_ROUND", 10**5)
    LinkingFeatures()(sticks(30))
    assert not shown
    LinkingFeatures()(sticks(400))
    LinkingGraph(max_radius=1)(sticks(100))
    assert shown == ["Linking pairs", "Linking neighbours"]


class Tangles(InMemoryDataset):
    items = (tangle(14), tangle(0), tangle(30, seed=1))  # the first has as many nodes as edges
    processed_file_names = "data.pt"

    def __init__(self, root, pre_transform):
        super().__init__(str(root), pre_transform=pre_transform, log=False)
        self.load(self.processed_paths[0])

    def process(self):
        self.save([self.pre_transform(data) for data in self.items], self.processed_paths[0])


def test_pre_transform_is_cached_until_an_option_changes(tmp_path):
    Tangles(tmp_path, everything())
    for stored, data in zip(Tangles(tmp_path, everything()), Tangles.items, strict=True):
        assert_close(stored.to_dict(), everything()(data).to_dict())
    with pytest.warns(UserWarning, match="pre_transform"):
        Tangles(tmp_path, everything(threshold=1))


def test_attributes_are_classed_rightly_when_nodes_equal_edges():
    out = everything()(tangle(14))
    assert set(out.node_attrs()) == {"pos", "x", "node_linking"}
    assert set(out.edge_attrs()) == {key for key in out.to_dict() if key.startswith("edge_")}


def test_repr_shows_every_option_and_rebuilds_the_transform(name):
    transform = pickle.loads(pickle.dumps(KINDS[name](edge_types=[list(ARTERY)], threshold=2)))
    kind = type(transform)
    assert all(f"{option}=" in repr(transform) for option in inspect.signature(kind).parameters)
    assert vars(eval(repr(transform), {kind.__name__: kind})) == vars(transform)


@pytest.mark.parametrize(
    ("functional", "kind"),
    [
        ("linking_features", LinkingFeatures),
        ("linking_space", LinkingSpace),
        ("linking_graph", LinkingGraph),
    ],
)
def test_functional_names_and_configs(functional, kind):
    (out,) = getattr(IterableWrapper([tangle()]), functional)(threshold=1)
    assert_close(out.to_dict(), kind(threshold=1)(tangle()).to_dict())

    parser = jsonargparse.ArgumentParser(exit_on_error=False)
    parser.add_argument("--transform", type=T.BaseTransform)
    path, options = f"gemini_torch.transforms.{kind.__name__}", {"edge_types": [list(ARTERY)]}
    config = parser.parse_object({"transform": {"class_path": path, "init_args": options}})
    instantiate = getattr(parser, "instantiate", None) or parser.instantiate_classes  # before 4.49
    assert repr(instantiate(config).transform) == repr(kind(**options))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Data(edge_index=tangle().edge_index), {}, r"data.pos is missing.*3D"),
        (changed(tangle(), pos=torch.ones(14, 2)), {}, r"\(n, 3\), got \(14, 2\).*3D"),
        (changed(tangle(), pos=torch.full((14, 3), torch.nan)), {}, "finite, but node 0"),
        (changed(tangle(), pos=torch.ones(3, 3)), {}, "edge_index names node"),
        (Data(pos=torch.ones(3, 3)), {}, "edge_index is missing"),
        (changed(tangle(), batch=torch.arange(14)), {}, "edge 0 joins graphs"),
        (tangle(), {"mask": "vein"}, "no 'vein'"),
        (tangle(), {"mask": "edge_radius"}, "only True and False"),
        (tangle(), {"threshold": 1, "attribute": "pos"}, "one value per edge"),
        (changed(tangle(), edge_radius=torch.zeros(20) / 0), {"threshold": 1}, "NaN at edge 0"),
        (tangle(), {"threshold": 1, "mask": "edge_mask"}, "only one of"),
        (tangle(), {"edge_types": [ARTERY]}, "needs a HeteroData"),
        (hetero()[0], {"edge_types": ARTERY}, "one or two different"),
        (hetero()[0], {"edge_types": [("a", "b", "c")]}, "no edge type"),
        (hetero()[0], {"threshold": 1}, "splits one edge type"),
        (T.ToUndirected()(hetero()[0]), {}, "give edge_types"),
    ],
)
def test_bad_input_is_named(name, data, options, message):
    with pytest.raises(ValueError, match=message):
        values(name, data, **options)
