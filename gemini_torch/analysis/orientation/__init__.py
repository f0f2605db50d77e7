"""Edge directions that leave the least negative linking, and the negative pairs that remain."""

from gemini_torch.analysis.orientation.optimal import (
    NegativePairs,
    Orientation,
    negative_pairs,
    optimal_orientation,
)

__all__ = ["NegativePairs", "Orientation", "negative_pairs", "optimal_orientation"]
