"""Results to figures and reports. 3D figures are plotly's, and flat ones matplotlib's."""

from gemini_torch.viz.line_plots import (
    length_radius_figure,
    removal_figure,
    removal_grid_figure,
    sweep_figure,
    z_score_figure,
)
from gemini_torch.viz.matrix import matrix_figure, signed_graph_figure
from gemini_torch.viz.network import (
    centrality_figure,
    negative_pairs_figure,
    network_figure,
    share_figure,
)
from gemini_torch.viz.page import Fact, Section, write_page
from gemini_torch.viz.report import write_report
from gemini_torch.viz.shape import shape_figure
from gemini_torch.viz.survey_report import write_survey_report
from gemini_torch.viz.sweep_report import write_sweep_report

__all__ = [
    "Fact",
    "Section",
    "centrality_figure",
    "length_radius_figure",
    "matrix_figure",
    "negative_pairs_figure",
    "network_figure",
    "removal_figure",
    "removal_grid_figure",
    "shape_figure",
    "share_figure",
    "signed_graph_figure",
    "sweep_figure",
    "write_page",
    "write_report",
    "write_survey_report",
    "write_sweep_report",
    "z_score_figure",
]
