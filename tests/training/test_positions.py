"""The task for models that return positions, its terms, and its two configs."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch
from torch_geometric.nn import GraphSAGE

import gemini_torch as gt
from gemini_torch.datasets.shapes import branched_network
from gemini_torch.io import read_network, write_network
from gemini_torch.nn import LinkingLoss
from gemini_torch.training import Positions, terms
from models import LaplacianModes, NearEdgeGNN
from tests.training.helpers import CONFIGS, QUIET, command, logged, write_networks
from tests.training.tasks import TRAINER_ADVICE, Listed, trainer

pytestmark = TRAINER_ADVICE
OWN = """
model:
  class_path: gemini_torch.training.Positions
  init_args:
    model: {class_path: models.NearEdgeGNN, init_args: {rounds: 1, hidden: 8}}
    terms:
      - class_path: gemini_torch.training.terms.Coordinates
      - class_path: gemini_torch.training.terms.Linking
      - class_path: gemini_torch.training.terms.Unbalance
        init_args: {wanted: 0.2, measure: global_unbalance, weight: 0.1}
data:
  class_path: gemini_torch.training.FolderDataModule
  init_args: {folder: noisy, targets: clean, batch_size: 2}
trainer: {max_epochs: 2}
seed_everything: 0
"""


@pytest.fixture(scope="module")
def networks():
    graphs = [
        LaplacianModes(6)(branched_network(np.random.default_rng(k), 7, 40)) for k in range(4)
    ]
    return [graph.apply(torch.Tensor.float, "pos", "modes") for graph in graphs]


def test_each_term_against_its_formula(networks):
    batch, graph = Batch.from_data_list(networks), networks[0]
    batch.pos = 7 * batch.pos
    predicted = batch.pos + 3 * torch.randn(
        batch.pos.shape, generator=torch.Generator().manual_seed(0)
    )
    i, j = graph.edge_index
    unit = (batch.pos[i] - batch.pos[j]).norm(dim=1).mean()
    x, y = predicted[:40] / unit, batch.pos[:40] / unit
    now, true = torch.cdist(x, x), torch.cdist(y, y)
    free = torch.ones(40, 40).bool().triu(1)
    free[i, j] = free[j, i] = False
    along = ((x[:, None] - x) * (y[:, None] - y)).sum(2) / true
    right = {
        terms.Coordinates(): (x - y).square().sum(1).mean(),
        terms.EdgeLengths(): (now - true)[i, j].square().mean(),
        terms.Distances(): (now - true)[free & (true <= 2)].square().mean(),
        terms.Clashes(): (true.clamp_max(0.9) - now)[free].relu().square().sum() / 40,
        terms.Sides(): (0.7 - along)[free & (true <= 1.5)].relu().square().mean(),
        terms.Linking(): LinkingLoss()(x, graph.edge_index, target=y)[0],
        terms.Unbalance(wanted=0.1): (
            gt.unbalance_score(gt.linking_matrix(gt.segments(x, graph.edge_index)), False) - 0.1
        )
        ** 2,
    }
    for term, value in right.items():
        assert value > 0
        assert_close(term(terms.Shapes(predicted, batch))[0], value, rtol=1e-3, atol=0)


def test_the_model_is_equivariant_and_ignores_how_edges_are_stored(networks):
    model, batch = (
        NearEdgeGNN().double(),
        Batch.from_data_list(networks).apply(torch.Tensor.double, "pos", "modes"),
    )
    torch.nn.utils.vector_to_parameters(
        0.2 * torch.randn(6164, generator=torch.Generator().manual_seed(0)).double(),
        model.parameters(),
    )
    turn = torch.linalg.matrix_exp(torch.tensor([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]]).double())
    both_ways = torch.cat([batch.edge_index.flip(0), batch.edge_index], 1)
    moved = batch.clone().update({"pos": 3 * batch.pos @ turn + 5, "edge_index": both_ways})
    assert_close(model(moved), 3 * model(batch) @ turn + 5)
    assert_close(model(batch)[:40], model(Batch.from_data_list(batch[:1])))


@pytest.mark.parametrize("precision", ["64-true", "32-true", "bf16-mixed", "bf16-true", "16-true"])
def test_every_term_trains_under_every_precision(precision, networks):
    kinds = [kind for kind in terms.Term.__subclasses__() if kind is not terms.Unbalance]
    task = Positions(
        NearEdgeGNN(8, 1), [*(kind() for kind in kinds), terms.Unbalance(wanted=0.3)], 0.005
    )
    run, data = trainer(precision=precision, max_epochs=6, limit_val_batches=0), Listed(networks)
    before = run.test(task, data, verbose=False)[0]
    run.fit(task, data)
    after = run.test(task, data, verbose=False)[0]
    assert all(map(math.isfinite, after.values())) and after["test_loss"] < before["test_loss"]
    assert {"test_rmsd", "test_links_right", "test_sides", "test_unbalance_score_miss"} <= set(
        after
    )


def test_missing_node_features_and_a_box_are_named(networks):
    batch = Batch.from_data_list(networks[:1])
    with pytest.raises(ValueError, match="needs node features x"):
        Positions(GraphSAGE(1, 4, 1, 3), [terms.Coordinates()])(batch)
    task = Positions(NearEdgeGNN(8, 1), [terms.Coordinates()])
    with pytest.warns(UserWarning, match="ignored by the terms of Positions"):
        task.prepare([networks[0].clone().update({"cell": 99 * torch.eye(3)[None]})])


def own_folders():
    write_networks(Path("clean"), 5).joinpath("labels.csv").unlink()
    for path in Path("clean").glob("*_nodes.csv"):
        network = read_network(path)
        write_network(
            network.update({"pos": network.pos + torch.tensor([0, 0, 0.5])}),
            Path("noisy", path.name),
        )
    Path("own.yaml").write_text(OWN)


def test_a_folder_without_labels_trains_and_predict_writes_networks(capsys):
    own_folders()
    assert command("fit", "--config=own.yaml") == 0
    assert logged("lightning_logs/version_0")["val_rmsd"] == pytest.approx(0.5, abs=0.05)
    words = ["predict", "--config=own.yaml", f"--ckpt_path={next(Path().rglob('*.ckpt'))}"]
    assert command(*words, "--output=out") == 0
    found, given = (read_network(Path(folder, "n03_nodes.csv")) for folder in ("out", "noisy"))
    assert found.edge_id == given.edge_id and torch.equal(found.node_id, given.node_id)
    assert 0 < (found.pos - given.pos).abs().max() < 0.2
    assert_close(found.edge_radius, given.edge_radius, rtol=1e-6, atol=0)
    assert command(*words, "--output=noisy") == 1
    assert "holds the input networks" in capsys.readouterr().err
    Path("clean/n01_nodes.csv").unlink()
    assert command("fit", "--config=own.yaml") == 1
    assert "each network needs its target" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_two_processes_train_and_write_each_network_once():
    own_folders()
    local = {
        "MASTER_ADDR": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": "lo",
        "PYTHONPATH": str(CONFIGS.parent),
    }

    def run(*words):
        ddp = ["--trainer.devices=2", "--trainer.strategy=ddp_fork", "--config=own.yaml", *QUIET]
        subprocess.run(
            [sys.executable, "-m", "gemini_torch", *words, *ddp], env=os.environ | local, check=True
        )

    run("fit")
    run("predict", f"--ckpt_path={next(Path().rglob('*.ckpt'))}", "--output=out")
    assert sorted(path.name for path in Path("out").glob("*_nodes.csv")) == [
        f"n0{k}_nodes.csv" for k in range(5)
    ]


def test_the_design_config_learns_through_the_score():
    options = ["--data.sizes=[2048, 128, 1]", "--trainer.max_epochs=3"]
    assert command("fit", f"--config={CONFIGS / 'design.yaml'}", *options) == 0
    assert logged("lightning_logs/design/version_0")["val_unbalance_score_miss"] < 0.04
