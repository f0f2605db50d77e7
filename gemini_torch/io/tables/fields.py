"""Rows of fields in a fixed order, as in SWC and Secomb files, to a table."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.tables.table import Table

Lines = list[tuple[int, str]]
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
# The start of the XYZ format: a count, a comment that is no point, and a row ``type x y z``.
XYZ_START = re.compile(
    rb"\W*?\d+[ \t]*\r?\n(?![ \t]*(\w+[ \t]+)?([-+\d.eE]+[ \t]+){2}[-+\d.eE]+\s*\n).*\n"
    rb"[ \t]*\w+([ \t]+[-+\d.eE]+){3}"
)
_COMMENT = re.compile(r"#(?!N/A\b|(DIV/0|VALUE|REF|NUM)!|NAME\?).*")
_SEMICOLON_FIRST = re.compile(r"\s*[^\s;]*\s*;")
_COMMA_FIRST = re.compile(r'\s*"?[^\s,]*,(\s|[^\s,]*,)')


def without_comments(lines: Lines) -> Lines:
    """The lines up to their ``#``, where that leaves any. A spreadsheet's #DIV/0! is a value."""
    cut = ((number, _COMMENT.sub("", line)) for number, line in lines)
    return [(number, line) for number, line in cut if line.strip(' \t",;')]


def is_number(field: str) -> bool:
    """Whether a field is written in digits."""
    return _NUMBER.fullmatch(field) is not None


def is_words(line: str) -> bool:
    """Whether a line is a title or headings. A damaged row is still mostly numbers."""
    fields = split_fields(line.lstrip(",;"))
    return 2 * sum(map(is_number, fields)) < len(fields)


def split_fields(line: str) -> list[str]:
    """Split at blanks, or at the commas or semicolons that a spreadsheet put in their place."""
    delimiter = ";" if _SEMICOLON_FIRST.match(line) else "," if _COMMA_FIRST.match(line) else None
    if delimiter is None:
        return [field.strip('"') for field in line.split()]
    line = line.rstrip(delimiter + " \t")
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error:
        return [line]


def fields_table(
    path: Path,
    lines: Sequence[tuple[int, str]],
    names: Sequence[str],
    required: int,
    options: Options,
    guessed_encoding: bool = False,
) -> Table:
    """One column for each name. The first ``required`` must be on every line."""
    rows = [split_fields(line) for _, line in lines]
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else required
    for index, (number, line) in enumerate(lines):
        cells = line.rstrip().split("\t")
        if len(rows[index]) < usual == len(cells):
            # An empty cell between tabs must not shift the cells after it.
            rows[index] = cells
        if len(rows[index]) < required:
            raise NetworkFileError(
                path,
                number,
                f"has {len(rows[index])} fields, but {required} are needed "
                f"({', '.join(names[:required])}): is it cut short?",
            )
    columns = {
        name: pa.array([row[index] if index < len(row) else "" for row in rows], pa.string())
        for index, name in enumerate(names[: max(usual, required)])
    }
    places = [number for number, _ in lines]
    return Table(path, columns, places, options, guessed_encoding=guessed_encoding)
