"""The statistics of the rows of Λ to a tolerance, for the graphs of a batch that are large."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.protocol import SUMS, RowStatistics
from gemini_torch.linking.matrices.hierarchical.accuracy import (
    Approximation,
    approximate,
    unit_directions,
    worth_a_tree,
)
from gemini_torch.linking.pairs import Pairs

if TYPE_CHECKING:
    from gemini_torch.linking.backends.cpu.tree.hierarchy import Hierarchy

MANY_PARTNERS = 2**13  # pairs per edge, below which one exact pass is quicker than a tree
HANDEDNESS = SUMS - 1  # a sample would drown it, since its terms cancel; but it is a product with Λ


def has_large_graph(pairs: Pairs, tolerance: float) -> bool:
    sets = 1 if pairs.splits is None else 2
    return any(worth_a_tree(n[:sets], tolerance, MANY_PARTNERS) for n in pairs.shapes().tolist())


class SampledStatistics:
    """Stands in for a back end's two methods, for one batch and no maximum radius."""

    def __init__(self, pairs: Pairs, tolerance: float) -> None:
        self.exact = backend_for(pairs.segments.device)
        self.graphs = [
            approximate(_sets(graph), pairs.softening, tolerance, seed=0)
            if has_large_graph(graph, tolerance)
            else Approximation(None, 0.0)
            for _, graph in _each_graph(pairs)
        ]

    def row_statistics(self, pairs: Pairs, bounds: Tensor) -> RowStatistics:
        from gemini_torch.linking.backends.cpu.tree.drawn_statistics import statistics

        parts = []
        for index, (rows, graph) in enumerate(_each_graph(pairs)):
            tree, _, spoilt = self.graphs[index]
            if tree is None:
                sums, largest, partner = self.exact.row_statistics(graph, bounds[index, None])
            else:
                found = statistics(tree, bounds[index, 1:].numpy())
                units = [unit_directions(side)[0] for side in _sets(graph)]
                found[0][:, HANDEDNESS] = (np.concatenate(units) * tree.multiply_all(units)).sum(1)
                for edges, start in zip(spoilt, (0, tree.counts[0]), strict=False):
                    found[0][start + edges] = found[1][start + edges] = math.nan
                sums, largest, partner = (
                    torch.from_numpy(x).to(pairs.segments.device) for x in found
                )
            parts.append((sums, largest, partner + rows.start))
        return RowStatistics(*map(torch.cat, zip(*parts, strict=True)))

    def row_statistics_gradient(self, pairs: Pairs, bounds: Tensor, weights: Tensor) -> Tensor:
        parts = []
        for index, (rows, graph) in enumerate(_each_graph(pairs)):
            tree = self.graphs[index].hierarchy
            if tree is None:
                parts.append(
                    self.exact.row_statistics_gradient(graph, bounds[index, None], weights[rows])
                )
            else:
                found = _gradient(
                    tree, graph, bounds[index, 1:].numpy(), weights[rows].numpy(force=True)
                )
                parts.append(torch.from_numpy(found).to(weights.device))
        return torch.cat(parts)


def _gradient(tree: "Hierarchy", graph: Pairs, radii: ndarray, weights: ndarray) -> ndarray:
    from gemini_torch.linking.backends.cpu.tree.drawn_statistics import statistics_gradient

    def sides(values: ndarray) -> list[ndarray]:
        return np.split(values, tree.counts[:-1])

    gradient, turns = statistics_gradient(tree, radii, sides(weights))
    units, inverse = unit_directions(graph.segments.numpy(force=True))
    if (factor := weights[:, HANDEDNESS, None]).any():  # Σᵢⱼ factorᵢ Λᵢⱼ unitᵢ·unitⱼ
        x, y = np.hstack([factor * units, units]), np.hstack([units, factor * units])
        gradient += np.concatenate(tree.gradient(sides(0 * factor), sides(x), sides(y)))
        pulls = tree.multiply_all(sides(y))
        turns += factor * pulls[:, :3] + pulls[:, 3:]
    across = (turns - units * (turns * units).sum(1, keepdims=True)) * inverse
    return gradient + np.stack([-across, across], 1)


def _each_graph(pairs: Pairs) -> Iterator[tuple[slice, Pairs]]:
    for index, (start, stop) in enumerate(itertools.pairwise(pairs.offsets.tolist())):
        split = None if pairs.splits is None else pairs.splits[index, None] - start
        segments, offsets = pairs.segments[start:stop], np.array([0, stop - start])
        yield slice(start, stop), Pairs(segments, offsets, split, pairs.softening)


def _sets(graph: Pairs) -> list[ndarray]:
    segments = graph.segments.contiguous().numpy(force=True)
    return [segments] if graph.splits is None else np.split(segments, graph.splits)
