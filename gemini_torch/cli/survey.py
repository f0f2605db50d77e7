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
    add(
        "--zone-size",
        metavar="LENGTH",
        type=float,
        nargs="+",
        help="along x, y and z, or one length for cubes (default: the paper's 65 100 230)",
    )
    shared.add_global_argument(parser)
    shared.add_common_arguments(parser)
    shared.add_edge_arguments(parser)
    shared.add_null_arguments(parser, several=False)

    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", metavar="N", type=int, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler instead")

    table = (
        "the table: .csv, .tsv or .parquet (default survey.csv); finished zones are saved beside "
        "it as .zones, and the same command resumes from there"
    )
    add = shared.add_output_arguments(
        parser, table, "(default: OUT as .html)", "survey.csv"
    ).add_argument
    add(
        "--min-edges",
        metavar="N",
        type=shared.whole_number(0),
        help="leave the zones with fewer edges on a side out of the medians and maps (default 20)",
    )
    add("--restart", action="store_true", help="discard the saved zones")


def run(args: argparse.Namespace) -> None:
    if args.samples is not None and args.null is None:
        raise ValueError("--samples has no effect without --null")

    from gemini_torch.analysis.survey import PAPER_ZONE, survey_network
    from gemini_torch.analysis.survey.results import MIN_EDGES

    output = Path(args.output).expanduser()
    args.report = args.report or output.parent / f"{output.stem}.html"
    outputs.check_outputs(args, (args.report, outputs.REPORT), (args.output, outputs.TABLE))
    report, checkpoint = Path(args.report).expanduser(), output.with_suffix(".zones")
    # A cluster's workers may have a device that this machine lacks.
    device = args.device if args.scheduler else shared.choose_device(args.device)
    data = shared.choose_edges(read_inputs(args)[0], args)
    try:
        survey = survey_network(
            data,
            args.thresholds,
            zone_size=args.zone_size or PAPER_ZONE,
            attribute=args.attribute,
            null_model=args.null,
            samples=args.samples or shared.SAMPLES,
            seed=args.seed,
            workers=args.workers,
            scheduler=args.scheduler,
            checkpoint=checkpoint,
            restart=args.restart,
            softening=args.softening,
            with_global=args.with_global,
            device=device,
        )
    except KeyboardInterrupt:
        if checkpoint.exists():
            print(f"finished zones are in {checkpoint}: run again to resume", file=sys.stderr)
        raise
    outputs.write_rows(
        {name: column.tolist() for name, column in survey.table.items()}, args.output
    )

    from gemini_torch.viz.survey_report import write_survey_report

    least = MIN_EDGES if args.min_edges is None else args.min_edges
    write_survey_report(survey, report, shared.input_names(args)[0], least)
    _print(survey, [output, report, checkpoint], least, args.json)


def _print(survey: "Survey", files: list[Path], min_edges: int, as_json: bool) -> None:
    from gemini_torch.analysis.explain import survey_cautions
    from gemini_torch.analysis.export import FORMAT_VERSION

    thresholds, failed = survey.settings.thresholds, len(survey.failures)
    zones = [survey.at(threshold) for threshold in thresholds]
    scored = [int((rows["status"] == "ok").sum()) for rows in zones]
    names = "unbalance_score", "global_unbalance", "score_edges", "centrality_mean"
    medians = {
        f"median_{name}": [None if math.isnan(m) else m for m in survey.medians(name, min_edges)]
        for name in names
        if name in survey.table
    }
    if as_json:
        summary = {
            "format_version": FORMAT_VERSION,
            "zones": survey.zones,
            "resumed": survey.resumed,
            "failed": failed,
            "thresholds": thresholds,
            "scored": scored,
            **medians,
            "softening": survey.settings.softening,
            "cautions": survey_cautions(survey, min_edges),
            "files": [str(file) for file in files],
        }
        outputs.print_json(summary)
        return
    print(f"{survey.zones:,} zones: {survey.resumed:,} from an earlier run, {failed:,} failed")
    labels = [f"{threshold:g}" for threshold in thresholds]
    columns = {name.replace("_", " "): values for name, values in medians.items()}
    carriers = "median score edges"
    columns[carriers] = [None if count is None else round(count) for count in columns[carriers]]
    outputs.print_table({"threshold": labels, "zones scored": scored, **columns})
    outputs.print_notes(survey_cautions(survey, min_edges))
    outputs.print_files(files)
