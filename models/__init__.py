"""Reference networks that the configs name."""

from models.chain import ChainGNN, LengthOnly
from models.geometric import GeometricGNN
from models.linking import LinkingGNN

__all__ = ["ChainGNN", "GeometricGNN", "LengthOnly", "LinkingGNN"]
