"""The arguments that name a command's input networks, and the reading of them."""

import argparse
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
        "SWC, Secomb, VTK, Amira or GraphML",
    )
    if other:
        parser.add_argument(
            "other", metavar="OTHER", nargs="?", help="a second network, in the same frame"
        )
    group = parser.add_argument_group("reading (needed only where a file leaves doubt)")
    group.add_argument(
        "--edges",
        metavar="FILE",
        action="append",
        help="the edge table for the nodes in FILE" + "; give it again for OTHER" * other,
    )
    group.add_argument(
        "--column",
        metavar="ROLE=NAME",
        action="append",
        type=_role_and_name,
        help="the column for a role: node_id, x, y, z, edge_id, source, target, radius, diameter, "
        "or x1 to z2; may be repeated",
    )
    group.add_argument(
        "--input-format", metavar="FORMAT", help="table, swc, secomb, vtk, amira or graphml"
    )
    group.add_argument("--encoding", metavar="NAME", help="the code page of text, such as cp1251")
    group.add_argument(
        "--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark: . or ,"
    )


def read_inputs(args: argparse.Namespace) -> list["Data"]:
    """Read the one or two networks that the arguments name, and warn if two lie apart."""
    from gemini_torch.io import read_network, warn_if_apart

    paths = [path for path in (args.file, getattr(args, "other", None)) if path is not None]
    edges = args.edges or []
    if len(edges) > len(paths):
        raise ValueError("--edges is given more often than there are networks")
    networks = [
        read_network(
            path,
            edges[index] if index < len(edges) else None,
            columns=dict(args.column or []),
            format=args.input_format,
            encoding=args.encoding,
            decimal=args.decimal,
        )
        for index, path in enumerate(paths)
    ]
    if len(networks) == 2:
        warn_if_apart(*networks)
    return networks


def _role_and_name(argument: str) -> tuple[str, str]:
    role, equals, name = argument.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=NAME, such as radius=r, got {argument!r}")
    return role.strip(), name.strip()
