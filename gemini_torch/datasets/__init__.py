"""PyG data sets, with their cache and labels. None of this needs Lightning."""

from gemini_torch.datasets.labels import Level
from gemini_torch.datasets.networks import NetworkDataset
from gemini_torch.datasets.proteins import BFactorDataset
from gemini_torch.datasets.tangles import TangleDataset
from gemini_torch.datasets.text_columns import text_values

__all__ = ["BFactorDataset", "Level", "NetworkDataset", "TangleDataset", "text_values"]
