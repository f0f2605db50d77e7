"""Regression on graphs, nodes or edges."""

from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from gemini_torch.nn.precision import PreciseBuffers
from gemini_torch.training.tally import Sums
from gemini_torch.training.task import Task


class Regression(Task, PreciseBuffers):
    """Predict a number, with one output. Rows whose y is NaN are left out.

    The model learns targets standardised over the training set; predictions are in y's own units.
    Logs the loss, in which every graph weighs the same; mae, rmse and r2 over all rows; and
    Pearson's correlation, which at node and edge level is the mean of those within each graph.

    Args:
        correlation_weight: The share of the loss that is one minus the correlation within each
            graph. The rest is the squared error.
        model: Returns one number for each graph, node or edge.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, model: nn.Module, correlation_weight: float = 0.0, **kwargs: Any) -> None:
        super().__init__(model, **kwargs)
        if not 0 <= correlation_weight <= (self.level != "graph"):
            raise ValueError("correlation_weight must be from 0 to 1, and 0 at graph level")
        self.correlation_weight = correlation_weight
        dtype = torch.promote_types(torch.get_default_dtype(), torch.float32)
        self.register_buffer("centre", torch.zeros((), dtype=dtype))
        self.register_buffer("spread", torch.ones((), dtype=dtype))

    def forward(self, batch: Batch) -> Tensor:
        output = super().forward(batch)
        if output.shape[1] != 1:
            raise ValueError(f"the model has {output.shape[1]} outputs: set its out_channels to 1")
        return self.centre + self.spread * output

    def prepare(self, graphs: Any) -> None:
        super().prepare(graphs)
        y = torch.cat([graph.y.flatten() for graph in graphs]).cpu().double()
        y = y[~y.isnan()]
        self.centre.fill_(float(y.mean()))
        self.spread.fill_(float(y.std(correction=0)) or 1.0)

    def sums(self, output: Tensor, y: Tensor, graph: Tensor, graphs: int) -> Sums:
        if self.classes:
            raise ValueError("the labels are classes: use Classification, or drop --data.classes")
        known = ~y.isnan()
        graph = graph[known]
        p, y = ((values[known] - self.centre) / self.spread for values in (output[:, 0], y))
        terms = {"count": torch.ones_like(y), "p": p, "y": y, "pp": p * p, "yy": y * y, "py": p * y}
        terms |= {"absolute": (p - y).abs(), "square": (p - y) ** 2}
        sums = {name: scatter(term, graph, 0, graphs) for name, term in terms.items()}
        sums["varies"] = scatter(y, graph, 0, graphs, "max") > scatter(y, graph, 0, graphs, "min")
        sums["correlation"] = _correlations(p, y, graph, graphs) * sums["varies"]
        error = sums["square"] / sums["count"].clamp(min=1)
        miss = (1 - sums["correlation"]) * sums["varies"]
        return sums | {"loss": error + self.correlation_weight * (miss - error)}

    def metrics(self, totals: Sums) -> Sums:
        count, spread = totals["count"], float(self.spread)  # the totals are on the CPU
        within_graphs = totals["correlation"] / totals["varies"]
        return {
            "mae": spread * totals["absolute"] / count,
            "rmse": spread * (totals["square"] / count).sqrt(),
            "r2": 1 - totals["square"] / (totals["yy"] - totals["y"] ** 2 / count),
            "correlation": _pooled_correlation(totals) if self.level == "graph" else within_graphs,
        }

    def columns(self, output: Tensor, y: Tensor | None) -> dict[str, list[Any]]:
        target = {} if y is None else {"target": y.flatten().tolist()}
        return {"prediction": output[:, 0].tolist()} | target


def _correlations(p: Tensor, y: Tensor, graph: Tensor, graphs: int) -> Tensor:
    """Pearson's correlation within each graph."""
    p, y = (values - scatter(values, graph, 0, graphs, "mean")[graph] for values in (p, y))
    py, pp, yy = scatter(torch.stack([p * y, p * p, y * y], dim=1), graph, 0, graphs).T
    return py * (pp * yy).clamp(min=1e-12).rsqrt()


def _pooled_correlation(totals: Sums) -> Tensor:
    py, pp, yy = (
        totals[a + b] - totals[a] * totals[b] / totals["count"] for a, b in ("py", "pp", "yy")
    )
    # Of constant values, only rounding is left.
    varies = (pp > 1e-6 * totals["pp"]) & (yy > 1e-6 * totals["yy"])
    return (py * (pp * yy).rsqrt()).clamp(-1, 1).where(varies, torch.nan)
