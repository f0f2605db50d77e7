"""Secomb's ``Network.dat``: a preamble, then segments, nodes and boundary nodes.

Each section is a line that starts with its count, a line of headings, and the rows.
"""

import re
from pathlib import Path
from statistics import mode

from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import assemble
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.tables.fields import Lines, fields_table, is_number, is_words, split_fields
from gemini_torch.io.tables.text import read_text

_COUNT = re.compile(r'\s*"?([0-9]{1,18})(?:\.0*)?"?(?:[\s,;"]*$|[\s,;"]+[^\s\d,;".+−-])')


def read_secomb(path: Path, options: Options) -> Data:
    """Read the segments, whatever their type, and the nodes."""
    text = read_text(path, options.encoding)
    lines = text.lines()
    start = find_segments(lines)
    if start is None:
        cause = "has no segment count followed by a line of headings: is it cut short?"
        raise NetworkFileError(path, lines[-1][0] if lines else None, cause)
    segments, rest = _section(path, lines[start:], "segments")
    if not rest:
        raise NetworkFileError(path, lines[-1][0], "is cut short: it ends before the nodes")
    nodes, rest = _section(path, rest, "nodes")
    if rest:
        _check_boundary(path, rest)
    elif not text.utf8.rstrip(b" \t").endswith((b"\n", b"\r")):
        raise NetworkFileError(path, lines[-1][0], "is cut short: it ends inside the last node")

    headings = lines[start + 1][1].lower()
    names = ["id", "type", "source", "target", "diameter", "length", "flow", "hematocrit"]
    if "typ" not in headings and re.search("from|start", headings):
        names.remove("type")
    if "len" not in headings:
        names.remove("length")
    # A row that is shorter than most may have lost any of its fields, the diameter too.
    usual = mode([sum(map(is_number, split_fields(line))) for _, line in segments[:100]] or [0])
    required = max(names.index("diameter") + 1, min(usual, len(names)))
    options = options.with_columns(options.size_columns)
    return assemble(
        fields_table(path, nodes, ["id", "x", "y", "z"], 4, options, text.guessed),
        fields_table(path, segments, names, required, options, text.guessed),
    )


def find_segments(lines: Lines) -> int | None:
    """The index of the line that counts the segments."""
    for index in range(min(len(lines) - 1, 50)):
        if _starts_section(lines, index) and len(split_fields(lines[index + 1][1])) >= 4:
            following = split_fields(lines[index + 2][1]) if index + 2 < len(lines) else []
            if sum(map(is_number, following)) >= 3 or _count(lines[index][1]) == 0:
                return index
    return None


def _count(line: str) -> int | None:
    match = _COUNT.match(line)
    return int(match[1]) if match else None


def _starts_section(lines: Lines, index: int) -> bool:
    if _count(lines[index][1]) is None:
        return False
    if index + 1 == len(lines):
        return len(re.findall(r"\s[-\d.]+", lines[index][1])) < 2
    return is_words(lines[index + 1][1]) and _count(lines[index + 1][1]) is None


def _section(path: Path, lines: Lines, what: str) -> tuple[Lines, Lines]:
    """The rows of the section that ``lines`` starts with, and the lines after it."""
    end = next((i for i in range(2, len(lines)) if _starts_section(lines, i)), len(lines))
    rows, declared = lines[2:end], _count(lines[0][1]) or 0
    if len(rows) != declared:
        hint = ": the file is cut short" if end == len(lines) and len(rows) < declared else ""
        cause = f"declares {declared} {what}, but {len(rows)} follow{hint}"
        raise NetworkFileError(path, lines[0][0], cause)
    return rows, lines[end:]


def _check_boundary(path: Path, lines: Lines) -> None:
    """Boundary conditions are no part of the network, but they show a file that is cut short."""
    declared, found = _count(lines[0][1]) or 0, len(lines[2:])
    if found < declared:
        cause = f"declares {declared} boundary nodes, but {found} follow: the file is cut short"
        raise NetworkFileError(path, lines[0][0], cause)
