"""One table file, delimited or Parquet: all of it, or just enough to tell what it holds."""

import re
from pathlib import Path

from gemini_torch.io.columns import position_column, table_kinds
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.delimited import find_header, read_delimited
from gemini_torch.io.tables.fields import XYZ_START, is_words, split_fields, without_comments
from gemini_torch.io.tables.table import VECTOR, Table
from gemini_torch.io.tables.text import Text, read_text


def read_table(path: Path, options: Options) -> Table:
    """Read one delimited or Parquet file."""
    if read_bytes(path, 4) == b"PAR1":
        from gemini_torch.io.tables.parquet import read_parquet

        return read_parquet(path, options)
    return read_delimited(path, options)


def header_kinds(path: Path, options: Options) -> set[str]:
    """What the table could be: nodes, edges, segments, atlas, or with no header a list."""
    if read_bytes(path, 4) == b"PAR1":
        from gemini_torch.io.tables.parquet import column_names

        return table_kinds(column_names(path), options.columns)
    head = read_text(path, options.encoding, head=True)
    if XYZ_START.match(head.utf8[:4096]):
        return {"list"}
    try:
        header = find_header(path, head.utf8, options)
    except NetworkFileError as error:
        if "has no header" in error.cause and _is_list(head):
            return {"list"}
        raise
    kinds = table_kinds(header.names, options.columns)
    row = head.utf8[header.start :].lstrip()[:4096].decode(errors="replace").partition("\n")[0]
    if re.search(VECTOR, row):
        kinds |= {"segments"} if "edges" in kinds else set()
        kinds |= {"nodes"} if position_column(header.names) else set()
    return kinds or ({"list"} if _is_list(head) else set())


def _is_list(head: Text) -> bool:
    """Whether two or more rows of three or four numbers start the file, below a title at most."""
    lines = [line for _, line in without_comments(head.lines()[:200])]
    widths = [len(split_fields(line)) for line in lines]
    for row, line in enumerate(lines[:-1][:5]):
        if widths[row] > 1 and not is_words(line):
            return widths[row] in (3, 4) and (not row or widths[row - 1] != widths[row])
    return False
