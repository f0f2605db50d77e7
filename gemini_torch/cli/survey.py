"""``gemini-linking survey``: score a large network zone by zone, into a table and a report."""

import argparse
import sys
from pathlib import Path

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli import outputs
from gemini_torch.cli.inputs import add_input_arguments, read_inputs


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
    shared.refuse_idle_samples(args)

    from gemini_torch import reports
    from gemini_torch.analysis.survey import PAPER_ZONE, survey_network
    from gemini_torch.analysis.survey.results import MIN_EDGES
    from gemini_torch.reports import text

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
    least = MIN_EDGES if args.min_edges is None else args.min_edges
    reports.write_survey_report(survey, report, shared.input_names(args)[0], least)
    summary, files = reports.survey_summary(survey, least), [output, report, checkpoint]
    if args.json:
        text.print_json(summary | {"files": list(map(str, files))})
    else:
        text.print_survey(summary)
        text.print_files(files)
