"""Recognise knots in polygons, GEOKNOT's rings or proteins, with and without linking."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from experiments.studies.arms import CONFIGS, fit_and_test, mean_and_spread, print_table
from gemini_torch.training.knotted_proteins import FAMILIES

ARMS = {
    "length": "Length only",
    "geometry": "Geometric GNN",
    "ordered_geometry": "+ ordered sums of contacts and dihedrals",
    "linking": "+ `ChainLinking`",
    "conv": "+ `ChainConv`",
}
VALIDATION_POLYGONS = ["--data.seed=100", "--data.val_size=100", "--data.test_size=0"]
VALIDATION_FAMILIES = "SPOUT", "MAT"

Figures = tuple[
    int, dict[str, float]
]  # an arm's parameters, and its scores by their column's title


def arm_configs(study: str, arm: str) -> list[Path]:
    """The study, what makes it this arm, and the settings that validation chose for the two."""
    layers = f"{study}.yaml", f"arms/{arm}.yaml", f"tuned/{study}_{arm}.yaml"
    return [path for layer in layers if (path := CONFIGS / "knots" / layer).exists()]


def test(study: str, arm: str, seed: int, options: Sequence[str]) -> Figures:
    configs = arm_configs(study, arm)
    own = [f"--seed_everything={seed}", *[f"--data.seed={seed}"] * (study == "polygons")]
    if study != "proteins":
        run = fit_and_test(configs, [*own, *options])
        return run.parameters, {"Accuracy, %": 100 * run.metrics["test_accuracy"]}
    by_family: dict[str, float] = {}
    whole = []
    for family in FAMILIES:
        run = fit_and_test(configs, [*own, *options, f"--data.family={family}"])
        by_family[family] = run.metrics["test_auc/all"]
        whole.append(run.metrics["test_auc/no gaps"])
    return run.parameters, {"AUC": fmean(by_family.values()), "No gaps": fmean(whole), **by_family}


def validate(study: str, arm: str, seed: int, options: Sequence[str]) -> Figures:
    """Scores for choosing settings, which leave the test set of each run unseen."""
    configs, own = arm_configs(study, arm), [f"--seed_everything={seed}"]
    if study != "proteins":
        own += VALIDATION_POLYGONS * (study == "polygons")
        run = fit_and_test(configs, [*own, *options], validate=True)
        return run.parameters, {"Accuracy, %": 100 * run.metrics["val_accuracy"]}
    by_family: dict[str, float] = {}
    for family in VALIDATION_FAMILIES:
        run = fit_and_test(configs, [*own, *options, f"--data.validation={family}"], validate=True)
        by_family[family] = run.metrics["val_auc"]
    return run.parameters, {"AUC": fmean(by_family.values()), **by_family}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options go to fit.", allow_abbrev=False
    )
    parser.add_argument("study", choices=["polygons", "geoknot", "proteins"])
    parser.add_argument("--arms", nargs="+", choices=list(ARMS), default=list(ARMS))
    parser.add_argument("--repeats", type=int, default=3, help="how many seeds")
    parser.add_argument(
        "--validate", action="store_true", help="score the validation data, to choose settings"
    )
    args, options = parser.parse_known_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    score = validate if args.validate else test
    style, rows = ".3f" if args.study == "proteins" else ".1f", []
    for arm in args.arms:
        seeds = []
        for seed in range(args.repeats):
            parameters, figures = score(args.study, arm, seed, options)
            seeds.append(figures)
            shown = ", ".join(f"{title} {value:{style}}" for title, value in figures.items())
            print(f"{args.study}, {arm}, seed {seed}: {shown}", file=sys.stderr, flush=True)
        cells = [mean_and_spread((seed[title] for seed in seeds), style) for title in figures]
        rows.append([ARMS[arm], f"{parameters:,}", *cells])
    print_table(["Arm", "Parameters", *figures], rows)


if __name__ == "__main__":
    main()
