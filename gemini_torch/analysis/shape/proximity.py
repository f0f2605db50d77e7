"""Which edges are near each other, and across which gap."""

import numpy as np
from scipy.spatial import KDTree


def dot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", x, y)


def norm(x: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(x, x))


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """``top / bottom``, and 0 where ``bottom`` is not positive."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def nearby_pairs(pos: np.ndarray, edges: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes ``(k, 2)`` of each side of every pair within ``reach``, and of some beyond it.

    Pairs that share a node are left out. ``edges`` is ``(m, 2)``.
    """
    start, along = pos[edges[:, 0]], pos[edges[:, 1]] - pos[edges[:, 0]]
    lengths = norm(along)
    # Cut into pieces, a few long edges do not widen the search for all the others.
    piece = lengths.mean() / 2
    counts = np.ceil(ratio(lengths, piece)).astype(np.int64).clip(1)
    owner = np.repeat(np.arange(len(edges)), counts)
    place = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    middles = start[owner] + along[owner] * ((place + 0.5) / counts[owner])[:, None]
    close = owner[KDTree(middles).query_pairs(1.001 * (reach + piece), output_type="ndarray")]
    one, other = (edges[side] for side in divmod(np.unique(close @ (len(edges), 1)), len(edges)))
    separate = (one[:, :, None] != other[:, None, :]).all((1, 2))
    return one[separate], other[separate]


def shortest_gaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The shortest vectors from the segments ``b`` to the segments ``a``, each ``(k, 2, 3)``."""
    u, v, offset = a[:, 1] - a[:, 0], b[:, 1] - b[:, 0], a[:, 0] - b[:, 0]
    normal = np.cross(u, v)
    # From where the two lines are closest, clamp to each segment in turn.
    s = ratio(dot(np.cross(v, offset), normal), dot(normal, normal)).clip(0, 1)[:, None]
    t = ratio(dot(offset + s * u, v), dot(v, v)).clip(0, 1)[:, None]
    s = ratio(dot(t * v - offset, u), dot(u, u)).clip(0, 1)[:, None]
    return offset + s * u - t * v
