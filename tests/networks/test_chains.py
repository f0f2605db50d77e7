"""Ordering edges along chains, however they are stored."""

import random

import pytest
import torch
from torch_geometric.data import Batch, Data

from gemini_torch.networks import find_chains, is_chains


def network(pairs, nodes):
    edge_index = torch.tensor(pairs, dtype=torch.long).view(-1, 2).T
    return Data(pos=torch.arange(3.0 * nodes).view(nodes, 3), edge_index=edge_index)


def paths(chains):
    nodes = [(points[:, 0] / 3).long().tolist() for points in chains.points()]
    return list(zip(nodes, chains.closed.tolist(), strict=True))


@pytest.mark.parametrize("seed", range(40))
def test_random_chains_are_recovered(seed):
    rng = random.Random(seed)
    free, pairs, wanted = rng.sample(range(70), 70), [], []
    while len(free) > 5:
        size = rng.randint(2, rng.choice([5, len(free)]))
        path, free = free[:size], free[size:]
        closed = size > 2 and rng.random() < 0.5
        steps = list(zip(path, path[1:] + path[:closed], strict=False))
        if closed:
            first = path.index(min(path))
            path = path[first:] + path[:first]
        storage = rng.choice(["along", "twice", "both", "mixed"])
        if storage == "twice":
            steps += steps[:1]
        elif storage == "both":
            steps += [step[::-1] for step in steps]
        elif storage == "mixed" and size > 2:
            steps[0] = steps[0][::-1]
        if storage == "both" or (storage == "mixed" and size > 2):
            path = min(path, path[:1] + path[:0:-1] if closed else path[::-1])
        pairs += steps
        wanted.append((path, closed))
    pairs.append((7, 7))
    rng.shuffle(pairs)
    data = network(pairs, 70)
    chains = find_chains(data)
    assert paths(chains) == sorted(wanted, key=lambda chain: min(chain[0]))
    assert torch.equal(chains.segments, data.pos[chains.ends.T])
    real = data.edge_index[0] != data.edge_index[1]
    spread = chains.spread(chains.ends.T).sort().values
    assert torch.equal(spread[real], data.edge_index.T.sort().values[real])


@pytest.mark.parametrize("size", [3, 4, 7, 8, 9, 1024, 1025])
@pytest.mark.parametrize("closed", [False, True])
def test_one_chain_of_any_length(size, closed):
    pairs = [(node, (node + 1) % size) for node in range(size - 1 + closed)]
    assert paths(find_chains(network(pairs[::-1], size))) == [(list(range(size)), closed)]


def test_batches_and_empty_graphs():
    graphs = [network([(1, 0)], 2), network([], 3), network([(0, 1), (2, 3)], 4)]
    assert find_chains(Batch.from_data_list(graphs)).graph.tolist() == [0, 2, 2]
    assert find_chains(graphs[1]).points() == []
    assert [is_chains(graph) for graph in graphs] == [True, False, True]


def test_parallel_edges_with_ids_are_a_ring():
    data = network([(0, 1), (0, 1)], 2)
    data.edge_id = torch.tensor([5, 6])
    assert paths(find_chains(data)) == [([0, 1], True)]


def test_a_branch_is_named():
    star = network([(0, 2), (1, 2), (2, 3)], 4)
    assert not is_chains(star)
    with pytest.raises(ValueError, match="node 2 is a branch, where 3 edges meet"):
        find_chains(star)
    with pytest.raises(ValueError, match="node 4 of the batch, in graph 1,"):
        find_chains(Batch.from_data_list([network([(0, 1)], 2), star]))
