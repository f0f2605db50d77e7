"""Ordered sums of Λ along chains, weighted by a model's own channels."""

import math

import torch
from torch import Tensor, nn

from gemini_torch.linking import linking_matrix
from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.checks import check_amount, check_float
from gemini_torch.linking.curves.crossings import crossing_shares, require_room_for_backward
from gemini_torch.networks.chains import Chains, map_padded

SUMS_PER_HEAD = 5


class ChainConv(nn.Module):
    """Learn which parts of a chain to form the crossing sums of.

    Each head weighs the edges by w = 2 tanh(W x + b), and forms Aᵢⱼ = wᵢ Λᵢⱼ wⱼ within each chain.
    Edge i then gets five sums of A: its row sum; its shares of the apart, interleaved and nested
    sums; and ½ Σⱼ Aᵢⱼ Fᵢⱼ², where Fᵢⱼ sums the entries that interleave with (i, j). The output is
    linear in x and these. A later layer weighs by what an earlier one found, which gives patterns
    of higher order. Nothing depends on a chain's direction, a ring's start or how edges are stored.

    Time and memory grow as ``heads`` times the sum of the chains' squared lengths.

    Args:
        in_channels, out_channels: the channels of each edge.
        heads: the number of weightings.
        softening: a length, as in ``linking_integral``.

    >>> from torch_geometric.data import Data
    >>> from gemini_torch.networks import find_chains
    >>> data = Data(pos=torch.rand(10, 3), edge_index=torch.arange(10).unfold(0, 9, 1))
    >>> ChainConv(4, 16)(torch.ones(9, 4), find_chains(data)).shape
    torch.Size([9, 16])
    """

    def __init__(
        self, in_channels: int, out_channels: int, heads: int = 4, *, softening: float = 0.0
    ) -> None:
        super().__init__()
        if min(in_channels, out_channels, heads) < 1:
            raise ValueError(
                "in_channels, out_channels and heads must be at least 1, got "
                f"{in_channels}, {out_channels} and {heads}"
            )
        self.in_channels, self.out_channels, self.heads = in_channels, out_channels, heads
        self.softening = check_amount("softening", softening)
        self.weigh = nn.Linear(in_channels, heads)
        self.own = nn.Linear(in_channels, out_channels)
        self.mix = nn.Linear(SUMS_PER_HEAD * heads, out_channels, bias=False)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for layer in (self.weigh, self.own, self.mix):
            layer.reset_parameters()
        # Start near w = 1: a product of four small weights would have almost no gradient.
        nn.init.normal_(self.weigh.weight, std=0.1 / math.sqrt(self.in_channels))
        nn.init.constant_(self.weigh.bias, math.atanh(0.5))

    def forward(self, x: Tensor, chains: Chains) -> Tensor:
        """Take ``(m, in_channels)`` to ``(m, out_channels)``, with a row for each stored edge.

        Args:
            x: channels that keep their sign when an edge is reversed. Its copies are averaged.
            chains: ``find_chains(data)`` of the graph or batch, which all layers can share.
        """
        return self.mix(self.ordered_sums(x, chains)) + self.own(x)

    def ordered_sums(self, x: Tensor, chains: Chains) -> Tensor:
        """The sums before they are mixed, ``(m, 5 · heads)``, head by head."""
        if not isinstance(chains, Chains):
            raise TypeError(f"chains must be find_chains(data), got {type(chains).__name__}")
        check_float("x", x, len(chains.place), self.in_channels, batched=False)
        # Sums of thousands of small terms do not survive half precision.
        weights = (2 * self.weigh(chains.merge(x)).tanh()).to(
            torch.promote_types(x.dtype, torch.float32)
        )
        if torch.is_grad_enabled():
            require_room_for_backward(self.heads * int(chains.sizes.square().sum()), weights)

        def sums(group: Tensor, segments: Tensor, weight: Tensor) -> Tensor:
            lam = linking_matrix(segments, softening=self.softening).to(weight.dtype)
            weight = weight.mT
            weighted = lam.unsqueeze(1) * weight.unsqueeze(-1) * weight.unsqueeze(-2)
            shares = crossing_shares(weighted, chains.closed[group, None], triples=True)
            rows = weight * exact_matmul(weight, lam)
            return torch.cat([rows.unsqueeze(-1), shares], -1).transpose(1, 2).flatten(2)

        with torch.autocast(x.device.type, enabled=False):
            found = map_padded(sums, chains.sizes, chains.segments, weights, channels=self.heads)
        return chains.spread(found).to(x.dtype)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.in_channels}, {self.out_channels}, "
            f"heads={self.heads}, softening={self.softening})"
        )
