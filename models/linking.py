"""The geometric GNN, with messages along Λ before each of its layers."""

from typing import Any

from torch import Tensor, nn
from torch.nn.functional import silu
from torch_geometric.data import Batch

from gemini_torch.nn import LinkingConv, edge_directions
from gemini_torch.transforms import linking_graph
from models.geometric import GeometricGNN

_GAIN = 5.0  # an edge's linking adds up to a few tenths, and messages should be near 1


class LinkingGNN(GeometricGNN):
    """It needs ``LinkingGraph`` as well as ``GeometryFeatures``.

    Args:
        linking_channels: The number of channels that travel along |Λ|.
    """

    def __init__(self, linking_channels: int = 8, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.squeezes = nn.ModuleList(nn.Linear(self.width, linking_channels) for _ in self.layers)
        self.convs = nn.ModuleList(
            LinkingConv(linking_channels, self.width, odd_out_channels=0) for _ in self.layers
        )

    def encode(self, nodes: Tensor, edges: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        directions = edge_directions(batch.pos, batch.edge_index)
        partners, weight = linking_graph(batch)
        for layer, squeeze, conv in zip(self.layers, self.squeezes, self.convs, strict=True):
            heard, _ = conv(squeeze(edges), directions, partners, _GAIN * weight)
            nodes, edges = layer(nodes, edges + silu(heard), batch)
        return nodes, edges
