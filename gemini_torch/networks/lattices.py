"""The paper's ensnarled lattices."""

import torch
from torch_geometric.data import Data

Point = tuple[float, float, float]


def step_lattices(period: int) -> tuple[Data, Data]:
    """Build the paper's two interlocked staircases.

    Args:
        period: the number of steps. Each staircase has ``6 * period + 1`` edges of length 1.

    >>> first, second = step_lattices(2)
    >>> first.num_edges, second.num_edges
    (13, 13)
    """
    _check_period(period)
    first: list[Point] = [(0, 0, 0), (0, 1, 0)]
    second: list[Point] = [(0.5, 0.5, -0.5), (0.5, 1.5, -0.5)]
    for k in range(period):
        first += [(k + 1, y, k + z) for z in (0, 1) for y in (0, 1)]
        second += [(k + x, y, k + 0.5) for x in (0.5, 1.5) for y in (0.5, 1.5)]
    return _join_unit_neighbours(first), _join_unit_neighbours(second)


def ladder_lattices(period: int) -> tuple[Data, Data]:
    """Build the paper's two ladders, which are threaded through each other at right angles.

    Args:
        period: the number of squares of the first ladder. The second has one more.

    >>> first, second = ladder_lattices(1)
    >>> first.num_edges, second.num_edges
    (4, 7)
    """
    _check_period(period)
    first: list[Point] = [(x + 0.5, 0.5, y - 0.5) for x in range(period + 1) for y in (0, 1)]
    second: list[Point] = [(x, y, 0) for x in range(period + 2) for y in (0, 1)]
    return _join_unit_neighbours(first), _join_unit_neighbours(second)


def _check_period(period: int) -> None:
    if period < 1:
        raise ValueError(f"period must be at least 1, got {period}")


def _join_unit_neighbours(points: list[Point]) -> Data:
    index = {point: node for node, point in enumerate(points)}
    edges = sorted(
        (node, index[neighbour])
        for (x, y, z), node in index.items()
        for neighbour in ((x + 1, y, z), (x, y + 1, z), (x, y, z + 1))
        if neighbour in index
    )
    return Data(
        pos=torch.tensor(points, dtype=torch.float64),
        edge_index=torch.tensor(edges).T.contiguous(),
    )
