"""One entry point for every format."""

import importlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from torch_geometric.data import Data

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.folders import find_networks
from gemini_torch.io.formats.detect import READERS, detect_format
from gemini_torch.io.formats.layouts import read_tables
from gemini_torch.io.options import Options
from gemini_torch.io.packed import unzipped

if TYPE_CHECKING:
    import networkx

FORMATS = ("table", *READERS)


def read_network(
    path: "str | os.PathLike[str] | networkx.Graph",
    edges: str | os.PathLike[str] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    scale: Sequence[float] | None = None,
    model: int | None = None,
    need_radii: bool = False,
) -> Data:
    """Read a spatial network, working out its format. A warning tells what was merged or guessed.

    Args:
        path: A network file, which may be gzipped, either table of a pair, a folder or zip archive
            that holds one network, or a networkx graph whose nodes have ``pos``.
        edges: The edge table, if its name does not show that it belongs to the nodes in ``path``.
        columns: The file's name for a role, such as ``{"radius": "avgRadiusAvg"}``.
            ``{"radius": ""}`` reads no radii.
        format: ``table``, ``curves``, ``swc``, ``secomb``, ``vtk``, ``amira``, ``graphml``,
            ``pdb`` (also mmCIF) or ``tracts`` (TRK and TCK).
        encoding: The encoding of a text file that does not mark its own.
        decimal: ``"."`` or ``","``, for numbers such as ``1,234`` that could be read either way.
        scale: Factors for x, y and z, such as a voxel's size. Radii and other columns stay as read.
        model: The number of the model in a PDB or mmCIF file. By default the first.
        need_radii: Refuse a file without radii, and list the columns that could hold them.

    Returns:
        ``pos`` ``(n, 3)`` in float64; ``edge_index`` ``(2, m)`` with each edge once, in the file's
        order and direction; ``node_id`` and ``edge_id``; ``edge_radius`` and ``space`` where known;
        and other columns as ``node_<column>`` and ``edge_<column>``.

    Raises:
        NetworkFileError: A ``ValueError`` that names the file, the line and the cause.
    """
    options = Options(dict(columns or {}), encoding, decimal, scale, model, need_radii)
    if format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, got {format!r}")
    if isinstance(path, str | os.PathLike):
        edge_file = None if edges is None else Path(edges).expanduser()
        return _read_file(Path(path).expanduser(), edge_file, format, options)
    from gemini_torch.io.formats.graphs import from_networkx

    if edges is not None:
        raise ValueError("edges goes with a table of nodes, not with a graph in memory")
    return from_networkx(path, options)


def _read_file(file: Path, edges: Path | None, format: str | None, options: Options) -> Data:
    if file.is_dir():
        file = _only_network(file, find_networks(file, columns=options.columns))
    is_zip = file.suffix.lower() == ".zip"
    detected = "zip" if is_zip else format or detect_format(file, options)
    if detected == "zip":
        with unzipped(file) as root:
            folders = [root, *sorted(each for each in root.rglob("*") if each.is_dir())]
            found = [f for each in folders for f in find_networks(each, columns=options.columns)]
            # A lone file is read whatever its name, so that it can be told what it is.
            files = [each for each in root.rglob("[!.]*") if each.is_file()]
            member = _only_network(root, found or files * (len(files) == 1))
            if member.suffix.lower() == ".zip" or detect_format(member, options) == "zip":
                raise NetworkFileError(root, None, "holds another zip archive: unpack it")
            return _read_file(member, edges, format, options)
    if detected == "table":
        return read_tables(file, options, edges)
    if edges is not None:
        cause = f"is a {detected} file with edges of its own, so a table of edges cannot be added"
        raise NetworkFileError(file, None, cause)
    # Each format loads its libraries only when it is read.
    module = importlib.import_module(f"gemini_torch.io.formats.{READERS[detected]}")
    return getattr(module, f"read_{detected}")(file, options)


def _only_network(folder: Path, found: list[Path]) -> Path:
    if not found:
        raise NetworkFileError(folder, None, "has no network in it")
    if len(found) > 1:
        cause = f"holds {len(found)} networks: name one, such as {found[0].name}"
        raise NetworkFileError(folder, None, cause)
    return found[0]
