"""Compress branched networks under four losses, and compare their linking numbers at equal RMSD."""

import copy
import json
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import torch
from torch import Tensor, nn
from torch_geometric.data import Batch, Data
from torch_geometric.utils import scatter

from experiments.studies.arms import (
    CONFIGS,
    fit_and_test,
    mean_and_spread,
    parse_options,
    print_table,
)
from gemini_torch.datasets.cache import data_folder
from gemini_torch.io import read_network
from gemini_torch.networks import select_edges
from gemini_torch.nn import CycleLinkingLoss
from models import LaplacianModes, NearEdgeGNN

RMSD_BUDGET = 1.07  # times the RMSD of the plain projection, which is the least possible
NODES_PER_MODE = 4, 6, 8, 10, 12  # on the cortex; the models are trained at 7.8


def _terms(**terms: dict[str, float]) -> str:
    listed: dict[str, Any] = {"Coordinates": {}, **terms}
    paths = {f"gemini_torch.training.terms.{name}": args for name, args in listed.items()}
    return "--model.terms=" + json.dumps(
        [{"class_path": k, "init_args": v} for k, v in paths.items()]
    )


def _linking(weight: float, cycles: float) -> list[str]:
    return [_terms(Linking={"weight": weight}, CycleLinking={"weight": cycles, "softening": 0.3})]


# Each arm has four settings to choose from.
ARMS = {
    "Coordinates alone": [
        [_terms(), f"--model.learning_rate={rate}"] for rate in (0.001, 0.003, 0.01, 0.03)
    ],
    "Distances and clashes": [
        [_terms(Distances={"weight": distances}, Clashes={"weight": clashes})]
        for distances, clashes in ((0.3, 1), (0.3, 4), (1, 1), (2, 0.3))
    ],
    "Sides": [
        [_terms(Sides={"weight": weight, "margin": margin})]
        for weight, margin in ((6, 0.7), (12, 0.7), (20, 0.45), (60, 0.25))
    ],
    "Linking": [_linking(*weights) for weights in ((15, 0), (10, 0.02), (5, 0.06), (10, 0.06))],
}


class Encoder(NamedTuple):
    """A trained model, whose departure from the plain projection is scaled by ``share``."""

    model: nn.Module
    share: float = 1.0

    def __call__(self, batch: Batch) -> Tensor:
        with torch.no_grad():
            return NearEdgeGNN(rounds=0)(batch).lerp(self.model(batch), self.share)


def rmsd(pos: Tensor, batch: Batch) -> float:
    return float(
        scatter((pos - batch.pos).square().sum(1), batch.batch, reduce="mean").sqrt().mean()
    )


def linking_errors(pos: Tensor, batch: Batch) -> Tensor:
    return CycleLinkingLoss()(pos, batch.edge_index, batch.batch, target=batch.pos)


def percent_right(pos: Tensor, batch: Batch) -> float:
    return 100 * float((linking_errors(pos, batch) == 0).double().mean())


def within_budget(model: nn.Module, batch: Batch) -> Encoder:
    """Scale a model back, if need be, until its RMSD on the batch is within the budget."""
    plain, moved = (Encoder(model, share)(batch) for share in (0.0, 1.0))
    shares = (k / 200 for k in range(200, -1, -1))
    budget = RMSD_BUDGET * rmsd(plain, batch)
    return Encoder(model, next(s for s in shares if rmsd(plain.lerp(moved, s), batch) <= budget))


def train(options: Sequence[str], seed: int) -> tuple[float, Encoder, Batch]:
    """Give the percent right on the validation set, the encoder, and the test set."""
    quiet = ["--trainer.logger=false", "--trainer.enable_checkpointing=false"]
    options = [*quiet, f"--seed_everything={seed}", *options]
    run = fit_and_test([CONFIGS / "compress.yaml"], options, validate=True)
    validation, test = (Batch.from_data_list(list(part)) for part in run.data.splits[1:])
    encoder = within_budget(run.task.model, validation)
    return percent_right(encoder(validation), validation), encoder, test


def octant_cores(network: Data) -> list[Data]:
    """Cut a network into eight, and prune each part until no edge has a free end."""
    above = (network.pos > network.pos.median(0).values).long() @ torch.tensor([1, 2, 4])
    ends, cores = network.edge_index.T.tolist(), []
    for octant in range(8):
        inside = {k for k, (i, j) in enumerate(ends) if above[i] == above[j] == octant and i != j}
        core = nx.k_core(nx.Graph([ends[k] for k in inside]), 2)
        if kept := sorted(k for k in inside if core.has_edge(*ends[k])):
            part = select_edges(network, torch.tensor(kept))
            cores.append(Data(pos=part.pos.float(), edge_index=part.edge_index))
    return cores


def cortex_batches() -> list[Batch]:
    """Give each octant of the cortex at each compression ratio, or nothing without its file."""
    path = data_folder("secomb") / "brain_gagnon2015.dat"
    cores = octant_cores(read_network(path)) if path.exists() else []
    return [
        Batch.from_data_list([LaplacianModes(max(len(core.pos) // ratio, 1))(copy.copy(core))])
        for core in cores
        for ratio in NODES_PER_MODE
    ]


def main() -> None:
    seeds, options = parse_options(__doc__, repeats=3)
    cortex, rows = cortex_batches(), []
    for arm, settings in ARMS.items():
        tried = [train([*setting, *options], seeds[0]) for setting in settings]
        best = max(range(len(tried)), key=lambda k: tried[k][0])
        print(f"{arm}: validation {[round(each[0], 1) for each in tried]}", file=sys.stderr)
        runs = [tried[best], *(train([*settings[best], *options], seed) for seed in seeds[1:])]
        tests = [(encoder(test), test) for _, encoder, test in runs]
        wrong = [sum(float(linking_errors(run[1](x), x)) for x in cortex) for run in runs]
        rows.append(
            [
                arm,
                mean_and_spread((percent_right(*test) for test in tests), ".1f"),
                mean_and_spread(rmsd(*test) for test in tests),
                mean_and_spread(wrong, ".1f") if cortex else "no data",
            ]
        )
    print_table(["Loss", "All linking numbers right, %", "RMSD", "Errors on the cortex"], rows)


if __name__ == "__main__":
    main()
