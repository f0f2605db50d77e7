"""Training graphs under PyG's sorting and sampling."""

import pytest
import torch
from torch_geometric.data import Batch, Data
from torch_geometric.loader import NodeLoader
from torch_geometric.sampler import BaseSampler, SamplerOutput

from gemini_torch.datasets.text_columns import encode_text
from gemini_torch.networks import vessel_network
from gemini_torch.training import (
    BFactorDataset,
    GeometryFeatures,
    NetworkDataset,
    nearest_edges,
    text_values,
)
from gemini_torch.transforms import LinkingFeatures
from models import GeometricGNN
from tests.training.helpers import write_networks, write_proteins


class IncomingEdges(BaseSampler):
    """NeighborLoader is a NodeLoader whose sampler needs a compiled extension. This needs none."""

    def __init__(self, graph):
        self.edge_index = graph.edge_index

    sample_from_edges = None

    def sample_from_nodes(self, index, **_):
        edge = torch.isin(self.edge_index[1], index.node).nonzero().flatten()
        node, (row, col) = self.edge_index[:, edge].unique(return_inverse=True)
        return SamplerOutput(node, row, col, edge, metadata=(index.input_id, None))


@pytest.fixture(params=["tables", "pdb", "bfactor"])
def graph(request, tmp_path):
    if request.param == "tables":
        return NetworkDataset(sorted(write_networks(tmp_path / "n", 2).glob("*_nodes.csv")))[1]
    folder = write_proteins(tmp_path / "p", 2)
    files = sorted(folder.iterdir())
    return (NetworkDataset(files) if request.param == "pdb" else BFactorDataset(folder))[1]


def test_text_follows_sampling_and_sorting(graph):
    (sample,) = NodeLoader(graph, IncomingEdges(graph), torch.tensor([3, 7]), batch_size=2)
    assert 0 < sample.num_nodes < graph.num_nodes
    for key in graph.texts:
        whole, rows = text_values(graph, key), sample.n_id if "node" in key else sample.e_id
        assert text_values(sample, key) == [whole[row] for row in rows]
    if "edge_id" in graph:
        before, after = (
            dict(zip(text_values(g, "edge_id"), g.edge_index.T.tolist(), strict=True))
            for g in (graph, graph.sort(sort_by_row=False))
        )
        assert before == after


def test_any_text_comes_back_from_a_batch():
    columns = [["7", "-3", "0"], ["007", "7", "-0"], ["a", "", "a"], ["9" * 30, "1", "٣"]]
    batch = Batch.from_data_list([encode_text(Data(num_nodes=3, node_id=c)) for c in columns])
    assert text_values(batch, "node_id") == [text for column in columns for text in column]
    assert batch.node_id[:3].tolist() == [7, -3, 0]


@pytest.mark.parametrize("in_a_batch", [False, True])
def test_sorting_the_edges_changes_no_output(in_a_batch):
    torch.manual_seed(0)
    graphs = [vessel_network(40, seed) for seed in range(2)]
    for each in graphs:
        each.edge_index = each.edge_index[:, torch.randperm(40)]
    graphs = [GeometryFeatures()(each) for each in graphs]
    model, batch = GeometricGNN(level="node").double(), Batch.from_data_list(graphs)
    expected = model(batch)
    ordered = batch.sort() if in_a_batch else Batch.from_data_list([g.sort() for g in graphs])
    assert not torch.equal(ordered.edge_index, batch.edge_index)
    assert torch.allclose(model.eval()(ordered), expected)


def test_neighbours_of_removed_edges_are_refused():
    graph = GeometryFeatures()(vessel_network(40))
    with pytest.raises(ValueError, match="removed after GeometryFeatures"):
        nearest_edges(graph.edge_subgraph(torch.arange(0, 40, 2)))


@pytest.mark.parametrize("name", ["_slice_dict", "_inc_dict"])
def test_a_pyg_that_renames_its_records_is_noticed(name, monkeypatch):
    collate = Batch.from_data_list

    def renamed(graphs):
        batch = collate(graphs)
        vars(batch.stores[0])["_renamed"] = vars(batch.stores[0]).pop(name)
        return batch

    monkeypatch.setattr(Batch, "from_data_list", renamed)
    with pytest.raises((RuntimeError, AttributeError), match=r"version of PyG|_inc_dict"):
        LinkingFeatures()(renamed([vessel_network(20)]))
