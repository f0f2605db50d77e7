"""Lightning tasks, data modules and data sets. See docs/training.md."""

from gemini_torch.training.chain_geometry import ChainGeometry
from gemini_torch.training.classification import Classification
from gemini_torch.training.datamodule import GraphDataModule, Splits
from gemini_torch.training.folder import FolderDataModule
from gemini_torch.training.geometry import GeometryFeatures, nearest_edges
from gemini_torch.training.knotted_proteins import KnottedProteinDataModule
from gemini_torch.training.knotted_rings import GeoKnotDataModule, PolygonDataModule
from gemini_torch.training.networks import NetworkDataset
from gemini_torch.training.predictions import PredictionWriter
from gemini_torch.training.proteins import BFactorDataset, ProteinDataModule
from gemini_torch.training.regression import Regression
from gemini_torch.training.tangles import TangleDataModule, TangleDataset
from gemini_torch.training.text_columns import text_values
from gemini_torch.training.vessels import VesselDataModule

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
