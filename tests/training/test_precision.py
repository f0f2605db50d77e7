"""Every task and model under every precision, and on a device that has no float64."""

import math

import numpy as np
import pytest
import torch
from torch.utils._pytree import tree_leaves
from torch_geometric.data import Batch, Data
from torch_geometric.nn import GraphSAGE
from torch_geometric.transforms import Compose

import models
from gemini_torch.datasets.tangles import tangle
from gemini_torch.nn.precision import convert_batch
from gemini_torch.training import Classification, GeometryFeatures, Regression
from gemini_torch.training.tally import Tally
from gemini_torch.transforms import LinkingGraph
from models.standardize import Standardize
from tests.training.tasks import LEVELS, TRAINER_ADVICE, Listed, paths, trainer

pytestmark = TRAINER_ADVICE
# On a CPU, Lightning turns 16-mixed into bf16-mixed.
PRECISIONS = ["64-true", "32-true", "bf16-mixed", "bf16-true", "16-true"]


class Identity(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.linear = torch.nn.Linear(1, 1, bias=False)
        torch.nn.init.ones_(self.linear.weight)

    def forward(self, batch):
        return self.linear(batch.answer)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_targets_far_from_zero_are_not_rounded(precision):
    graphs = paths("node", 1)
    answers = torch.cat([graph.answer for graph in graphs])
    for graph in graphs:
        graph.answer = (graph.answer - answers.mean()) / answers.std(correction=0)
        graph.y = 310.3 + 0.5 * graph.answer[:, 0]
    task, data = Regression(Identity(), level="node", learning_rate=0), Listed(graphs)
    run = trainer(precision=precision, max_epochs=1)
    run.fit(task, data)
    assert run.test(task, data, verbose=False)[0]["test_r2"] > 0.9999
    predicted = [value for table in run.predict(task, data) for value in table["prediction"]]
    assert predicted == pytest.approx(torch.cat([g.y for g in graphs]).tolist(), abs=0.01)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("kind", [Classification, Regression])
def test_every_task_learns(kind, level, precision):
    graphs = paths(level, 1)
    for graph in graphs:
        nodes = graph.x[:, 0]
        y = {"graph": nodes.mean()[None], "node": nodes, "edge": nodes[graph.edge_index].mean(0)}
        graph.y = (y[level] > 0).long() if kind is Classification else 310 + y[level]
    model = GraphSAGE(2, 8, 1, 2 if kind is Classification else 1)
    task, data = kind(model, level=level, pool=True, learning_rate=0.4), Listed(graphs)
    data.batch_size = 7
    run = trainer(precision=precision, max_epochs=12, limit_val_batches=0)
    run.fit(task, data)
    assert run.test(task, data, verbose=False)[0]["test_loss"] < 0.45


@pytest.fixture(scope="module")
def tangles():
    transform = Compose([GeometryFeatures(), LinkingGraph(4)])
    return [transform(tangle(i % 3, 0.2, np.random.default_rng(i))) for i in range(6)]


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", ["ChainGNN", "GeometricGNN", "LengthOnly", "LinkingGNN"])
def test_every_model_trains_resumes_and_predicts(name, precision, tangles):
    def build():
        options = {"heads": 1} if name == "ChainGNN" else {}
        return Classification(getattr(models, name)(out_channels=3, **options))

    task, data = build(), Listed(tangles)
    run = trainer(precision=precision, max_epochs=1)
    run.fit(task, data)
    run.save_checkpoint("a.ckpt")
    assert math.isfinite(run.callback_metrics["val_loss"])
    again = trainer(precision=precision).predict(build(), data, ckpt_path="a.ckpt")
    expected = run.predict(task, data)[0]["probability_0"]
    assert again[0]["probability_0"] == pytest.approx(expected, abs=1e-5)


def test_statistics_outlive_half_precision():
    layer = Standardize().to(torch.bfloat16)
    for _ in range(300):
        assert layer(torch.ones(1, 1).bfloat16()).dtype == torch.bfloat16
    assert layer.moments[0] == 300  # bfloat16 would stop counting at 256


def test_float64_does_not_travel_to_mps_and_the_batch_is_left_alone():
    values = torch.ones(2, 3, dtype=torch.float64)
    batch = Batch.from_data_list([Data(values, pos=values, y=values[:, 0])])
    for device, precise in ("cpu", torch.float64), ("mps", torch.float32):
        out = convert_batch(batch, torch.float32, torch.device(device))
        assert (out.x.dtype, out.pos.dtype, out.y.dtype) == (torch.float32, precise, precise)
    assert batch.x.dtype == torch.float64


class OnMps(torch.Tensor):
    """Stands in for a tensor on a device that has no float64."""

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        result = super().__torch_function__(function, types, args, kwargs or {})
        with torch._C.DisableTorchFunctionSubclass():
            if function is torch.Tensor.cpu:
                return result.as_subclass(torch.Tensor)
            tensors = [x for x in tree_leaves((args, result)) if isinstance(x, torch.Tensor)]
            assert all(x.dtype != torch.float64 for x in tensors), function
        return result


@pytest.mark.parametrize("kind", [Classification, Regression])
def test_the_tasks_need_no_float64_on_their_device(kind):
    task, tally = kind(Identity(), level="node"), Tally([])
    for name, buffer in task.named_buffers():
        setattr(task, name, buffer.as_subclass(OnMps))
    y = torch.tensor([0, 1, 1, 0])
    output = torch.eye(2)[y] if kind is Classification else y[:, None].float()
    y = y if kind is Classification else y.float()
    output, y, graph = (x.as_subclass(OnMps) for x in (output, y, torch.tensor([0, 0, 1, 1])))
    tally.add(task.sums(output, y, graph, 2))
    assert task.metrics(tally.totals())["accuracy" if kind is Classification else "r2"] == 1
    assert len(task.columns(output, y)["prediction"]) == 4
