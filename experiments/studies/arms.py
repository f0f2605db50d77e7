"""Run the arms of a study through the command line, and print them as a Markdown table."""

import argparse
import logging
import statistics
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scipy.stats import ttest_1samp

from gemini_torch.cli.lightning import run
from gemini_torch.training import GraphDataModule

CONFIGS = Path(__file__).parents[2] / "configs"
ARMS = {"geometry": "Geometry only", "features": "Linking features", "conv": "LinkingConv"}
_QUIET = ["--trainer.enable_progress_bar=false", "--trainer.enable_model_summary=false"]


class Run(NamedTuple):
    metrics: dict[str, float]  # of the final weights
    parameters: int
    data: GraphDataModule
    task: Any


def parse_options(description: str | None, repeats: int) -> tuple[range, list[str]]:
    """The seeds or folds to run, and the options to hand on to ``fit``."""
    parser = argparse.ArgumentParser(
        description=description, epilog="Other options go to fit.", allow_abbrev=False
    )
    parser.add_argument("--repeats", type=int, default=repeats, help="how many seeds or folds")
    args, options = parser.parse_known_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    return range(args.repeats), options


def run_arms(study: str, repeats: Sequence[Sequence[str]]) -> dict[str, list[Run]]:
    """Fit and test every arm once for each list of options."""
    runs: dict[str, list[Run]] = {title: [] for title in ARMS.values()}
    for number, options in enumerate(repeats, 1):
        for arm, title in ARMS.items():
            print(f"{study}: {title}, run {number} of {len(repeats)}", file=sys.stderr)
            runs[title].append(fit_and_test([CONFIGS / f"{study}_{arm}.yaml"], options))
    return runs


def fit_and_test(configs: Sequence[Path], options: Sequence[str], validate: bool = False) -> Run:
    """Fit with the configs laid over one another, and test the final weights, or validate them."""
    for name in "lightning.pytorch", "lightning.fabric":
        logging.getLogger(name).setLevel(logging.WARNING)
    try:
        cli = run(["fit", *(f"--config={config}" for config in configs), *_QUIET, *options])
        # The command line has already given every warning that is of use.
        with warnings.catch_warnings(action="ignore"):
            evaluate = cli.trainer.validate if validate else cli.trainer.test
            evaluate(cli.model, cli.datamodule, verbose=False)
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"{configs[0].stem}: error: {error}")
    metrics = {key: float(value) for key, value in cli.trainer.callback_metrics.items()}
    parameters = sum(weights.numel() for weights in cli.model.parameters())
    return Run(metrics, parameters, cli.datamodule, cli.model)


def mean_and_spread(values: Iterable[float], style: str = ".3f") -> str:
    """The mean, and the sample standard deviation if there are several values."""
    values = list(values)
    mean = format(statistics.fmean(values), style)
    if len(values) == 1:
        return mean
    return f"{mean} ± {statistics.stdev(values):{style.lstrip('+')}}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(row) + " |")


def print_folds(runs: Mapping[str, list[Run]], metric: str, others: Mapping[str, str]) -> None:
    """One row for each arm, with its gain in ``metric`` over the baseline on the same folds."""
    baseline = [run.metrics[metric] for run in runs[ARMS["geometry"]]]
    rows = []
    for title, folds in runs.items():
        scores = [run.metrics[metric] for run in folds]
        gains = [score - base for score, base in zip(scores, baseline, strict=True)]
        compared = [mean_and_spread(gains, "+.3f"), verdict(gains)]
        rows.append(
            [
                title,
                f"{folds[0].parameters:,}",
                *(mean_and_spread(run.metrics[key] for run in folds) for key in others),
                mean_and_spread(scores),
                " ".join(f"{score:.3f}" for score in scores),
                *(["", ""] if title == ARMS["geometry"] else compared),
            ]
        )
    columns = [*others.values(), "Correlation", "By fold", "Gain", "Linking helps"]
    print_table(["Arm", "Parameters", *columns], rows)


def verdict(gains: Sequence[float]) -> str:
    """Whether the gains are above zero, by a two-sided t-test at 5%."""
    wins = f"({sum(gain > 0 for gain in gains)} of {len(gains)})"
    if statistics.fmean(gains) <= 0:
        return f"no {wins}"
    clear = len(set(gains)) > 1 and ttest_1samp(gains, 0).pvalue < 0.05
    return f"{'yes' if clear else 'within noise'} {wins}"
