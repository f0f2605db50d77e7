"""Recognise knots in polygons, GEOKNOT's rings or proteins, with and without linking."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from experiments.studies.arms import CONFIGS, fit_and_test, mean_and_spread, print_table
from gemini_torch.datasets.knotted_proteins import FAMILIES

STUDIES = "polygons", "geoknot", "iid", "proteins"  # iid is GEOKNOT's other pair of files
ARMS = {
    "length": "Length only",
    "geometry": "Geometric GNN",
    "ordered_geometry": "+ ordered sums of contacts and dihedrals",
    "linking": "+ `ChainLinking`",
    "conv": "+ `ChainConv`",
}
VALIDATION_POLYGONS = ["--data.seed=100", "--data.val_size=100", "--data.test_size=0"]
VALIDATION_FAMILIES = "SPOUT", "MAT"

# An arm's parameters, and its scores by their column's title.
Figures = tuple[int, dict[str, float]]


def _settings(epochs: int, rate: float, width: int, dropout: float) -> list[str]:
    training = [f"--trainer.max_epochs={epochs}", f"--model.learning_rate={rate}"]
    return [*training, f"--model.model.hidden_channels={width}", f"--model.model.dropout={dropout}"]


SETTINGS = {
    "config": [],
    "narrow 12": _settings(12, 0.01, 16, 0.1),
    "narrow 30": _settings(30, 0.01, 16, 0.3),
    "wide 12": _settings(12, 0.003, 32, 0.1),
    "wide 30": _settings(30, 0.003, 32, 0.1),
}
# For each baseline, the first of SETTINGS with the best score under --validate --repeats 1.
CHOSEN = {
    "geometry": {
        "polygons": "narrow 12",
        "geoknot": "wide 30",
        "iid": "wide 30",
        "proteins": "config",
    },
    "ordered_geometry": {
        "polygons": "config",
        "geoknot": "wide 12",
        "iid": "wide 12",
        "proteins": "wide 30",
    },
}


def _start(study: str, arm: str, seed: int) -> tuple[list[Path], list[str]]:
    """The configs and options that make this arm of the study."""
    options = [f"--seed_everything={seed}"]
    if study == "iid":
        study = "geoknot"
        options.append("--data.files=iid")
    configs = [CONFIGS / "knots" / f"{study}.yaml"]
    if arm != "linking":  # which is the study's own config
        configs.append(CONFIGS / "knots" / "arms" / f"{arm}.yaml")
    return configs, options


def test(study: str, arm: str, seed: int, options: Sequence[str]) -> Figures:
    configs, own = _start(study, arm, seed)
    if study != "proteins":
        own += [f"--data.seed={seed}"] * (study == "polygons")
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
    configs, own = _start(study, arm, seed)
    if study != "proteins":
        own += VALIDATION_POLYGONS * (study == "polygons")
        run = fit_and_test(configs, [*own, *options], validate=True)
        return run.parameters, {"Accuracy, %": 100 * run.metrics["val_accuracy"]}
    by_family: dict[str, float] = {}
    for family in VALIDATION_FAMILIES:
        run = fit_and_test(configs, [*own, *options, f"--data.validation={family}"], validate=True)
        by_family[family] = run.metrics["val_auc"]
    return run.parameters, {"AUC": fmean(by_family.values()), **by_family}


def settings_to_run(study: str, arm: str, validating: bool) -> list[str]:
    if arm not in CHOSEN:
        return ["config"]
    return list(SETTINGS) if validating else [CHOSEN[arm][study]]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options go to fit.", allow_abbrev=False
    )
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--arms", nargs="+", choices=list(ARMS), default=list(ARMS))
    parser.add_argument("--repeats", type=int, default=3, help="how many seeds")
    parser.add_argument(
        "--validate",
        action="store_true",
        help="score the validation data instead, with each of the baselines' settings",
    )
    args, options = parser.parse_known_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    score = validate if args.validate else test
    style, rows = ".3f" if args.study == "proteins" else ".1f", []
    for arm in args.arms:
        for name in settings_to_run(args.study, arm, args.validate):
            seeds = []
            for seed in range(args.repeats):
                parameters, figures = score(args.study, arm, seed, [*SETTINGS[name], *options])
                seeds.append(figures)
                shown = ", ".join(f"{title} {value:{style}}" for title, value in figures.items())
                print(f"{arm}, {name}, seed {seed}: {shown}", file=sys.stderr, flush=True)
            cells = [mean_and_spread((seed[title] for seed in seeds), style) for title in figures]
            rows.append([ARMS[arm], f"{parameters:,}", *cells, name])
    print_table(["Arm", "Parameters", *figures, "Settings"], rows)


if __name__ == "__main__":
    main()
