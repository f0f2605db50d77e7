"""PyG's own layers and loader on transformed data."""

import pytest
import torch
from torch import nn
from torch_geometric import transforms as T
from torch_geometric.data import Dataset
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GATv2Conv, GINEConv, global_mean_pool

from gemini_torch.nn import LinkingConv, edge_directions
from gemini_torch.transforms import LinkingFeatures, LinkingGraph, LinkingSpace, linking_graph
from tests.geometry import randn
from tests.transforms import graphs

# Other tests leave threads behind, and a machine may have fewer cores than workers.
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork:DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:This DataLoader will create:UserWarning"),
]


class Helices(Dataset):
    """Noisy helices and their mirror images, which no lengths or angles tell apart."""

    def len(self):
        return 16

    def get(self, index):
        data = graphs.helix(12)
        data.pos = data.pos + 0.05 * randn(12, 3, seed=index // 2)
        data = graphs.moved(graphs.mirrored(data) if index % 2 else data, index)
        return graphs.changed(data, x=randn(12, 4).float(), y=torch.tensor([index % 2.0]))


@pytest.mark.parametrize("layer", ["GINEConv", "GATv2Conv"])
def test_pyg_layers_learn_handedness_from_worker_processes(layer):
    torch.manual_seed(0)
    LinkingFeatures()(graphs.sticks(700))  # the kernel, and its threads, run in the parent first
    steps = [T.ToUndirected(), LinkingFeatures(), LinkingSpace(2), LinkingGraph(2)]
    loader = DataLoader(Helices(transform=T.Compose(steps)), 8, num_workers=2, timeout=120)
    batches = list(loader)
    if layer == "GINEConv":
        conv = GINEConv(nn.Linear(4, 16), edge_dim=5)
    else:
        conv = GATv2Conv(4, 4, heads=4, edge_dim=5)
    head = nn.Linear(16, 1)
    optimizer = torch.optim.Adam([*conv.parameters(), *head.parameters()], 0.05)

    def logits(batch):
        hidden = conv(batch.x, batch.edge_index, 10 * batch.edge_attr).relu()
        return head(global_mean_pool(hidden, batch.batch)).squeeze(1)

    for batch in batches * 30:
        optimizer.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(logits(batch), batch.y).backward()
        optimizer.step()
    assert all(torch.equal(logits(batch) > 0, batch.y > 0) for batch in batches)


def test_the_gradient_reaches_pos_through_transforms_and_layers():
    torch.manual_seed(0)
    data = graphs.changed(graphs.sticks(8, spread=0.7), x=randn(16, 4))
    transform = T.Compose([LinkingFeatures(), LinkingGraph(3)])
    conv, gine = LinkingConv(5, 6).double(), GINEConv(nn.Linear(4, 2), edge_dim=6).double()

    def model(pos):
        out = transform(graphs.changed(data, pos=pos))
        hidden, _ = conv(out.edge_attr, edge_directions(pos, out.edge_index), *linking_graph(out))
        return gine(out.x, out.edge_index, hidden)

    assert graphs.gradient(lambda data: model(data.pos), data).all()
    assert torch.autograd.gradcheck(model, data.pos.requires_grad_(), fast_mode=True)
