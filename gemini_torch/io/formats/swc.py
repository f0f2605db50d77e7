"""SWC: one row per node, ``id type x y z radius parent``, and an edge from each parent."""

import re
from pathlib import Path

import numpy as np
from torch_geometric.data import Data

from gemini_torch.io.assembly.trees import assemble_tree
from gemini_torch.io.columns import AXES, candidates
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.tables.fields import (
    Lines,
    fields_table,
    is_words,
    split_fields,
    without_comments,
)
from gemini_torch.io.tables.table import MAX_COLUMNS
from gemini_torch.io.tables.text import read_text

_NAMES = ["id", "type", "x", "y", "z", "radius", "parent"]
_ROW_LABEL = "row label"


def read_swc(path: Path, options: Options) -> Data:
    """Read every tree in the file, moved by the header's ``OFFSET``."""
    text = read_text(path, options.encoding)
    whole = text.lines()
    lines = without_comments(whole)
    start = next((row for row, (_, line) in enumerate(lines) if not is_words(line)), None)
    if start is None:
        raise NetworkFileError(path, None, f"holds no rows of {' '.join(_NAMES)}")
    rows = lines[start:]
    header = [(number, line) for number, line in whole if number < rows[0][0]]
    names, header_line = _find_names(header, rows, options)
    own = {role: name for role, name in options.columns.items() if header_line and name in names}
    options = options.with_columns(options.size_columns | own)
    extra = [f"column_{column}" for column in range(len(names) + 1, MAX_COLUMNS)]
    nodes = fields_table(path, rows, names + extra, len(names), options, text.guessed)
    nodes.columns.pop(_ROW_LABEL, None)
    if header_line and "type" in names and (nodes.numbers("type") % 1 > 0).any():
        cause = f"names a type above fractions: are the rows in the order {' '.join(_NAMES)}?"
        raise NetworkFileError(path, header_line, cause)
    offset = _header_vector(path, header, "OFFSET", options)
    data = assemble_tree(nodes, 0.0 if offset is None else offset)
    if not data.num_edges and len(nodes) > 1 and "node_column_8" in data:
        raise nodes.error(None, "no node has a parent: name shifted columns in a header")
    scale = _header_vector(path, header, "SCALE", options, strict=False)
    # Writers disagree on whether it is applied already, and only unequal factors change linking.
    if scale is not None and scale.all() and np.ptp(scale) and options.scale is None:
        factors = " ".join(f"{factor:g}" for factor in scale)
        nodes.warn(None, f"the header's SCALE is not applied; --scale {factors} would apply it")
    return data


def _find_names(header: Lines, rows: Lines, options: Options) -> tuple[list[str], int | None]:
    """The names of the columns, and the line that gave them if their order is not the usual."""
    cells = [split_fields(line) for _, line in rows[:1000]]
    for number, line in reversed(header):
        is_comment = "#" in line
        names = split_fields(line.lstrip(' \t"#,;'))
        found = [candidates(names, role, options.columns) for role in [*AXES, "parent"]]
        spare = len(cells[0]) - len(names)
        if not all(found[:3]) or spare < 0 or len(set(names)) < len(names) or len(names) < 5:
            continue
        x, y, z = (names.index(each[0]) for each in found[:3])
        if found[3]:
            parent = names.index(found[3][0])
        elif is_comment:
            continue
        elif (x, y, z) == (2, 3, 4):
            parent = 6
        else:
            return names, number  # and the error asks for the parent's column
        # pandas and R write each row's label first, with no name above it.
        roots, shifted = ([_is_root(row, at) for row in cells] for at in (parent, parent + 1))
        has_label = spare == 1 and any(shifted) and (all(roots) or not any(roots))
        label = [_ROW_LABEL] * has_label
        is_usual = (x, y, z, parent) == (2, 3, 4, 6) and not candidates(names, "diameter", {})
        if is_usual and not any(name in names for name in options.columns.values()):
            return label + _NAMES, None
        return label + names, number
    return _NAMES, None


def _is_root(row: list[str], parent: int) -> bool:
    return parent < len(row) and bool(re.fullmatch(r"-1([.,]0*(e\+0+)?)?", row[parent]))


def _header_vector(
    path: Path, header: Lines, word: str, options: Options, strict: bool = True
) -> np.ndarray | None:
    """The three numbers of a line such as ``# OFFSET 1 2 3``."""
    for number, line in header:
        if found := re.match(rf"(?i)\W*{word}[\s:=,;(\[]+([-+−\"]?[\d.][^#)\]]*)", line):
            try:
                table = fields_table(path, [(number, found[1])], AXES, 3, options)
                return np.concatenate([table.finite(axis) for axis in AXES])
            except NetworkFileError:
                if strict:
                    raise NetworkFileError(path, number, f"{word} needs three numbers") from None
    return None
