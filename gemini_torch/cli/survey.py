"""``gemini-linking survey``: score a large network zone by zone, into a table and a report."""

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli import outputs
from gemini_torch.cli.inputs import add_input_arguments, read_inputs

if TYPE_CHECKING:
    from gemini_torch.analysis.survey import Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument
    add(
        "--threshold",
        "--thresholds",
        metavar="C",
        dest="thresholds",
        type=float,
        nargs="+",
        action="extend",
        help="score the edges above C against the rest (default: the median)",
    )
    add("--attribute", metavar="NAME", default="radius", help="what C applies to (default radius)")
    add(
        "--zone-size",
        metavar="LENGTH",
        type=float,
        nargs="+",
        help="along x, y and z, or one length for cubes (default: the paper's 65 100 230)",
    )
    add("--null", metavar="MODEL", help="add z-scores against SER, SRG or Rad")
    add("--samples", metavar="N", type=int, help="random networks for each zone (default 10)")
    add("--seed", metavar="N", type=int, default=0, help="for these networks (default 0)")

    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", metavar="N", type=int, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler instead")

    add = parser.add_argument_group("results").add_argument
    add(
        "--output",
        "-o",
        metavar="OUT",
        default="survey.csv",
        help="the table: .csv, .tsv or .parquet (default survey.csv); finished zones are saved "
        "beside it as .zones, and the same command resumes from there",
    )
    add("--report", metavar="OUT.html", help="the maps and regions (default: OUT as .html)")
    add("--restart", action="store_true", help="discard the saved zones")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    if args.samples is not None and args.null is None:
        raise ValueError("--samples has no effect without --null")

    from gemini_torch.analysis.survey import PAPER_ZONE, survey_network

    output = Path(args.output).expanduser()
    args.report = args.report or output.parent / f"{output.stem}.html"
    outputs.check_outputs(args, (args.report, outputs.REPORT), (args.output, outputs.TABLE))
    report, checkpoint = Path(args.report).expanduser(), output.with_suffix(".zones")
    (data,) = read_inputs(args)
    try:
        survey = survey_network(
            data,
            args.thresholds,
            zone_size=args.zone_size or PAPER_ZONE,
            attribute=args.attribute,
            null_model=args.null,
            samples=10 if args.samples is None else args.samples,
            seed=args.seed,
            workers=args.workers,
            scheduler=args.scheduler,
            checkpoint=checkpoint,
            restart=args.restart,
        )
    except KeyboardInterrupt:
        if checkpoint.exists():
            print(f"finished zones are in {checkpoint}: run again to resume", file=sys.stderr)
        raise
    outputs.write_rows(
        {name: column.tolist() for name, column in survey.table.items()}, args.output
    )

    from gemini_torch.viz.survey import write_survey_report

    write_survey_report(survey, report, *shared.input_names(args))
    _print(survey, [output, report, checkpoint], args.json)


def _print(survey: "Survey", files: list[Path], as_json: bool) -> None:
    from gemini_torch.analysis.export import FORMAT_VERSION
    from gemini_torch.analysis.survey.results import median

    thresholds, failed = survey.settings.thresholds, len(survey.failures)
    zones = [survey.at(threshold) for threshold in thresholds]
    scored = [int((rows["status"] == "ok").sum()) for rows in zones]
    medians = [median(rows["unbalance_score"]) for rows in zones]
    if as_json:
        summary = {
            "format_version": FORMAT_VERSION,
            "zones": survey.zones,
            "resumed": survey.resumed,
            "failed": failed,
            "thresholds": thresholds,
            "scored": scored,
            "median_unbalance_score": [None if math.isnan(value) else value for value in medians],
            "files": [str(file) for file in files],
        }
        outputs.print_json(summary)
        return
    print(f"{survey.zones:,} zones: {survey.resumed:,} from an earlier run, {failed:,} failed")
    labels = [f"{threshold:g}" for threshold in thresholds]
    outputs.print_table({"threshold": labels, "zones scored": scored, "median unbalance": medians})
    print(f"wrote {', '.join(map(str, files))}")
