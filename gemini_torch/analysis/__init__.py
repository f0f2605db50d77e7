"""The paper's analyses, each a function with a typed result. See docs/analyses.md."""

from gemini_torch.analysis.cycle_numbers import (
    CycleLinking,
    LinkedLoops,
    cycle_linking,
    linked_loops,
)
from gemini_torch.analysis.frames import Trajectory, analyze_frames
from gemini_torch.analysis.nulls import NullComparison, compare_to_null, length_radius_correlation
from gemini_torch.analysis.orientation import (
    NegativePairs,
    Orientation,
    negative_pairs,
    optimal_orientation,
)
from gemini_torch.analysis.pipeline import Analysis, analyze_networks
from gemini_torch.analysis.removal import Removal, edge_removal, removal_grid
from gemini_torch.analysis.shape import OptimizedShape, optimize_shape
from gemini_torch.analysis.survey import Survey, survey_network
from gemini_torch.analysis.thresholds import Sweep, threshold_sweep

__all__ = [
    "Analysis",
    "CycleLinking",
    "LinkedLoops",
    "NegativePairs",
    "NullComparison",
    "OptimizedShape",
    "Orientation",
    "Removal",
    "Survey",
    "Sweep",
    "Trajectory",
    "analyze_frames",
    "analyze_networks",
    "compare_to_null",
    "cycle_linking",
    "edge_removal",
    "length_radius_correlation",
    "linked_loops",
    "negative_pairs",
    "optimal_orientation",
    "optimize_shape",
    "removal_grid",
    "survey_network",
    "threshold_sweep",
]
