"""``gemini-linking analyze``: the score of one or two networks, and what lies behind it."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli import outputs
from gemini_torch.cli.inputs import add_input_arguments, pair_tables, read_inputs

if TYPE_CHECKING:
    from torch_geometric.data import Data

SHOWN_ROWS = 10
ORIENTATION_SOLVES = 2  # what orienting costs, in scores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Two files are two networks. One file with --threshold is its edges above the threshold "
        "against the rest, and one file alone is one network. The matrix is stored if it fits "
        "GEMINI_MEMORY_BUDGET (default 1GB), and is otherwise recomputed as needed."
    )
    add_input_arguments(parser, other=True)
    parser.add_argument("--threshold", metavar="C", type=float, help="split FILE at this radius")
    output = shared.add_shared_arguments(parser, "edge")
    output.add_argument("--pairs-csv", metavar="OUT.csv", help="write one row per negative pair")
    group = parser.add_argument_group("further analyses")
    group.add_argument(
        "--orientation",
        choices=["refined", "spectral", "exact", "none"],
        help="flip edges to least frustration, and list the pairs that stay negative (default: "
        "refined with --report, --pairs-csv or --negative-below, and otherwise none)",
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
    if args.other and args.threshold is not None:
        raise ValueError("--threshold splits one file, and cannot be used with two")
    if args.attribute != "radius" and args.threshold is None:
        raise ValueError("--attribute names what --threshold applies to, so give that too")
    method = _orientation_method(args)
    outputs.check_outputs(
        args,
        (args.report, outputs.REPORT),
        (args.csv, outputs.TABLE),
        (args.pairs_csv, outputs.TABLE),
    )
    originals = read_inputs(args)
    networks = [shared.choose_edges(data, args) for data in originals]
    solves = 1 + ORIENTATION_SOLVES * bool(method) + args.remove + args.grid * (args.grid + 2)
    shared.warn_if_long(_pairs(networks, args), solves)
    names = shared.input_names(args)
    limit = {} if args.negative_below is None else {"negative_below": args.negative_below}
    analysis = analyze_networks(
        *networks,
        threshold=args.threshold,
        attribute=args.attribute,
        labels=names if args.threshold is None else None,
        orientation=method,
        seed=args.seed,
        remove=args.remove,
        remove_from=args.remove_from,
        grid=args.grid,
        cycles=args.cycles,
        **limit,
    )
    if args.csv:
        outputs.write_rows(export.edge_table(analysis, originals), args.csv)
    if pairs := analysis.negative_pairs:
        if pairs.count > len(pairs.rows):
            warnings.warn(f"only the {len(pairs.rows):,} strongest pairs are listed", stacklevel=1)
        if args.pairs_csv:
            outputs.write_rows(export.pair_table(analysis, pairs), args.pairs_csv)
    if args.report:
        from gemini_torch.viz import write_report

        title = " and ".join(names)
        write_report(analysis, Path(args.report).expanduser(), title, shared.subtitle(args))
    summary = export.analysis_summary(analysis)
    if args.json:
        split = {"threshold": args.threshold, "attribute": args.attribute, "seed": args.seed}
        outputs.print_json(summary | {"settings": shared.settings(args) | split})
    else:
        _print_text(summary)


def _orientation_method(args: argparse.Namespace) -> str | None:
    wants_pairs = args.pairs_csv or args.negative_below is not None
    if args.orientation == "none":
        if wants_pairs:
            raise ValueError("negative pairs need an orientation, but --orientation is none")
        return None
    return args.orientation or ("refined" if wants_pairs or args.report else None)


def _pairs(networks: list["Data"], args: argparse.Namespace) -> int:
    from gemini_torch.networks import split_edges

    if args.threshold is not None:
        networks = list(split_edges(networks[0], args.threshold, args.attribute))
    return networks[0].num_edges * networks[-1].num_edges // (3 - len(networks))


def _print_text(summary: dict[str, Any]) -> None:
    for network in summary["networks"]:
        print(f"{network['label']}: {shared.describe(network)}")
    facts = {
        "shape": "{} x {}".format(*summary["shape"]) + " (matrix-free)" * summary["matrix_free"],
        "unbalance score": summary["unbalance_score"],
        "mean centrality": summary["centrality_mean"],
        "max centrality": summary["centrality_max"],
    }
    print()
    outputs.print_facts(facts)
    if best := summary.get("orientation"):
        pairs = summary["negative_pairs"]
        print(f"\nOrientation ({best['method']})")
        names = "frustration", "lower_bound", "total_linking", "solutions"
        facts = {name.replace("_", " "): best[name] for name in names}
        facts[f"pairs below {pairs['below']:g}"] = pairs["count"]
        facts["edges in those pairs"] = sum(map(len, pairs["implicated_edges"]))
        outputs.print_facts(facts)
        _print_first_rows(pairs, "first_edge", "second_edge", "linking")
    if removal := summary.get("removal"):
        print(f"\nEdge removal (from {removal['from']})")
        outputs.print_table({name: column for name, column in removal.items() if name != "from"})
    if grid := summary.get("removal_grid"):
        print("\nScore by edges removed from the first network (rows) and the second (columns)")
        columns = {str(removed): scores for removed, scores in enumerate(zip(*grid, strict=True))}
        outputs.print_table({"": range(len(grid)), **columns})
    if loops := summary.get("cycle_linking"):
        print(f"\nCycle linking ({loops['basis']} basis)")
        facts = {"cycles": "{} x {}".format(*loops["shape"])}
        facts["linked pairs"] = len(loops["linking_number"])
        facts["touching pairs"] = loops["touching_pairs"]
        outputs.print_facts(facts)
        _print_first_rows(loops, "first_cycle", "second_cycle", "linking_number")


def _print_first_rows(columns: dict[str, Any], *names: str) -> None:
    if rows := len(columns[names[0]]):
        outputs.print_table({name: columns[name][:SHOWN_ROWS] for name in names})
    if rows > SHOWN_ROWS:
        print(f"and {rows - SHOWN_ROWS:,} more, which --json lists")
