"""Graphs, ways of storing them differently, and brute-force references."""

import itertools

import torch
from torch_geometric.data import Data

import gemini_torch as gt
from tests.geometry import generator, randn, random_segments, rotation


def tangle(edges=20, nodes=14, seed=0, dtype=torch.float64):
    """A random simple graph, with each edge once and pointing either way."""
    pairs = torch.combinations(torch.arange(nodes))
    pairs = pairs[torch.randperm(len(pairs), generator=generator(seed))[:edges]]
    radius = randn(edges, seed=seed + 1).exp()
    data = Data(pos=randn(nodes, 3, seed=seed, dtype=dtype), edge_index=pairs.T, edge_radius=radius)
    return flipped(data, seed + 2)[0]


def sticks(edges, seed=0, dtype=torch.float64, spread=3.0):
    """Short edges that share no nodes."""
    pos = random_segments(edges, seed=seed, dtype=dtype, spread=spread).flatten(0, 1)
    edge_index = torch.arange(2 * edges).view(-1, 2).T
    return Data(pos=pos, edge_index=edge_index, edge_radius=randn(edges, seed=seed + 1).exp())


def chain(points, closed=False):
    nodes = torch.arange(len(points))
    edge_index = torch.stack([nodes, nodes.roll(-1)])
    return Data(pos=points, edge_index=edge_index if closed else edge_index[:, :-1])


def helix(count=30, rise=0.4):
    """Right-handed."""
    t = torch.arange(count, dtype=torch.float64) * 0.7
    return chain(torch.stack([t.cos(), t.sin(), rise * t], 1))


def trefoil(count=30):
    t = torch.arange(count, dtype=torch.float64) * 2 * torch.pi / count
    radius = 2 + (3 * t).cos()
    points = [radius * (2 * t).cos(), radius * (2 * t).sin(), (3 * t).sin()]
    return chain(torch.stack(points, 1), closed=True)


def joined(first, second):
    """Two networks as one, with ``edge_mask`` on the first."""
    edge_index = torch.cat([first.edge_index, second.edge_index + first.num_nodes], 1)
    mask = torch.arange(edge_index.shape[1]) < first.num_edges
    return Data(pos=torch.cat([first.pos, second.pos]), edge_index=edge_index, edge_mask=mask)


def changed(data, **values):
    return data.clone().update(values)


def flipped(data, seed):
    """With some edges reversed, and −1 for those."""
    flip = randn(data.num_edges, seed=seed) > 0
    edge_index = torch.where(flip, data.edge_index.flip(0), data.edge_index)
    return changed(data, edge_index=edge_index), (1 - 2 * flip).unsqueeze(1)


def moved(data, seed):
    return changed(data, pos=data.pos @ rotation(seed).to(data.pos) + randn(3, seed=seed).float())


def mirrored(data):
    return changed(data, pos=data.pos * torch.tensor([1, 1, -1]))


def renumbered(data, seed):
    """With nodes and edges in a new order, and the old number of each edge."""
    nodes = torch.randperm(data.num_nodes, generator=generator(seed))
    order = torch.randperm(data.num_edges, generator=generator(seed + 1))
    data = data.edge_subgraph(order)
    return changed(data, pos=data.pos[nodes], edge_index=nodes.argsort()[data.edge_index]), order


def both_ways(data):
    twice = {key: data[key].repeat(2) for key in data.edge_attrs() if key != "edge_index"}
    edge_index = torch.cat([data.edge_index, data.edge_index.flip(0)], 1)
    return changed(data, edge_index=edge_index, **twice)


def distances(data):
    middles = data.pos.detach()[data.edge_index].mean(0)
    return (middles[:, None] - middles).norm(dim=-1)


def dense(data, threshold=None, max_radius=None):
    """Λ over the stored edges, with zeros within a set and beyond the radius."""
    lam = gt.linking_matrix(gt.segments(data.pos, data.edge_index))
    if threshold is not None:
        high = data.edge_radius > threshold
        lam = lam * (high[:, None] != high)
    return lam if max_radius is None else lam * (distances(data) <= max_radius)


def features(data, radii=(), **options):
    """The columns of ``LinkingFeatures``, from their definitions."""
    lam, gaps = dense(data, **options), distances(data)
    steps = data.pos[data.edge_index[1]] - data.pos[data.edge_index[0]]
    twist = lam * torch.cosine_similarity(steps[:, None], steps, dim=-1)
    columns = [lam.abs().sum(1), lam.abs().amax(1), lam.norm(dim=1), twist.abs().sum(1)]
    shells = [(gaps > a) & (gaps <= b) for a, b in itertools.pairwise([-1, *radii])]
    return torch.stack([*columns, twist.sum(1), *((lam.abs() * s).sum(1) for s in shells)], 1)


def gradient(function, data):
    """Of a fixed random mix of the outputs, in the positions."""
    pos = data.pos.clone().requires_grad_()
    values = function(changed(data, pos=pos))
    return torch.autograd.grad((values * randn(*values.shape, seed=9)).sum(), pos)[0]


def saved_numbers(work):
    """How many numbers autograd keeps for the backward pass of ``work()``."""
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: sizes.append(x.numel()), lambda x: x):
        work()
    return sum(sizes)
