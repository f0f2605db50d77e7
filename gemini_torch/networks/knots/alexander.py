"""The Alexander polynomial of a closed polygon, and the knots that closures of a chain form."""

from collections import Counter
from functools import lru_cache

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

Polynomial = tuple[int, ...]
KNOTS: dict[Polynomial, str] = {
    (1,): "0_1",
    (1, -1, 1): "3_1",
    (-1, 3, -1): "4_1",
    (1, -1, 1, -1, 1): "5_1",
    (2, -3, 2): "5_2",
    (-2, 5, -2): "6_1",
    (-1, 3, -3, 3, -1): "6_2",
    (1, -3, 5, -3, 1): "6_3",
    (1, -2, 3, -2, 1): "3_1#3_1",
    (-1, 4, -5, 4, -1): "3_1#4_1",
    (1, -1, 1, -1, 1, -1, 1): "7_1",
}
# No lattice direction is seen end on from here.
_VIEW = Rotation.from_rotvec([0.7137, -1.1923, 0.4561]).as_matrix()
_NUDGE = 1e-7  # of the median edge: far above rounding, and far below any real gap
_MOST_CROSSINGS = 600  # the time grows as their fourth power, to some seconds
_MATRIX_ENTRIES = 1 << 20  # held at once


def alexander_polynomial(points: Tensor | np.ndarray) -> Polynomial:
    """Compute the coefficients of a closed polygon's Alexander polynomial, with Δ(1) = 1.

    Repeated points, straight runs and lattice curves are fine. A polygon that passes through
    itself is an error if its type depends on which way the strands are moved apart.

    Args:
        points: the corners of a closed polygon in order, ``(n, 3)``.

    >>> t = torch.linspace(0, 2 * torch.pi, 60)
    >>> radius = 2 + (3 * t).cos()
    >>> trefoil = torch.stack([radius * (2 * t).cos(), radius * (2 * t).sin(), (3 * t).sin()], 1)
    >>> alexander_polynomial(trefoil[:-1])
    (1, -1, 1)
    """
    corners = _corners(points)
    if len(corners) > 1 and (corners[0] == corners[-1]).all():
        corners = corners[:-1]
    nudge = _nudge(corners)
    polynomial = generic_polynomial(corners + nudge)
    if polynomial != generic_polynomial(corners - nudge):
        raise ValueError("the polygon passes through itself, so it has no knot type")
    return polynomial


def knot_type(points: Tensor | np.ndarray) -> str:
    """Name the simplest knot that has a closed polygon's Alexander polynomial, such as ``"3_1"``.

    The unknot is ``"0_1"``, and anything beyond a short table is ``"other"``. Mirror images share a
    polynomial, as do some knots of eight crossings or more with simpler ones.

    Args:
        points: the corners of a closed polygon in order, ``(n, 3)``.
    """
    return KNOTS.get(alexander_polynomial(points), "other")


def closure_knots(points: Tensor | np.ndarray, closures: int = 100) -> dict[str, float]:
    """Close an open chain in many ways, and give each knot type's share, the commonest first.

    A closure draws both ends out in one direction, and joins them outside the chain. The
    directions are spread evenly over the sphere.

    Args:
        points: the corners of the chain in order, ``(n, 3)``.
        closures: how many directions to try. With 100, a share is good to a few percent.

    >>> closure_knots(torch.tensor([[0.0, 0, 0], [1, 0, 0], [1, 1, 0]]))
    {'0_1': 1.0}
    """
    if closures < 1:
        raise ValueError(f"closures must be at least 1, got {closures}")
    corners = _corners(points)
    corners += _nudge(corners)
    index = np.arange(closures)
    height, angle = 1 - (2 * index + 1) / closures, np.pi * (3 - 5**0.5) * index + 1
    width = np.sqrt(1 - height**2)
    directions = np.stack([width * np.cos(angle), width * np.sin(angle), height], axis=1)
    # The rays differ a little, or the closure's four corners would lie in one plane.
    rays = 4 * (directions[:, None] + _NUDGE * np.eye(2, 3))
    closed = (np.concatenate([corners, corners[[-1, 0]] + ray]) for ray in rays)
    counts = Counter(KNOTS.get(generic_polynomial(polygon), "other") for polygon in closed)
    return {name: count / closures for name, count in counts.most_common()}


def generic_polynomial(corners: np.ndarray) -> Polynomial:
    """The polynomial of a float64 polygon in general position, which is overwritten."""
    from gemini_torch.networks.knots import diagrams  # numba is slow to import

    corners = corners[: diagrams.shorten(corners, np.empty(len(corners), np.int64))]
    if len(corners) < 6:  # a knot needs six sticks
        return (1,)
    found = np.empty((_MOST_CROSSINGS, 3))
    count = diagrams.crossings(corners, found)
    if count < 3:
        return (1,)
    if count > _MOST_CROSSINGS:
        raise ValueError(
            f"the curve is too tangled: it has {count:,} crossings when simplified, and the limit "
            f"is {_MOST_CROSSINGS}"
        )
    found = found[:count]
    under, over, sign = found[found[:, 0].argsort()].T
    return _of_diagram(tuple(under.searchsorted(over).tolist()), tuple((sign > 0).tolist()))


@lru_cache(maxsize=4096)
def _of_diagram(over: tuple[int, ...], positive: tuple[bool, ...]) -> Polynomial:
    """Arc k ends by passing under arc ``over[k]``. Interpolates a minor of Alexander's matrix."""
    size = len(over)
    row = np.arange(size)
    constant, linear = np.zeros((2, size, size))
    constant[row, np.array(over) % size] = 1
    linear -= constant
    constant[row, (row + positive) % size] -= 1
    linear[row, (row + 1 - positive) % size] += 1
    roots = np.exp(-2j * np.pi / size * np.arange(size // 2 + 1))[:, None, None]
    step = max(_MATRIX_ENTRIES // size**2, 1)
    with np.errstate(all="ignore"):
        values = [
            np.linalg.det(constant[1:, 1:] + roots[start : start + step] * linear[1:, 1:])
            for start in range(0, len(roots), step)
        ]
        exact = np.fft.irfft(np.concatenate(values), size)
        whole = exact.round()
        if not (abs(exact - whole).max() < 0.05 and abs(whole).max() < 1e13):
            raise ValueError(f"the knot, of {size} crossings, is too complex for double precision")
    used = whole.nonzero()[0]
    return tuple(int(value) for value in whole[used[0] : used[-1] + 1] * whole.sum())


def _corners(points: Tensor | np.ndarray) -> np.ndarray:
    """The points without repeats, turned to a generic view and scaled into the unit ball."""
    if isinstance(points, Tensor):
        points = points.detach().cpu().to(torch.float64).numpy()
    points = np.asarray(points, np.float64)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise ValueError(f"points must have shape (n, 3) with n ≥ 1, got {points.shape}")
    if not (finite := np.isfinite(points).all(1)).all():
        raise ValueError(f"point {finite.argmin()} is not finite")
    points = points[np.r_[True, np.diff(points, axis=0).any(1)]] - points[0]
    return points / (2 * abs(points).max() or 1) @ _VIEW


def _nudge(corners: np.ndarray) -> np.ndarray:
    """A fixed, tiny move that takes corners off common lines and planes."""
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    return _NUDGE * np.median(lengths) * np.random.default_rng(0).normal(size=corners.shape)
