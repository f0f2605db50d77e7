"""``gemini-linking sweep``: the score at every threshold, beside null models."""

import argparse
import math
import warnings
from pathlib import Path

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli import outputs
from gemini_torch.cli.inputs import add_input_arguments, read_inputs

# What a group of thresholds costs, in matrix-free scores of the same size.
DENSE_SOLVES, MATRIX_FREE_SOLVES = 0.5, 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each threshold splits FILE into the edges above it and the rest."
    add_input_arguments(parser)
    parser.add_argument(
        "--thresholds",
        "--threshold",
        metavar="C",
        type=float,
        nargs="+",
        action="extend",
        help="the thresholds to score (default: every distinct value)",
    )
    parser.add_argument(
        "--max-thresholds",
        metavar="N",
        type=shared.whole_number(1),
        default=1000,
        help="the cap on the default thresholds, which are then even in rank (default 1000)",
    )
    shared.add_global_argument(parser)
    shared.add_common_arguments(parser)
    shared.add_edge_arguments(parser)
    shared.add_null_arguments(parser)
    shared.add_output_arguments(parser, "write one row per threshold: .csv, .tsv or .parquet")


def run(args: argparse.Namespace) -> None:
    from gemini_torch.analysis import compare_to_null, threshold_sweep
    from gemini_torch.analysis.thresholds import cuts_at_once, sweep_thresholds
    from gemini_torch.linking.memory import fits_budget
    from gemini_torch.networks.null_models import null_model_name
    from gemini_torch.reports import summaries, text

    if args.samples and not args.null:  # released scripts may rely on this being accepted
        warnings.warn("--samples has no effect without --null", stacklevel=1)
    models = dict.fromkeys(null_model_name(model) for model in args.null or [])
    outputs.check_outputs(args, (args.report, outputs.REPORT), (args.output, outputs.TABLE))
    device, samples = shared.choose_device(args.device), args.samples or shared.SAMPLES
    data = shared.choose_edges(read_inputs(args)[0], args)
    thresholds = sweep_thresholds(data, args.thresholds, args.attribute, args.max_thresholds)
    groups = math.ceil(len(thresholds) / cuts_at_once(data.num_edges)) * (1 + len(models) * samples)
    solves = DENSE_SOLVES if fits_budget(data.num_edges**2, data.pos.dtype) else MATRIX_FREE_SOLVES
    solves *= 3 if args.with_global else 1
    shared.warn_if_many_pairs(data.num_edges**2 // 4, groups * solves)
    options = {"softening": args.softening, "with_global": args.with_global, "device": device}
    sweep = threshold_sweep(data, thresholds, args.attribute, **options)
    nulls = [compare_to_null(data, sweep, model, samples, args.seed) for model in models]

    if args.output:
        outputs.write_rows(summaries.sweep_table(sweep, nulls), args.output)
    if args.report:
        from gemini_torch.reports import write_sweep_report

        path, (title,) = Path(args.report).expanduser(), shared.input_names(args)
        write_sweep_report(data, sweep, path, nulls, title, shared.subtitle(args))
    summary = summaries.sweep_summary(data, sweep, nulls)
    if args.json:
        text.print_json(summary | {"settings": shared.settings(args)})
    else:
        capped = not args.thresholds and len(thresholds) < sweep.possible_thresholds
        text.print_sweep(summary, summaries.sweep_table(sweep), capped)
        text.print_files([name for name in (args.output, args.report) if name])
