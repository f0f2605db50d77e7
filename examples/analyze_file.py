"""Score the thick edges of a network file against the thin ones, and write a report and a table.

    python examples/analyze_file.py [FILE]

Without a file, it first writes synthetic vessels to one. `gemini-linking analyze` does the same.
"""

import sys

from gemini_torch.analysis import analyze_networks
from gemini_torch.io import read_network, write_edge_table, write_network
from gemini_torch.networks import vessel_network
from gemini_torch.reports import write_report

if len(sys.argv) > 1:
    path = sys.argv[1]
else:
    write_network(vessel_network(400), path := "outputs/example_vessels.csv")

network = read_network(path)
if "edge_radius" in network:
    result = analyze_networks(network, threshold=float(f"{network.edge_radius.mean():.3g}"))
else:  # a protein, say: one network against itself
    result = analyze_networks(network)

write_report(result, "outputs/example_report.html", path)
columns = {"centrality": result.centrality[0]}
write_edge_table(result.networks[0], "outputs/example_edges.csv", columns)
print(f"{' against '.join(result.labels)}: unbalance score {result.unbalance_score:.3f}")
print("wrote outputs/example_report.html and outputs/example_edges.csv")
