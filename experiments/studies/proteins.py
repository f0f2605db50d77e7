"""Predict the B-factors of held-out proteins; and, apart, repeat the published in-sample fit."""

from collections import defaultdict

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from experiments.studies.arms import (
    ARMS,
    mean_and_spread,
    parse_options,
    print_folds,
    print_table,
    run_arms,
)
from gemini_torch import linking_matrix
from gemini_torch.transforms import LinkingFeatures

RADII = list(range(5, 28))  # the bounds of 22 shells of 1 Å
SHELLS = len(RADII) - 1


def in_sample_features(protein: Data) -> dict[str, Tensor]:
    """Several sets of 22 columns for each residue."""
    pos, bonds = protein.pos.double(), protein.edge_index
    # In the mGLI of Shen et al. (2024), a residue owns the nearer half of each of its bonds.
    halves = [
        torch.stack([pos, pos.index_copy(0, own, pos[bonds].mean(0))], dim=1) for own in bonds
    ]
    linking = sum(linking_matrix(a, b).abs() for a in halves for b in halves)
    shell = torch.bucketize(torch.cdist(pos, pos), pos.new_tensor(RADII), right=True)

    def by_shell(values: Tensor) -> Tensor:
        return pos.new_zeros(len(pos), len(RADII) + 1).scatter_add(1, shell, values)[:, :-1]

    sums = by_shell(torch.as_tensor(linking))
    within = sums.cumsum(1)[:, :-1]
    pooled = LinkingFeatures(RADII, pool="sum", cat=None)(Data(pos=pos, edge_index=bonds))
    return {
        "Reciprocal linking within each radius (mGLI's code)": (1 / within).where(within > 0, 0),
        "Linking in shells between residues": sums[:, 1:],
        "Linking in shells between bonds (`LinkingFeatures`)": pooled.node_linking[:, -SHELLS:],
        "Neighbour counts in shells": by_shell(pos.new_ones(shell.shape))[:, 1:],
        "Noise": torch.randn(len(pos), SHELLS),
    }


def in_sample_correlation(features: Tensor, y: Tensor) -> float:
    """The correlation of a least-squares fit with the very values that it was fitted to."""
    design = np.column_stack([features.double().numpy(), np.ones(len(y))])
    target = y.double().numpy()
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    return float(np.sqrt(max(1 - residual.var() / target.var(), 0)))


def print_in_sample(proteins: list[Data]) -> None:
    torch.manual_seed(0)
    scores = defaultdict(list)
    for protein in proteins:
        for name, features in in_sample_features(protein).items():
            scores[name].append(in_sample_correlation(features, protein.y))
    rows = [[name, mean_and_spread(values, ".4f")] for name, values in scores.items()]
    print(f"\nIn-sample, not a prediction: a linear fit to each of {len(proteins)} proteins\n")
    print_table([f"{SHELLS} columns of", "Correlation"], rows)


def main() -> None:
    folds, options = parse_options(__doc__, repeats=5)
    # The settings are already chosen, so the validation proteins go back into training.
    repeats = [[f"--data.fold={fold}", "--data.validation=0", *options] for fold in folds]
    runs = run_arms("proteins", repeats)
    print(f"Held-out proteins, over {len(folds)} folds\n")
    print_folds(runs, "test_correlation", {})
    train, val, test = runs[ARMS["geometry"]][0].data.splits
    print_in_sample(sorted([*train, *val, *test], key=lambda protein: protein.name))


if __name__ == "__main__":
    main()
