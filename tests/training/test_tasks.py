"""The tasks' metrics against scipy and numpy, and their use of other people's models."""

import numpy as np
import pytest
import torch
from scipy.stats import pearsonr
from torch.nn.functional import cross_entropy
from torch.utils.data import DistributedSampler
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GraphSAGE

from gemini_torch.training import Classification, Regression
from gemini_torch.training.tally import ROWS, Tally
from tests.training.tasks import LEVELS, TRAINER_ADVICE, Listed, paths, trainer

pytestmark = TRAINER_ADVICE


class Echo(torch.nn.Module):
    def forward(self, batch):
        return batch.answer


def evaluate(task, graphs):
    return trainer().test(task, Listed(graphs), verbose=False)[0]


@pytest.mark.parametrize("level", LEVELS)
def test_regression_metrics_leave_out_unlabelled_rows(level):
    graphs = paths(level, 1)
    for graph in graphs:
        graph.y = graph.answer[:, 0] + torch.randn(len(graph.answer))
    graphs[2].y[0] = graphs[4].y[:] = torch.nan
    known = [(g.answer[~g.y.isnan(), 0].numpy(), g.y[~g.y.isnan()].numpy()) for g in graphs]
    known = [(p, y) for p, y in known if len(y)]
    p, y = (np.concatenate(part) for part in zip(*known, strict=True))
    pairs = [(p, y)] if level == "graph" else known
    assert evaluate(Regression(Echo(), level=level), graphs) == pytest.approx(
        {
            "test_loss": np.mean([np.mean((a - b) ** 2) for a, b in known]),
            "test_mae": np.abs(p - y).mean(),
            "test_rmse": np.mean((p - y) ** 2) ** 0.5,
            "test_r2": 1 - np.mean((p - y) ** 2) / y.var(),
            "test_correlation": np.mean([pearsonr(a, b).statistic for a, b in pairs]),
        },
        abs=1e-5,
    )


def test_the_correlation_loss_is_one_minus_the_correlation():
    graphs = paths("node", 1)
    for graph in graphs:
        graph.y = torch.randn(graph.num_nodes)
    metrics = evaluate(Regression(Echo(), 1.0, level="node"), graphs)
    assert metrics["test_loss"] == pytest.approx(1 - metrics["test_correlation"], abs=1e-5)


def test_constant_predictions_correlate_with_nothing():
    torch.manual_seed(0)
    answer = torch.full((5000, 1), 0.3)
    graph = Data(num_nodes=5000, y=1 + torch.randn(5000), answer=answer)
    assert abs(evaluate(Regression(Echo(), level="node"), [graph])["test_correlation"]) < 1e-3


@pytest.mark.parametrize("level", LEVELS)
def test_classification_metrics_leave_out_unlabelled_rows(level):
    graphs = paths(level, 3)
    for graph in graphs:
        graph.y = torch.randint(3, (len(graph.answer),))
    graphs[2].y[0] = graphs[4].y[:] = -1
    hits = torch.cat([(g.answer.argmax(1) == g.y)[g.y >= 0] for g in graphs])
    losses = [cross_entropy(g.answer, g.y, ignore_index=-1) for g in graphs if (g.y >= 0).any()]
    assert evaluate(Classification(Echo(), level), graphs) == pytest.approx(
        {"test_loss": np.mean(losses), "test_accuracy": float(hits.float().mean())}, abs=1e-5
    )


@pytest.mark.parametrize("level", LEVELS)
def test_auc_counts_ordered_pairs_with_ties_and_confident_scores(level):
    graphs = paths(level, 2)
    for index, graph in enumerate(graphs):
        graph.answer = 500 * graph.answer.round()
        graph.y = (index + torch.arange(len(graph.answer))) % 2
    graphs[4].y[:] = -1
    margin = torch.cat([g.answer[:, 1] - g.answer[:, 0] for g in graphs])
    y = torch.cat([g.y for g in graphs])
    expected = (1 + (margin[y == 1, None] - margin[y == 0]).sign()).mean() / 2
    task = Classification(Echo(), level)
    assert evaluate(task, graphs)["test_auc"] == pytest.approx(float(expected))
    graphs[0].y[:] = 0
    assert np.isnan(evaluate(task, graphs[:1])["test_auc"])


@pytest.mark.parametrize("level", LEVELS)
def test_a_stock_pyg_model_learns_targets_far_from_zero(level, tmp_path):
    graphs = paths(level, 1)
    for graph in graphs:
        nodes = 5000 + 100 * graph.x[:, 0]
        edges = nodes[graph.edge_index].mean(0)
        graph.y = {"graph": nodes.mean(0, keepdim=True), "node": nodes, "edge": edges}[level]
    task = Regression(GraphSAGE(2, 16, 1, 1), level=level, pool=True, learning_rate=0.2)
    fitted = trainer(max_epochs=15, limit_val_batches=0)
    fitted.fit(task, Listed(graphs))
    assert fitted.callback_metrics["train_r2"] > 0.9
    fitted.save_checkpoint(tmp_path / "a.ckpt")
    again = Regression.load_from_checkpoint(
        "a.ckpt", model=GraphSAGE(2, 16, 1, 1), weights_only=True
    )
    batch = Batch.from_data_list(graphs)
    assert torch.equal(again(batch), task(batch))


def test_output_at_the_wrong_level_is_refused():
    batch = Batch.from_data_list(paths("node", 1))
    with pytest.raises(ValueError, match="returned 56 rows for 7 graphs"):
        Regression(Echo())(batch)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize(("size", "processes"), [(7, 2), (8, 2), (5, 4), (1, 3)])
def test_the_tallies_of_all_processes_hold_each_graph_once(size, processes, shuffle):
    values, total, gathered = [2.0**power for power in range(size)], 0, []
    for rank in range(processes):
        loader = DataLoader(values, 2, sampler=DistributedSampler(values, processes, rank, shuffle))
        tally = Tally(loader)
        for batch in loader:
            tally.add({"count": batch, ROWS: torch.stack([torch.arange(len(batch)), batch], 1)})
        gathered += tally.totals()[ROWS][:, 1].tolist()
        total += tally.totals()["count"]
    assert total == sum(values)
    assert sorted(gathered) == values
