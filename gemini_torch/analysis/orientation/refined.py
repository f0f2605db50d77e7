"""Annealing and local search, made of products with W alone, so that they work matrix-free."""

import dataclasses
import itertools
import math

import torch
from torch import Tensor

from gemini_torch.analysis.orientation.signed_graph import SignedGraph
from gemini_torch.linking.matrices.choice import as_linking
from gemini_torch.support import progress

LARGE = 2 * 10**7  # pairs, past which fewer and shorter runs are made
RUNS, STEPS = 32, 300
LARGE_RUNS, LARGE_STEPS = 8, 150
COUPLINGS = (1.0, 2.0)  # the range over the runs


def refined_signs(graph: SignedGraph, start: Tensor, seed: int) -> Tensor:
    """The best of ``start`` and of several annealed orientations, each taken to a local minimum."""
    lam = graph.lam
    if lam.in_memory:  # a user's matrix may have any scale, and must fit single precision
        lam = as_linking(lam.to_dense() / graph.degrees.max())
    quick = dataclasses.replace(graph, lam=lam.to(torch.float32))
    large = math.prod(lam.shape) > LARGE
    annealed = _anneal(quick, *((LARGE_RUNS, LARGE_STEPS) if large else (RUNS, STEPS)), seed)
    if large:
        annealed = annealed[:, quick.frustration(annealed).argsort()[:2]]
    else:
        annealed = torch.cat([annealed, start[:, :RUNS].float()], 1)
    return graph.best(torch.cat([start, _descend(quick, annealed).to(start)], 1))


def _anneal(graph: SignedGraph, runs: int, steps: int, seed: int) -> Tensor:
    """Discrete simulated bifurcation.

    Each sign is a particle between walls at ±1. Its neighbours pull on it, and a spring that
    draws it to 0 is slowly released.
    """
    degrees = graph.degrees.unsqueeze(1)
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(2, graph.size, runs, generator=generator, device="cpu")
    places, speeds = 0.1 * noise.to(degrees)
    couplings = torch.linspace(*COUPLINGS, runs, device="cpu").to(degrees)
    couplings = couplings / degrees.clamp_min(1e-30)
    for step in progress(range(steps), "Annealing"):
        speeds.addcmul_(couplings, graph @ places.sign()).sub_(places, alpha=1 - step / steps)
        places += speeds
        speeds *= places.abs() <= 1
        places.clamp_(-1, 1)
    return torch.where(places < 0, -1, 1).to(degrees)


def _descend(graph: SignedGraph, signs: Tensor) -> Tensor:
    """Flip nodes until no single flip gains.

    Many flips at once can undo each other. If they do, only the half that gain most are tried
    again, and the single best always succeeds.
    """
    pull = graph @ signs
    noise = 1e-5 * graph.degrees.unsqueeze(1)
    at_once = torch.full_like(signs[0], graph.size)
    for _ in progress(itertools.count(), "Local search"):
        gains = -signs * pull - noise
        flips = (gains > 0) & (gains.argsort(0, descending=True).argsort(0) < at_once.floor())
        if not flips.any():
            break
        trial = torch.where(flips, -signs, signs)
        trial_pull = graph @ trial
        better = ((trial - signs) * (pull + trial_pull)).sum(0) > 0
        signs, pull = torch.where(better, trial, signs), torch.where(better, trial_pull, pull)
        at_once = flips.sum(0) * torch.where(better, 4, 0.5)
    return signs
