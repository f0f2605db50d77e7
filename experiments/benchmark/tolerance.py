"""The errors with a tolerance on real networks, the worst of five seeds."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

import gemini_torch as gt
from experiments.benchmark.measure import in_fresh_process, real_file
from gemini_torch.linking.matrices.choice import Matrix

SEEDS = range(5)
COLUMNS = "Input", "Tolerance", "Score", "Global", "Centrality", "Cosine of the global's gradient"
REAL_INPUTS = [
    ("Cortex", ["secomb/brain_gagnon2015.dat"], 2.6),
    ("Coronary", ["secomb/coronary.dat"], 2.523),
    ("Tumour", ["secomb/tumor_fadu.dat"], 5.23),
    ("Tumour, one network", ["secomb/tumor_fadu.dat"], None),
    ("Mesentery, flat", ["secomb/mesentery546.dat"], 4.7),
    ("VesselGraph", ["vesselgraph-csv"], 2.1),
    ("Two neurons", ["swc/1734350788.swc", "swc/722817260.swc"], None),
    ("Arteries against veins", ["vtk/arteries_smooth.vtk", "vtk/venes_smooth.vtk"], None),
]


class Results(NamedTuple):
    scores: Tensor
    centrality: Tensor
    gradient: Tensor | None  # of the last score


def read_sets(names: list[str], threshold: float | None) -> list[Tensor] | None:
    """The segments of real files, if they are there. A threshold splits one by radius."""
    from gemini_torch.io import read_network

    networks = [read_network(path) for path in map(real_file, names) if path]
    if len(networks) < len(names):
        return None
    sets = [gt.segments(data.pos, data.edge_index) for data in networks]
    if threshold is None:
        return sets
    high = networks[0].edge_radius > threshold
    return [sets[0][high], sets[0][~high]]


def relative_rms(value: Tensor, exact: Tensor) -> float:
    """Edge by edge. Any linking where there should be none makes it infinite."""
    return float(((value - exact) / exact).masked_fill(value == exact, 0).square().mean().sqrt())


def cosine(one: Tensor, other: Tensor) -> float:
    return float(torch.cosine_similarity(one.double().flatten(), other.double().flatten(), 0))


def load_kernels(dtype: torch.dtype) -> None:
    """So that no timing includes compiling them."""
    a, b = (20 * torch.rand(2, 2000, 1, 3) + torch.rand(2, 2000, 2, 3)).to(dtype).requires_grad_()
    gt.unbalance_score(gt.LinkingOperator(a, b, tolerance=0.02)).backward()


def _results(lam: Matrix, sets: list[Tensor], with_gradient: bool) -> Results:
    two = len(sets) == 2
    scores = [gt.unbalance_score(lam.detach(), two), gt.global_unbalance(lam, two)]
    gradient = torch.cat(torch.autograd.grad(scores[-1], sets)) if with_gradient else None
    centrality = torch.cat(gt.linking_centrality(lam.detach()))
    return Results(torch.stack(scores).detach(), centrality, gradient)


def real_rows(case: str, sets: list[Tensor]) -> Iterator[tuple[str, ...]]:
    """The worst errors over the seeds, against the dense Λ."""
    sets = [side.requires_grad_() for side in sets]
    exact = _results(gt.linking_matrix(*sets), sets, True)
    for tolerance in (0.02, 0.005):
        lams = (gt.LinkingOperator(*sets, tolerance=tolerance, seed=seed) for seed in SEEDS)
        found = [_results(lam, sets, tolerance == 0.02) for lam in lams]
        score, overall = torch.stack([(x.scores - exact.scores).abs() for x in found]).amax(0)
        centrality = max(relative_rms(x.centrality, exact.centrality) for x in found)
        gradients, agreement = [x.gradient for x in found if x.gradient is not None], ""
        if gradients and exact.gradient is not None and exact.gradient.any():
            agreement = f"{min(cosine(x, exact.gradient) for x in gradients):.4f}"
        errors = (f"{error:.0e}" if error else "0" for error in (score, overall, centrality))
        yield case, str(tolerance), *errors, agreement


def _real() -> list[tuple[str, ...]]:
    found = ((case, read_sets(names, threshold)) for case, names, threshold in REAL_INPUTS)
    return [row for case, sets in found if sets for row in real_rows(case, sets)]


def rows() -> Iterator[tuple[str, ...]]:
    yield from in_fresh_process(_real)
