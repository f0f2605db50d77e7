"""Models that give one answer for each chain or ring."""

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from gemini_torch.networks import find_chains
from gemini_torch.nn import ChainConv
from models.geometric import GeometricGNN
from models.standardize import Standardize
from models.whiten import Whiten


class ChainGNN(GeometricGNN):
    """The geometric GNN, whose head also gets the totals of each edge column and its square.

    A knot shows in the total of its edges' shares, which the GNN's bounded inputs would blur.

    Args:
        out_channels: The number of classes, or 1 for regression.
        heads: Puts a ``ChainConv`` with so many heads before the last layer. It forms ordered sums
            of Λ with weights from the edges' states, and their totals reach the head too.
        hidden_channels: The width of every layer.
        num_layers: Rounds of message passing.
        dropout: The share of each update, and of the GNN's summary, that is dropped in training.
    """

    def __init__(
        self,
        out_channels: int = 1,
        heads: int = 0,
        hidden_channels: int = 16,
        num_layers: int = 2,
        dropout: float = 0.0,
    ) -> None:
        super().__init__(out_channels, "graph", hidden_channels, num_layers, dropout)
        self.conv = ChainConv(self.width, self.width, heads) if heads else None
        self.scale_sums = Standardize() if heads else nn.Identity()
        self.scale_totals, self.drop = Whiten(), nn.Dropout(dropout)
        self.head = _head(2 * self.width, out_channels)

    def forward(self, batch: Batch) -> Tensor:
        nodes, edges = self.embed(batch)
        columns = batch.edge_attr
        for layer in self.layers:
            if self.conv is not None and layer is self.layers[-1]:
                sums = self.conv.ordered_sums(edges, find_chains(batch))
                edges = edges + self.conv.own(edges) + self.conv.mix(self.scale_sums(sums))
                columns = torch.cat([columns, sums], dim=1)
            nodes, edges = layer(nodes, edges, batch)
        totals = self.scale_totals(_totals(torch.cat([columns, columns**2], dim=1), batch))
        return self.head(torch.cat([self.drop(self.read_out(nodes, edges, batch)), totals], dim=1))


class LengthOnly(nn.Module):
    """Sees each graph's number of edges and their total length, and nothing else.

    Args:
        out_channels: The number of classes, or 1 for regression.
        hidden_channels: Half the width of the hidden layers, as in ``ChainGNN``.
    """

    level = "graph"

    def __init__(self, out_channels: int = 1, hidden_channels: int = 16) -> None:
        super().__init__()
        self.head = nn.Sequential(Standardize(), _head(2 * hidden_channels, out_channels))

    def forward(self, batch: Batch) -> Tensor:
        start, end = batch.pos[batch.edge_index]
        lengths = (end - start).norm(dim=1)
        totals = _totals(torch.stack([torch.ones_like(lengths), lengths], dim=1), batch)
        return self.head(totals.to(next(self.parameters()).dtype))  # positions keep their own


def _totals(columns: Tensor, batch: Batch) -> Tensor:
    return scatter(columns, batch.batch[batch.edge_index[0]], 0, batch.num_graphs)


def _head(width: int, outputs: int) -> nn.Sequential:
    hidden = [nn.LazyLinear(width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()]
    return nn.Sequential(*hidden, nn.Linear(width, outputs))
