"""What ``analyze`` and ``sweep`` share: their options, and the choice of edges."""

import argparse
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch_geometric.data import Data

PAIRS_PER_SECOND = 2e8  # roughly, for one thread in a float64 pass that stores no Λ
SOLVER_PASSES = 60
LONG_RUN = 1800  # seconds


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) < 2**63:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least}, got {text!r}")
        return int(text)

    return parse


def add_shared_arguments(parser: argparse.ArgumentParser, rows: str) -> Any:
    """Add the options for edges and for output, and return the group of the latter."""
    parser.add_argument(
        "--attribute",
        metavar="NAME",
        default="radius",
        help="what a threshold applies to: radius (default), length or any numeric edge column",
    )
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, help="for all that is random (default 0)"
    )
    group = parser.add_argument_group("edges")
    group.add_argument(
        "--level",
        choices=["segments", "branches", "chords"],
        default="segments",
        help="an edge is a segment of the file (default), a curved branch between junctions, or "
        "the straight chord of a branch, as in the paper",
    )
    group.add_argument(
        "--box",
        type=float,
        nargs=6,
        metavar=("X0", "X1", "Y0", "Y1", "Z0", "Z1"),
        help="keep the edges with a node strictly inside this box",
    )
    group.add_argument(
        "--region",
        metavar="NAME",
        action="append",
        help="keep the edges with a node in this atlas region; may be repeated",
    )
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    group.add_argument(
        "--csv", metavar="OUT.csv", help=f"write one row per {rows}; .tsv and .parquet work too"
    )
    group.add_argument("--report", metavar="OUT.html", help="write a page that works offline")
    return group


def choose_edges(data: "Data", args: argparse.Namespace) -> "Data":
    """Apply ``--level`` and then the zone, whose border would otherwise hide junctions."""
    from gemini_torch import networks

    if args.level != "segments":
        data = (networks.chord_network if args.level == "chords" else networks.branch_network)(data)
    if args.region:
        data = networks.region_zone(data, args.region)
    if args.box:
        data = networks.box_zone(data, args.box[::2], args.box[1::2])
    return data


def input_names(args: argparse.Namespace) -> list[str]:
    """The names of the input files, with their folders only where two would be alike."""
    paths = [path for path in (args.file, getattr(args, "other", None)) if path is not None]
    names = [
        Path(path).resolve().name if path in (".", "..") else Path(path).name for path in paths
    ]
    names = names if len(set(names)) == len(names) else paths
    return [os.fsencode(name).decode(errors="replace") for name in names]


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """What a stored result must say of how its edges were chosen."""
    box = args.box and [limit if abs(limit) < float("inf") else None for limit in args.box]
    return {"files": input_names(args), "level": args.level, "box": box, "regions": args.region}


def subtitle(args: argparse.Namespace) -> str:
    words = f"Edges are {args.level}"
    if args.region:
        words += f" in {', '.join(args.region)}"
    if args.box:
        words += " in the box x {:g} to {:g}, y {:g} to {:g}, z {:g} to {:g}".format(*args.box)
    return words + "."


def warn_if_long(pairs: int, solves: float) -> None:
    """Say so first if ``solves`` scores of a Λ with so many pairs will take long."""
    import torch

    seconds = pairs * solves * SOLVER_PASSES / PAIRS_PER_SECOND / torch.get_num_threads()
    if seconds > LONG_RUN:
        hours = seconds / 3600
        span = f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:,.0f} days"
        warnings.warn(
            f"{pairs:,} pairs of edges will take roughly {span} with these options. "
            "`gemini-linking survey` scores a large network zone by zone, and --box or --region "
            "picks one zone",
            stacklevel=2,
        )


def describe(network: Mapping[str, Any]) -> str:
    """One line from ``network_summary``."""
    words = ", ".join(f"{network[name]:,} {name}" for name in ("edges", "nodes", "cycles"))
    regions = [f"{name} {nodes:,}" for name, nodes in network["regions"].items()]
    shown = ", ".join(regions[:6]) + f" and {len(regions) - 6} more" * (len(regions) > 6)
    return f"{words}; nodes by region: {shown}" if regions else words
