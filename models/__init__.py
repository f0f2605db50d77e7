"""Reference networks that the configs name."""

from models.chain import ChainGNN, LengthOnly
from models.geometric import GeometricGNN
from models.linking import LinkingGNN
from models.positions import LaplacianModes, NearEdgeGNN, ShapeMLP

__all__ = [
    "ChainGNN",
    "GeometricGNN",
    "LaplacianModes",
    "LengthOnly",
    "LinkingGNN",
    "NearEdgeGNN",
    "ShapeMLP",
]
