"""Set each edge of a batch against all images of its partners within a radius."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from torch import Tensor

from gemini_torch.linking import linking_integral
from gemini_torch.linking.boxes import steps_within
from gemini_torch.linking.devices import from_host, on_host
from gemini_torch.linking.pairs import Pairs, ranks_within
from gemini_torch.networks.distinct import Edges


class Surroundings(NamedTuple):
    """Copies of the edges: each set wrapped into its cell, and then its partners' images."""

    pairs: Pairs  # one graph for each set of each graph
    source: ndarray  # the distinct edge of each copy
    rows: Tensor  # (d,) the wrapped copy of each distinct edge

    @classmethod
    def of(cls, edges: Edges, radius: float, softening: float) -> "Surroundings":
        """Copy what lies within ``radius`` of each cell, judged by midpoints."""
        count, blocks = len(edges.ends), edges.pairs().blocks()
        if edges.splits is not None:
            blocks = np.stack([blocks, blocks[:, [2, 3, 0, 1]]], 1).reshape(-1, 4)
        edge = np.arange(count)
        if (lattice := edges.lattice) is not None:
            boxes, graph = lattice.boxes, lattice.graph
            middles = _middles(edges.segments)
            fractions = boxes.fractions(middles, graph)
            reach = (1.001 * radius * np.linalg.norm(boxes.inverse, axis=1))[graph]
            beyond = boxes.periodic[graph] + reach
            edge, steps = steps_within(-reach - fractions, beyond - fractions)
            homes = boxes.in_given_basis(-np.floor(fractions), graph)
            images = np.concatenate([homes, boxes.in_given_basis(steps, graph[edge])])
        # The copies are drawn from the wrapped edges, and after them from all images.
        blocks[:, 2:] = count + np.searchsorted(edge, blocks[:, 2:])
        starts, sizes = blocks[:, ::2].ravel(), (blocks[:, 1::2] - blocks[:, ::2]).ravel()
        drawn = starts.repeat(sizes) + ranks_within(sizes)
        source, device = np.append(np.arange(count), edge)[drawn], edges.segments.device
        if lattice is None:
            segments = edges.segments.index_select(0, from_host(source, device))
        else:
            at = images.take(drawn, 0)
            both = np.stack([at, at + lattice.shifts.take(source, 0)], 1)
            segments = lattice.placed(edges.ends.take(source, 0), both, lattice.graph[source])
        pairs = Pairs.of_sizes(segments, sizes[::2] + sizes[1::2], sizes[::2], softening)
        rows = from_host(np.flatnonzero(drawn < count), device)
        return cls(replace(pairs, rows_only=True), source, rows)


def faded_linking(edges: Edges, radius: float, softening: float) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each graph's pairs ``(2, k)`` of edges within ``radius``, with w(d / radius) · L.

    Here d is the distance between midpoints, and w falls smoothly from 1 to 0. Each pair comes
    once, and its edges are numbered within their graph.
    """
    if edges.lattice is not None and 2 * radius >= (
        height := edges.lattice.boxes.least_height.min()
    ):
        raise ValueError(
            f"local_unbalance needs a max_radius below half the least height of the box, which is "
            f"{height:.6g}, so that each pair has one image; got {radius:g}"
        )
    around = Surroundings.of(edges, radius, softening)
    segments, blocks = around.pairs.segments, around.pairs.blocks()
    middles = _middles(segments)
    for start, (top, bottom, left, right) in zip(
        edges.offsets, blocks if edges.splits is None else blocks[::2], strict=False
    ):
        trees = KDTree(middles[top:bottom]), KDTree(middles[left:right])
        near = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
        copies = np.stack([top + near["i"], left + near["j"]])
        copies = copies[:, np.less(*around.source[copies])]
        a, b = (segments.index_select(0, from_host(x.copy(), segments.device)) for x in copies)
        x = ((a - b).sum(1).norm(dim=1) / (2 * radius)).clamp_max(1)
        fade = (1 - x) ** 3 * (1 + 3 * x + 6 * x**2)  # 1 − 10x³ + 15x⁴ − 6x⁵, without cancelling
        pairs = from_host(around.source[copies] - start, segments.device)
        yield pairs, fade * linking_integral(a, b, softening=softening)


def _middles(segments: Tensor) -> ndarray:
    ends = on_host(segments.detach()).astype(np.float64, copy=False)
    return (ends[:, 0] + ends[:, 1]) / 2
