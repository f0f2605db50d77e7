"""Samples that stand for far nodes, in sums that have no expansion, such as those of |Λ|.

A node's edges are cut into strata of equal mass, and one is drawn from each, so every sum is
unbiased. Each leaf shares a fixed number of draws among its far nodes by what each may add.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import LANES
from gemini_torch.linking.backends.cpu.simd.packing import LENGTH
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine
from gemini_torch.linking.backends.cpu.tree.forest import Forest, Partners
from gemini_torch.linking.backends.cpu.tree.partition import (
    after,
    leaf_count,
    next_within,
    squared_distance,
)

NEAR_BATCH = 2**14
EVERYWHERE = (-1.0, math.inf)


class Draws(NamedTuple):
    """Groups of up to ``LANES`` segments, each to meet a range of leaves."""

    groups: ndarray  # (groups, 3): the first leaf, the stop, and the number of segments
    slots: ndarray  # (groups, LANES)
    weights: ndarray  # (groups, LANES): how many segments each stands for


class Odds(NamedTuple):
    """How to draw."""

    running: ndarray  # (slots + 1,): the mass before each slot
    rates: ndarray  # (nodes,): draws for each unit of a far partner's `_promise`
    shell: tuple[float, float]  # only nodes that reach these distances are drawn from
    seed: int


def set_odds(
    forest: Forest,
    partners: Partners,
    importance: ndarray | float,
    draws: float,
    seed: int,
    shell: tuple[float, float] = EVERYWHERE,
) -> Odds:
    """About ``draws`` for each leaf. A slot's mass is its length times its ``importance``."""
    running = np.zeros(forest.edges.size + 1)
    np.cumsum(forest.packed[:, LENGTH] * importance, dtype=np.float64, out=running[1:])
    odds = Odds(running, np.zeros(len(forest.spans)), shell, seed)
    _write_rates(forest, partners, odds, float(draws))
    return odds


def far_draws(forest: Forest, partners: Partners, odds: Odds, first: int, stop: int) -> Draws:
    """The samples for a range of leaves."""
    room = 64 * (stop - first)
    while True:
        slots = np.empty((room, LANES), np.int32)
        draws = Draws(np.empty((room, 3), np.int32), slots, np.empty(slots.shape))
        needed = _draw(forest, partners, odds, first, stop, draws)
        if needed <= room:
            return Draws(*(array[:needed] for array in draws))
        room = needed


def near_draws(partners: Partners, first: int, stop: int) -> Iterator[Draws]:
    """All near partners of a range of leaves, each standing for itself."""
    places = partners.near[partners.near_starts[first] : partners.near_starts[stop]]
    for start in range(0, len(places), NEAR_BATCH):
        batch = places[start : start + NEAR_BATCH]
        own, other = partners.near_pairs[batch], partners.near_pairs[batch ^ 1]
        slots = other[:, None] * LANES + np.arange(LANES, dtype=np.int32)
        yield Draws(
            np.stack([own, own + 1, np.full_like(own, LANES)], 1), slots, np.ones(slots.shape)
        )


@inlined
def _promise(forest: Forest, odds: Odds, node: int, partner: int) -> float:
    """What a far partner adds to a row of |Λ|, up to a factor and but for directions."""
    distance = math.sqrt(squared_distance(forest.centres, node, partner))
    slack = 1.001 * (forest.radii[node] + forest.radii[partner]) + 1e-5 * distance
    if distance + slack < odds.shell[0] or distance - slack > odds.shell[1]:
        return 0.0
    span, softened = forest.spans[partner], distance**2 + forest.rule.softening**2
    mass = odds.running[span[1] * LANES] - odds.running[span[0] * LANES]
    return mass * distance / (softened * math.sqrt(softened))


@kernel
def _write_rates(forest: Forest, partners: Partners, odds: Odds, draws: float) -> None:
    """Sum the promises down to each leaf. A node then draws for the neediest leaf below it."""
    spans, rates = forest.spans, odds.rates
    for node in range(len(spans)):
        for entry in range(partners.far_starts[node], partners.far_starts[node + 1]):
            rates[node] += _promise(forest, odds, node, partners.far[entry])
        if leaf_count(spans, node) > 1:
            rates[node + 1] = rates[after(spans, node + 1)] = rates[node]
    for node in range(len(spans) - 1, -1, -1):
        if leaf_count(spans, node) > 1:
            rates[node] = max(rates[node + 1], rates[after(spans, node + 1)])
        elif rates[node] > 0:
            rates[node] = draws / rates[node]


@inlined
def _mixed(state: Any, value: int) -> Any:
    """A step of the SplitMix64 generator, with ``value`` stirred in."""
    z = (np.uint64(state) ^ np.uint64(value)) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _slot_at(running: ndarray, low: int, high: int, mass: float) -> int:
    """The last slot of [low, high) that starts at or before ``mass``."""
    while high - low > 1:
        middle = (low + high) // 2
        if running[middle] <= mass:
            low = middle
        else:
            high = middle
    return low


@inlined
def _note(draws: Draws, used: int, slot: int, weight: float) -> int:
    if used // LANES < len(draws.slots):
        draws.slots[used // LANES, used % LANES] = slot
        draws.weights[used // LANES, used % LANES] = weight
    return used + 1


@subroutine
def _draw_from(
    running: ndarray, low: int, high: int, wanted: float, state: int, draws: Draws, used: int
) -> int:
    """Append samples of the slots [low, high), or all of them if that is hardly more."""
    if wanted > 0.75 * (high - low):
        for slot in range(low, high):
            if running[slot + 1] > running[slot]:
                used = _note(draws, used, slot, 1.0)
        return used
    count = math.ceil(wanted)
    stratum = (running[high] - running[low]) / count
    for index in range(count):
        uniform = (_mixed(state, index) >> np.uint64(11)) * 2.0**-53
        slot = _slot_at(running, low, high, running[low] + (index + uniform) * stratum)
        mass = running[slot + 1] - running[slot]
        if mass > 0:
            used = _note(draws, used, slot, stratum / mass)
    return used


@kernel
def _draw(
    forest: Forest, partners: Partners, odds: Odds, first: int, stop: int, draws: Draws
) -> int:
    """Count the groups, and write them as far as there is room."""
    spans, groups = forest.spans, 0
    node = next_within(spans, 0, first, stop)
    while node >= 0:
        used = groups * LANES
        for entry in range(partners.far_starts[node], partners.far_starts[node + 1]):
            partner = partners.far[entry]
            wanted = odds.rates[node] * _promise(forest, odds, node, partner)
            if wanted > 0:
                state = _mixed(_mixed(_mixed(0, odds.seed), first), entry)
                low, high = spans[partner, 0] * LANES, spans[partner, 1] * LANES
                used = _draw_from(odds.running, low, high, wanted, state, draws, used)
        while groups * LANES < used:
            if groups < len(draws.groups):
                group = draws.groups[groups]
                group[0], group[1] = max(first, spans[node, 0]), min(stop, spans[node, 1])
                group[2] = min(LANES, used - groups * LANES)
            groups += 1
        node = next_within(spans, node + 1, first, stop)
    return groups
