"""Give a stock PyG network linking features, so that it can tell linked rings from unlinked ones.

python examples/train_gnn.py
"""

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GINEConv, global_mean_pool
from torch_geometric.transforms import Compose, Constant, ToUndirected

from gemini_torch.datasets import TangleDataset
from gemini_torch.transforms import LinkingFeatures


class Net(nn.Module):
    def __init__(self, features: int, classes: int, width: int = 16) -> None:
        super().__init__()
        self.scale, self.embed = nn.BatchNorm1d(features), nn.Linear(1, width)
        self.conv = GINEConv(nn.Sequential(nn.Linear(width, width), nn.SiLU()), edge_dim=features)
        self.head = nn.Linear(width, classes)

    def forward(self, batch: Batch) -> Tensor:
        nodes = self.conv(self.embed(batch.x), batch.edge_index, self.scale(batch.edge_attr))
        return self.head(global_mean_pool(nodes, batch.batch))


if __name__ == "__main__":
    torch.manual_seed(0)
    linking = LinkingFeatures(dtype=torch.float32)
    transform = Compose([ToUndirected(), Constant(), linking])
    graphs = TangleDataset(90, cache=None, pre_transform=transform)
    train, test = graphs[:60], Batch.from_data_list(list(graphs[60:]))

    model = Net(len(linking.columns), classes=3)  # unlinked, left-linked and right-linked
    optimizer = torch.optim.Adam(model.parameters(), lr=0.03)
    for _ in range(20):
        for batch in DataLoader(train, batch_size=20, shuffle=True):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(batch), batch.y).backward()
            optimizer.step()

    accuracy = (model.eval()(test).argmax(1) == test.y).float().mean()
    print(f"edge features: {', '.join(linking.columns)}")
    print(f"accuracy on new tangles: {accuracy:.2f} (chance is 0.33)")
