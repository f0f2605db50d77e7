"""Unlink the CASP15 RNA predictions in $GEMINI_DATA/rna, with settings chosen on R1116."""

import itertools
import statistics
import sys
from typing import NamedTuple

from experiments.rna.graph import read_rna
from experiments.rna.repair import Settings, Structure
from experiments.studies.arms import print_table
from gemini_torch.datasets.cache import data_folder

VALIDATION = "R1116"
ANCHORS = 0.01, 0.1
# Each arm has four settings to choose from.
ARMS = {
    "Springs and clashes alone": [
        Settings(anchor=anchor, settling=steps) for anchor in ANCHORS for steps in (100, 200)
    ],
    "With the cycle loss": [
        Settings(cycles, anchor=anchor)
        for cycles, anchor in itertools.product((300, 1000), ANCHORS)
    ],
    "With the strand term too": [
        Settings(cycles, strands, anchor=anchor)
        for (cycles, anchor), strands in itertools.product(((300, 0.01), (1000, 0.1)), (30, 100))
    ],
}


class Outcome(NamedTuple):
    """Totals over some structures."""

    unlinked: int
    unpierced: int
    punctures: int
    clashes: int
    median_rmsd: float

    def cells(self) -> list[str]:
        return [*map(str, self[:4]), f"{self.median_rmsd:.2f} Å"]


def outcome(structures: list[Structure], settings: Settings | None) -> Outcome:
    """Repair each structure, or without settings leave it as it is, and count the faults."""
    faults, moves = [], []
    for each in structures:
        pos = each.graph.pos if settings is None else each.repaired(settings)
        faults.append(each.faults(pos))
        moves.append(float((pos - each.graph.pos).square().sum(1).mean().sqrt()))
    links, punctures, clashes = zip(*faults, strict=True)
    totals = links.count(False), punctures.count(0), sum(punctures), sum(clashes)
    return Outcome(*totals, statistics.median(moves))


def best_settings(structures: list[Structure], choices: list[Settings]) -> Settings:
    """Prefer a median RMSD under 1 Å, then the most unlinked, and then the fewest other faults."""

    def rank(settings: Settings) -> tuple[bool, int, int]:
        found = outcome(structures, settings)
        print(settings, found, file=sys.stderr)
        return found.median_rmsd >= 1, -found.unlinked, found.punctures + found.clashes

    return min(choices, key=rank)


def main() -> None:
    folder = data_folder("rna")
    measured, predicted = (
        [Structure(read_rna(path)) for path in sorted((folder / part).glob("*.pdb*"))]
        for part in ("clean", "interlaced")
    )
    if not measured or not predicted:
        sys.exit(f"{folder}: needs PDB files in clean/ and interlaced/: see docs/studies.md")
    linked = [each for each in predicted if each.faults(each.graph.pos).is_linked]
    validation = [each for each in linked if each.graph.name.startswith(VALIDATION)]
    test = [each for each in linked if each not in validation]
    rows = [
        [f"The {len(measured)} measured structures", *outcome(measured, None).cells()],
        [f"The {len(test)} linked predictions, unchanged", *outcome(test, None).cells()],
    ]
    for arm, choices in ARMS.items():
        settings = best_settings(validation, choices)
        print(f"{arm}: {settings}")
        rows.append([arm, *outcome(test, settings).cells()])
    print_table(["", "Unlinked", "Free of punctures", "Punctures", "Clashes", "Median RMSD"], rows)


if __name__ == "__main__":
    main()
