"""Reference networks that the configs name."""

from models.geometric import GeometricGNN
from models.linking import LinkingGNN

__all__ = ["GeometricGNN", "LinkingGNN"]
