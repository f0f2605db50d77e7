"""The paper's analyses, each a function with a typed result. See docs/analyses.md."""

from gemini_torch.analysis.nulls import NullComparison, compare_to_null, length_radius_correlation
from gemini_torch.analysis.sweep import Sweep, threshold_sweep

__all__ = [
    "NullComparison",
    "Sweep",
    "compare_to_null",
    "length_radius_correlation",
    "threshold_sweep",
]
