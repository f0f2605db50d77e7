"""Curves, graphs of them, and their ordered sums by brute force."""

import itertools
import math

import torch
from torch_geometric.data import Data


def trefoil(count=120, shift=0.0, height=1.0):
    t = 2 * math.pi * (torch.arange(count, dtype=torch.float64) + shift) / count
    radius = 2 + (3 * t).cos()
    return torch.stack([radius * (2 * t).cos(), radius * (2 * t).sin(), height * (3 * t).sin()], 1)


def walk(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(*shape, 3, dtype=torch.float64, generator=generator).cumsum(-2)


def edges_of(points, closed=False):
    ends = torch.stack([points, points.roll(-1, -2)], -2)
    return ends if closed else ends[..., :-1, :, :]


def graph_of(*curves):
    """A graph of ``(points, closed)`` pairs, with nodes and edges in order."""
    pairs, first = [], 0
    for points, closed in curves:
        nodes = first + torch.arange(len(points))
        pairs.append(torch.stack([nodes, nodes.roll(-1)])[:, : len(points) - (not closed)])
        first += len(points)
    return Data(pos=torch.cat([points for points, _ in curves]), edge_index=torch.cat(pairs, 1))


def brute_shares(lam):
    shares = torch.zeros(len(lam), 3, dtype=torch.float64)
    at = lam.tolist()
    for i, j, k, n in itertools.combinations(range(len(lam)), 4):
        terms = [at[i][j] * at[k][n], at[i][k] * at[j][n], at[i][n] * at[j][k]]
        shares[[i, j, k, n]] += shares.new_tensor(terms) / 4
    return shares
