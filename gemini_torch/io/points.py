"""Points and polylines to nodes and straight edges."""

import numpy as np
from torch_geometric.data import Data

from gemini_torch.io.assemble import assemble, size_column, sizes
from gemini_torch.io.table import Table, as_column


def number_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make one node of the points at one place, numbering nodes in order of appearance.

    Returns the first point of each node, and the node of each point.
    """
    order = np.lexsort(points.T)
    starts = np.ones(len(points), bool)
    starts[1:] = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    earliest = np.empty(len(points), np.int64)
    earliest[order] = order[starts][starts.cumsum() - 1]
    return np.unique(earliest, return_inverse=True)


def assemble_polylines(
    nodes: Table, points: Table, node: np.ndarray, polylines: Table, counts: np.ndarray
) -> Data:
    """Make an edge of every straight piece, with the values of its polyline.

    ``points`` lists the polylines end to end, ``counts`` points each, and ``node`` is the row in
    ``nodes`` of each point.
    """
    owner = np.repeat(np.arange(len(counts)), counts)
    starts = np.flatnonzero(owner[:-1] == owner[1:])
    edges = polylines.take(owner[starts])
    ids = nodes.columns[nodes.require("node_id")]
    edges.columns |= {"source": ids.take(node[starts]), "target": ids.take(node[starts + 1])}
    if len(edges) != len(polylines):
        own = edges.find("edge_id")
        polyline = edges.columns.pop(own) if own else as_column(owner[starts])
        edges.columns |= {"polyline": polyline, "edge_id": as_column(np.arange(len(edges)))}
    if not size_column(edges) and (size := size_column(points)):
        # Each vessel at a junction has its own radius there, which the one node cannot hold.
        values = sizes(points, size[0])
        edges.columns[size[0]] = as_column(values[starts] / 2 + values[starts + 1] / 2)
    return assemble(nodes, edges)
