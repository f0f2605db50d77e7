"""Redraw the paper's figures, and print our values beside the published ones."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from experiments.paper import lattices, removal, rotation, zones
from experiments.paper.common import Item, Picture, Value
from gemini_torch.cli.analysis_options import whole_number
from gemini_torch.io import read_network
from gemini_torch.reports.text import print_table
from gemini_torch.support import atomic_path

PARTS = {"lattices": lattices, "removal": removal, "rotation": rotation}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("outputs/paper"), metavar="FOLDER")
    parser.add_argument(
        "--vesselgraph",
        metavar="PATH",
        help="the node table of sample CD1-E_no1, or its folder: also run Zones I to III",
    )
    parser.add_argument(
        "--samples", type=whole_number(2), default=10, help="random networks per null model"
    )
    parser.add_argument("--only", choices=[*PARTS, "zones"], help="run one part")
    args = parser.parse_args(argv)
    if args.only == "zones" and not args.vesselgraph:
        parser.error("the zones need --vesselgraph")
    try:
        parts = {name: part.reproduce() for name, part in PARTS.items()}
        if args.vesselgraph:
            brain = read_network(args.vesselgraph, columns={"radius": "minRadiusAvg"})
            parts["zones"] = zones.reproduce(brain, args.samples)
        for name, items in parts.items():
            if args.only in (None, name):
                _give_out(name, list(items), args.output)
    except (ValueError, OSError) as error:
        parser.exit(1, f"{parser.prog}: error: {error}\n")
    print(f"The figures are in {args.output}")


def _give_out(title: str, items: list[Item], folder: Path) -> None:
    values = [item for item in items if isinstance(item, Value)]
    print_table(dict(zip((title, "ours", "published"), zip(*values, strict=True), strict=True)))
    print()
    for name, figure in (item for item in items if isinstance(item, Picture)):
        with atomic_path(folder / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=130)


if __name__ == "__main__":
    main()
