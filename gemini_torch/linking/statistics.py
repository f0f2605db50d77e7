"""Statistics of the rows of Λ and each row's strongest entries, for batches, with derivatives."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking import formula
from gemini_torch.linking.autograd.dense import dense_matrix
from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.autograd.registration import (
    full_precision,
    is_transformed,
    wants_derivatives,
)
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.host import untraced
from gemini_torch.linking.backends.protocol import SUMS, Backend
from gemini_torch.linking.devices import on_host
from gemini_torch.linking.functional import linking_integral
from gemini_torch.linking.matrices.hierarchical.sampled_statistics import (
    SampledStatistics,
    has_large_graph,
)
from gemini_torch.linking.neighbours import near_parts
from gemini_torch.linking.pairs import Pairs, scatter_sum

STATISTICS = ("centrality", "strongest", "norm", "alignment", "handedness")
ROUNDING = 4  # epsilons of the largest coordinate, within which a distance counts as on a radius


@untraced
def row_statistics(
    pairs: Pairs, radii: Sequence[float], max_radius: float | None, tolerance: float | None = None
) -> Tensor:
    """``STATISTICS`` and then Σ|Λ| in each shell, for each segment: see ``LinkingFeatures``."""
    limits, backend = _bounds(pairs, max_radius, radii), backend_for(pairs.segments.device)
    is_plain = max_radius is None and tolerance is None and not wants_derivatives(pairs.segments)
    if is_plain and backend.whole_graphs is not None:
        return backend.whole_graphs.row_features(pairs, limits)
    bounds = torch.from_numpy(limits)

    def run() -> tuple[Tensors, PullBack]:
        fixed = pairs.detach()
        source: Backend | SampledStatistics = backend
        if tolerance is not None and max_radius is None and has_large_graph(fixed, tolerance):
            source = SampledStatistics(fixed, tolerance)
        sums, largest, partner = _per_segment(fixed, bounds, source.row_statistics, 2)

        def pull_back(of_sums: Tensor, of_largest: Tensor) -> Tensors:
            gradient = _sums_gradient(source, fixed, bounds, of_sums)
            a, b = fixed.segments[:, None], fixed.segments[partner, None]
            listed = Pairs.of_sets(a, b, fixed.softening)
            signed = largest.new_empty(len(largest), 1, 1)
            backend.matrix(listed, signed)
            weights = signed.sign() * (of_largest * (largest > 0)).view(-1, 1, 1)
            own, other = backend.matrix_gradient(listed, weights).view(-1, 2, 2, 3).unbind(1)
            return (gradient.add_(own).index_add_(0, partner, other),)

        return (sums, largest), pull_back

    sums, strongest = differentiable(
        run, lambda x: _dense_twin(pairs.moved_to(x), bounds), pairs.segments
    )
    centrality, squares, rest = sums.split_with_sizes([1, 1, SUMS - 2 + len(radii)], 1)
    norm = squares.masked_fill(squares == 0, 1).sqrt() * (squares != 0)  # a finite slope at 0
    return torch.cat([centrality, strongest.unsqueeze(1), norm, rest], 1)


def strongest_partners(pairs: Pairs, count: int, max_radius: float | None) -> tuple[Tensor, Tensor]:
    """Each segment's partners ``(n, count)`` by descending |Λ|, and Λ with them.

    Where fewer link, the partner is −1 and Λ is 0.
    """
    segments, bounds = pairs.segments, torch.from_numpy(_bounds(pairs, max_radius, []))
    backend, fixed = backend_for(segments.device), pairs.moved_to(segments.detach())
    if is_transformed():  # kernels cannot read the tensors that ``torch.func`` wraps
        partners, linking = _dense_strongest(fixed, bounds, count)
    else:
        with full_precision(segments):
            partners, linking = _per_segment(
                fixed, bounds, partial(backend.strongest, count=count), 0
            )
    absent = linking == 0
    if segments.requires_grad or is_transformed():
        # Computing the chosen pairs again keeps all others out of the backward pass.
        chosen = [
            linking_integral(segments, segments[nth], softening=pairs.softening)
            for nth in partners.T
        ]
        linking = torch.stack(chosen, 1).masked_fill(absent, 0)
    return partners.masked_fill(absent, -1), linking


def _bounds(pairs: Pairs, max_radius: float | None, radii: Sequence[float]) -> np.ndarray:
    """Widen each radius by a hair, so that no rotation moves a lattice's pairs across it."""
    given = np.array([[max_radius or math.inf, *radii]], np.float64).repeat(len(pairs), 0)
    if max_radius is None and not radii:
        return given
    sizes, reach = on_host(pairs.segments.detach().abs().amax((1, 2))), np.zeros((len(pairs), 1))
    filled = np.flatnonzero(np.diff(pairs.offsets))
    reach[filled, 0] = np.maximum.reduceat(sizes, pairs.offsets[filled])
    return given + ROUNDING * torch.finfo(pairs.segments.dtype).eps * (reach + given)


def _per_segment(
    pairs: Pairs, bounds: Tensor, compute: Callable[[Pairs, Tensor], Tensors], numbering: int
) -> Tensors:
    """``compute``, kept to near pairs if there is a radius. Result ``numbering`` names segments."""
    if bounds[:, 0].isinf().all():
        return compute(pairs, bounds)
    results: list[Tensor] = []
    for part in near_parts(pairs, _search_radii(bounds)):
        found = [x[part.settled] for x in compute(part.pairs, bounds[part.graphs])]
        found[numbering] = part.source[found[numbering]]
        results = results or [x.new_zeros(len(pairs.segments), *x.shape[1:]) for x in found]
        for result, values in zip(results, found, strict=True):
            result[part.source[part.settled]] = values
    return tuple(results)


def _sums_gradient(
    backend: Backend | SampledStatistics, pairs: Pairs, bounds: Tensor, weights: Tensor
) -> Tensor:
    if bounds[:, 0].isinf().all():
        return backend.row_statistics_gradient(pairs, bounds, weights)
    gradient = torch.zeros_like(pairs.segments)
    for part in near_parts(pairs, _search_radii(bounds)):
        own = weights.new_zeros(len(part.source), weights.shape[1])
        own[part.settled] = weights[part.source[part.settled]]
        found = backend.row_statistics_gradient(part.pairs, bounds[part.graphs], own)
        gradient.index_add_(0, part.source, found)
    return gradient


def _search_radii(bounds: Tensor) -> np.ndarray:
    """A little wider than the bound, since the kernels round distances in their own way."""
    return bounds[:, 0].numpy() * (1 + 1e-5)


def _dense_sides(pairs: Pairs, bounds: Tensor) -> Iterator[Tensors]:
    """Yield the numbers of each set's segments and of their partners, Λ, and its row sums."""
    for group in pairs.by_size(0):
        a, b = group.sets(pairs.segments)
        limits = bounds[group.graphs.cpu()].to(a.dtype).to(a.device)
        lam = dense_matrix(a, b, pairs.softening)
        lam, of_rows, of_cols = formula.pair_sums(lam, a, a if b is None else b, limits)
        yield group.rows, group.cols, lam, of_rows
        if b is not None:
            yield group.cols, group.rows, lam.mT, of_cols


def _dense_twin(pairs: Pairs, bounds: Tensor) -> Tensors:
    """The sums and the largest values, by plain autograd over the dense Λ."""
    sides = _dense_sides(pairs, bounds)
    parts = [(own, torch.cat([sums, lam.abs().amax(2, True)], 2)) for own, _, lam, sums in sides]
    zeros = 0 * pairs.segments[:, :1, 0].abs()  # joined to autograd even if there is no pair
    both = scatter_sum(zeros.expand(-1, SUMS + bounds.shape[1]), parts)
    return both[:, :-1], both[:, -1]


def _dense_strongest(pairs: Pairs, bounds: Tensor, count: int) -> Tensors:
    sizes = pairs.segments.new_zeros(len(pairs.segments), count)
    partners = torch.zeros_like(sizes, dtype=torch.long)
    for own, others, lam, _ in _dense_sides(pairs, bounds):
        found, places = pad(lam.abs(), (0, count)).topk(count)
        chosen = pad(others, (0, count)).unsqueeze(1).expand(-1, lam.shape[1], -1).gather(2, places)
        sizes = scatter_sum(sizes, [(own, found)])
        partners = scatter_sum(partners, [(own, chosen * (found > 0))])
    return partners, sizes
