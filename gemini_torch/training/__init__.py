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
from gemini_torch.training.predictions import PredictionWriter
from gemini_torch.training.regression import Regression
from gemini_torch.training.study_modules import (
    ProteinDataModule,
    TangleDataModule,
    VesselDataModule,
)
from gemini_torch.transforms import ChainGeometry, GeometryFeatures, nearest_edges

__all__ = [
    "BFactorDataset",
    "ChainGeometry",
    "Classification",
    "FolderDataModule",
    "GeoKnotDataModule",
    "GeometryFeatures",
    "GraphDataModule",
    "KnottedProteinDataModule",
    "NetworkDataset",
    "PolygonDataModule",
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
