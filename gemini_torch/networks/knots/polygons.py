"""Random equilateral polygons of chosen knot types, matched in size."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from gemini_torch.networks.knots.alexander import KNOTS, generic_polynomial

FIVE_KNOTS = ("0_1", "3_1", "4_1", "5_1", "5_2")
_SIZE_STEP = 0.02  # the relative width of a class of radii of gyration
_PATIENCE = 500_000  # polygons drawn without completing a set
_CHUNK = 1024


def random_knots(
    count: int,
    knots: Sequence[str] = FIVE_KNOTS,
    edges: int = 64,
    seed: int | Sequence[int] = 0,
) -> Tensor:
    """Draw random knotted polygons with unit edges, as ``(count, len(knots), edges, 3)``.

    A set has one polygon of each type in ``knots``, as :func:`knot_type` names them, and their
    radii of gyration agree within 2%, so that size does not give the type away. The polygons are
    independent, centred, and more compact than the average. A larger ``count`` only adds sets.

    Args:
        count: the number of sets to draw.
        knots: the types in each set, such as ``["0_1", "3_1"]``.
        edges: the number of edges of each polygon. Complex knots are rare in short ones.
        seed: the seed of the random numbers.

    >>> random_knots(2, ["3_1"], edges=32).shape
    torch.Size([2, 1, 32, 3])
    """
    if count < 0 or edges < 6:
        raise ValueError(f"count must be at least 0 and edges at least 6, got {count} and {edges}")
    if not knots or len(set(knots)) < len(knots) or not set(knots) <= set(KNOTS.values()):
        raise ValueError(f"knots must be a list of distinct names from {[*KNOTS.values()]}")
    sets = np.empty((count, len(knots), edges, 3))
    waiting: dict[tuple[int, str], deque[np.ndarray]] = defaultdict(lambda: deque(maxlen=64))
    drawn = _compact_polygons(edges, np.random.default_rng(seed))
    for row in range(count):
        for _, (size, polygon) in zip(range(_PATIENCE), drawn, strict=False):
            knot = KNOTS.get(generic_polynomial(polygon.copy()), "other")
            if knot in knots:
                waiting[size, knot].append(polygon.copy())
                if all(waiting[size, name] for name in knots):
                    sets[row] = [waiting[size, name].popleft() for name in knots]
                    break
        else:
            raise ValueError(f"some of {list(knots)} are too rare among polygons of {edges} edges")
    return torch.from_numpy(sets)


def _compact_polygons(edges: int, rng: np.random.Generator) -> Iterator[tuple[int, np.ndarray]]:
    """Polygons below the RMS radius of gyration, where knots are common, with their size class."""
    from gemini_torch.networks.knots import diagrams  # numba is slow to import

    typical = math.sqrt((edges + 1) / 12)
    while True:
        polygons = np.zeros((_CHUNK, edges, 3))
        noise = rng.random(8 * _CHUNK * edges)
        polygons = polygons[: diagrams.draw_polygons(noise, polygons, np.empty(edges))]
        polygons -= polygons.mean(1, keepdims=True)
        radii = np.sqrt(np.einsum("pij,pij->p", polygons, polygons) / edges)
        sizes = np.floor(np.log(radii / typical) / math.log1p(_SIZE_STEP)).astype(int)
        polygons, sizes = polygons[sizes < 0], sizes[sizes < 0]
        if len(sizes):
            turns = Rotation.from_quat(rng.normal(size=(len(sizes), 4))).as_matrix()
            yield from zip(sizes.tolist(), polygons @ turns, strict=True)
