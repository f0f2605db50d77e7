"""From a tolerance to the settings of a hierarchy, and the check that it keeps to it."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from numpy import ndarray

from gemini_torch.linking.matrices.interface import ToleranceWarning
from gemini_torch.linking.matrices.operator import LinkingOperator
from gemini_torch.linking.memory import near_budget

if TYPE_CHECKING:
    from gemini_torch.linking.backends.cpu.tree.hierarchy import Hierarchy

FEW_PARTNERS = 256  # with no more pairs than this per edge, the exact kernel is quicker
FINEST = 1e-5  # below this tolerance nearly every pair would be near
# Nodes are far where hypot(their radii) < opening · distance, and errors grow as its fourth power.
# At a tolerance of 0.02 the wide opening serves scores and centralities. The narrow one, with
# twice the near pairs, also holds products with random vectors to about that, and is taken while
# it lists few pairs of nodes. Beyond 1/√2 the expansions would diverge.
NARROW, WIDE = 0.52, 0.7
FEW_LISTED, EASILY_STORED, MOST_LISTED = 2**18, 2**21, 2**28  # pairs of nodes
HALVED = 0.005  # from this tolerance up, near squares are kept in bfloat16
CHECKED_ROWS = 128  # of each set
ATTEMPTS = 3
TIGHTEST = np.array([1 / 3, 1 / 16])  # each makes the next attempt about nine times as costly
SLOW_PAIRS = 10**11


class Approximation(NamedTuple):
    """A checked hierarchy, or ``None`` where the exact Λ is as quick."""

    hierarchy: "Hierarchy | None"
    error: float
    spoilt: Sequence[ndarray] = ()  # for each set, the edges whose results are NaN


def pair_count(counts: Sequence[int]) -> int:
    """Count the pairs of edges, within one set or between two."""
    return counts[0] * counts[-1] // (3 - len(counts))


def worth_a_tree(counts: Sequence[int], tolerance: float, partners: int = FEW_PARTNERS) -> bool:
    return tolerance >= FINEST and pair_count(counts) > partners * sum(counts)


def approximate(
    sets: Sequence[ndarray], softening: float, tolerance: float, seed: int
) -> Approximation:
    """Approximate Λ of one or two sets ``(m, 2, 3)``, tightening the settings if need be."""
    finite = [np.isfinite(segments).all((1, 2)) for segments in sets]
    usable = [ok & (x[:, 0] != x[:, 1]).any(1) for ok, x in zip(finite, sets, strict=True)]
    spoilt = [
        np.flatnonzero(~(own & other.all()))
        for own, other in zip(finite, finite[::-1], strict=True)
    ]
    aims = np.array([tolerance, tolerance])  # for the samples, and for the expansions
    pilot = None
    for _ in range(ATTEMPTS):
        hierarchy = None  # two might not fit
        hierarchy = _build(sets, usable, softening, aims.tolist(), seed, pilot)
        if hierarchy is None:
            return Approximation(None, 0.0)
        if any(map(len, spoilt)):
            return Approximation(hierarchy, math.nan, spoilt)
        sides = range(len(sets))
        errors = np.max([_measure(hierarchy, sets, side, softening, seed) for side in sides], 0)
        error, missed = float(errors.max()), errors > tolerance
        if error <= tolerance:
            return Approximation(hierarchy, error, spoilt)
        aims[missed] *= np.maximum(0.5 * tolerance / errors[missed], TIGHTEST[missed])
        pilot = hierarchy.degrees if missed[0] else pilot
    warnings.warn(
        f"the error of Λ on a sample of its rows is {error:.2g}, above the tolerance of "
        f"{tolerance:g}: ask for a smaller tolerance, or for none to be exact",
        ToleranceWarning,
        stacklevel=2,
    )
    return Approximation(hierarchy, error, spoilt)


def _build(
    sets: Sequence[ndarray],
    usable: Sequence[ndarray],
    softening: float,
    aims: Sequence[float],
    seed: int,
    pilot: Sequence[ndarray] | None,
) -> "Hierarchy | None":
    counts = [int(chosen.sum()) for chosen in usable]
    sampled, expanded = aims
    if not worth_a_tree(counts, min(aims)):
        return None
    # numba is slow to import
    from gemini_torch.linking.backends.cpu.tree.forest import LANES, find_partners, plant
    from gemini_torch.linking.backends.cpu.tree.hierarchy import Hierarchy

    forest = plant(sets, usable, softening, short=min(2 * sampled, 0.05))
    # Past half of all pairs the exact kernel wins, unless they are few enough to be stored.
    limit = min(max(pair_count(counts) // (2 * LANES**2), EASILY_STORED), MOST_LISTED)
    narrow, wide = (min(at * (expanded / 0.02) ** 0.25, WIDE) for at in (NARROW, WIDE))
    partners = find_partners(forest, narrow, FEW_LISTED) or find_partners(forest, wide, limit)
    if partners is None:
        if pair_count(counts) > SLOW_PAIRS:
            warnings.warn(
                "at this tolerance too many pairs of these edges are near for a tree, so "
                f"each pass computes all {pair_count(counts):.1e}: raise the tolerance, or split "
                "edges that are much longer than the space between them",
                ToleranceWarning,
                stacklevel=3,
            )
        return None
    # One sample of |Λ| scatters by about 0.6 of its mean, so the error is near 0.6 of the aim.
    draws, sizes = sampled**-2, [len(segments) for segments in sets]
    return Hierarchy(
        forest, partners, sizes, draws, seed, min(aims) >= HALVED, near_budget(), pilot
    )


def unit_directions(segments: ndarray) -> tuple[ndarray, ndarray]:
    """``(m, 3)``, and the inverse lengths ``(m, 1)``. Both are 0 where there is no length."""
    steps = segments[:, 1] - segments[:, 0]
    lengths = np.hypot.reduce(steps, 1, keepdims=True)
    inverse = np.divide(
        1, lengths, out=np.zeros_like(lengths), where=lengths >= np.finfo(lengths.dtype).tiny
    )
    return steps * inverse, inverse


def _measure(
    hierarchy: "Hierarchy", sets: Sequence[ndarray], side: int, softening: float, seed: int
) -> tuple[float, float]:
    """The RMS errors of random rows, against the exact kernel and relative to their centrality.

    The first is of the centralities, row by row or as one vector, whichever is worse. The second is
    of products with the edges' directions, in which far pairs add up as they do in a score's mode.
    """
    own, others = sets[side], sets[-1 - side]
    rows = np.random.default_rng([seed, side]).choice(len(own), min(CHECKED_ROWS, len(own)), False)
    probes = unit_directions(others)[0]
    exact = LinkingOperator(
        torch.from_numpy(others), torch.from_numpy(own[rows]), softening=softening
    )
    degrees, products = np.zeros(len(rows)), np.zeros((len(rows), 3))
    for strip, tile in exact.row_tiles():
        products += (torch.from_numpy(probes[strip]).T @ tile).T.numpy()
        degrees += tile.abs_().sum(0).numpy()
    misses = hierarchy.degrees[side][rows] - degrees
    if not (degrees.any() or misses.any()):
        return 0.0, 0.0
    strays = hierarchy.multiply(probes, -1 - side)[rows] - products
    # A row that hardly links is not held to the digits of its own sum.
    scale = np.maximum(degrees, 0.01 * max(degrees.mean(), hierarchy.degrees[side].mean()))
    whole = np.linalg.norm(misses / scale.max()) / np.linalg.norm(scale / scale.max())
    by_row, of_products = (np.sqrt(np.mean((x / scale) ** 2)) for x in (misses, strays.T))
    return float(max(whole, by_row)), float(of_products)
