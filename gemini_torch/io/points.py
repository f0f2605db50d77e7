"""Points and polylines to nodes and straight edges."""

import numpy as np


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


def straight_pieces(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For polylines of ``counts`` points laid end to end: each piece's start, and its polyline."""
    polyline = np.repeat(np.arange(len(counts)), counts)
    starts = np.flatnonzero(polyline[:-1] == polyline[1:])
    return starts, polyline[starts]
