"""Results to figures and reports. 3D figures are plotly's, and flat ones matplotlib's."""

from gemini_torch.viz.network import centrality_figure, negative_pairs_figure, network_figure
from gemini_torch.viz.page import Fact, Section, write_page

__all__ = [
    "Fact",
    "Section",
    "centrality_figure",
    "negative_pairs_figure",
    "network_figure",
    "write_page",
]
