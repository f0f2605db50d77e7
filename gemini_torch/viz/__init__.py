"""Results to figures. 3D figures are plotly's, and flat ones matplotlib's."""

from gemini_torch.moved import forward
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
from gemini_torch.viz.shape import shape_figure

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
# Releases offered the pages here too.
__getattr__ = forward(__name__, "reports", __all__)
