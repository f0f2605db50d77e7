"""The arguments that name a command's input networks, and the reading of them."""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch_geometric.data import Data


def add_input_arguments(
    parser: argparse.ArgumentParser, other: bool = False, required: bool = True
) -> None:
    """Add ``FILE``, with ``other`` an optional second network, and the options for reading."""
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs=None if required else "?",
        help="a network: node and edge tables (either one, or their folder), a table of segments, "
        "parents or points, SWC, Secomb, VTK, Amira, GraphML, PDB, mmCIF, TRK, TCK, or a file "
        "of LAMMPS, GROMACS, DCD or GSD; also gzipped or zipped",
    )
    if other:
        parser.add_argument(
            "other", metavar="OTHER", nargs="?", help="a second network, in the same frame"
        )
    again = "; give it again for OTHER" if other else ""
    group = parser.add_argument_group("reading (needed only where a file leaves doubt)")
    group.add_argument(
        "--edges",
        metavar="FILE",
        action="append",
        help=f"the edge table for the nodes in FILE{again}",
    )
    group.add_argument(
        "--column",
        metavar="ROLE=NAME",
        action="append",
        type=_role_and_name,
        help="the column for a role: node_id, x, y, z, edge_id, source, target, radius, diameter, "
        "parent, line, or x1 to z2; may be repeated",
    )
    group.add_argument(
        "--input-format",
        metavar="FORMAT",
        help="table, curves, swc, secomb, vtk, amira, graphml, pdb, tracts or md",
    )
    group.add_argument("--encoding", metavar="NAME", help="the code page of text, such as cp1251")
    group.add_argument(
        "--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark: . or ,"
    )
    group.add_argument(
        "--scale",
        metavar=("X", "Y", "Z"),
        nargs=3,
        type=float,
        action="extend",
        help=f"multiply the coordinates, as by a voxel's size; radii stay as read{again}",
    )
    group.add_argument(
        "--model",
        metavar="N",
        type=int,
        help="the model or frame of a file that has several (default: the first)",
    )
    group.add_argument(
        "--join-gaps",
        action="store_true",
        help="join the chains of a PDB or mmCIF file across missing residues",
    )
    group.add_argument(
        "--topology",
        metavar="FILE",
        help="the atoms and bonds of a trajectory (default: a file of the same name beside it)",
    )
    group.add_argument(
        "--select",
        metavar="ATOMS",
        action="append",
        help=f"the atoms to keep of a simulation, such as 'name CA'{again}",
    )


def pair_tables(args: argparse.Namespace) -> None:
    """If FILE and OTHER are the nodes and the edges of one network, make them FILE and --edges."""
    if args.file is None or getattr(args, "other", None) is None or args.edges:
        return
    from gemini_torch.io.folders import as_pair
    from gemini_torch.io.options import Options

    options = Options(dict(args.column or []), args.encoding, args.decimal)
    if pair := as_pair(Path(args.file).expanduser(), Path(args.other).expanduser(), options):
        args.file, args.other, args.edges = str(pair[0]), None, [str(pair[1])]
        cause = "are the nodes and the edges of the same network, and are read as one network"
        warnings.warn(f"{pair[0]} and {pair[1]} {cause}", stacklevel=2)


def read_inputs(args: argparse.Namespace) -> list["Data"]:
    """Read the one or two networks that the arguments name, and bring two into one frame."""
    from gemini_torch.io import common_frame, read_network, warn_if_apart
    from gemini_torch.networks.periodic import made_whole

    pair_tables(args)
    paths = [path for path in (args.file, getattr(args, "other", None)) if path is not None]
    edges, factors = args.edges or [], args.scale or []
    selections = args.select or [None]
    counts = {"--edges": len(edges), "--scale": len(factors) // 3, "--select": len(selections)}
    for flag, count in counts.items():
        if count > len(paths):
            raise ValueError(f"{flag} is given more often than there are networks")
    # analyze and optimize split the edges if they get a threshold, and sweep and survey always.
    splits = "thresholds" in args or getattr(args, "threshold", None) is not None
    by_radius = splits and len(paths) == 1 and getattr(args, "attribute", None) in ("radius", None)
    networks = [
        read_network(
            path,
            edges[index] if index < len(edges) else None,
            columns=dict(args.column or []),
            format=args.input_format,
            encoding=args.encoding,
            decimal=args.decimal,
            scale=factors[3 * index :][:3] or factors or None,
            model=args.model,
            need_radii=by_radius,
            topology=args.topology,
            select=selections[min(index, len(selections) - 1)],
            join_gaps=args.join_gaps,
            warn_of_models=True,
        )
        for index, path in enumerate(paths)
    ]
    networks = list(map(made_whole, networks))
    if len(networks) == 2:
        networks = list(common_frame(*networks))
        warn_if_apart(*networks)
    return networks


def read_trajectory(args: argparse.Namespace) -> "Iterator[Data] | None":
    """Give the frames of FILE if it is a simulation with several, or if ``--every`` asks."""
    from gemini_torch.io import read_frames
    from gemini_torch.io.formats.detect import detect_format
    from gemini_torch.io.options import Options

    file = Path(args.file).expanduser()
    if args.other is not None or args.model is not None:
        if args.every:
            raise ValueError("--every reads all frames of one file: leave out OTHER and --model")
        return None
    if not args.every and (
        not file.is_file()
        or (args.input_format or detect_format(file, Options({}, args.encoding))) != "md"
    ):
        return None
    reading = {"format": args.input_format, "encoding": args.encoding, "scale": args.scale}
    select = args.select[0] if args.select else None
    with warnings.catch_warnings(record=True, action="always") as caught:
        frames = read_frames(
            file, args.topology, select=select, join_gaps=args.join_gaps, **reading
        )
        first = list(itertools.islice(frames, 2))
    if len(first) < 2 and not args.every:
        return None  # it is read again as one network, which repeats the warnings
    for each in caught or []:
        warnings.warn(str(each.message), each.category, stacklevel=2)
    return itertools.chain(first, frames)


def _role_and_name(argument: str) -> tuple[str, str]:
    role, equals, name = argument.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=NAME, such as radius=r, got {argument!r}")
    return role.strip(), name.strip()
