"""From a vessel file to a report

We ask how the thick vessels of a network wind through the thin ones, and read the answer in a
report. You need no Python for this, because one command does it all:

```sh
gemini-linking analyze vessels.csv --threshold 2.5 --null --report report.html -o edges.csv
```

`--threshold` is the radius that divides thick from thin, in the unit of the file. Without it, the
network is compared with itself. `--null` adds a comparison with chance, and `-o` writes a table for
a spreadsheet. The script below takes the same steps, on a file that you name or on synthetic
vessels.
"""

# %%
# ## The file
#
# The library reads the [files of most tracing tools](../docs/formats.md#from-your-tool) as they
# are. The simplest format is two tables. One has a row for each node with its position, and the
# other a row for each edge with its two nodes and its radius. If they are called like
# `a_nodes.csv` and `a_edges.csv`, name either one, and the other is found.
#
# If your lab has its own names, give the second table with `--edges`, and say what each column is
# with `--column`. `edge_id` keeps your names for the vessels, in place of row numbers from 0.
#
# ```sh
# gemini-linking analyze junctions.csv --edges vessels.csv --threshold 4 \
#     --column node_id=Junction --column z=Depth --column edge_id=Vessel \
#     --column source=From --column target=To --column diameter=Calibre
# ```

import sys
from pathlib import Path

from gemini_torch.analysis import analyze_networks
from gemini_torch.io import read_network, write_edge_table, write_network
from gemini_torch.networks import vessel_network
from gemini_torch.reports import write_report
from gemini_torch.viz import matrix_figure

if len(sys.argv) > 1:
    path = sys.argv[1]
else:
    write_network(vessel_network(400), path := "outputs/example_vessels.csv")
    for table in path, "outputs/example_vessels_edges.csv":
        print(table, *Path(table).read_text().splitlines()[:3], sep="\n  ")

network = read_network(path)

# %%
# ## The analysis
#
# We split the edges at their mean radius. If you are unsure where to split, the command
# `gemini-linking sweep vessels.csv --report sweep.html` tries every threshold.

if "edge_radius" in network:
    threshold = float(f"{network.edge_radius.mean():.3g}")
    result = analyze_networks(network, threshold=threshold, null_models=["Dir"])
else:  # a protein, say: one network against itself
    result = analyze_networks(network, null_models=["Dir"])

print(" against ".join(result.labels))
print(f"unbalance score   {result.unbalance_score:.3f}, carried by {result.score_edges} edges")
print(f"global unbalance  {result.global_unbalance:.3f}")
print(f"mean centrality   {result.centrality_mean:.3f}")

# %%
# All these numbers come from the matrix [Λ](../docs/concepts.md#the-matrix-λ), which holds the
# linking of each thick edge with each thin one. Green and purple are the two ways to wind.

write_report(result, "outputs/example_report.html", path)
columns = {"centrality": result.centrality[0]}
write_edge_table(result.networks[0], "outputs/example_edges.csv", columns)
matrix_figure(result.lam, result.labels).savefig("outputs/example_matrix.png", dpi=70)

# %%
# ## How to read the report
#
# Open `outputs/example_report.html` in a browser. It is one file, and works offline.
#
# ![The summary and the 3D view of a report](../docs/pictures/report.png)
#
# 1. **Read any cautions first.** They say, for example, that the network is nearly flat, in which
#    case the other numbers mean little.
# 2. **The mean centrality** says how strongly the two sets are intertwined. It is 0 if they lie in
#    one plane or far apart. It grows with the size of the sample, so compare samples of one size.
# 3. **The global unbalance** says how mixed the ways of winding are. At 0 all pairs wind the same
#    way, as in a rope. Large random networks have 0.6 to 0.7.
# 4. **The unbalance score** describes the most orderly group of edges, which are said to *carry*
#    it. If they are few, the score tells you about one spot alone.
# 5. **The 3D view** shows where the linking is. Drag to turn it, and choose *By centrality*.
# 6. **The comparison with chance** gives z-scores. Each counts the standard deviations between your
#    network and random ones with the same edges. Values between −2 and 2 are what chance gives.
#    The random networks, called *Dir*, turn each edge about its middle, which also breaks the
#    vessels apart. So a large z-score may show only that real vessels are continuous.
# 7. **The orientation** lists the pairs of edges that wind against most others. It is for a closer
#    study, and you can skip it at first.
#
# To see which loops of vessels pass through each other, add `--cycles short` to the command.
# [Analyses](../docs/analyses.md) describes the other sections of the report. For a file with
# hundreds of thousands of edges, see [Large networks](../docs/tolerance.md).
