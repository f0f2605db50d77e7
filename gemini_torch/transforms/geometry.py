"""What a model can know of a network's shape without linking: lengths, angles and neighbours."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn.functional import normalize, one_hot
from torch_geometric.data import Data
from torch_geometric.transforms import BaseTransform
from torch_geometric.utils import degree, scatter

from gemini_torch.networks.periodic import warn_if_periodic
from gemini_torch.transforms.graph import current_rows, numbers_within_graphs

PAIR_FEATURES = 8
_DEFAULT_RADII = (2.0, 4.0, 8.0)
_TINY = 1e-300


class GeometryFeatures(BaseTransform):
    """Describe each network in ways that ignore rotation, translation and edge direction.

    - ``x`` gains each node's degree, bend, steps to the nearest free end, distance from the
      centre, and the density and lopsidedness of the nodes within each radius.
    - ``edge_attr`` gains each edge's length.
    - ``edge_neighbor_attr`` ``(m, k, 8)`` holds the distances and angles to each edge's nearest
      edges, with a signed dihedral that tells mirror images apart. Padding is all zero.
    - ``edge_neighbor_number`` ``(m,)`` numbers the edges of each graph, and
      ``edge_neighbor_offset`` ``(m, k)`` is the nearest edges' number minus the edge's own.
      ``nearest_edges`` turns them into rows, also after sorting or batching.

    Args:
        radii: The scales of the densities, in the units of ``pos``. By default 2, 4 and 8 times
            the network's median edge length.
        neighbors: The number ``k`` of nearest edges.
    """

    def __init__(self, radii: Sequence[float] | None = None, neighbors: int = 8) -> None:
        if radii is not None and (not radii or min(radii) <= 0):
            raise ValueError(f"radii must be one or more positive distances, got {radii}")
        if neighbors < 1:
            raise ValueError(f"neighbors must be at least 1, got {neighbors}")
        self.radii, self.neighbors = radii, neighbors

    def forward(self, data: Data) -> Data:
        if data.pos is None or data.pos.shape[1:] != (3,) or data.edge_index is None:
            raise ValueError("GeometryFeatures needs pos of shape (n, 3) and an edge_index")
        warn_if_periodic(data, "GeometryFeatures")
        pos, edge_index = data.pos.detach().cpu().double(), data.edge_index.cpu()
        lengths = (pos[edge_index[1]] - pos[edge_index[0]]).norm(dim=1)
        graph = pos.new_zeros(len(pos)).long() if data.batch is None else data.batch.cpu()
        edge_graph = graph[edge_index[0]]
        units = _median_lengths(lengths, edge_graph, int(graph.max()) + 1)
        scaled = pos / units[graph, None]
        crowding = _crowding(pos if self.radii else scaled, graph, self.radii or _DEFAULT_RADII)
        nodes = torch.cat([_node_shape(pos, edge_index, graph), crowding], dim=1)
        relative = (lengths / units[edge_graph]).clamp(min=1e-2).log()
        edges = torch.stack([relative, relative + units[edge_graph].log()], dim=1)
        nearest, pairs = _find_nearest(scaled, edge_index, edge_graph, self.neighbors)
        for key, columns in ("x", nodes), ("edge_attr", edges):
            old = [] if key not in data else [data[key]]
            data[key] = torch.column_stack([*old, columns.to(data.pos)])
        numbers = numbers_within_graphs(edge_graph)
        data.edge_neighbor_number = numbers.to(data.pos.device)
        data.edge_neighbor_offset = (numbers[nearest] - numbers[:, None]).to(data.pos.device)
        data.edge_neighbor_attr = pairs.to(data.pos)
        return data

    def __repr__(self) -> str:
        return f"{type(self).__name__}(radii={self.radii}, neighbors={self.neighbors})"


def nearest_edges(data: Data) -> Tensor:
    """Read the rows ``(m, k)`` of the nearest edges that ``GeometryFeatures`` found.

    Padding names the edge itself. It raises if edges have since been added or removed.

    Args:
        data: a graph that went through ``GeometryFeatures``, or a batch of such graphs.
    """
    start = data.edge_index[0]
    graph = torch.zeros_like(start) if data.batch is None else data.batch[start]
    # Graphs that an earlier release prepared have no numbers.
    known = "edge_neighbor_number" in data
    numbers = data.edge_neighbor_number if known else numbers_within_graphs(graph)
    partners = numbers[:, None] + data.edge_neighbor_offset
    return current_rows(numbers, partners, graph, "GeometryFeatures")


def _median_lengths(lengths: Tensor, graph: Tensor, graphs: int) -> Tensor:
    """Each graph's median over its edges that have a length, or 1 if none has."""
    own = (lengths[(graph == index) & (lengths > 0)].numpy() for index in range(graphs))
    return lengths.new_tensor([np.median(part) if len(part) else 1.0 for part in own])


def _apart(points: Tensor, graph: Tensor, gap: float) -> np.ndarray:
    """The points with a fourth coordinate, which sets different graphs at least ``gap`` apart."""
    return (torch.column_stack([points, gap * graph.double()]) if graph.any() else points).numpy()


def _node_shape(pos: Tensor, edge_index: Tensor, graph: Tensor) -> Tensor:
    count = len(pos)
    node, other = torch.cat([edge_index, edge_index.flip(0)], dim=1)
    degrees = degree(node, count, torch.long)
    bend = scatter(normalize(pos[other] - pos[node], eps=_TINY), node, 0, count).norm(dim=1)
    joins = coo_array((np.ones(len(node)), (node.numpy(), other.numpy())), (count, count))
    ends = np.flatnonzero(degrees.numpy() <= 1)
    steps = torch.from_numpy(dijkstra(joins, indices=ends, unweighted=True, min_only=True))
    from_centre = (pos - scatter(pos, graph, reduce="mean")[graph]).norm(dim=1)
    return torch.column_stack(
        [
            one_hot(degrees.clamp(max=4), 5),
            bend,
            (-steps / 2).exp(),
            (-steps / 8).exp(),
            from_centre / scatter(from_centre, graph, reduce="mean")[graph].clamp(min=_TINY),
            graph.bincount()[graph].double().log(),
        ]
    )


def _crowding(pos: Tensor, graph: Tensor, radii: Sequence[float], chunk: int = 1024) -> Tensor:
    """Softly count the nodes within each radius, and measure how far off their centre lies."""
    points = _apart(pos, graph, 2 * max(radii))
    tree, rows = KDTree(points), []
    for start in range(0, len(points), chunk):
        own = points[start : start + chunk]
        near = KDTree(own).sparse_distance_matrix(tree, max(radii), output_type="coo_matrix")
        near = near.tocsr()
        squares, columns = near.data**2, []
        for radius in radii:
            near.data = np.maximum(1 - squares / radius**2, 0) ** 2
            mass = near @ np.ones(len(points))
            shift = np.linalg.norm(near @ points / mass[:, None] - own, axis=1)
            columns += [np.log(mass), shift / radius]
        rows.append(np.stack(columns, axis=1))
    return torch.from_numpy(np.concatenate(rows))


def _find_nearest(
    pos: Tensor, edge_index: Tensor, graph: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    start, end = pos[edge_index]
    middle, tangent = (start + end) / 2, normalize(end - start, eps=_TINY)
    own = torch.arange(len(middle))[:, None]
    # A tree for each graph, so that ties fall alike alone and in a batch.
    found = torch.full((len(middle), count + 1), len(middle))
    for index in graph.unique():
        rows = np.flatnonzero((graph == index).numpy())
        points = middle.numpy()[rows]
        nearest = KDTree(points).query(points, count + 1)[1]
        found.numpy()[rows] = np.append(rows, len(middle))[nearest]
    # An edge need not come first among those that share its midpoint.
    found = found.gather(1, (found == own).byte().argsort(dim=1, stable=True))[:, :count]
    real = found < len(middle)
    other = torch.where(real, found, own)
    gap = middle[other] - middle[own]
    distance, towards = gap.norm(dim=2), normalize(gap, dim=2, eps=_TINY)
    mine, theirs = tangent[own], tangent[other]
    cosine = (mine * theirs).sum(2)
    my_slope, their_slope = (mine * towards).sum(2), (theirs * towards).sum(2)
    dihedral = (torch.linalg.cross(mine, theirs, dim=2) * towards).sum(2)
    ends = edge_index.T
    joined = (ends[own].unsqueeze(3) == ends[other].unsqueeze(2)).flatten(2).any(2)
    # Each product holds either tangent an even number of times, so reversing an edge keeps it.
    columns = [
        torch.ones_like(distance),
        joined.double(),
        (-distance / 2).exp(),
        cosine**2,
        my_slope**2,
        their_slope**2,
        2 * dihedral * cosine,
        4 * dihedral * my_slope * their_slope,
    ]
    return other, torch.stack(columns, dim=2) * real.unsqueeze(2)
