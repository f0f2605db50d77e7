"""A ragged batch gives what its graphs give one by one, at a cost that ignores their number."""

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch_geometric.data import Batch

import gemini_torch as gt
from gemini_torch.nn import GlobalUnbalance, UnbalanceScore
from gemini_torch.transforms import LinkingFeatures, LinkingGraph, LinkingSpace
from tests.geometry import randn
from tests.transforms import graphs

OUTPUTS = {
    "edge_linking": lambda **options: LinkingFeatures([1.5], **options),
    "unbalance_score": lambda **options: LinkingFeatures(score=True, floor=0.3, **options),
    "edge_linking_weight": lambda **options: LinkingGraph(3, **options),
    "edge_linking_space": lambda **options: LinkingSpace(3, **options),
}


def walks(count):
    sizes = [20 + 17 * k % 41 for k in range(count)]
    return Batch.from_data_list([graphs.chain(randn(n + 1, 3, seed=n).cumsum(0)) for n in sizes])


@pytest.mark.parametrize("options", [{}, {"threshold": 1.0, "softening": 0.2}], ids=str)
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_batch_equals_its_graphs(name, options):
    sizes = (30, 1, 0, 4, 820, 47, 800, 3) if options else (30, 1, 0, 4, 410, 47, 400, 3)
    items = [graphs.sticks(size, seed=size) for size in sizes]
    for data in items:
        data.pos.requires_grad_()
    transform = OUTPUTS[name](**options)
    together = transform(Batch.from_data_list(items))[name]
    alone = torch.cat([transform(data)[name] for data in items])
    assert_close(together, alone)
    mix, inputs = randn(*alone.shape), [data.pos for data in items]
    assert_close(*(torch.autograd.grad((mix * x).sum(), inputs) for x in (together, alone)))


@pytest.mark.parametrize(
    ("module", "function"),
    [(UnbalanceScore, gt.unbalance_score), (GlobalUnbalance, gt.global_unbalance)],
)
def test_the_losses_equal_the_functions(module, function):
    batch = walks(5)
    found = module(softening=0.3, floor=0.2)(batch.pos, batch.edge_index, batch.batch)
    sets = [gt.segments(data.pos, data.edge_index) for data in batch.to_data_list()]
    expected = [function(gt.linking_matrix(a, softening=0.3), False, 0.2) for a in sets]
    assert_close(found, torch.stack(expected), atol=1e-5, rtol=0)
    transform = LinkingFeatures(score=True, global_unbalance=True, softening=0.3, floor=0.2)
    assert_close(transform(batch)[function.__name__], found)


class Counter(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.operations += 1
        return function(*args, **(kwargs or {}))


def test_torch_operations_do_not_grow_with_the_number_of_graphs():
    def operations(batch):
        with gt.use_backend("torch"), Counter() as counter:
            LinkingFeatures()(batch)
        return counter.operations

    assert operations(walks(8)) == operations(walks(128)) < 1500


@pytest.mark.parametrize("dtype", [torch.float32, "float32"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_dtype_is_that_of_the_results_and_not_of_the_work(name, dtype):
    data = graphs.sticks(20)
    data.pos += 1e6
    assert torch.equal(OUTPUTS[name](dtype=dtype)(data)[name], OUTPUTS[name]()(data)[name].float())


def test_data_cached_before_an_option_existed_stays_valid():
    options = "k=16, max_radius=None, mask=None, threshold=None, attribute='edge_radius'"
    assert str(LinkingGraph()) == f"LinkingGraph({options}, edge_types=None)"
    assert str(LinkingGraph(softening=2, dtype="half")).endswith("=2.0, dtype=torch.float16)")
