"""A sweep over all thresholds, against looping eigvalsh over a ready Λ."""

from collections.abc import Iterator

import torch
from torch_geometric.data import Data

import gemini_torch as gt
from experiments.benchmark import baseline
from experiments.benchmark.measure import Row, real_file, seconds, speed_up
from gemini_torch.analysis import threshold_sweep
from gemini_torch.io import read_network
from gemini_torch.networks import edge_segments, vessel_network


def _compare(name: str, data: Data) -> Iterator[Row]:
    sweep = threshold_sweep(data)
    lam = gt.linking_matrix(edge_segments(data))

    def one_by_one() -> torch.Tensor:
        sides = (data.edge_radius > threshold for threshold in sweep.thresholds)
        return torch.stack([baseline.unbalance_score(lam[high][:, ~high]) for high in sides])

    case = f"{name}, {data.num_edges} edges, {len(sweep.thresholds)} thresholds"
    ours = seconds(lambda: threshold_sweep(data))
    yield speed_up(case, ours, seconds(one_by_one, at_least=1))
    error = (sweep.unbalance_score - one_by_one()).abs().max()
    yield Row("Largest difference in the score", f"{error:.0e}")


def rows() -> Iterator[Row]:
    if path := real_file("secomb/tumor_fadu.dat"):
        yield from _compare("Tumour", read_network(path))
    else:
        yield from _compare("Synthetic vessels", vessel_network(500, seed=0))
