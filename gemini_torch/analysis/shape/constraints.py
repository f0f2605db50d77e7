"""The limits on a move: edge lengths, and edges that may not pass through each other.

Two segments that do not touch have a direction n in which each end of one lies beyond each end of
the other: n · (xᵢ − xⱼ) > 0, four times. That is linear in the positions, so if it holds before
and after a straight move it holds all the way, and the two have not met. Every move is checked
so, which makes the guarantee independent of the step size and of how the move was found.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

MARGIN = 0.2  # the share of each allowance that projection leaves unused, as room for its error
SWEEPS = 40
HALVINGS = 4
TOUCHING = 1e-9  # of the largest coordinate: closer than this, rounding blurs which side is which


class Spans(NamedTuple):
    """Bounds on the distance from nodes ``j`` to nodes ``i``, or on its part along ``normal``."""

    i: np.ndarray
    j: np.ndarray
    normal: np.ndarray | None
    low: np.ndarray
    high: np.ndarray
    margin: np.ndarray

    def excess(self, pos: np.ndarray, margins: float) -> tuple[np.ndarray, np.ndarray]:
        """How far each lies outside its bounds drawn in by ``margins``, and in which direction."""
        between = pos[self.i] - pos[self.j]
        if (direction := self.normal) is None:
            size = norm(between)
            direction = ratio(between, size[:, None])
        else:
            size = dot(between, direction)
        inset = margins * self.margin
        return size - size.clip(self.low + inset, self.high - inset), direction


class Constraints:
    """Turns the move that descent wants into one that is allowed.

    Args:
        start: the positions ``(n, 3)`` that lengths and gaps are compared with.
        edges: ``(m, 2)``.
        tolerance: the share by which a length may change.
        clearance: the distance that edges keep, or ``None`` if they may cross.
    """

    def __init__(
        self, start: np.ndarray, edges: np.ndarray, tolerance: float, clearance: float | None
    ) -> None:
        self.start, self.clearance = start, clearance
        self.edges = edges[edges[:, 0] != edges[:, 1]]
        i, j = self.edges.T
        lengths = norm(start[i] - start[j])
        play = tolerance * lengths
        self.lengths = Spans(i, j, None, lengths - play, lengths + play, MARGIN * play)

    def stuck_nodes(self) -> np.ndarray:
        """A mask of the nodes on edges of no length, or on edges that must not cross but touch."""
        blur = TOUCHING * np.abs(self.start).max()
        stuck = np.zeros(len(self.start), bool)
        stuck[self.edges[self.lengths.high <= blur]] = True
        if self.clearance is not None:
            one, other = nearby_pairs(self.start, self.edges, blur)
            touching = norm(shortest_gaps(self.start[one], self.start[other])) <= blur
            stuck[one[touching]] = stuck[other[touching]] = True
        return stuck

    def step(
        self, pos: np.ndarray, move: np.ndarray, mobility: np.ndarray, limit: float
    ) -> np.ndarray:
        """Allowed positions near ``pos + move``, none farther than ``limit`` from ``pos``.

        Nodes give way to a constraint in proportion to their ``mobility``.
        """
        spans = [self.lengths]
        if self.clearance is not None:
            gaps, unsafe = self._gaps(pos, self.clearance, limit)
            spans.append(gaps)
            move, mobility = move * ~unsafe[:, None], mobility * ~unsafe
        move = _project(pos + move, spans, mobility) - pos
        move *= (limit / np.maximum(norm(move), limit))[:, None]
        return _back_off(pos, move, spans)

    def _gaps(self, pos: np.ndarray, clearance: float, limit: float) -> tuple[Spans, np.ndarray]:
        """Bounds for pairs that one step could bring too close, and nodes that none can cover."""
        reach = clearance + 2 * limit
        one, other = nearby_pairs(pos, self.edges, reach)
        gaps = shortest_gaps(pos[one], pos[other])
        normal = ratio(gaps, norm(gaps)[:, None])
        spans = dot(pos[one][:, :, None] - pos[other][:, None], normal[:, None, None])
        separated = spans.min((1, 2)) > 0
        unsafe = np.zeros(len(pos), bool)
        unsafe[one[~separated]] = unsafe[other[~separated]] = True
        pair, end, other_end = np.nonzero((spans <= reach) & separated[:, None, None])
        one, other = one[pair], other[pair]
        at_start = norm(shortest_gaps(self.start[one], self.start[other]))
        low = np.where(at_start > clearance, clearance, at_start / 2)
        rows = np.arange(len(pair))
        margin = MARGIN * np.minimum(low, at_start - low)
        high = np.full(len(pair), np.inf)
        i, j = one[rows, end], other[rows, other_end]
        return Spans(i, j, normal[pair], low, high, margin), unsafe


def _project(pos: np.ndarray, spans: list[Spans], mobility: np.ndarray) -> np.ndarray:
    """Push nodes towards where all bounds hold, so that they slide along a limit."""
    for _ in range(SWEEPS):
        settled = True
        for bounds in spans:
            excess, direction = bounds.excess(pos, 1)
            settled &= bool((np.abs(excess) <= bounds.margin / 2).all())
            broken = excess.nonzero()[0]
            i, j = bounds.i[broken], bounds.j[broken]
            # A node shares its mobility among the bounds that pull on it at once.
            shared = mobility * np.bincount(np.concatenate([i, j]), minlength=len(pos))
            push = ratio(1.5 * excess[broken], shared[i] + shared[j])[:, None] * direction[broken]
            np.add.at(pos, i, -mobility[i, None] * push)
            np.add.at(pos, j, mobility[j, None] * push)
        if settled:
            break
    return pos


def _back_off(pos: np.ndarray, move: np.ndarray, spans: list[Spans]) -> np.ndarray:
    """Shorten, then cancel, the moves of nodes that break a bound. Standing still is safe."""
    for attempt in itertools.count():
        moved = pos + move
        guilty = np.zeros(len(pos), bool)
        for bounds in spans:
            broken = bounds.excess(moved, 0)[0] != 0
            guilty[bounds.i[broken]] = guilty[bounds.j[broken]] = True
        if not move[guilty].any():
            break
        move[guilty] = move[guilty] / 2 if attempt < HALVINGS else 0
    return moved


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
