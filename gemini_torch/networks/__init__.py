"""Work on one network: a PyG ``Data`` with ``pos``, ``edge_index`` and perhaps ``edge_radius``."""

from gemini_torch.networks.branches import branch_network, chord_network, find_branches
from gemini_torch.networks.chains import Chains, find_chains, is_chains
from gemini_torch.networks.cycles import cycle_basis, cycle_count, short_cycles
from gemini_torch.networks.edges import edge_segments, edge_values, select_edges, split_edges
from gemini_torch.networks.knots import alexander_polynomial, closure_knots, knot_type, random_knots
from gemini_torch.networks.lattices import ladder_lattices, step_lattices
from gemini_torch.networks.linking import network_linking
from gemini_torch.networks.null_models import NULL_MODELS, null_network
from gemini_torch.networks.synthetic import vessel_network
from gemini_torch.networks.zones import box_zone, region_counts, region_zone

__all__ = [
    "NULL_MODELS",
    "Chains",
    "alexander_polynomial",
    "box_zone",
    "branch_network",
    "chord_network",
    "closure_knots",
    "cycle_basis",
    "cycle_count",
    "edge_segments",
    "edge_values",
    "find_branches",
    "find_chains",
    "is_chains",
    "knot_type",
    "ladder_lattices",
    "network_linking",
    "null_network",
    "random_knots",
    "region_counts",
    "region_zone",
    "select_edges",
    "short_cycles",
    "split_edges",
    "step_lattices",
    "vessel_network",
]
