"""A quiet trainer, and small graphs to give it."""

import pytest
import torch
from lightning import Trainer
from torch_geometric.data import Data

from gemini_torch.training import GraphDataModule, Splits

TRAINER_ADVICE = pytest.mark.filterwarnings(
    "ignore:.*does not have many workers", "ignore:.*LeafSpec", "ignore:.*no `val_dataloader`"
)
LEVELS = ["graph", "node", "edge"]


class Listed(GraphDataModule):
    def __init__(self, graphs):
        super().__init__(batch_size=3)
        self.graphs = graphs

    def split(self):
        return Splits(self.graphs, self.graphs, self.graphs)


def trainer(**options):
    off = ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"]
    return Trainer(accelerator="cpu", **dict.fromkeys(off, False), **options)


def paths(level, outputs):
    """Seven paths of different lengths, each with a random ``answer`` for every row."""
    torch.manual_seed(0)
    graphs = []
    for nodes in range(5, 12):
        rows = {"graph": 1, "node": nodes, "edge": nodes - 1}[level]
        edge_index = torch.stack([torch.arange(nodes - 1), torch.arange(1, nodes)])
        graphs.append(Data(torch.randn(nodes, 2), edge_index, answer=torch.randn(rows, outputs)))
    return graphs
