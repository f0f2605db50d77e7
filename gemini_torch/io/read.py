"""One entry point for every format."""

import importlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from torch_geometric.data import Data

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.folders import find_networks
from gemini_torch.io.formats import check_file, detect_format
from gemini_torch.io.options import Options
from gemini_torch.io.tables import read_tables

if TYPE_CHECKING:
    import networkx

FORMATS = ("table", "swc", "secomb", "vtk", "amira", "graphml")


def read_network(
    path: "str | os.PathLike[str] | networkx.Graph",
    edges: str | os.PathLike[str] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Data:
    """Read a spatial network, working out its format.

    Args:
        path: A network file, either table of a pair, a folder that holds one network, or a
            networkx graph whose nodes have ``pos``.
        edges: The edge table, if its name does not show that it belongs to the nodes in ``path``.
        columns: The file's name for a role, such as ``{"radius": "avgRadiusAvg"}``.
            ``{"radius": ""}`` reads no radii.
        format: One of ``table``, ``swc``, ``secomb``, ``vtk``, ``amira`` and ``graphml``.
        encoding: The encoding of a text file that does not mark its own.
        decimal: ``"."`` or ``","``, for numbers such as ``1,234`` that could be read either way.

    Returns:
        ``pos`` ``(n, 3)`` in float64; ``edge_index`` ``(2, m)`` with each edge once, in the file's
        order and direction; ``node_id`` and ``edge_id``; ``edge_radius`` where known; and other
        columns as ``node_<column>`` and ``edge_<column>``.

    Raises:
        NetworkFileError: A ``ValueError`` that names the file, the line and the cause.
    """
    options = Options(dict(columns or {}), encoding, decimal)
    if format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, got {format!r}")
    if not isinstance(path, str | os.PathLike):
        from gemini_torch.io.graphs import from_networkx

        if edges is not None:
            raise ValueError("edges goes with a table of nodes, not with a graph in memory")
        return from_networkx(path, options)
    file = Path(path).expanduser()
    if file.is_dir():
        file = _only_network(file, options)
    detected = format or detect_format(file, options)
    if detected == "table":
        return read_tables(file, options, None if edges is None else Path(edges).expanduser())
    if edges is not None:
        cause = f"is a {detected} file with edges of its own, so a table of edges cannot be added"
        raise NetworkFileError(file, None, cause)
    check_file(file)
    # Each format loads its libraries only when it is read.
    module = importlib.import_module(f"gemini_torch.io.{detected}")
    return getattr(module, f"read_{detected}")(file, options)


def _only_network(folder: Path, options: Options) -> Path:
    found = find_networks(folder, columns=options.columns)
    if not found:
        raise NetworkFileError(folder, None, "is a folder with no network in it")
    if len(found) > 1:
        cause = f"holds {len(found)} networks: name one, such as {found[0].name}"
        raise NetworkFileError(folder, None, cause)
    return found[0]
