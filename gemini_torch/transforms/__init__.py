"""PyG transforms that show a model how edges wind through space. See docs/transforms.md."""

from gemini_torch.transforms.chain_geometry import ChainGeometry
from gemini_torch.transforms.chain_linking import ChainLinking
from gemini_torch.transforms.features import LinkingFeatures
from gemini_torch.transforms.geometry import GeometryFeatures, nearest_edges
from gemini_torch.transforms.graph import LinkingGraph, linking_graph
from gemini_torch.transforms.space import LinkingSpace

__all__ = [
    "ChainGeometry",
    "ChainLinking",
    "GeometryFeatures",
    "LinkingFeatures",
    "LinkingGraph",
    "LinkingSpace",
    "linking_graph",
    "nearest_edges",
]
