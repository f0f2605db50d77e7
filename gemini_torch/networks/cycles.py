"""Cycle counts, cycle bases and short cycles. Parallel edges and loops are cycles too."""

import numpy as np
import torch
from scipy.sparse import coo_array, csgraph, csr_array
from torch_geometric.data import Data

from gemini_torch.linking.checks import check_edge_index, check_pos
from gemini_torch.networks.distinct import first_copies, stored_both_ways
from gemini_torch.support import progress

BASES = ("fundamental", "minimum", "short")


def cycle_count(data: Data, edges: torch.Tensor | None = None) -> int:
    """Count the independent cycles, which number edges − nodes + components.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        edges: the numbers of the edges to consider. By default all count.
    """
    ends = data.edge_index[:, _counted(data) if edges is None else edges].cpu().numpy()
    nodes = len(data.pos)
    components = csgraph.connected_components(_graph(ends, nodes), directed=False)[0]
    return ends.shape[1] - nodes + int(components)


def cycle_basis(data: Data, basis: str = "fundamental") -> csr_array:
    """Find cycles as a sparse ``(cycles, m)`` matrix, with +1 along an edge and −1 against it.

    ``"fundamental"`` closes the paths of a breadth-first forest, and is quick. ``"minimum"`` has
    the fewest edges in all, and takes a search of the network for each cycle. ``"short"`` gives
    ``short_cycles``, which need not be a basis.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        basis: ``"fundamental"``, ``"minimum"`` or ``"short"``.

    >>> from gemini_torch.networks import ladder_lattices
    >>> abs(cycle_basis(ladder_lattices(2)[1], "minimum")).sum(1).tolist()
    [4, 4, 4]
    """
    return cycles_among(data, _counted(data), basis)


def short_cycles(data: Data) -> csr_array:
    """Find the shortest cycle through each edge, counted in edges, and list each cycle once.

    These are the small loops of a network, so a link between two of them shows where the network
    is entangled. They need not form a basis. Where cycles tie, the order of the edges decides.
    The time is near-linear in the edges, for networks whose loops do not grow with their size.

    Args:
        data: a network, or a ``Batch`` of networks.

    Returns:
        A sparse ``(cycles, m)`` matrix: +1 where a cycle runs along an edge, −1 where against it.

    >>> from gemini_torch.networks import ladder_lattices
    >>> abs(short_cycles(ladder_lattices(2)[1])).sum(1).tolist()
    [4, 4, 4]
    """
    if not isinstance(data, Data):
        raise TypeError(f"data must be a PyG Data, got {type(data).__name__}")
    check_edge_index(data.edge_index, check_pos("data.pos", data.pos))
    return cycles_among(data, _counted(data), "short").sorted_indices()


def short_cycle_matrix(ends: np.ndarray, nodes: int) -> csr_array:
    """Find ``short_cycles`` of the edges ``(2, m)``. A row lists its edges in walking order."""
    from gemini_torch.networks.cycle_search import shortest_walks  # numba is slow to import

    arrows, offsets = shortest_walks(ends, nodes)
    shape = len(offsets) - 1, ends.shape[1]
    return csr_array((1 - 2 * (arrows & 1), arrows >> 1, offsets), shape=shape)


def _counted(data: Data) -> torch.Tensor:
    """All stored edges, unless they are plainly a network stored in both directions."""
    if stored_both_ways(data):
        return first_copies(data)
    return torch.arange(data.num_edges, device=data.edge_index.device)


def cycles_among(data: Data, counted: torch.Tensor, basis: str) -> csr_array:
    """``cycle_basis`` of some of the edges, with a column for each of all."""
    if basis not in BASES:
        raise ValueError(f"basis must be one of {', '.join(BASES)}, got {basis!r}")
    kept = counted.cpu().numpy()
    ends, nodes = data.edge_index.cpu().numpy().astype(np.int64)[:, kept], len(data.pos)
    if basis == "short":
        found = short_cycle_matrix(ends, nodes)
        shape = found.shape[0], data.num_edges
        return csr_array((found.data, kept[found.indices], found.indptr), shape=shape)
    parent, parent_edge, depth = _forest(ends, nodes)
    closing = np.setdiff1d(np.arange(ends.shape[1]), parent_edge)
    if basis == "minimum" and len(closing):
        entries = _minimum(ends, nodes, closing)
    else:
        entries = _fundamental(ends, closing, parent, parent_edge, depth)
    cycles, edges, signs = np.concatenate(entries, axis=1)
    return csr_array((signs, (cycles, kept[edges])), shape=(len(closing), data.num_edges))


def _graph(ends: np.ndarray, nodes: int) -> csr_array:
    return coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(nodes, nodes)).tocsr()


def _forest(ends: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's parent, the edge to it (−1 at a root) and its depth."""
    graph = _graph(ends, nodes)
    roots = np.unique(csgraph.connected_components(graph, False)[1], return_index=True)[1]
    depth, parent, _ = csgraph.dijkstra(
        graph, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )
    parent_edge = np.full(nodes, -1)
    for child, other in ends, ends[::-1]:
        edges = np.flatnonzero(parent[child] == other)
        parent_edge[child[edges]] = edges
    return parent, parent_edge, depth


def _fundamental(
    ends: np.ndarray,
    closing: np.ndarray,
    parent: np.ndarray,
    parent_edge: np.ndarray,
    depth: np.ndarray,
) -> list[np.ndarray]:
    """From both ends of every closing edge at once, climb the forest until they meet."""
    cycles = np.arange(len(closing))
    entries = [np.stack([cycles, closing, np.ones_like(closing)])]
    tips = ends[:, closing]
    while len(cycles := cycles[tips[0, cycles] != tips[1, cycles]]):
        side = (depth[tips[1, cycles]] > depth[tips[0, cycles]]).astype(int)
        node = tips[side, cycles]
        edge = parent_edge[node]
        # The cycle runs up from the closing edge's target, and down to its source.
        entries.append(np.stack([cycles, edge, np.where(ends[1 - side, edge] == node, 1, -1)]))
        tips[side, cycles] = parent[node]
    return entries


def _minimum(ends: np.ndarray, nodes: int, closing: np.ndarray) -> list[np.ndarray]:
    """De Pina's method. networkx has it too, but not for parallel edges or thousands of them."""
    witnesses = np.eye(len(closing), dtype=bool)
    entries = []
    for cycle in progress(range(len(closing)), "Minimum cycle basis"):
        edges, signs = _shortest_odd_cycle(ends, nodes, closing[witnesses[cycle]])
        entries.append(np.stack([np.full_like(edges, cycle), edges, signs]))
        later = witnesses[cycle + 1 :]
        later[later[:, np.isin(closing, edges)].sum(1) % 2 == 1] ^= witnesses[cycle]
    return entries


def _shortest_odd_cycle(
    ends: np.ndarray, nodes: int, marked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges and signs of the shortest cycle that has an odd number of the marked edges.

    It is a path from a node to its twin in two copies of the network, which marked edges cross
    between. Each edge gets a node in its middle, so that a path tells parallel edges apart.
    """
    size = nodes + ends.shape[1]
    middles, crossing = np.arange(nodes, size), np.zeros(ends.shape[1], dtype=int)
    crossing[marked] = size
    links = np.concatenate([[ends[0], middles], [middles, ends[1] + crossing]], axis=1)
    links = np.concatenate([links, (links + size) % (2 * size)], axis=1)
    graph = _graph(np.concatenate([links, links[::-1]], axis=1), 2 * size)
    shortest, path = np.inf, []
    for start in np.unique(ends[0, marked]):
        distance, previous = csgraph.dijkstra(
            graph, indices=start, return_predecessors=True, unweighted=True, limit=shortest
        )
        if distance[start + size] < shortest:
            shortest, path = distance[start + size], [start + size]
            while path[-1] != start:
                path.append(previous[path[-1]])
    walk = np.array(path) % size
    edges = walk[1::2] - nodes
    return edges, np.where(ends[0, edges] == walk[:-1:2], 1, -1)
