"""What ``LinkingOperator(a, b, tolerance=...)`` returns."""

import copy
import math
import zlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.autograd.dense import flat_batch
from gemini_torch.linking.autograd.recomputed import Tensors
from gemini_torch.linking.backends.protocol import Derivative
from gemini_torch.linking.checks import check_seed, check_tolerance
from gemini_torch.linking.matrices.hierarchical.accuracy import (
    Approximation,
    approximate,
    worth_a_tree,
)
from gemini_torch.linking.matrices.operator import LinkingOperator

if TYPE_CHECKING:
    from gemini_torch.linking.backends.cpu.tree.hierarchy import Hierarchy

MOST_ENTRIES = 10**10  # about a minute of one pass
FOLD = 4099


class _Built:
    """The approximation of each item of a batch, which views of one operator share."""

    def __init__(self) -> None:
        self.items: list[Approximation] = []
        self.marks: list[int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Built, ()  # a copy builds the same again


class HierarchicalOperator(LinkingOperator):
    """Near pairs are exact, and far ones act through a tree, built on first use and on the CPU."""

    tolerance: float

    def __init__(
        self,
        a: Tensor,
        b: Tensor | None = None,
        *,
        softening: float = 0.0,
        tolerance: float,
        seed: int = 0,
    ) -> None:
        super().__init__(a, b, softening=softening)
        check_tolerance(tolerance)
        self.tolerance, self.seed = float(tolerance), check_seed(seed)
        self._built, self._transposed = _Built(), False

    @property
    def measured_error(self) -> float:
        return float(np.max([0.0, *(item.error for item in self._items())]))

    @property
    def T(self) -> "HierarchicalOperator":
        if self.b is None:
            return self
        view = self._view(self.b, self.a)
        view._transposed = not self._transposed
        return view

    def detach(self) -> "HierarchicalOperator":
        return self._view(*(side.detach() for side in self._sets))

    def to(self, dtype: torch.dtype) -> LinkingOperator:
        return self if dtype == self.dtype else super().to(dtype)

    def as_batch(self) -> "HierarchicalOperator":
        return self._view(*(flat_batch(side, 3) for side in self._sets))

    def require_entries(self, purpose: str) -> None:
        if (entries := math.prod(self.shape)) > MOST_ENTRIES:
            raise ValueError(
                f"{purpose} needs every entry of Λ, and a tolerance cannot spare any of these "
                f"{entries:.1e}. It serves products, centrality and both scores; for the rest, "
                "take a part of the network, or leave the tolerance out and wait"
            )

    def __repr__(self) -> str:
        shape = tuple(self.shape)
        return f"LinkingOperator(shape={shape}, dtype={self.dtype}, tolerance={self.tolerance:g})"

    def _of(self, a: Tensor, b: Tensor | None = None) -> "HierarchicalOperator":
        return HierarchicalOperator(
            a, b, softening=self.softening, tolerance=self.tolerance, seed=self.seed
        )

    def _multiply(self, right: Tensor, left: Tensor, absolute: bool) -> Tensors:
        if not any(item.hierarchy for item in self._items()):
            return self._exact(*self._sets)._multiply(right, left, absolute)

        def by_tree(tree: "Hierarchy", vectors: Sequence[ndarray]) -> Sequence[ndarray]:
            sides = len(tree.counts)
            if not absolute:
                return [tree.multiply(vectors[-1 - side], -1 - side) for side in range(sides)]
            if all(side.shape[1] == 1 and (side == 1).all() for side in vectors):
                return [side[:, None] for side in tree.degrees]
            return tree.multiply_sizes(vectors[:sides])

        def exactly(lam: LinkingOperator, left: Tensor, right: Tensor) -> Tensors:
            return lam._multiply(right, left, absolute)

        sums = self._each_item(by_tree, exactly, (left, right))
        return sums[0].view(left.shape), sums[-1].view(right.shape)

    def _segment_gradients(self, derivative: Derivative) -> Tensors:
        if not any(item.hierarchy for item in self._items()):
            return super()._segment_gradients(derivative)

        def by_tree(tree: "Hierarchy", *factors: Sequence[ndarray]) -> Sequence[ndarray]:
            alphas, vectors = factors
            if len(tree.counts) == 2:
                return tree.gradient(alphas, vectors, vectors)
            # In one network each edge is a row and a column.
            both = [np.concatenate(order, 1) for order in (vectors, vectors[::-1])]
            return tree.gradient([alphas[0] + alphas[1]], both[:1], both[1:])

        def exactly(lam: LinkingOperator, *factors: Tensor) -> Tensors:
            return lam._segment_gradients(Derivative(*(f[:, 0] for f in factors[:2]), *factors[2:]))

        alpha, beta, x, y = derivative
        found = self._each_item(by_tree, exactly, (alpha[..., None], beta[..., None]), (x, y))
        return tuple(part.view(side.shape) for part, side in zip(found, self._sets, strict=True))

    def _each_item(
        self,
        by_tree: Callable[..., Sequence[ndarray]],
        exactly: Callable[..., Tensors],
        *values: tuple[Tensor, Tensor],
    ) -> list[Tensor]:
        """Results for each set, from pairs of values on the rows and on the columns."""
        step, results = -1 if self._transposed else 1, []
        for index, (tree, _, spoilt) in enumerate(self._built.items):
            own = [[flat_batch(side, 2)[index] for side in pair] for pair in values]
            if tree is None:
                lam = self._exact(*(flat_batch(side, 3)[index] for side in self._sets))
                results.append(exactly(lam, *(side for pair in own for side in pair)))
                continue
            found = by_tree(tree, *([x.numpy(force=True) for x in pair[::step]] for pair in own))
            for side, edges in zip(found, spoilt, strict=True):
                side[edges] = math.nan
            results.append(tuple(torch.from_numpy(side).to(self.device) for side in found[::step]))
        sides = list(zip(*results, strict=False))[: len(self._sets)]
        return [side[0] if len(side) == 1 else torch.stack(side) for side in sides]

    def _items(self) -> list[Approximation]:
        """Built anew if the segments have since been changed in place, as optimisers do."""
        sets = self._sets[:: -1 if self._transposed else 1]
        if not worth_a_tree([side.shape[-3] for side in sets], self.tolerance):
            return []
        marks, built = [_mark(side) for side in sets], self._built
        if built.marks != marks:
            built.items, built.marks = [], None
            arrays = (flat_batch(side, 3).contiguous().numpy(force=True) for side in sets)
            options = self.softening, self.tolerance, self.seed
            built.items = [approximate(item, *options) for item in zip(*arrays, strict=True)]
            built.marks = marks
        return built.items

    def _exact(self, *sets: Tensor) -> LinkingOperator:
        return LinkingOperator(*sets, softening=self.softening)

    def _view(self, a: Tensor, b: Tensor | None = None) -> "HierarchicalOperator":
        view = copy.copy(self)
        view.a, view.b = a, b
        return view


def _mark(segments: Tensor) -> int:
    """A checksum. Tensors count their changes too, but not those made through ``.data``."""
    words = segments.contiguous().numpy(force=True).ravel().view(np.uint32)
    whole = len(words) // FOLD * FOLD  # summing rows first is several times quicker
    folded = words[:whole].reshape(-1, FOLD).sum(0, dtype=np.uint32)
    return zlib.crc32(words[whole:].data, zlib.crc32(folded.data))
