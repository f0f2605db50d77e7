"""``gemini-linking analyze``: the score of one or two networks, and what lies behind it."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli import outputs
from gemini_torch.cli.inputs import add_input_arguments, pair_tables, read_inputs, read_trajectory

if TYPE_CHECKING:
    from torch_geometric.data import Data

    from gemini_torch.analysis import Analysis

HEADLINE_SOLVES, ORIENTATION_SOLVES = 2, 3  # what both measures and orienting cost, in scores
_FOR_ONE_FRAME = (
    *("threshold", "tolerance", "null", "level", "box", "region"),
    *("orientation", "negative_below", "pairs_csv", "remove", "grid"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Two files are two networks. One file with --threshold is its edges above the threshold "
        "against the rest, and one file alone is one network. The matrix is stored if it fits "
        "GEMINI_MEMORY_BUDGET (default 1GB), and is otherwise recomputed as needed. A trajectory "
        "gets one row for each frame, unless --model picks one frame."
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
        parser,
        "write each edge's centrality and share of the score, or each frame's measures: .csv, "
        ".tsv, .parquet or .vtp",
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
        choices=["short", "fundamental", "minimum"],
        help="the linking numbers between loops: the shortest loop through each edge, which shows "
        "where the links are, or the cycles of a basis",
    )
    group.add_argument(
        "--max-radius",
        metavar="R",
        type=shared.length,
        help="add the centrality and the unbalance within this distance, also in a periodic box",
    )
    group.add_argument(
        "--every",
        metavar="N",
        type=shared.whole_number(1),
        help="measure every N-th frame, also of a PDB file or a list of points (default: all "
        "frames of a simulation, and the first of other files)",
    )


def run(args: argparse.Namespace) -> None:
    from gemini_torch.analysis import analyze_networks
    from gemini_torch.reports import analysis_summary, text

    pair_tables(args)
    method = _orientation_method(args)
    _check_options(args, method)
    device = shared.choose_device(args.device)
    if (frames := read_trajectory(args)) is not None:
        return _run_on_frames(frames, args, device)
    originals = read_inputs(args)
    networks = [shared.choose_edges(data, args) for data in originals]
    models, samples = args.null or [], args.samples or shared.SAMPLES
    if args.tolerance is None:
        solves = HEADLINE_SOLVES * (1 + len(models) * samples) + args.grid * (args.grid + 2)
        solves += args.remove + (ORIENTATION_SOLVES if method else 0)
        shared.warn_if_many_pairs(_pairs(networks, args), solves, has_tolerance=True)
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
        max_radius=args.max_radius,
        **limit,
    )
    summary = analysis_summary(analysis)
    files = _write(analysis, summary, originals, args)
    if args.json:
        split = {"threshold": args.threshold, "attribute": args.attribute, "seed": args.seed}
        text.print_json(summary | {"settings": shared.settings(args) | split})
    else:
        text.print_analysis(summary)
        text.print_files(files)


def _run_on_frames(frames: "Iterator[Data]", args: argparse.Namespace, device: Any) -> None:
    from gemini_torch import reports
    from gemini_torch.analysis import analyze_frames
    from gemini_torch.reports import text

    for name in _FOR_ONE_FRAME:
        if getattr(args, name) not in (None, 0, "segments"):
            flag = name.replace("_", "-")
            raise ValueError(f"--{flag} works on one frame: choose it with --model N")
    if args.cycles not in (None, "short") or _is_vtp(args.output):
        raise ValueError("a cycle basis and a .vtp file need one frame: choose it with --model N")
    trajectory = analyze_frames(
        frames,
        every=args.every or 1,
        max_radius=args.max_radius,
        softening=args.softening,
        device=device,
    )
    summary = reports.trajectory_summary(trajectory)
    if args.output:
        outputs.write_rows(summary["frames"], args.output)
    if args.report:
        reports.write_trajectory_report(
            trajectory, Path(args.report).expanduser(), shared.input_names(args)[0]
        )
    if args.json:
        names = "topology", "select", "every", "max_radius", "softening"
        text.print_json(
            summary
            | {"settings": shared.settings(args) | {name: getattr(args, name) for name in names}}
        )
    else:
        text.print_trajectory(summary)
        text.print_files([name for name in (args.output, args.report) if name])


def _tolerance(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a share between 0 and 1, got {text!r}")
    return float(text)


def _check_options(args: argparse.Namespace, method: str | None) -> None:
    """Refuse now what would otherwise fail only after a large file was read."""
    from gemini_torch.analysis.pipeline import check_options
    from gemini_torch.support import import_extra

    asked = method, args.remove or args.grid, args.cycles, args.null or []
    check_options(bool(args.other), args.threshold, *asked, shared.SAMPLES, args.tolerance)
    shared.refuse_idle_attribute(args)
    shared.refuse_idle_samples(args)
    if args.tolerance is not None and args.level == "branches":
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


def _write(
    analysis: "Analysis", summary: dict[str, Any], originals: list["Data"], args: argparse.Namespace
) -> list[str]:
    from gemini_torch.io import write_network
    from gemini_torch.reports import edge_table, summaries

    if _is_vtp(args.output):
        network, values = edge_table.result_network(analysis, originals)
        write_network(network, args.output, values)
    elif args.output:
        outputs.write_rows(edge_table.edge_arrays(analysis, originals), args.output)
    if pairs := analysis.negative_pairs:
        if pairs.count > len(pairs.rows):
            warnings.warn(f"only the {len(pairs.rows):,} strongest pairs are listed", stacklevel=1)
        if args.pairs_csv:
            outputs.write_rows(summaries.pair_table(analysis, pairs), args.pairs_csv)
    if args.report:
        from gemini_torch.reports.analysis_page import analysis_sections
        from gemini_torch.reports.page import write_page

        title = " and ".join(shared.input_names(args))
        sections = list(analysis_sections(analysis, summary))
        write_page(Path(args.report).expanduser(), title, sections, shared.subtitle(args))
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
    pairs = networks[0].num_edges * networks[-1].num_edges
    return pairs if len(networks) == 2 else pairs // 2
