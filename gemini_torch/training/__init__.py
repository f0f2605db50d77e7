"""Lightning tasks and data modules. See docs/training.md.

Releases also offered data sets and two transforms here, so those names stay.
"""

from gemini_torch.datasets import BFactorDataset, NetworkDataset, TangleDataset, text_values
from gemini_torch.training.classification import Classification
from gemini_torch.training.datamodule import GraphDataModule, Splits
from gemini_torch.training.folder import FolderDataModule
from gemini_torch.training.knot_modules import (
    GeoKnotDataModule,
    KnottedProteinDataModule,
    PolygonDataModule,
)
from gemini_torch.training.positions import Positions
from gemini_torch.training.predictions import NetworkWriter, PredictionWriter
from gemini_torch.training.regression import Regression
from gemini_torch.training.shape_modules import BranchedDataModule, LatticeDataModule
from gemini_torch.training.study_modules import (
    ProteinDataModule,
    TangleDataModule,
    VesselDataModule,
)
from gemini_torch.transforms import ChainGeometry, GeometryFeatures, nearest_edges

__all__ = [
    "BFactorDataset",
    "BranchedDataModule",
    "ChainGeometry",
    "Classification",
    "FolderDataModule",
    "GeoKnotDataModule",
    "GeometryFeatures",
    "GraphDataModule",
    "KnottedProteinDataModule",
    "LatticeDataModule",
    "NetworkDataset",
    "NetworkWriter",
    "PolygonDataModule",
    "Positions",
    "PredictionWriter",
    "ProteinDataModule",
    "Regression",
    "Splits",
    "TangleDataModule",
    "TangleDataset",
    "VesselDataModule",
    "nearest_edges",
    "text_values",
]
