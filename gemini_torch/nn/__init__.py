"""Losses, and layers that pass messages along Λ. See docs/losses.md and docs/transforms.md."""

from gemini_torch.nn.chain_conv import ChainConv
from gemini_torch.nn.conv import LinkingConv, edge_directions
from gemini_torch.nn.loss import GlobalUnbalance, UnbalanceScore
from gemini_torch.nn.topology_loss import CycleLinkingLoss, LinkingLoss
from gemini_torch.nn.wrappers import LinkingMatrix, SignedLaplacian

__all__ = [
    "ChainConv",
    "CycleLinkingLoss",
    "GlobalUnbalance",
    "LinkingConv",
    "LinkingLoss",
    "LinkingMatrix",
    "SignedLaplacian",
    "UnbalanceScore",
    "edge_directions",
]
