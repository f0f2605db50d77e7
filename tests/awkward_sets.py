"""Sets of segments with what makes real files hard for a tree. Each takes a size and a seed."""

import torch
from torch.nn.functional import normalize

from tests.geometry import generator, randn, rotation


def _around(middles, lengths, seed):
    halves = normalize(randn(len(middles), 3, seed=seed + 100), dim=1) * lengths / 2
    return torch.stack([middles - halves, middles + halves], 1)


def _uniform(*shape, seed):
    return torch.rand(shape, generator=generator(seed), dtype=torch.float64)


def even(count, seed):
    return _around(_uniform(count, 3, seed=seed) * count ** (1 / 3), 0.7, seed)


def clumps(count, seed):
    centres, sizes = 300 * randn(7, 3), 10 ** _uniform(7, 1, seed=0)
    which = torch.randint(7, (count,), generator=generator(seed))
    middles = centres[which] + sizes[which] * randn(count, 3, seed=seed + 1)
    return _around(middles, sizes[which] * count ** (-1 / 3), seed)


def unequal(count, seed):
    lengths = 1000 ** _uniform(count, 1, seed=seed + 50) / 100
    return _around(_uniform(count, 3, seed=seed) * count ** (1 / 3), lengths, seed)


def few_long(count, seed):
    lengths = torch.where(torch.arange(count)[:, None] % 100 == 0, 300.0, 0.3)
    return _around(_uniform(count, 3, seed=seed) * count ** (1 / 3), lengths, seed)


def coincident(count, seed):
    """Copies of one edge, edges of no length, and a star."""
    segments, tenth = even(count, seed), count // 10
    segments[:tenth] = segments[0].clone()
    segments[tenth : 2 * tenth, 1] = segments[tenth : 2 * tenth, 0]
    segments[2 * tenth : 3 * tenth] -= segments[2 * tenth : 3 * tenth, :1].clone()
    return segments


def flat(count, seed, thickness=0.0):
    """Edges that cross one another in a tilted plane."""
    segments = even(count, seed) * torch.tensor([2.0, 2.0, thickness], dtype=torch.float64)
    return segments @ rotation(1).T


def nearly_flat(count, seed):
    return flat(count, seed, 1e-4)


def sheets(count, seed):
    """Each seed has its own plane."""
    return flat(count, seed) + 0.5 * seed * rotation(1)[:, 2]


def rays(count, seed):
    """Edges that nearly point at the origin: they hardly link, though their moments do."""
    starts = even(count, seed)[:, 0] - count ** (1 / 3) / 2
    steps = normalize(starts, dim=1) + 0.01 * randn(count, 3, seed=seed + 7)
    return torch.stack([starts, starts + 0.7 * steps], 1)
