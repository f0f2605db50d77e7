"""The options that ``analyze``, ``sweep``, ``survey`` and ``optimize`` share, and their use."""

import argparse
import math
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gemini_torch.support import warn_if_long

if TYPE_CHECKING:
    import torch
    from torch_geometric.data import Data

PAIRS_PER_SECOND = 2e8  # roughly, for one thread in a float64 pass that stores no Λ
SOLVER_PASSES = 60
LONG_RUN = 1800  # seconds
SUGGEST_TOLERANCE = 120
SAMPLES = 10
LEVELS = {
    "segments": "one straight segment of the file",
    "branches": "a curved branch between junctions",
    "chords": "the straight chord of a branch between junctions",
}
NULL_MODELS_HELP = (
    "Random networks show what chance would give. Dir turns each real edge about its midpoint to a "
    "random direction; it keeps places and lengths, and suits any input. The other three are the "
    "paper's, and deal out the real radii at random: SER joins random nodes at random, SRG joins "
    "random nodes that are close, and Rad keeps the real geometry."
)


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) < 2**63:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least}, got {text!r}")
        return int(text)

    return parse


def length(text: str) -> float:
    """An argument type."""
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a length of 0 or more, got {text!r}")
    return float(text)


def add_common_arguments(parser: argparse.ArgumentParser, defaults: bool = True) -> None:
    """Add what all four commands take. Without ``defaults``, an option not given is ``None``."""
    actions = [
        parser.add_argument(
            "--attribute",
            metavar="NAME",
            default="radius",
            help="what a threshold applies to: radius (default), length or any numeric edge column",
        ),
        parser.add_argument(
            "--softening",
            metavar="D",
            type=length,
            default=0.0,
            help="blur linking over this length, such as a vessel's radius or the tracing error, "
            "so that near contacts count less (default 0: exact)",
        ),
        parser.add_argument(
            "--device",
            metavar="DEVICE",
            default="cpu",
            help="cpu (default), cuda, cuda:1 and so on; mps lacks float64, so the CPU stands in",
        ),
        parser.add_argument(
            "--seed",
            metavar="N",
            type=whole_number(0),
            default=0,
            help="for all that is random (default 0)",
        ),
    ]
    if not defaults:
        parser.set_defaults(**dict.fromkeys(action.dest for action in actions))


def add_null_arguments(parser: argparse.ArgumentParser, several: bool = True) -> None:
    """Add ``--null``, for several models or for one, and ``--samples``."""
    group = parser.add_argument_group("null models", NULL_MODELS_HELP)
    given: dict[str, Any] = {"nargs": "*", "action": _NullModels} if several else {"nargs": "?"}
    group.add_argument(
        "--null",
        metavar="MODEL",
        const="Dir",
        help=f"add z-scores against {'these models' if several else 'this model'} (default Dir)",
        **given,
    )
    group.add_argument(
        "--samples",
        metavar="N",
        type=whole_number(2),
        help=f"random networks of each model (default {SAMPLES})",
    )


class _NullModels(argparse.Action):
    def __call__(self, parser: Any, args: Any, values: Any, option: str | None = None) -> None:
        args.null = [*(args.null or []), *(values or [self.const])]


def add_global_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--global",
        dest="with_global",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="find the global unbalance too (the default); the command is quicker without",
    )


def add_output_arguments(
    parser: argparse.ArgumentParser, table: str, report: str = "", default: str | None = None
) -> Any:
    """Add ``--output``, ``--report`` and ``--json``, and return their group."""
    group = parser.add_argument_group("results")
    group.add_argument("--output", "-o", "--csv", metavar="OUT", default=default, help=table)
    group.add_argument(
        "--report", metavar="OUT.html", help=f"write a page that works offline {report}".strip()
    )
    group.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    return group


def add_edge_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that :func:`choose_edges` applies."""
    group = parser.add_argument_group("edges")
    group.add_argument(
        "--level",
        choices=list(LEVELS),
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


def refuse_idle_attribute(args: argparse.Namespace) -> None:
    if args.attribute not in (None, "radius") and args.threshold is None:
        raise ValueError("--attribute names what --threshold applies to, so give that too")


def refuse_idle_samples(args: argparse.Namespace) -> None:
    if args.samples and not args.null:
        raise ValueError("--samples has no effect without --null")


def choose_device(name: str) -> "torch.device":
    """Check ``--device`` before any file is read, and say so if the CPU must stand in."""
    from gemini_torch.analysis.placement import require_device

    device = require_device(name)
    if device.type != name.partition(":")[0]:
        warnings.warn(f"{name} has no float64, which analyses need: using the CPU", stacklevel=2)
    return device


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
    zone = {"level": args.level, "box": box, "regions": args.region}
    return {"files": input_names(args), **zone, "scale": args.scale, "model": args.model}


def subtitle(args: argparse.Namespace) -> str:
    words = f"Each edge is {LEVELS[args.level]}"
    if args.region:
        words += f", in {', '.join(args.region)}"
    if args.box:
        words += ", in the box x {:g} to {:g}, y {:g} to {:g}, z {:g} to {:g}".format(*args.box)
    return words + "."


def warn_if_many_pairs(pairs: int, solves: float, has_tolerance: bool = False) -> None:
    """Say so first if ``solves`` scores of a Λ with so many pairs will take long."""
    import torch

    seconds = pairs * solves * SOLVER_PASSES / PAIRS_PER_SECOND / torch.get_num_threads()
    option = "--tolerance 0.02" if has_tolerance else "`gemini-linking analyze --tolerance 0.02`"
    advice = (
        f"{option} gives both scores and every centrality in near-linear time, `gemini-linking "
        "survey` scores a large network zone by zone, and --box or --region picks one zone"
    )
    limit = SUGGEST_TOLERANCE if has_tolerance else LONG_RUN
    warn_if_long(seconds, f"with these options, {pairs:,} pairs of edges", advice, limit)
