"""Tell unlinked, left-linked and right-linked loops apart, with a share of their edges missing."""

from statistics import fmean

from torch_geometric.data import Data

from experiments.studies.arms import (
    ARMS,
    mean_and_spread,
    parse_options,
    print_table,
    run_arms,
    verdict,
)
from gemini_torch.analysis import cycle_linking
from gemini_torch.datasets.tangles import CLASSES


def classify_by_cycles(tangle: Data) -> int:
    """The class by the sign of the linking number, and unlinked unless both loops are whole."""
    linking = cycle_linking(tangle)
    if len(linking.numbers) < 2:
        return CLASSES.index("unlinked")
    # The sign is that for the stored direction, which a basis cycle may run against.
    first, second = linking.first_cycles.sum(axis=1)
    number = int(linking.numbers[0, 1]) * first * second
    return CLASSES.index("right" if number > 0 else "left" if number < 0 else "unlinked")


def main() -> None:
    seeds, options = parse_options(__doc__, repeats=3)
    repeats = [[f"--seed_everything={seed}", f"--data.seed={seed}", *options] for seed in seeds]
    runs = run_arms("tangles", repeats)
    tests = [dict(run.data.splits.test) for run in runs[ARMS["geometry"]]]
    rows = []
    for share in tests[0]:
        cycles = [fmean(classify_by_cycles(t) == int(t.y) for t in test[share]) for test in tests]
        arms = [[run.metrics[f"test_accuracy/{share}"] for run in arm] for arm in runs.values()]
        cells = [mean_and_spread((100 * x for x in column), ".1f") for column in (cycles, *arms)]
        helps = [verdict([a - b for a, b in zip(arm, arms[0], strict=True)]) for arm in arms[1:]]
        rows.append([f"{float(share.split()[1]):.0%}", *cells, *helps])
    rows.append(["Parameters", "0", *(f"{arm[0].parameters:,}" for arm in runs.values()), "", ""])
    print(f"Accuracy in percent, over {len(seeds)} seeds\n")
    print_table(
        ["Edges missing", "Cycle linking", *runs, "Features help", "LinkingConv helps"], rows
    )


if __name__ == "__main__":
    main()
