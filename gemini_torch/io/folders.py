"""Which files in a folder are networks."""

import os
from collections.abc import Mapping
from pathlib import Path

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.formats.detect import (
    NEED_TOPOLOGY,
    SUFFIXES,
    TOPOLOGIES,
    VAGUE_SUFFIXES,
    detect_format,
)
from gemini_torch.io.formats.layouts import find_pair
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name
from gemini_torch.io.siblings import family, named_part
from gemini_torch.io.tables.loading import header_kinds

_PARTS = {"nodes", "edges"}


def is_network_file(
    path: str | os.PathLike[str], *, columns: Mapping[str, str] | None = None
) -> bool:
    """Tell by its suffix and first lines whether a file holds a network, or its nodes or edges.

    A table of labels is not. A damaged network is, so that reading it can say what is wrong.

    Args:
        path: the file.
        columns: the files' name for a role, such as ``{"radius": "width"}``, as in
            ``read_network``.
    """
    return bool(_kinds(Path(path), Options(dict(columns or {}))))


def find_networks(
    folder: str | os.PathLike[str], *, columns: Mapping[str, str] | None = None
) -> list[Path]:
    """List one path for each network in a folder, sorted by name, to give to ``read_network``.

    Sibling tables count once, as their node table. Hidden files and subfolders are passed over,
    and so are packed copies: a gzipped file beside the plain one, and zip archives beside networks.
    A trajectory and the topology of the same name count once, as the trajectory.

    Args:
        folder: the folder to look in.
        columns: the files' name for a role, such as ``{"radius": "width"}``, as in
            ``read_network``.
    """
    options = Options(dict(columns or {}))
    files = sorted(file for file in Path(folder).iterdir() if not file.name.startswith((".", "~$")))
    files = [file for file in files if plain_name(file) == file or not plain_name(file).exists()]
    trajectories = {file.stem for file in files if file.suffix.lower() in NEED_TOPOLOGY}
    files = [f for f in files if not (f.stem in trajectories and f.suffix.lower() in TOPOLOGIES)]
    kinds = {file: found for file in files if (found := _kinds(file, options))}
    kinds = {file: found for file, found in kinds.items() if found != {"zip"}} or kinds
    companions = {
        file for file in kinds if named_part(file) in ("edges", "atlas") and kinds[file] & _PARTS
    }
    with_nodes = {family(file) for file in kinds.keys() - companions if "nodes" in kinds[file]}
    return [file for file in kinds if file not in companions or family(file) not in with_nodes]


def as_pair(first: Path, second: Path, options: Options) -> tuple[Path, Path] | None:
    """The node table and the edge table, if the two files are those of one network."""
    try:
        if any(not f.is_file() or detect_format(f, options) != "table" for f in (first, second)):
            return None
        for nodes, edges in (first, second), (second, first):
            own = [find_pair(file.resolve(), options) for file in (nodes, edges)]
            if own[0] == own[1] == (nodes.resolve(), edges.resolve()):
                return nodes, edges
            are_alone = own[0][1] is None and own[1][1] is None
            kinds = [header_kinds(file, options) for file in (nodes, edges)]
            if are_alone and "nodes" in kinds[0] and kinds[1] == {"edges"}:
                return nodes, edges
    except NetworkFileError:
        pass  # reading the file will say what is wrong with it
    return None


def _kinds(path: Path, options: Options) -> set[str]:
    suffix, part = plain_name(path).suffix.lower(), named_part(path)
    if suffix == ".zip" and path.is_file():
        return {"zip"}
    if suffix not in (*SUFFIXES, *VAGUE_SUFFIXES) or not path.is_file():
        return set()
    if SUFFIXES.get(suffix, "table") != "table":
        return {"whole"}
    try:
        if detect_format(path, options) != "table":
            return {"whole"}
        kinds = header_kinds(path, options) - {"atlas"}
    except NetworkFileError:
        kinds = {"whole"} if suffix == ".xyz" else set()
    if kinds == {"list"} and part in _PARTS:
        kinds = set()
    if kinds == {"edges"} and part != "edges":
        return set()  # such as a table of results
    return kinds or ({part} if part in _PARTS else set())
