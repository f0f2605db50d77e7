"""PyG transforms that show a model how edges wind through space. See docs/transforms.md."""

from gemini_torch.transforms.chain_linking import ChainLinking
from gemini_torch.transforms.features import LinkingFeatures
from gemini_torch.transforms.graph import LinkingGraph, linking_graph
from gemini_torch.transforms.space import LinkingSpace

__all__ = ["ChainLinking", "LinkingFeatures", "LinkingGraph", "LinkingSpace", "linking_graph"]
