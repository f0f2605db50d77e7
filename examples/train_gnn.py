"""Linking features in a PyG model

A graph neural network sees which nodes are joined, but not how the edges pass each other in space.
Here we give it that information with one transform. It then tells linked rings from unlinked ones.
"""

# %%
# ## The data
#
# A network is a PyG `Data` with two attributes. `pos` holds the 3D position of each node, and
# `edge_index` holds the two nodes of each edge. Each of our graphs is a *tangle* of two noisy
# rings. Its class `y` says whether they are unlinked, or wind round each other to the left or to
# the right.

from pathlib import Path

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GINEConv, global_mean_pool
from torch_geometric.transforms import Compose, Constant, ToUndirected

from gemini_torch.datasets import TangleDataset
from gemini_torch.transforms import LinkingFeatures

torch.manual_seed(0)
tangles = TangleDataset(90, cache=None)
print(tangles[0])

# %%
# ## The transform
#
# `LinkingFeatures` measures the [linking](../docs/concepts.md) of every pair of edges, and sums it
# up in five numbers for each edge. It appends them to `edge_attr`. Put it after transforms that
# change the edges. `Constant` gives the nodes an `x`, which ours lack.
#
# For your own data, replace `tangles` with any list of `Data`, or pass `transform` to your data
# set as its `pre_transform`.

linking = LinkingFeatures(dtype=torch.float32)
transform = Compose([ToUndirected(), Constant(), linking])
graphs = [transform(graph) for graph in tangles]
print(linking.columns)
print(graphs[0].edge_attr.shape)

# %%
# The column `handedness` is positive where edges twist round each other like a right-handed rope.
# On the left it colours one tangle, green where it is positive and purple where it is negative.
# On the right you can see that its mean over a graph already separates the classes fairly well.

handedness = [graph.edge_attr[:, linking.columns.index("handedness")] for graph in graphs]
figure = plt.figure(figsize=(8, 3), layout="constrained")
shape = figure.add_subplot(1, 2, 1, projection="3d", xticks=[], yticks=[], zticks=[])
for ends, value in zip(graphs[0].pos[graphs[0].edge_index.T], handedness[0], strict=True):
    shape.plot(*ends.T, color=plt.cm.PRGn(0.5 + 4 * float(value)), linewidth=3)
means = figure.add_subplot(1, 2, 2, xlabel="mean handedness")
means.plot([values.mean() for values in handedness], [int(graph.y) for graph in graphs], "o")
means.set_yticks([0, 1, 2], ["unlinked", "left", "right"])
Path("outputs").mkdir(exist_ok=True)
figure.savefig("outputs/tangles.png")

# %%
# ## The model
#
# Any layer that reads `edge_attr` will do. The columns differ in size, so we standardise them with
# `BatchNorm1d`. For a model that reads only `x`, use `LinkingFeatures(pool="mean")`.


class Net(nn.Module):
    def __init__(self, features: int, classes: int, width: int = 16) -> None:
        super().__init__()
        self.scale, self.embed = nn.BatchNorm1d(features), nn.Linear(1, width)
        self.conv = GINEConv(nn.Sequential(nn.Linear(width, width), nn.SiLU()), edge_dim=features)
        self.head = nn.Linear(width, classes)

    def forward(self, batch: Batch) -> Tensor:
        nodes = self.conv(self.embed(batch.x), batch.edge_index, self.scale(batch.edge_attr))
        return self.head(global_mean_pool(nodes, batch.batch))


train, test = graphs[:60], Batch.from_data_list(graphs[60:])
model = Net(len(linking.columns), classes=3)
optimizer = torch.optim.Adam(model.parameters(), lr=0.03)
for _ in range(20):
    for batch in DataLoader(train, batch_size=20, shuffle=True):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(batch), batch.y).backward()
        optimizer.step()

accuracy = (model.eval()(test).argmax(1) == test.y).float().mean()
print(f"accuracy on new tangles: {accuracy:.2f} (chance is 0.33)")

# %%
# ## Your own graphs
#
# - If your graphs are chains or rings, such as proteins, use [`ChainLinking`](../docs/chains.md).
#   It keeps the order along the chain, which is what reveals a knot.
# - If your `edge_index` is a radius graph, and not the physical bonds, you need
#   [`bonds=`](../docs/transforms.md#when-the-edges-are-not-the-bonds).
# - To train from a config file and a folder of networks, see [Training](../docs/training.md).
