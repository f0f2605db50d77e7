"""Giving out results: checking the names of files before the work, and writing rows."""

import argparse
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

TABLE = (".csv", ".tsv", ".parquet")
NETWORK = (*TABLE, ".vtp")
EDGE_RESULTS = (".vtp", *TABLE)  # one file, unlike a network's tables
REPORT = (".html", ".htm")
PICTURE = (".png", ".svg", ".pdf")


def check_outputs(args: argparse.Namespace, *wanted: tuple[Any, tuple[str, ...]]) -> None:
    """Refuse now what would fail after the work, or would replace an input.

    Each output is its name, or ``None`` if it is not asked for, and the suffixes it may have.
    """
    named = [(Path(name).expanduser(), kind) for name, kind in wanted if name is not None]
    inputs = _input_files(args) if named else set()
    taken = set(inputs)
    for name, kind in named:
        path = name.resolve()
        if name.suffix.lower() not in kind:
            raise ValueError(f"{name}: the name must end in {' or '.join(kind)}")
        if kind == NETWORK:
            _check_siblings(path, inputs)
        if path in taken:
            raise ValueError(f"{name}: is an input or another output; choose another name")
        if path.is_dir():
            raise IsADirectoryError(f"{name}: is a folder, but a file name is needed")
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            cause = f"no file can be written there, as {folder} is not a writable folder"
            raise PermissionError(f"{name}: {cause}")
        taken.add(path)


def _check_siblings(path: Path, inputs: set[Path]) -> None:
    """A network may be two tables, which the reader pairs by their names."""
    from gemini_torch.io.siblings import family, pair_names

    if path.suffix.lower() in TABLE:
        pair_names(path)  # refuses a name that would not be read back as a network
    for source in inputs:
        if source.parent == path.parent and family(source) == family(path):
            raise ValueError(f"{path}: would replace or be taken for part of the input {source}")


def _input_files(args: argparse.Namespace) -> set[Path]:
    """The files named, and the tables that the reader finds beside them."""
    from gemini_torch.io import find_networks
    from gemini_torch.io.siblings import find_siblings

    files = set()
    given = vars(args)
    for name in filter(
        None,
        [given.get("file"), given.get("other"), given.get("topology"), *(given.get("edges") or [])],
    ):
        path = Path(name).expanduser()
        for file in find_networks(path) if path.is_dir() else filter(Path.exists, [path]):
            files.add(file)
            for part in "nodes", "edges", "atlas", None:
                files.update(find_siblings(file, part))
    return {file.resolve() for file in files}


def write_rows(columns: Mapping[str, Any], path: str) -> None:
    """Write lists or arrays as a table, with the version of its format."""
    import numpy as np

    from gemini_torch.io import write_table
    from gemini_torch.reports.summaries import FORMAT_VERSION

    rows = len(next(iter(columns.values())))
    write_table({**columns, "format_version": np.full(rows, FORMAT_VERSION)}, path)
