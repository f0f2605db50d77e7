"""One entry point for every format."""

import importlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from torch_geometric.data import Data

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.folders import find_networks
from gemini_torch.io.formats.detect import READERS, detect_format
from gemini_torch.io.formats.layouts import read_tables
from gemini_torch.io.options import Options
from gemini_torch.io.packed import unzipped
from gemini_torch.io.siblings import says_nodes
from gemini_torch.io.tables.loading import header_kinds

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
    topology: str | os.PathLike[str] | None = None,
    select: str | None = None,
    join_gaps: bool = False,
    warn_of_models: bool = False,
) -> Data:
    """Read a spatial network, working out its format. A warning tells what was merged or guessed.

    Args:
        path: A network file, which may be gzipped, either table of a pair, a folder or zip archive
            that holds one network, or a networkx graph whose nodes have ``pos``.
        edges: The edge table, if its name does not show that it belongs to the nodes in ``path``.
        columns: The file's name for a role, such as ``{"radius": "avgRadiusAvg"}``.
            ``{"radius": ""}`` reads no radii.
        format: ``table``, ``curves``, ``swc``, ``secomb``, ``vtk``, ``amira``, ``graphml``,
            ``pdb`` (also mmCIF), ``tracts`` (TRK and TCK) or ``md`` (LAMMPS, GROMACS, DCD and GSD).
        encoding: The encoding of a text file that does not mark its own.
        decimal: ``"."`` or ``","``, for numbers such as ``1,234`` that could be read either way.
        scale: Factors for x, y and z, such as a voxel's size. Radii and other columns stay as read.
        model: The number of the model or frame, where a file has several. Frames count from 1.
            By default the first.
        need_radii: Refuse a file without radii, and list the columns that could hold them.
        topology: For a trajectory, the file with its atoms and bonds. By default one of the same
            name beside it.
        select: For a simulation, the atoms to keep, in the language of MDAnalysis, such as
            ``"name CA"``. Atoms that follow each other are joined through those left out.
        join_gaps: For PDB and mmCIF, join a chain across missing residues by straight edges.
        warn_of_models: Warn if a PDB or mmCIF file has numbered models after the first, and
            ``model`` chooses none. The commands do so.

    Returns:
        ``pos`` ``(n, 3)`` in float64; ``edge_index`` ``(2, m)`` with each edge once, in the file's
        order and direction; ``node_id`` and ``edge_id``; ``edge_radius`` and ``space`` where known;
        and other columns as ``node_<column>`` and ``edge_<column>``. A simulation also gives
        ``cell``, ``pbc``, ``edge_shift`` and ``time``.

    Raises:
        NetworkFileError: A ``ValueError`` that names the file, the line and the cause.
    """
    options = Options(
        dict(columns or {}),
        encoding,
        decimal,
        scale,
        model,
        need_radii,
        topology,
        select,
        join_gaps,
        warn_of_models,
    )
    _check_format(format)
    if isinstance(path, str | os.PathLike):
        edge_file = None if edges is None else Path(edges).expanduser()
        return _read_file(Path(path).expanduser(), edge_file, format, options)
    from gemini_torch.io.formats.graphs import from_networkx

    if edges is not None:
        raise ValueError("edges goes with a table of nodes, not with a graph in memory")
    return from_networkx(path, options)


def read_frames(
    path: str | os.PathLike[str],
    topology: str | os.PathLike[str] | None = None,
    *,
    select: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    scale: Sequence[float] | None = None,
    join_gaps: bool = False,
) -> Iterator[Data]:
    """Yield each frame of a file as a network. A simulation is streamed in constant memory.

    Args:
        path: A trajectory, a PDB or mmCIF file with several models, or a list of points with
            several frames. Any other network is one frame.
        topology, select, format, encoding, scale, join_gaps: As in ``read_network``.

    Raises:
        NetworkFileError: If the file is cut short, or does not match its topology.
    """
    options = Options({}, encoding, None, scale, None, False, topology, select, join_gaps)
    _check_format(format)
    file = Path(path).expanduser()
    detected = format or (None if file.is_dir() else detect_format(file, options))
    if detected == "table" and header_kinds(file, options) == {"list"} and not says_nodes(file):
        detected = "curves"
    if detected not in ("md", "pdb", "curves"):
        return iter([_read_file(file, None, format, options)])
    _check_simulation_options(file, detected, options)
    module = importlib.import_module(f"gemini_torch.io.formats.{READERS[detected]}")
    return _guarded(getattr(module, f"frames_{detected}")(file, options), file, detected)


def _guarded(frames: Iterator[Data], file: Path, format: str) -> Iterator[Data]:
    with _named_errors(file, format):
        yield from frames


@contextmanager
def _named_errors(file: Path, format: str) -> Iterator[None]:
    """Name the file in any error that a library raises over content that no reader foresaw."""
    try:
        yield
    except (NetworkFileError, OSError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        fault = " ".join(str(error).split())[:200] or type(error).__name__
        raise NetworkFileError(
            file, None, f"cannot be read as a {format} file ({fault})"
        ) from error


def _check_format(format: str | None) -> None:
    if format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, got {format!r}")


def _check_simulation_options(file: Path, detected: str, options: Options) -> None:
    if detected != "md" and (options.topology or options.select):
        cause = f"is a {detected} file, but a topology and a selection go with a simulation's files"
        raise NetworkFileError(file, None, cause)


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
    _check_simulation_options(file, detected, options)
    if detected == "table":
        with _named_errors(file, detected):
            return read_tables(file, options, edges)
    if edges is not None:
        cause = f"is a {detected} file with edges of its own, so a table of edges cannot be added"
        raise NetworkFileError(file, None, cause)
    # Each format loads its libraries only when it is read.
    module = importlib.import_module(f"gemini_torch.io.formats.{READERS[detected]}")
    with _named_errors(file, detected):
        return getattr(module, f"read_{detected}")(file, options)


def _only_network(folder: Path, found: list[Path]) -> Path:
    if not found:
        raise NetworkFileError(folder, None, "has no network in it")
    if len(found) > 1:
        cause = f"holds {len(found)} networks: name one, such as {found[0].name}"
        raise NetworkFileError(folder, None, cause)
    return found[0]
