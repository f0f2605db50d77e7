"""Modules over the operator and the score, and message passing along Λ. See docs/transforms.md."""

from gemini_torch.nn.chain_conv import ChainConv
from gemini_torch.nn.conv import LinkingConv, edge_directions
from gemini_torch.nn.matrices import LinkingMatrix, SignedLaplacian
from gemini_torch.nn.score import UnbalanceScore

__all__ = [
    "ChainConv",
    "LinkingConv",
    "LinkingMatrix",
    "SignedLaplacian",
    "UnbalanceScore",
    "edge_directions",
]
