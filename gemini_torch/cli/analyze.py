"""``gemini-linking analyze``: the score of one or two networks, and what lies behind it."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli import outputs
from gemini_torch.cli.analysis_text import print_analysis
from gemini_torch.cli.inputs import add_input_arguments, pair_tables, read_inputs

if TYPE_CHECKING:
    from torch_geometric.data import Data

    from gemini_torch.analysis import Analysis

HEADLINE_SOLVES, ORIENTATION_SOLVES = 2, 3  # what both measures and orienting cost, in scores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Two files are two networks. One file with --threshold is its edges above the threshold "
        "against the rest, and one file alone is one network. The matrix is stored if it fits "
        "GEMINI_MEMORY_BUDGET (default 1GB), and is otherwise recomputed as needed."
    )
    add_input_arguments(parser, other=True)
    parser.add_argument("--threshold", metavar="C", type=float, help="split FILE at this radius")
    parser.add_argument(
        "--tolerance",
        metavar="T",
        type=_tolerance,
        help="for a large network: approximate far pairs in near-linear time, aiming at this "
        "error, such as 0.02 (default: exact)",
    )
    shared.add_common_arguments(parser)
    shared.add_edge_arguments(parser)
    shared.add_null_arguments(parser)
    output = shared.add_output_arguments(
        parser, "write each edge's centrality and share of the score: .csv, .tsv, .parquet or .vtp"
    )
    output.add_argument("--pairs-csv", metavar="OUT.csv", help="write one row per negative pair")
    group = parser.add_argument_group("further analyses")
    group.add_argument(
        "--orientation",
        choices=["refined", "spectral", "exact", "none"],
        help="flip edges to least frustration, and list the pairs that stay negative (default: "
        "refined with --pairs-csv, --negative-below or an exact --report, and otherwise none)",
    )
    group.add_argument(
        "--negative-below", metavar="L", type=float, help="the limit for those (default -0.05)"
    )
    steps: dict[str, Any] = {"metavar": "N", "type": shared.whole_number(0), "default": 0}
    group.add_argument("--remove", **steps, help="remove the most central edge N times")
    group.add_argument(
        "--remove-from", choices=["first", "second", "both"], default="both", help="(default both)"
    )
    group.add_argument("--grid", **steps, help="score every mix of up to N removed from each")
    group.add_argument(
        "--cycles",
        choices=["fundamental", "minimum"],
        help="the linking numbers between the cycles of this basis",
    )


def run(args: argparse.Namespace) -> None:
    from gemini_torch.analysis import analyze_networks, export

    pair_tables(args)
    method = _orientation_method(args)
    _check_options(args, method)
    device = shared.choose_device(args.device)
    originals = read_inputs(args)
    networks = [shared.choose_edges(data, args) for data in originals]
    models, samples = args.null or [], args.samples or shared.SAMPLES
    if args.tolerance is None:
        solves = HEADLINE_SOLVES * (1 + len(models) * samples) + ORIENTATION_SOLVES * bool(method)
        solves += args.remove + args.grid * (args.grid + 2)
        shared.warn_if_long(_pairs(networks, args), solves, has_tolerance=True)
    limit = {} if args.negative_below is None else {"negative_below": args.negative_below}
    analysis = analyze_networks(
        *networks,
        threshold=args.threshold,
        attribute=args.attribute,
        labels=shared.input_names(args) if args.threshold is None else None,
        orientation=method,
        seed=args.seed,
        remove=args.remove,
        remove_from=args.remove_from,
        grid=args.grid,
        cycles=args.cycles,
        null_models=models,
        samples=samples,
        softening=args.softening,
        tolerance=args.tolerance,
        device=device,
        **limit,
    )
    files = _write(analysis, originals, args)
    summary = export.analysis_summary(analysis)
    if args.json:
        split = {"threshold": args.threshold, "attribute": args.attribute, "seed": args.seed}
        outputs.print_json(summary | {"settings": shared.settings(args) | split})
    else:
        print_analysis(summary)
        outputs.print_files(files)


def _tolerance(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a share between 0 and 1, got {text!r}")
    return float(text)


def _check_options(args: argparse.Namespace, method: str | None) -> None:
    """Refuse now what would otherwise fail only after a large file was read."""
    from gemini_torch.analysis.pipeline import refuse_every_entry
    from gemini_torch.networks.null_models import null_model_name
    from gemini_torch.support import import_extra

    if args.other and args.threshold is not None:
        raise ValueError("--threshold splits one file, and cannot be used with two")
    if args.attribute != "radius" and args.threshold is None:
        raise ValueError("--attribute names what --threshold applies to, so give that too")
    if args.samples and not args.null:
        raise ValueError("--samples has no effect without --null")
    for model in args.null or []:
        null_model_name(model)
    if args.tolerance is not None:
        refuse_every_entry(method, args.remove or args.grid, args.cycles)
        if args.level == "branches":
            raise ValueError(
                "linking curved branches needs every entry of Λ, which a tolerance avoids "
                "computing: use --level segments or chords"
            )
    outputs.check_outputs(
        args,
        (args.report, outputs.REPORT),
        (args.output, outputs.EDGE_RESULTS),
        (args.pairs_csv, outputs.TABLE),
    )
    if _is_vtp(args.output):
        import_extra("pyvista", "vtk")


def _write(analysis: "Analysis", originals: list["Data"], args: argparse.Namespace) -> list[str]:
    from gemini_torch.analysis import edge_table, export
    from gemini_torch.io import write_network

    if _is_vtp(args.output):
        network, values = edge_table.result_network(analysis, originals)
        write_network(network, args.output, values)
    elif args.output:
        outputs.write_rows(edge_table.edge_arrays(analysis, originals), args.output)
    if pairs := analysis.negative_pairs:
        if pairs.count > len(pairs.rows):
            warnings.warn(f"only the {len(pairs.rows):,} strongest pairs are listed", stacklevel=1)
        if args.pairs_csv:
            outputs.write_rows(export.pair_table(analysis, pairs), args.pairs_csv)
    if args.report:
        from gemini_torch.viz import write_report

        title = " and ".join(shared.input_names(args))
        write_report(analysis, Path(args.report).expanduser(), title, shared.subtitle(args))
    return [name for name in (args.output, args.pairs_csv, args.report) if name]


def _is_vtp(name: str | None) -> bool:
    return Path(name or "").suffix.lower() == ".vtp"


def _orientation_method(args: argparse.Namespace) -> str | None:
    wants_pairs = args.pairs_csv or args.negative_below is not None
    if args.orientation == "none":
        if wants_pairs:
            raise ValueError("negative pairs need an orientation, but --orientation is none")
        return None
    implied = wants_pairs or (args.report and args.tolerance is None)
    return args.orientation or ("refined" if implied else None)


def _pairs(networks: list["Data"], args: argparse.Namespace) -> int:
    from gemini_torch.networks import edge_values

    if args.threshold is not None:
        high = int((edge_values(networks[0], args.attribute) > args.threshold).sum())
        return high * (networks[0].num_edges - high)
    return networks[0].num_edges * networks[-1].num_edges // (3 - len(networks))
