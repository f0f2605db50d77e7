"""A plain geometric GNN. Linking features reach it as further columns of ``edge_attr``."""

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from gemini_torch.datasets import Level
from gemini_torch.transforms.geometry import PAIR_FEATURES, nearest_edges
from models.standardize import Standardize

_FILTERS = 4


class GeometricGNN(nn.Module):
    """Pass messages between edges and their nodes, their nearest edges and their whole graph.

    It needs ``GeometryFeatures``, and takes ``x`` and ``edge_attr`` of any width.

    Args:
        out_channels: The number of classes, or 1 for regression.
        level: Whether to return a row for each graph, node or edge.
        hidden_channels: The width of every layer.
        num_layers: Rounds of message passing.
        dropout: The share of each update that is dropped in training.
    """

    def __init__(
        self,
        out_channels: int = 1,
        level: Level = "graph",
        hidden_channels: int = 32,
        num_layers: int = 2,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        width = hidden_channels
        self.level, self.width = level, width
        self.embed_nodes = nn.Sequential(Standardize(), nn.LazyLinear(width))
        self.embed_edges = nn.Sequential(Standardize(), nn.LazyLinear(width))
        self.layers = nn.ModuleList(_Layer(width, dropout) for _ in range(num_layers))
        self.head = _mlp(2 * width, width, out_channels)

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.read_out(*self.encode(*self.embed(batch), batch), batch))

    def embed(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The states of nodes and edges before the first layer."""
        if "edge_neighbor_attr" not in batch:
            raise ValueError(
                "add gemini_torch.transforms.GeometryFeatures to the data's pre_transform"
            )
        return self.embed_nodes(batch.x), self.embed_edges(batch.edge_attr)

    def encode(self, nodes: Tensor, edges: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """The states of nodes and edges after all the layers."""
        for layer in self.layers:
            nodes, edges = layer(nodes, edges, batch)
        return nodes, edges

    def read_out(self, nodes: Tensor, edges: Tensor, batch: Batch) -> Tensor:
        """A row of twice the width for each graph, node or edge."""
        if self.level == "edge":
            return torch.cat([edges, _from_ends(nodes, batch)], dim=1)
        rows = torch.cat([nodes, _from_edges(edges, batch)], dim=1)
        if self.level == "graph":
            return scatter(rows, batch.batch, 0, batch.num_graphs, "mean")
        return rows


class _Layer(nn.Module):
    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.filters = _mlp(PAIR_FEATURES, 2 * PAIR_FEATURES, _FILTERS)
        self.update_edges = _mlp((1 + _FILTERS) * width, width, width, dropout)
        self.update_nodes = _mlp(3 * width, width, width, dropout)

    def forward(self, nodes: Tensor, edges: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        state = self.norm(edges + _from_ends(nodes, batch))
        rows, pairs = nearest_edges(batch), batch.edge_neighbor_attr
        neighbors = state.index_select(0, rows.flatten()).unflatten(0, rows.shape)
        # The first pair feature is 1 for a real neighbour and 0 for padding.
        weights = self.filters(pairs) * pairs[..., :1] / rows.shape[1] ** 0.5
        nearby = (weights.mT @ neighbors).flatten(1)
        edges = edges + self.update_edges(torch.cat([state, nearby], dim=1))
        whole = scatter(nodes, batch.batch, 0, batch.num_graphs, "mean").index_select(
            0, batch.batch
        )
        around = torch.cat([nodes, _from_edges(edges, batch), whole], dim=1)
        return nodes + self.update_nodes(around), edges


def _mlp(inputs: int, hidden: int, outputs: int, dropout: float = 0.0) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, hidden), nn.SiLU(), nn.Dropout(dropout), nn.Linear(hidden, outputs)
    )


def _from_ends(nodes: Tensor, batch: Batch) -> Tensor:
    start, end = batch.edge_index
    return (nodes.index_select(0, start) + nodes.index_select(0, end)) / 2


def _from_edges(edges: Tensor, batch: Batch) -> Tensor:
    start, end = batch.edge_index
    total = edges.new_zeros(batch.num_nodes, edges.shape[1])
    return total.index_add(0, start, edges).index_add(0, end, edges) / 2
