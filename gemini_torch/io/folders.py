"""Which files in a folder are networks."""

import os
from collections.abc import Mapping
from pathlib import Path

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.formats import SUFFIXES, VAGUE_SUFFIXES, detect_format
from gemini_torch.io.options import Options
from gemini_torch.io.siblings import family, named_part
from gemini_torch.io.tables import header_kinds

_PARTS = {"nodes", "edges"}


def is_network_file(
    path: str | os.PathLike[str], *, columns: Mapping[str, str] | None = None
) -> bool:
    """Whether the suffix and first lines are those of a network, or of its nodes or edges.

    A table of labels is not. A damaged network is, so that reading it can say what is wrong.
    """
    return bool(_kinds(Path(path), Options(dict(columns or {}))))


def find_networks(
    folder: str | os.PathLike[str], *, columns: Mapping[str, str] | None = None
) -> list[Path]:
    """One path for each network in ``folder``, sorted by name, to give to ``read_network``.

    Sibling tables count once, as their node table. Hidden files and subfolders are passed over.
    """
    options = Options(dict(columns or {}))
    files = sorted(file for file in Path(folder).iterdir() if not file.name.startswith((".", "~$")))
    kinds = {file: found for file in files if (found := _kinds(file, options))}
    companions = {
        file for file in kinds if named_part(file) in ("edges", "atlas") and kinds[file] & _PARTS
    }
    with_nodes = {family(file) for file in kinds.keys() - companions if "nodes" in kinds[file]}
    return [file for file in kinds if file not in companions or family(file) not in with_nodes]


def _kinds(path: Path, options: Options) -> set[str]:
    suffix, part = path.suffix.lower(), named_part(path)
    if suffix not in (*SUFFIXES, *VAGUE_SUFFIXES) or not path.is_file():
        return set()
    if SUFFIXES.get(suffix, "table") != "table":
        return {"whole"}
    try:
        if detect_format(path, options) != "table":
            return {"whole"}
        kinds = header_kinds(path, options) - {"atlas"}
    except NetworkFileError:
        kinds = set()
    if kinds == {"edges"} and part != "edges":
        return set()  # such as a table of results
    return kinds or ({part} if part in _PARTS else set())
