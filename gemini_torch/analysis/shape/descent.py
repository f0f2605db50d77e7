"""Projected gradient descent on the unbalance score or the global unbalance."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.headline import Headline
from gemini_torch.analysis.placement import Device, on_device
from gemini_torch.analysis.shape.constraints import Constraints, dot, norm, ratio
from gemini_torch.analysis.shape.problem import Nodes, Problem
from gemini_torch.support import progress, warn_if_long

REACHED = 1e-4  # how near to its goal a score ends the run
CLEARANCE = 0.02  # of the median edge length
LONGEST_MOVE = 2  # times the step size


@dataclass(frozen=True)
class OptimizedShape:
    """The result of :func:`optimize_shape`.

    Attributes:
        before: the one or two networks as given.
        after: copies with the best positions found, in float64.
        scores: the chosen measure at the start and after each step.
        best_step: the entry of ``scores`` that belongs to ``after``.
        goal: as given.
        threshold: as given.
        reached: whether the score came within 1e-4 of the target; to lower it, that is 0.
        length_change: the largest change of an edge's length, as a share of it.
        largest_move: the farthest that a node lies from its start.
        pinned: for each network, a mask of the nodes that were held fixed.
        measure, attribute: as given.
        high: with a threshold, a mask of the edges that started above it.
        headlines: both measures, centrality and each edge's share of the score, before and after.
    """

    before: tuple[Data, ...]
    after: tuple[Data, ...]
    scores: Tensor
    best_step: int
    goal: str | float
    threshold: float | None
    reached: bool
    length_change: float
    largest_move: float
    pinned: tuple[Tensor, ...]
    measure: str = "score"
    attribute: str = "radius"
    high: Tensor | None = None
    headlines: tuple[Headline, ...] = ()

    @property
    def score_before(self) -> float:
        return float(self.scores[0])

    @property
    def score_after(self) -> float:
        return float(self.scores[self.best_step])


def optimize_shape(
    first: Data,
    second: Data | None = None,
    *,
    threshold: float | None = None,
    goal: str | float = "lower",
    length_tolerance: float = 0.1,
    pinned: Nodes = None,
    pinned_second: Nodes = None,
    forbid_crossing: bool = False,
    clearance: float | None = None,
    steps: int = 200,
    step_size: float = 0.05,
    seed: int = 0,
    callback: Callable[[tuple[Data, ...], float], object] | None = None,
    measure: str = "score",
    attribute: str = "radius",
    softening: float = 0.0,
    device: Device = None,
) -> OptimizedShape:
    """Move nodes to lower or raise the unbalance score, or to bring it to a target.

    The limits are hard: they hold after every step. The search is local, and returns the best
    shape that it met.

    Args:
        first: a network, scored with itself unless ``second`` or ``threshold`` is given.
        second: another network in the same frame.
        threshold: score the edges of ``first`` with a larger radius against the rest.
        goal: ``"lower"``, ``"raise"`` or a score to reach.
        length_tolerance: the share by which an edge's length may change.
        pinned: nodes of ``first`` that stay fixed, as a mask or as row numbers.
        pinned_second: the same for ``second``.
        forbid_crossing: let no edge pass through another, in either network, so that all loops
            stay linked and knotted as they are.
        clearance: with ``forbid_crossing``, the distance that edges with no common node keep,
            in the units of ``pos``; by default 2% of the median edge length. Edges that start
            closer keep half their distance.
        steps: the most steps to take. Each computes the score and its gradient once.
        step_size: a node's first moves, as a share of the median edge length. It decays to 0.
        seed: for the random nudge that leaves a shape with no gradient, such as a flat one.
        callback: called with the networks and their score, at the start and after each step.
        measure: ``"score"``, or ``"global"`` for the global unbalance, which a few edges cannot
            lower by themselves.
        attribute: the edge attribute that ``threshold`` applies to.
        softening: a length, as for ``linking_matrix``.
        device: where to compute the measure; by default where the networks are.

    >>> from gemini_torch.networks import step_lattices
    >>> result = optimize_shape(*step_lattices(1), goal=0.25)
    >>> round(result.score_before, 3), round(result.score_after, 3)
    (0.288, 0.25)
    """
    target = _target(goal)
    _check_settings(length_tolerance, forbid_crossing, clearance, steps, step_size)
    if seed < 0:
        raise ValueError(f"seed must not be negative, got {seed}")
    first, second = on_device(first, device), None if second is None else on_device(second, device)
    problem = Problem(first, second, threshold, attribute, measure, softening)
    pos, lengths = problem.start, problem.lengths(problem.start)
    typical = float(np.median(lengths[lengths > 0]))
    if forbid_crossing and clearance is None:
        clearance = CLEARANCE * typical
    constraints = Constraints(pos, problem.edges, length_tolerance, clearance)
    fixed = _fixed_nodes(problem.pinned_mask(pinned, pinned_second), constraints)
    # A stride much longer than a node's shortest edge would only be taken back.
    stride = np.zeros(len(pos))
    stride[constraints.edges] = typical
    np.minimum.at(stride, constraints.edges, 2 * constraints.lengths.high[:, None])
    stride[fixed] = 0
    if not stride.any():
        raise ValueError("no node is free to move")

    adam, scores = _Adam(stride, seed), list[float]()
    best, best_step = pos, 0
    for step in progress(range(steps + 1), "Optimising"):
        began = time.monotonic()
        score, gradient = problem.score_and_gradient(pos)
        if step == 1:  # the first may include compiling
            advice = "use fewer steps, or let `survey` find a zone worth optimising"
            warn_if_long((time.monotonic() - began) * steps, "this", advice)
        scores.append(score)
        if callback is not None:
            callback(problem.networks_at(pos), score)
        if abs(score - target) < abs(scores[best_step] - target):
            best, best_step = pos, step
        if abs(score - target) <= REACHED or step == steps:
            break
        rate = step_size * (1 + math.cos(math.pi * step / steps)) / 2
        uphill, mobility = adam.direction(gradient)
        move = math.copysign(rate, target - score) * uphill
        if (expected := abs(np.vdot(gradient, move))) > abs(target - score):
            move *= abs(target - score) / expected
        pos = constraints.step(pos, move, mobility, LONGEST_MOVE * rate * typical)

    return OptimizedShape(
        before=problem.networks,
        after=problem.networks_at(best),
        scores=torch.tensor(scores, dtype=torch.float64, device="cpu"),
        best_step=best_step,
        goal=goal,
        threshold=threshold,
        reached=abs(scores[best_step] - target) <= REACHED,
        length_change=float(ratio(np.abs(problem.lengths(best) - lengths), lengths).max()),
        largest_move=float(norm(best - problem.start).max()),
        pinned=torch.from_numpy(fixed).split([len(data.pos) for data in problem.networks]),
        measure=measure,
        attribute=attribute,
        high=problem.high,
        headlines=(problem.headline_at(problem.start), problem.headline_at(best)),
    )


class _Adam:
    """Adam with one second moment per node, so that the result does not depend on the axes."""

    def __init__(self, stride: np.ndarray, seed: int) -> None:
        self.stride, self.rng = stride, np.random.default_rng(seed)
        self.mean, self.square, self.count = np.zeros((len(stride), 3)), np.zeros(len(stride)), 0

    def direction(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An uphill move of about one stride per node, and the scaling that gave it."""
        if np.abs(gradient * self.stride[:, None]).max() < 1e-12:
            return self.stride[:, None] * self.rng.uniform(-1, 1, gradient.shape), self.stride
        self.count += 1
        self.mean += max(0.2, 1 / self.count) * (gradient - self.mean)
        self.square += max(0.05, 1 / self.count) * (dot(gradient, gradient) - self.square)
        size = np.sqrt(self.square)
        # Nodes that hardly bear on the score should not wander at full speed.
        mobility = self.stride / (size + 0.1 * size[self.stride > 0].mean())
        return mobility[:, None] * self.mean, mobility


def _target(goal: str | float) -> float:
    if goal in ("lower", "raise"):
        return float(goal == "raise")
    if isinstance(goal, str) or not 0 <= goal <= 1:
        raise ValueError(f"goal must be 'lower', 'raise' or a score from 0 to 1, got {goal!r}")
    return float(goal)


def _check_settings(
    tolerance: float, forbid_crossing: bool, clearance: float | None, steps: int, step_size: float
) -> None:
    if not 0 < tolerance < 1:
        raise ValueError(f"length_tolerance must lie between 0 and 1 (0.1 is 10%), got {tolerance}")
    if clearance is not None and not forbid_crossing:
        raise ValueError("clearance has no effect unless crossing is forbidden")
    if clearance is not None and not 0 < clearance < math.inf:
        raise ValueError(f"clearance must be a positive length, got {clearance}")
    if steps < 1:
        raise ValueError(f"steps must be at least 1, got {steps}")
    if not 0 < step_size <= 1:
        raise ValueError(f"step_size must be above 0 and at most 1, got {step_size}")


def _fixed_nodes(pinned: np.ndarray, constraints: Constraints) -> np.ndarray:
    stuck = constraints.stuck_nodes()
    if count := np.count_nonzero(stuck & ~pinned):
        touching = "" if constraints.clearance is None else " or already touch another edge"
        warnings.warn(
            f"{count} nodes stay fixed, because their edges have no length{touching}", stacklevel=3
        )
    return pinned | stuck
