"""Compiled loops that find the shortest cycle through each edge of a network.

Edge e is two arrows: 2e runs from its source to its target, and 2e + 1 runs back. ``tails`` holds
the node that each arrow leaves, so ``tails[a ^ 1]`` is the node that arrow a reaches. The arrows
that leave node v are ``leaving[starts[v]:starts[v + 1]]``.
"""

import numpy as np
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.runtime import kernel, subroutine


def shortest_walks(ends: ndarray, nodes: int) -> tuple[ndarray, ndarray]:
    """Find the shortest cycle through each of the edges ``(2, m)``, and list each cycle once.

    Returns:
        The arrows of all cycles in walking order, and the offset at which each cycle starts.
    """
    tails, count = ends.T.astype(np.int64).ravel(), ends.shape[1]
    names = np.random.default_rng(0).integers(1, 2**63, (count,))
    labels, scratch = names.copy(), np.zeros((4, nodes), np.int64)
    _label_by_cycles(tails, *_adjacency(tails, np.arange(2 * count), nodes), labels, scratch)
    # Edges with equal labels lie on the same cycles, so one search serves them all.
    searched = np.sort(np.unique(labels, return_index=True)[1])
    searched = searched[labels[searched] != 0]
    graph = _adjacency(tails, np.flatnonzero(labels.repeat(2)), nodes)
    scratch[:] = 0
    arrows, offsets = np.empty(2 * count + nodes, np.int64), np.zeros(len(searched) + 1, np.int64)
    done = 0
    while (done := _search(tails, *graph, searched, done, scratch, arrows, offsets)) < len(
        searched
    ):
        arrows = np.concatenate([arrows, arrows])
    arrows, sizes = arrows[: offsets[-1]], np.diff(offsets)
    # The XOR of the random names of a cycle's edges tells it from every other cycle.
    is_first = np.zeros(len(sizes), bool)
    if len(sizes):
        fingerprints = np.bitwise_xor.reduceat(names[arrows >> 1], offsets[:-1])
        is_first[np.unique(fingerprints, return_index=True)[1]] = True
    return arrows[is_first.repeat(sizes)], np.append(0, sizes[is_first].cumsum())


def _adjacency(tails: ndarray, arrows: ndarray, nodes: int) -> tuple[ndarray, ndarray]:
    starts = np.append(0, np.bincount(tails[arrows], minlength=nodes).cumsum())
    return starts, arrows[tails[arrows].argsort(kind="stable")]


@kernel
def _label_by_cycles(
    tails: ndarray, starts: ndarray, leaving: ndarray, labels: ndarray, scratch: ndarray
) -> None:
    """Give each edge of a spanning forest the XOR of the labels of the cycles that it is on.

    The other edges each close one cycle, and keep their random labels. An edge on no cycle gets 0.
    """
    seen, order, arrived_by, parity = scratch[0], scratch[1], scratch[2], scratch[3]
    head = size = 0
    for root in range(len(seen)):
        if not seen[root]:
            seen[root], arrived_by[root], order[size], size = 1, -1, root, size + 1
        while head < size:
            node, head = order[head], head + 1
            for arrow in leaving[starts[node] : starts[node + 1]]:
                other = tails[arrow ^ 1]
                if not seen[other]:
                    seen[other], arrived_by[other], order[size], size = 1, arrow, other, size + 1
                elif arrow ^ 1 != arrived_by[node]:
                    parity[node] ^= labels[arrow >> 1]
    for node in order[::-1]:
        if arrived_by[node] >= 0:
            labels[arrived_by[node] >> 1] = parity[node]
            parity[tails[arrived_by[node]]] ^= parity[node]


@kernel
def _search(
    tails: ndarray,
    starts: ndarray,
    leaving: ndarray,
    edges: ndarray,
    done: int,
    scratch: ndarray,
    arrows: ndarray,
    offsets: ndarray,
) -> int:
    """Write the cycles of ``edges[done:]`` while there is room, and return how many are done."""
    arrived_by = scratch[1]
    for number in range(done, len(edges)):
        edge, size = edges[number], offsets[number]
        if size + scratch.shape[1] > len(arrows):
            return number
        source, target = tails[2 * edge], tails[2 * edge + 1]
        arrows[size], size = 2 * edge, size + 1
        if source != target:
            middle = _meeting(tails, starts, leaving, edge, scratch)
            # The half from the target is found backwards, so it is written from its end.
            steps, node = 0, tails[middle]
            while node != target:
                steps, node = steps + 1, tails[arrived_by[node]]
            arrows[size + steps] = middle
            for place in range(size + steps, size, -1):
                arrows[place - 1] = arrived_by[tails[arrows[place]]]
            size, node = size + steps + 1, tails[middle ^ 1]
            while node != source:
                arrows[size], size, node = arrived_by[node] ^ 1, size + 1, tails[arrived_by[node]]
        offsets[number + 1] = size
    return len(edges)


@subroutine
def _meeting(tails: ndarray, starts: ndarray, leaving: ndarray, edge: int, scratch: ndarray) -> int:
    """Search breadth first from both ends of an edge, without it, until the two searches meet.

    Returns the arrow on which they meet, pointing away from the search that began at the target.
    """
    marks, arrived_by = scratch[0], scratch[1]
    for side in range(2):
        node = tails[2 * edge + side]
        marks[node], scratch[2 + side, 0] = 2 * edge + 2 + side, node
    # For the side that goes next, and then for the other: its frontier, and the arrows there.
    side, first, last, cost = 0, 0, 1, starts[tails[2 * edge] + 1] - starts[tails[2 * edge]]
    waiting = 0, 1, starts[tails[2 * edge + 1] + 1] - starts[tails[2 * edge + 1]]
    while True:
        if cost > waiting[2]:
            side, (first, last, cost), waiting = 1 - side, waiting, (first, last, cost)
        queue, mark, size, cost = scratch[2 + side], 2 * edge + 2 + side, last, 0
        for node in queue[first:last]:
            for arrow in leaving[starts[node] : starts[node + 1]]:
                other = tails[arrow ^ 1]
                if arrow >> 1 == edge or marks[other] == mark:
                    continue
                if marks[other] == mark ^ 1:
                    return arrow if side == 1 else arrow ^ 1
                marks[other], arrived_by[other], queue[size], size = mark, arrow, other, size + 1
                cost += starts[other + 1] - starts[other]
        first, last = last, size
