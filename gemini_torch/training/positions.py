"""Train a model that returns a position for each node."""

import math
import warnings
from collections import Counter
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch, Data

from gemini_torch.datasets.text_columns import TEXTS, text_values
from gemini_torch.networks.periodic import warn_if_periodic
from gemini_torch.training.tally import Sums
from gemini_torch.training.task import Task
from gemini_torch.training.terms import CycleLinking, Shapes, Term, Unbalance


class Positions(Task):
    """Predict where the nodes are, under a loss that is a weighted sum of terms.

    The true positions are each graph's target_pos, or without those its own pos. The task logs
    each term without its weight, and the mean over graphs of the root-mean-square distance from
    the true positions (rmsd). It also logs the share of graphs in which every pair of short
    cycles has its right linking number (links_right).

    Args:
        model: Returns positions of shape (nodes, 3). It is given the batch or, if its forward
            takes x or pos, the attributes that it names.
        terms: The terms of the loss, from gemini_torch.training.terms.
        learning_rate: The peak of the schedule.
        weight_decay: AdamW's weight decay.
    """

    def __init__(
        self,
        model: nn.Module,
        terms: list[Term],
        learning_rate: float = 3e-3,
        weight_decay: float = 0.01,
    ) -> None:
        super().__init__(model, "node", False, learning_rate, weight_decay)
        if not any(term.weight for term in terms):
            raise ValueError("terms must list at least one term whose weight is above 0")
        self.terms, seen = nn.ModuleDict(), Counter[str]()
        for term in terms:
            seen[term.name] += 1
            self.terms[term.name if seen[term.name] == 1 else f"{term.name}_{seen[term.name]}"] = (
                term
            )
        self.needs_labels = any(isinstance(t, Unbalance) and t.wanted is None for t in terms)
        self._by_name |= "pos" in self._arguments

    def forward(self, batch: Batch) -> Tensor:
        pos = super().forward(batch)
        if pos.shape[1:] != (3,):
            raise ValueError(f"the model must return shape (nodes, 3), got {tuple(pos.shape)}")
        return pos

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if stage == "fit" and data is not None:
            self.prepare(data.train_dataloader().dataset)

    def metrics(self, totals: Sums) -> Sums:
        names = [name for name in totals if name not in ("loss", "count", "graphs")]
        return {name: totals[name] / totals["graphs"] for name in names}

    def predict_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> Any:
        """Give each graph at its predicted positions, with its ids and other text as text."""
        positions = self(batch).cpu().split(batch.ptr.diff().tolist())
        networks: list[Data] = batch.clone().cpu().to_data_list()
        for network, pos in zip(networks, positions, strict=True):
            texts = {key: text_values(network, key) for key in network.get(TEXTS, ())}
            network.update(texts | {"pos": pos})
            for stale in TEXTS, "edge_length":
                network.pop(stale, None)
        return networks

    def _sums(self, batch: Batch) -> Sums:
        warn_if_periodic(batch, "the terms of Positions")
        predicted = self(batch)
        with torch.autocast(self.device.type, enabled=False):
            shapes = Shapes(predicted, batch)
            sums = {name: term(shapes) for name, term in self.terms.items()}
            terms: dict[str, Any] = dict(self.terms.items())
            weighted = [term.weight * sums[name] for name, term in terms.items() if term.weight]
            loss = torch.stack(weighted).sum(0)
            with torch.no_grad():
                for name, term in terms.items():
                    if isinstance(term, Unbalance):
                        sums[f"{name}_miss"] = sums[name].sqrt()
                rmsd = shapes.squared_error.sqrt() * shapes.unit
                errors = sums[CycleLinking.name] if CycleLinking.name in sums else _errors(shapes)
                right = (errors == 0) + 0 * errors  # what is not known stays NaN
        return sums | {
            "rmsd": rmsd,
            "links_right": right,
            "loss": loss,
            "count": torch.ones_like(rmsd),
        }


def _errors(shapes: Shapes) -> Tensor:
    """Compute ``CycleLinking`` for the log alone, which is no reason to stop a run."""
    try:
        return CycleLinking()(shapes)
    except MemoryError as error:
        warnings.warn(f"links_right is logged as NaN, because {error}", stacklevel=2)
        return torch.full_like(shapes.unit, math.nan)
