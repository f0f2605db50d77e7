import numpy as np
import pytest
import torch
from torch_geometric.data import Batch, Data

from gemini_torch.networks.distinct import distinct_edges, id_codes
from gemini_torch.transforms import LinkingFeatures
from tests.transforms import graphs

# A parallel pair with one of them reversed, a self-loop and a single edge.
STORED = torch.tensor([[1, 0, 2, 2], [0, 1, 2, 3]])
POS = torch.rand(4, 3, generator=torch.Generator().manual_seed(0))


def test_without_ids_edges_between_the_same_nodes_are_one():
    edges = distinct_edges(POS, STORED)
    assert edges.first_copy.tolist() == [0, 3]
    assert edges.place.tolist() == [0, 0, 2, 1]
    assert edges.sign.tolist() == [1, -1, 1, 1]


def test_parallel_edges_in_different_sets_stay_apart():
    edges = distinct_edges(POS, STORED, mask=torch.tensor([0, 1, 0, 0]))
    assert (edges.first_copy.tolist(), edges.sizes, edges.splits) == ([1, 0, 3], [3], [1])


@pytest.mark.parametrize("kind", [list, np.array, lambda ids: torch.tensor(list(map(ord, ids)))])
@pytest.mark.parametrize("ids", ["abcd", "abcdabcd", "abcdefgh"])
def test_ids_keep_parallel_edges_but_not_the_two_directions(ids, kind):
    stored = torch.cat([STORED, STORED.flip(0)], 1)[:, : len(ids)]
    assert distinct_edges(POS, stored, ids=id_codes(kind(list(ids)), len(ids))).sizes == [3]


def test_text_ids_work_in_a_batch():
    data = Data(pos=POS, edge_index=STORED, edge_id=list("abcd"), node_id=list("wxyz"))
    out = LinkingFeatures()(Batch.from_data_list([data, data]))
    expected = graphs.dense(data).abs().sum(1)
    assert expected.any()
    torch.testing.assert_close(out.edge_linking[:, 0], expected.repeat(2))
    assert out[1].edge_id == list("abcd")
