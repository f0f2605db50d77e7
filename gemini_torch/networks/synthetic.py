"""Synthetic vessel-like networks, for demonstrations, tests and benchmarks."""

import itertools
import math

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from torch_geometric.data import Data

EDGES_PER_NODE = 1.6
SPACING = (65 * 100 * 230 / 350) ** (1 / 3)  # µm: 350 nodes in a zone of the paper's size
CAPILLARY_RADIUS = 1.65  # µm: the median over all edges is then near 2, as in the paper's zones
NODES_PER_TRUNK = 2000
# Half of the 26 steps to a neighbouring cell, so that each pair of cells comes up once.
STEPS = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]


def vessel_network(num_edges: int, seed: int = 0, *, regions: int = 0) -> Data:
    """Generate a capillary bed with branching trunks, which fills a cube from the origin.

    Lengths are in micrometres, at the density of the paper's mouse brain. There are 1.6 edges per
    node, so loops abound, and four nodes in five have degree 3. Radii follow Murray's law along
    the shortest paths to scattered roots. It resembles a vasculature and is no model of one.

    Args:
        num_edges: the exact number of edges. Time and memory grow in proportion.
        seed: the same seed gives the same network, whatever ``regions`` is.
        regions: how many synthetic atlas regions to divide the nodes among.

    Returns:
        ``pos`` and ``edge_radius`` in float64, and ``edge_index`` with each edge once. With
        ``regions``, also ``node_region`` and ``region_names``.

    >>> vessel_network(800)
    Data(edge_index=[2, 800], pos=[500, 3], edge_radius=[800])
    """
    limits = ("num_edges", num_edges, 1), ("seed", seed, 0), ("regions", regions, 0)
    for name, value, least in limits:
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    rng = np.random.default_rng(seed)
    nodes = min(num_edges + 1, max(8, round(num_edges / EDGES_PER_NODE)))
    side = max(2, round(nodes ** (1 / 3)))
    grid = (math.ceil(nodes / side**2), side, side)

    pos = rng.uniform(0.05, 0.95, (nodes, 3))
    pos += np.stack(np.unravel_index(np.arange(nodes), grid), 1)
    pos *= SPACING
    edge_index = _join_neighbours(grid, nodes, num_edges, rng)
    data = Data(
        pos=torch.from_numpy(pos),
        edge_index=torch.from_numpy(edge_index),
        edge_radius=torch.from_numpy(_murray_radii(pos, edge_index, rng)),
    )
    if regions:
        centres = rng.uniform(pos.min(0), pos.max(0), (regions, 3))
        data.node_region = torch.from_numpy(KDTree(centres).query(pos)[1].astype(np.int64))
        data.region_names = [f"Synthetic{number + 1}" for number in range(regions)]
    return data


def _join_neighbours(
    grid: tuple[int, int, int], nodes: int, edges: int, rng: np.random.Generator
) -> np.ndarray:
    """Join random neighbours among the first ``nodes`` cells, those of low degree first."""
    degree = np.zeros(grid, np.int8)
    degree.flat[nodes:] = 100  # the unused cells of the last layer
    joined = np.zeros((len(STEPS), *grid), bool)
    missing = edges
    # The most edges that (either end, both ends together) may have already, round by round.
    allowances = [(1, 2)] * 2 + [(2, 4)] * 10 + [(3, 5)] * 6
    for either, together in itertools.chain(allowances, ((d, 2 * d) for d in itertools.count(3))):
        for index in rng.permutation(len(STEPS)):
            here = tuple(slice(max(-k, 0), -k if k > 0 else None) for k in STEPS[index])
            there = tuple(slice(max(k, 0), k if k < 0 else None) for k in STEPS[index])
            one, other, taken = degree[here], degree[there], joined[index][here]
            # Short steps are likelier. Low odds keep any one direction from dominating.
            odds = 64 // np.count_nonzero(STEPS[index])
            new = rng.integers(256, size=one.shape, dtype=np.uint8) < odds
            new &= ~taken & (np.maximum(one, other) <= either) & (one <= together - other)
            if (surplus := np.count_nonzero(new) - missing) > 0:
                new.flat[rng.choice(np.flatnonzero(new), surplus, replace=False)] = False
            taken |= new
            one += new
            other += new
            missing -= int(np.count_nonzero(new))
            if not missing:
                source, step = joined.reshape(len(STEPS), -1).T.nonzero()
                offsets = np.array(STEPS) @ (grid[1] * grid[2], grid[2], 1)
                return np.stack([source, source + offsets[step]])
    raise AssertionError("unreachable: the allowance grows without end")


def _murray_radii(pos: np.ndarray, edge_index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """On a path to a root, the cube of a radius is the sum of the cubes of all that it drains."""
    nodes, (source, target) = len(pos), edge_index
    lengths = np.sqrt(sum((axis[source] - axis[target]) ** 2 for axis in pos.T))
    graph = csr_array((lengths, edge_index.astype(np.int32)), shape=(nodes, nodes))
    roots = rng.choice(nodes, math.ceil(nodes / NODES_PER_TRUNK), replace=False)
    parent = dijkstra(graph, False, roots, return_predecessors=True, min_only=True)[1]

    def capillary_cubes(count: int) -> np.ndarray:
        return rng.lognormal(math.log(CAPILLARY_RADIUS), 0.2, count) ** 3

    # Each round doubles the number of generations summed. The extra last node ends every path.
    drained = capillary_cubes(nodes + 1)
    ancestor = np.append(np.where(parent < 0, nodes, parent), nodes)
    while (ancestor < nodes).any():
        drained += np.bincount(ancestor, drained)
        ancestor = ancestor[ancestor]
    cubes = capillary_cubes(len(source))
    for child, other in (source, target), (target, source):
        on_path = parent[child] == other
        cubes[on_path] = drained[child[on_path]]
    return np.cbrt(cubes)
