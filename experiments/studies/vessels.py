"""Predict the logarithm of each vessel's radius from geometry, on held-out blocks or networks."""

from experiments.studies.arms import parse_options, print_folds, run_arms


def main() -> None:
    folds, options = parse_options(__doc__, repeats=5)
    runs = run_arms("vessels", [[f"--data.fold={fold}", *options] for fold in folds])
    print(f"Held-out log radius, over {len(folds)} folds\n")
    print_folds(runs, "test_correlation", {"test_mae": "Mean absolute error"})


if __name__ == "__main__":
    main()
