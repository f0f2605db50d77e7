"""Polylines to nodes and straight edges, with each piece of the object once."""

from typing import Literal

import numpy as np
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import Ids, build_network
from gemini_torch.io.tables.table import Table, as_column

# Which points become one node. Each level includes those before it.
#   rings:   a point and its copy next on the line, and the two ends of a line where they meet
#   shared:  points at the place where a line ends, and stretches that lines have in common
Merge = Literal["nothing", "rings", "shared"]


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
    nodes: Table,
    pos: np.ndarray,
    lines: Table,
    counts: np.ndarray,
    merge: Merge,
    *,
    node: np.ndarray | None = None,
    points: Table | None = None,
    node_id: Ids | None = None,
    line_id: Ids | None = None,
) -> Data:
    """Make an edge of every straight piece, with the values of its line.

    The lines follow each other, ``counts`` points each. ``node`` is each point's row in ``nodes``
    and ``pos``, and ``points`` has its values, if those differ from the node's.
    """
    node = np.arange(len(pos)) if node is None else node
    owner = np.repeat(np.arange(len(counts)), counts)
    starts = np.flatnonzero(owner[:-1] == owner[1:])
    ends = np.stack([starts, starts + 1])
    same = np.arange(len(pos))
    if merge != "nothing" and len(starts):
        tips = np.stack([counts.cumsum() - counts, counts.cumsum() - 1])[:, counts > 1]
        with np.errstate(over="ignore", invalid="ignore"):
            same = _same_nodes(pos, node, ends, tips, merge)
        ends = ends[:, _distinct_pieces(nodes, same[node[ends]], merge)]
    kept, row = np.unique(same, return_inverse=True)
    line = owner[ends[0]]
    edges = lines.take(line)
    edge_id: Ids | None = line if line_id is None else line_id.take(line)
    if (counts != 2).any():
        if "polyline" in edges.columns:
            edges.columns["polyline column"] = edges.columns.pop("polyline")
        edges.columns["polyline"], edge_id = as_column(edge_id), None
    # Each vessel at a junction has its own radius there, which the one node cannot hold.
    at_points = nodes.take(node) if points is None else points, ends
    node_id = kept if node_id is None else node_id.take(kept)
    edge_index = row[node[ends]]
    return build_network(
        nodes.take(kept), edges, pos[kept], edge_index, node_id, edge_id, at_points
    )


def _same_nodes(
    pos: np.ndarray, node: np.ndarray, ends: np.ndarray, tips: np.ndarray, merge: Merge
) -> np.ndarray:
    """Give each node the number of the first node that it is merged with."""
    pieces = node[ends]
    lengths = np.abs(pos[pieces[0]] - pos[pieces[1]]).max(axis=1)
    pairs = [pieces[:, lengths == 0]]
    if lengths.any():
        # What single precision, or sin(2π), leaves between two copies of a point.
        rounding = min(1e-6 * np.ptp(pos, axis=0).max(), 1e-3 * np.median(lengths[lengths > 0]))
        moves = np.bincount(ends[1], lengths > rounding, len(node)).cumsum()
        meet = np.abs(pos[node[tips[0]]] - pos[node[tips[1]]]).max(axis=1) <= rounding
        pairs.append(node[tips[:, meet & (moves[tips[1]] - moves[tips[0]] > 2)]])
        if merge == "shared":
            earliest, place = number_points(pos)
            at_tip = np.flatnonzero(np.isin(place, place[node[tips]]))
            pairs.append(np.stack([at_tip, earliest[place[at_tip]]]))
            near = _near_groups(pos[earliest], rounding)[place]
            tip = node[tips].ravel()
            pairs += [np.stack([tip, tip[_first_equal(near[tip])]])]
            pairs += [_twins(pieces, place), _twins(pieces, near)]
    return _first_of_group(len(pos), np.concatenate(pairs, axis=1))


def _twins(pieces: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Pairs of nodes: the ends of each piece, and of the first piece between the same places."""
    pieces = pieces[:, place[pieces[0]] != place[pieces[1]]]
    pieces = np.where(place[pieces[0]] < place[pieces[1]], pieces, pieces[::-1])
    key = place[pieces[0]] * len(place) + place[pieces[1]]
    return np.stack([pieces.ravel(), pieces[:, _first_equal(key)].ravel()])


def _first_equal(keys: np.ndarray) -> np.ndarray:
    """Find the row where each key first appears."""
    _, earliest, group = np.unique(keys, return_index=True, return_inverse=True)
    return earliest[group]


def _near_groups(places: np.ndarray, distance: float) -> np.ndarray:
    from scipy.spatial import KDTree

    near = KDTree(places).query(places, 8, p=np.inf, distance_upper_bound=distance)[1]
    rows, columns = np.nonzero(near < len(places))
    return _first_of_group(len(places), np.stack([rows, near[rows, columns]]))


def _first_of_group(count: int, pairs: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
    return _first_equal(connected_components(graph, directed=False)[1])


def _distinct_pieces(nodes: Table, pieces: np.ndarray, merge: Merge) -> np.ndarray:
    """The pieces to keep, after a warning about the others."""
    kept = np.flatnonzero(pieces[0] != pieces[1])
    merged = []
    if empty := pieces.shape[1] - len(kept):
        merged.append(f"{empty:,} repeated point(s) with the point before")
    if merge == "shared":
        key = pieces.min(axis=0) * len(nodes) + pieces.max(axis=0)
        distinct = kept[np.sort(np.unique(key[kept], return_index=True)[1])]
        if copies := len(kept) - len(distinct):
            merged.append(
                f"{copies:,} edge(s) that lines share, such as a trunk, with their copies"
            )
        kept = distinct
    if merged:
        total = f"{len(kept):,} of {pieces.shape[1]:,} edges remain"
        nodes.warn(None, f"merged {' and '.join(merged)}; {total}")
    return kept
