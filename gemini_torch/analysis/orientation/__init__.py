"""Edge directions that leave the least negative linking, and the negative pairs that remain."""

from gemini_torch.analysis.orientation.optimal import Orientation, optimal_orientation
from gemini_torch.analysis.orientation.pairs import NegativePairs, negative_pairs

__all__ = ["NegativePairs", "Orientation", "negative_pairs", "optimal_orientation"]
