"""CSV and its relatives to a table.

Arrow reads a file that has one whole row on every line. Any other file goes row by row through
the ``csv`` module, which is slower but can skip blank rows and name the line of a fault.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gemini_torch.io.columns import ID_ROLES, candidates, region_of, table_kinds
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.options import Options
from gemini_torch.io.tables.numerals import any_match, is_text
from gemini_torch.io.tables.table import MAX_COLUMNS, Table
from gemini_torch.io.tables.text import HEAD_BYTES, read_text

# A leading apostrophe keeps a spreadsheet from running text that starts like this.
NEEDS_APOSTROPHE = r"[=+\-@#'\s]"
_DELIMITERS = "\t;,| "
_TITLE_LINES = 100
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,eE+-]*")


class Header(NamedTuple):
    """The row of column names: its ``line``, and the byte at which the rows ``start``."""

    names: list[str]
    delimiter: str
    line: int
    start: int


def read_delimited(path: Path, options: Options) -> Table:
    """Read a table whose delimiter, encoding and header row are unknown."""
    data, guessed = read_text(path, options.encoding)
    header = find_header(path, data, options)
    if len(header.names) > MAX_COLUMNS:
        raise NetworkFileError(path, header.line, f"has more than {MAX_COLUMNS} columns")
    name, count = Counter(header.names).most_common(1)[0]
    if count > 1:
        raise NetworkFileError(path, header.line, f"the column {quote(name)} appears twice")
    columns, lines = _read_regular(data, header, options) or _read_by_row(path, data, header)
    escaped = b"'" in data
    kept = {}
    for name, column in zip(header.names, columns, strict=True):
        if escaped and is_text(column):
            column = pc.replace_substring_regex(column, f"^'({NEEDS_APOSTROPHE})", r"\1")
        if not name.startswith("Unnamed: ") or any_match(column.cast(pa.string()), r"\S"):
            kept[name] = column
    return Table(path, kept, lines, options, guessed_encoding=guessed)


def find_header(path: Path, data: bytes, options: Options) -> Header:
    """The first line that names the columns of a network table, or else the likeliest line."""
    seen: list[Header] = []
    start = 0
    for number, raw in enumerate(data[:HEAD_BYTES].splitlines(keepends=True)[:_TITLE_LINES], 1):
        start += len(raw)
        line = raw.decode(errors="replace").strip("\r\n")
        # Spaces separate columns only where nothing else does.
        delimiters = [d for d in _DELIMITERS[:-1] if d in line] or [" " if " " in line else ","]
        splits = [Header(_names(line, d), d, number, start) for d in delimiters]
        splits.sort(key=lambda header: -len(header.names))
        if not line.strip(_DELIMITERS):
            continue
        for header in splits:
            if table_kinds(header.names, options.columns) and not _is_remark(line, data, header):
                _check_titles(path, seen, header)
                return header
        seen.append(splits[0])
    if not seen:
        raise NetworkFileError(path, None, "is empty")
    likeliest = max(seen, key=lambda header: (header.delimiter != " ", len(header.names)))
    if all(_NUMBER.fullmatch(name) for name in likeliest.names):
        cause = "has no header: add column names, such as x,y,z, or give --input-format"
        raise NetworkFileError(path, likeliest.line, cause)
    return likeliest


def _names(line: str, delimiter: str) -> list[str]:
    line = line.removeprefix("#").lstrip(" ")  # numpy.savetxt writes its header as a comment
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = []
    cells = [re.sub(f"^'(?={NEEDS_APOSTROPHE})", "", cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [cell or f"Unnamed: {column}" for column, cell in enumerate(cells or [""])]


def _is_remark(line: str, data: bytes, header: Header) -> bool:
    """Whether this is a title such as "edges from source to target", and no header."""
    if header.delimiter != " " and not line.startswith("#"):
        return False
    below = data[header.start : header.start + HEAD_BYTES].lstrip().splitlines()[:1]
    cells = [
        cell for raw in below for cell in _names(raw.decode(errors="replace"), header.delimiter)
    ]
    return bool(cells) and (len(cells) != len(header.names) or bool(table_kinds(cells, {})))


def _check_titles(path: Path, titles: list[Header], header: Header) -> None:
    for title in titles:
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in title.names)
        if len(title.names) == len(header.names) and 2 * numbers > len(header.names):
            cause = f"a row of data stands above the header on line {header.line}"
            raise NetworkFileError(path, title.line, cause)


def _read_regular(
    data: bytes, header: Header, options: Options
) -> tuple[list[pa.ChunkedArray], range] | None:
    """All columns through Arrow, or None unless that is sure to give what the slow way would."""
    end = len(data)
    while end > header.start and data[end - 1] in b"\r\n":
        end -= 1
    quoted = data.find(b'"', header.start) >= 0
    if (
        header.delimiter == " "
        or (b"#" in data and data.find(b"\n#", header.start - 1) >= 0)
        or (quoted and (data.count(b'"', header.start) % 2 or data.find(b' "', header.start) >= 0))
    ):
        return None
    body = pa.py_buffer(data).slice(header.start, end - header.start)
    try:
        table = _read_typed(body, header, options)
        # Decimal commas anywhere bear on what 1.234 means, so all must then be read as text.
        if table is None or (b"," in data and any(map(_has_commas, table.columns))):
            del table
            table = _arrow_csv(body, header, dict.fromkeys(header.names, pa.string()))
    except pa.ArrowInvalid:
        return None
    if len(table) != data.count(b"\n", header.start, end) + 1 or _has_blank_row(table):
        return None
    return table.columns, range(header.line + 1, header.line + 1 + len(table))


def _read_typed(body: pa.Buffer, header: Header, options: Options) -> pa.Table | None:
    """Floats and atlas flags as such, and the rest as text; or None if a cell does not fit.

    The first rows give the types: to infer them itself, Arrow holds the file once more.
    """
    if options.decimal == ",":
        return None
    start = body[: min(body.size, HEAD_BYTES)].to_pybytes()
    sample = pa.py_buffer(start if len(start) == body.size else start.rpartition(b"\n")[0])
    # Ids stay text, or 1.1 and 1.10 would be one node.
    ids = {name for role in ID_ROLES for name in candidates(header.names, role, options.columns)}
    types = dict.fromkeys(header.names, pa.string())
    try:
        for field in _arrow_csv(sample, header, {}).schema:
            if region_of(field.name):
                types[field.name] = pa.bool_()
            elif field.type == pa.float64() and field.name not in ids:
                types[field.name] = field.type
        return _arrow_csv(body, header, types)
    except pa.ArrowInvalid:
        return None


def _arrow_csv(body: pa.Buffer, header: Header, types: dict[str, pa.DataType]) -> pa.Table:
    return pyarrow.csv.read_csv(
        body,
        pyarrow.csv.ReadOptions(column_names=header.names),
        pyarrow.csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=[""]),
    )


def _has_commas(column: pa.ChunkedArray) -> bool:
    return is_text(column) and any_match(column, r"\d,\d")


def _has_blank_row(table: pa.Table) -> bool:
    for column in table.columns:
        blank = pc.equal(pc.utf8_trim_whitespace(column), "") if is_text(column) else None
        if not (column.null_count or (blank is not None and pc.any(blank).as_py())):
            return False
    return True


def _read_by_row(
    path: Path, data: bytes, header: Header
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    rows = _rows(path, data, header)
    chunks: list[list[pa.Array]] = [[] for _ in header.names]
    lines = [np.empty(0, np.int64)]
    while batch := list(islice(rows, 1 + 2**16 // len(header.names))):
        lines.append(np.array([line for line, _ in batch]))
        by_column = zip(*(cells for _, cells in batch), strict=True)
        for chunk, cells in zip(chunks, by_column, strict=True):
            chunk.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines)


def _rows(path: Path, data: bytes, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row of data with its line, skipping only blank rows and comments."""
    buffer = io.BytesIO(data)
    buffer.seek(header.start)
    stream = io.TextIOWrapper(buffer, "utf-8", errors="replace")
    reader = csv.reader(stream, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width = len(header.names)
    line = header.line + 1
    first_line: dict[bool, int] = {}  # of the rows that start with #, and of the others
    try:
        for cells in reader:
            hashed = bool(cells and _COMMENT.match(cells[0]))
            if "".join(cells).strip() and not (hashed and len(cells) < width):
                if len(cells) < width or "".join(cells[width:]).strip():
                    hint = "is it cut short?" if len(cells) < width else "is a delimiter unquoted?"
                    cause = f"has {len(cells)} fields where the header has {width}: {hint}"
                    raise NetworkFileError(path, line, cause)
                first_line.setdefault(hashed, line)
                if len(first_line) > 1:
                    cause = "may be a row or a comment: delete it, or its #"
                    raise NetworkFileError(path, first_line[True], cause)
                yield line, cells[:width]
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise NetworkFileError(path, line, f"a quotation mark is unmatched ({error})") from None
