"""Training through a loss

A model that returns coordinates can pass one loop through another, and a loss on distances hardly
notices. Here a stock PyG model learns to pull linked rings apart. It has no labels, and learns from
the gradient of the linking alone.
"""

# %%
# ## Two kinds of edges
#
# Each graph is two rings that lie close together, and about half of the pairs are linked. As in
# most molecular models, `edge_index` is a *radius graph*, which joins all nodes within some
# distance. Linking is about the physical bonds, so we keep those in `bond_index`.
# [`ChainLinking`](../docs/chains.md) then gives each node features that say how its bonds wind.

from pathlib import Path

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import MLP, PointNetConv

from gemini_torch.nn import CycleLinkingLoss, UnbalanceScore
from gemini_torch.transforms import ChainLinking


def two_rings(size: int = 12) -> Data:
    turn = torch.arange(size) * 2 * torch.pi / size
    ring = torch.stack([turn.cos(), turn.sin(), 0 * turn], 1)
    other = ring[:, [0, 2, 1]] + torch.tensor([1.6 + 0.8 * torch.rand(()), 0, 0])
    rotation = torch.linalg.qr(torch.randn(3, 3)).Q
    pos = torch.cat([ring, other]) @ rotation + 0.02 * torch.randn(2 * size, 3)
    nodes = torch.arange(2 * size).view(2, size)
    bond_index = torch.stack([nodes.flatten(), nodes.roll(-1, 1).flatten()])
    edge_index = (torch.cdist(pos, pos) < 0.8).nonzero().T
    return Data(pos=pos, edge_index=edge_index, bond_index=bond_index)


torch.manual_seed(0)
features = ChainLinking(separations=[2], bonds="bond_index")  # adds its columns to x
graphs = [features(two_rings()) for _ in range(300)]
train, test = graphs[:200], Batch.from_data_list(graphs[200:])
print(graphs[0])

# %%
# ## A loss and its gradient
#
# Every loss takes a batch, and gives one value for each graph. `CycleLinkingLoss` adds up the
# squared [linking numbers](../docs/concepts.md#linking-numbers) of the loops, so here it is 1 for
# linked rings and 0 for unlinked ones. Its `softening` is how far the gradient reaches, in the unit
# of `pos`. About 0.6 bond lengths works well.

linking_loss = CycleLinkingLoss(softening=0.3, bonds="bond_index")
print(linking_loss(test)[:8])

# %%
# The paper's [unbalance score](../docs/concepts.md#unbalance) is a loss of the same kind.

probe = test.clone()
probe.pos.requires_grad_()
UnbalanceScore(bonds="bond_index")(probe).mean().backward()
print(probe.pos.grad.shape)

# %%
# ## The model
#
# `PointNetConv` passes messages over the radius graph, and we take its output as each node's move.
# The loss needs the moved positions with the bonds, so we give it those and the `batch` vector.
# With tensors there is no attribute to name, so this loss is made without `bonds=`. A second term
# keeps the moves small.


class Mover(nn.Module):
    def __init__(self, features: int, width: int = 64) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.BatchNorm1d(features), nn.Linear(features, 8))
        self.conv = PointNetConv(MLP([8 + 3, width, 3], norm=None), aggr="mean")

    def forward(self, batch: Batch) -> Tensor:
        return batch.pos + self.conv(self.embed(batch.x), batch.pos, batch.edge_index)


model = Mover(len(features.columns))
unlink = CycleLinkingLoss(softening=0.3)
optimizer = torch.optim.Adam(model.parameters(), lr=0.005)
history = []
for _ in range(30):
    for batch in DataLoader(train, batch_size=25, shuffle=True):
        moved = model.train()(batch)
        movement = (moved - batch.pos).square().sum(1).mean()
        optimizer.zero_grad()
        (unlink(moved, batch.bond_index, batch.batch).mean() + movement).backward()
        optimizer.step()
    moved = model.eval()(test).detach()
    history.append(int(unlink(moved, test.bond_index, test.batch).count_nonzero()))

linked = linking_loss(test).nonzero().flatten()
print(f"linked pairs among 100 new ones: {len(linked)} before, {history[-1]} after")
print(f"mean move: {(moved - test.pos).norm(dim=1).mean():.2f} (a bond is 0.52 long)")

# %%
# The plot shows the training, and one pair of rings before and after the model moved it.

figure = plt.figure(figsize=(8, 2.8), layout="constrained")
curve = figure.add_subplot(1, 3, 1, xlabel="epoch", ylabel="linked pairs")
curve.plot([len(linked), *history])
for place, (title, pos) in enumerate({"before": test.pos, "after": moved}.items(), 2):
    panel = figure.add_subplot(1, 3, place, projection="3d", title=title)
    for ring in pos[test.batch == linked[0]].chunk(2):
        panel.plot(*torch.cat([ring, ring[:1]]).T, linewidth=3)
    panel.set(aspect="equal", xticks=[], yticks=[], zticks=[])
Path("outputs").mkdir(exist_ok=True)
figure.savefig("outputs/unlinking.png")

# %%
# ## Your own model
#
# - If you know the true positions, pass them as `target=`. The loss then drives each linking
#   number to its value there, and not to 0.
# - For trees and open chains, which have no loops, use `LinkingLoss` with a `target`.
# - [Losses](../docs/losses.md) shows how to pass padded batches and the frames of a trajectory.
#   [Training](../docs/training.md#models-that-return-positions) does all this from a config file.
