"""Classification of graphs, nodes or edges."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch_geometric.utils import scatter

from gemini_torch.training.tally import ROWS, Sums
from gemini_torch.training.task import Task


class Classification(Task):
    """Predict a class, with one output for each. Rows whose y is negative are left out.

    Logs the cross-entropy, in which every graph weighs the same, and the accuracy over all rows.
    With two classes it also logs ``auc``, the area under the ROC curve: NaN if a class is absent.
    """

    def sums(self, output: Tensor, y: Tensor, graph: Tensor, graphs: int) -> Sums:
        if y.is_floating_point():
            raise ValueError("the labels are numbers: list --data.classes, or use Regression")
        classes = len(self.classes or ()) or max(int(y.max()) + 1, output.shape[1], 2)
        if output.shape[1] != classes:
            raise ValueError(
                f"the model has {output.shape[1]} outputs for {classes} classes: "
                f"set its out_channels to {classes}"
            )
        known = y >= 0
        output, y, graph = output[known], y[known], graph[known]
        sums = {
            "count": graph.bincount(minlength=graphs),
            "loss": scatter(cross_entropy(output, y, reduction="none"), graph, 0, graphs, "mean"),
            "correct": scatter((output.argmax(1) == y).long(), graph, 0, graphs),
        }
        if classes == 2:
            # Probabilities would round to 1, and tie.
            margin = output.detach().float().diff(dim=1)[:, 0]
            sums[ROWS] = torch.stack([graph.float(), margin, y.float()], dim=1)
        return sums

    def metrics(self, totals: Sums) -> Sums:
        metrics = {"accuracy": totals["correct"] / totals["count"]}
        if ROWS in totals:
            _, margin, y = totals[ROWS].T
            metrics["auc"] = _area_under_roc(margin[y == 0], margin[y == 1])
        return metrics

    def columns(self, output: Tensor, y: Tensor | None) -> dict[str, list[Any]]:
        names = self.classes or [str(index) for index in range(output.shape[1])]
        table: dict[str, list[Any]] = {"prediction": [names[i] for i in output.argmax(1).tolist()]}
        if y is not None:
            table["target"] = [names[i] if i >= 0 else "" for i in y.flatten().tolist()]
        for name, column in zip(names, output.softmax(1).T, strict=True):
            table[f"probability_{name}"] = column.tolist()
        return table


def _area_under_roc(negative: Tensor, positive: Tensor) -> Tensor:
    """The share of pairs in which the positive scores higher, with ties as a half."""
    ordered = negative.sort().values
    below, up_to = (torch.searchsorted(ordered, positive, right=right) for right in (False, True))
    return (below + up_to).double().mean() / (2 * len(negative))
