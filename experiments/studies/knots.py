"""Recognise knots in polygons, GEOKNOT's rings or proteins, with and without linking."""

import argparse
import sys
from collections.abc import Sequence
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


def score(study: str, arm: str, seed: int, options: Sequence[str]) -> tuple[int, dict[str, float]]:
    """The arm's number of parameters, and its held-out figures by the title of their column."""
    configs = [CONFIGS / "knots" / f"{study}.yaml"]
    configs += [] if arm == "linking" else [CONFIGS / "knots" / "arms" / f"{arm}.yaml"]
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options go to fit.", allow_abbrev=False
    )
    parser.add_argument("study", choices=["polygons", "geoknot", "proteins"])
    parser.add_argument("--arms", nargs="+", choices=list(ARMS), default=list(ARMS))
    parser.add_argument("--repeats", type=int, default=3, help="how many seeds")
    args, options = parser.parse_known_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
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
