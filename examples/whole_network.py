"""Score a whole network, with no zones and no cutoff, to a tolerance in near-linear time.

python examples/whole_network.py [EDGES]
"""

import sys

import gemini_torch as gt
from gemini_torch.networks import vessel_network

vessels = vessel_network(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)
edges, thick = gt.segments(vessels.pos, vessels.edge_index), vessels.edge_radius > 2

# One operator for all results: it builds its tree on first use, and never stores Λ.
lam = gt.LinkingOperator(edges[thick], edges[~thick], tolerance=0.02)
centrality, _ = gt.linking_centrality(lam)
score = gt.unbalance_score(lam)

print(f"{lam.shape[0]:,} thick edges against {lam.shape[1]:,} thin ones")
print(f"unbalance score {score:.3f}")
print(f"global unbalance {gt.global_unbalance(lam):.3f}")
print(f"centrality of the most linked thick edge {centrality.max():.2f}")
print(f"error measured on exact rows {lam.measured_error:.4f}")
