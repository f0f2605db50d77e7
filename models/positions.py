"""Networks that return a position for each node."""

import numpy as np
import torch
from scipy.linalg import eigh
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree
from torch import Tensor, nn
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import BaseTransform
from torch_geometric.utils import coalesce, remove_self_loops, scatter, to_scipy_sparse_matrix

from models.standardize import Standardize

_DENSE_NODES = 1000  # up to here a dense eigensolver is the quicker


class LaplacianModes(BaseTransform):
    """Attach the smoothest patterns over a graph's nodes as ``modes``, of shape (nodes, count).

    They are the eigenvectors of the graph Laplacian with the lowest eigenvalues. A shape that is
    a mixture of them takes 3 × count numbers to store.

    Args:
        count: How many modes to keep. A graph with fewer nodes gets columns of zeros.
    """

    def __init__(self, count: int = 10) -> None:
        self.count = count

    def forward(self, data: Data) -> Data:
        nodes, kept = len(data.pos), min(self.count, len(data.pos))
        adjacency = to_scipy_sparse_matrix(data.edge_index, num_nodes=nodes)
        matrix = laplacian(((adjacency + adjacency.T) > 0).astype(float))
        if nodes <= max(_DENSE_NODES, 4 * kept):
            modes = eigh(matrix.toarray(), subset_by_index=(0, kept - 1))[1]
        else:
            start = np.random.default_rng(0).normal(size=nodes)
            modes = eigsh(matrix.tocsc(), kept, sigma=-1e-6, v0=start)[1]
        data.modes = torch.from_numpy(np.pad(modes, ((0, 0), (0, self.count - kept)))).to(data.pos)
        return data

    def __repr__(self) -> str:
        return f"LaplacianModes({self.count})"


class NearEdgeGNN(nn.Module):
    """Move the nodes by forces between near edges. Rotating the input rotates the output.

    In each round, every edge compares where its nearest edges now lie with where they lay in the
    input, and a small network turns that into a force. It sees only lengths and angles, in units
    of the mean edge length, and never Λ.

    If the graphs have ``modes``, from ``LaplacianModes``, the output is a mixture of those alone.
    The model is then an encoder, which compresses a shape to three numbers for each mode.

    Args:
        hidden: The width of the network of each round.
        rounds: How often the nodes move.
        neighbours: The number of edges that each edge hears from.
    """

    def __init__(self, hidden: int = 32, rounds: int = 4, neighbours: int = 6) -> None:
        super().__init__()
        self.neighbours = neighbours
        self.rounds = nn.ModuleList(_mlp(10, hidden, 4) for _ in range(rounds))
        self.return_rates = nn.Parameter(torch.zeros(rounds))

    def forward(self, batch: Batch) -> Tensor:
        graph, edges = batch.batch, coalesce(remove_self_loops(batch.edge_index)[0].sort(0)[0])
        lengths = (batch.pos[edges[0]] - batch.pos[edges[1]]).norm(dim=1)
        unit = scatter(lengths, graph[edges[0]], 0, batch.num_graphs, "mean")
        unit = unit.masked_fill(unit == 0, 1)[graph, None]
        centre = scatter(batch.pos, graph, 0, batch.num_graphs, "mean")[graph]
        given = (batch.pos - centre) / unit
        corners = _near_edges(given, edges, graph, self.neighbours)
        contacts = _Contacts(given, corners)
        pos = start = _projected(given, batch)
        for network, rate in zip(self.rounds, self.return_rates, strict=True):
            moves = contacts.forces(pos, network)
            pos = pos + _projected(moves, batch) + rate * (start - pos)
        return centre + unit * pos


class _Contacts:
    """Pairs of near edges, and the points at which they are closest in the input shape.

    Vectors have their three components first, ``(3, pairs)``, which keeps the arithmetic quick.
    """

    def __init__(self, given: Tensor, corners: Tensor) -> None:
        self.corners = corners
        a, b, c, d = self._ends(given)
        u, v = b - a, d - c
        s = t = torch.full_like(u[0], 0.5)
        for _ in range(4):  # both points move at once, so the order of the edges does not matter
            s, t = _foot(c + t * v - a, u), _foot(a + s * u - c, v)
        self.shares = torch.stack([1 - s, s, t - 1, -t]).unsqueeze(1)
        self.gap, self.normal = self._gap_and_normal(given)
        self.size = _length(self.gap)
        self.direction, self.volume = self.gap / self.size, (self.gap * self.normal).sum(0)
        self.normal = self.normal * (4 * self.volume).tanh()  # whichever way the edges point
        off_centre = (s - 0.5).abs() + (t - 0.5).abs()
        self.fixed = [self.size, self.volume.abs(), _length(self.normal), off_centre]

    def forces(self, pos: Tensor, network: nn.Module) -> Tensor:
        """Compute the force ``(nodes, 3)`` that the pairs put on each node of the shape ``pos``."""
        gap, normal = self._gap_and_normal(pos)
        # Bounded inputs and forces keep the rounds from feeding on each other.
        gap, normal = (x / (1 + x.square().sum(0) / 4) for x in (gap, normal))
        normal = normal * (4 * self.volume).tanh()
        vectors = self.direction, self.normal, gap, normal
        inputs = [(x * y).sum(0) for x in vectors[:2] for y in vectors[2:]]
        inputs += [(gap * normal).sum(0) * 4, _length(gap), *self.fixed]
        weights = network(torch.stack(inputs, 1)).T.tanh()
        force = sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))
        spread = (self.shares * force).transpose(0, 1).flatten(1)
        return pos.new_zeros(3, len(pos)).index_add(1, self.corners.flatten(), spread).T

    def _ends(self, pos: Tensor) -> Tensor:
        places = self.corners.flatten().expand(3, -1)
        return pos.T.gather(1, places).unflatten(1, self.corners.shape).transpose(0, 1)

    def _gap_and_normal(self, pos: Tensor) -> tuple[Tensor, Tensor]:
        ends = self._ends(pos)
        a, b, c, d = ends
        return (self.shares * ends).sum(0), torch.linalg.cross(b - a, d - c, dim=0)


class ShapeMLP(nn.Module):
    """Move the nodes of graphs that all have the same nodes, given one number y for each graph.

    Args:
        nodes: The number of nodes of each graph.
        hidden: The width of the hidden layers.
    """

    def __init__(self, nodes: int, hidden: int = 256) -> None:
        super().__init__()
        self.nodes = nodes
        self.standardize = Standardize()
        self.network = _mlp(3 * nodes + 1, hidden, 3 * nodes)

    def forward(self, batch: Batch) -> Tensor:
        if (batch.ptr.diff() != self.nodes).any():
            raise ValueError(f"ShapeMLP(nodes={self.nodes}) needs graphs with that many nodes")
        inputs = torch.cat([batch.pos.view(batch.num_graphs, -1), batch.y.view(-1, 1)], 1)
        return batch.pos + 0.1 * self.network(self.standardize(inputs)).view(-1, 3)


def _mlp(inputs: int, hidden: int, outputs: int) -> nn.Module:
    """The last layer starts at zero, so that an untrained model moves nothing."""
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight), nn.init.zeros_(last.bias)
    layers = nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), last
    return nn.Sequential(*layers)


def _near_edges(pos: Tensor, edges: Tensor, graph: Tensor, count: int) -> Tensor:
    """Find the nodes ``(4, pairs)`` of each edge with the nearest edges that it does not touch."""
    middles, ends = pos[edges].mean(0).numpy(force=True), edges.numpy(force=True)
    reach = 4 * float(abs(middles).max(initial=0)) + 1  # a fourth axis keeps the graphs apart
    points = np.c_[middles, 2 * reach * graph.numpy(force=True)[ends[0]]]
    others = KDTree(points).query(points, count + 5, distance_upper_bound=reach)[1]
    usable, others = others < len(points), others.clip(max=len(points) - 1)
    for own in ends:
        usable &= (own[:, None] != ends[0, others]) & (own[:, None] != ends[1, others])
    rows, places = np.nonzero(usable & (usable.cumsum(1) <= count))
    pairs = np.sort([rows, others[rows, places]], 0)
    sides = np.divmod(np.unique(pairs[0] * len(points) + pairs[1]), max(1, len(points)))
    return torch.from_numpy(np.concatenate([ends[:, side] for side in sides])).to(pos.device)


def _projected(values: Tensor, batch: Batch) -> Tensor:
    """Keep the part of values ``(nodes, 3)`` that the graph's modes can express."""
    if "modes" not in batch:
        return values
    modes = batch.modes.unsqueeze(1)
    code = scatter(modes * values.unsqueeze(2), batch.batch, 0, batch.num_graphs)
    return (modes * code.index_select(0, batch.batch)).sum(2)


def _foot(offset: Tensor, along: Tensor) -> Tensor:
    """Find how far along a segment the point nearest to ``offset`` lies, from 0 to 1."""
    return ((offset * along).sum(0) / along.square().sum(0).clamp_min(1e-12)).clamp(0, 1)


def _length(vectors: Tensor) -> Tensor:
    return (vectors.square().sum(0) + 1e-6).sqrt()
