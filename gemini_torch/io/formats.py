"""Which format a file is in."""

import errno
import os
import re
from pathlib import Path

from gemini_torch.io.errors import MAX_FILE_BYTES, NetworkFileError
from gemini_torch.io.fields import is_number, split_fields
from gemini_torch.io.options import Options
from gemini_torch.io.secomb import find_segments
from gemini_torch.io.text import read_text

SUFFIXES = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".parquet", ".pq"], "table"),
    **dict.fromkeys([".swc", ".eswc"], "swc"),
    **dict.fromkeys([".vtk", ".vtp", ".vtu"], "vtk"),
    ".am": "amira",
    ".graphml": "graphml",
}
# Suffixes that many kinds of file have, so that only the content can tell.
VAGUE_SUFFIXES = (".dat", ".txt", ".xml")


def check_file(path: Path) -> None:
    """Refuse what is missing, empty, endless or too large."""
    size = path.stat().st_size
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not path.is_file():
        raise NetworkFileError(path, None, "is a pipe or a device: save it as a file first")
    if size == 0:
        raise NetworkFileError(path, None, "is empty")
    if size > MAX_FILE_BYTES:
        raise NetworkFileError(path, None, f"is above the limit of {MAX_FILE_BYTES >> 30} GiB")


def is_parquet(path: Path) -> bool:
    """Whether the file starts as Parquet does."""
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def detect_format(path: Path, options: Options) -> str:
    """The format by its signature, else by the suffix, else by the look of the first lines."""
    check_file(path)
    with path.open("rb") as file:
        start = file.read(2048)
    if start.startswith(b"PAR1"):
        return "table"
    if re.match(rb"\W*vtk DataFile", start) or b"<VTKFile" in start:
        return "vtk"
    if re.match(rb"\W*(AmiraMesh|Avizo) (3D|ASCII|BINARY)", start):
        return "amira"
    if known := SUFFIXES.get(path.suffix.lower()):
        return known
    head = read_text(path, options.encoding, head=True)
    if b"<graphml" in head.utf8:
        return "graphml"
    lines = head.lines()
    # The preamble tells a Secomb file from a table with "5 nodes" for a title.
    if (find_segments(lines) or 0) >= 4 or b"box dimensions" in head.utf8[:2048]:
        return "secomb"
    rows = (split_fields(line) for _, line in lines if not line.lstrip().startswith("#"))
    row = next(rows, [])
    if len(row) == 7 and all(map(is_number, row)) and row[6] == "-1":
        return "swc"
    return "table"
