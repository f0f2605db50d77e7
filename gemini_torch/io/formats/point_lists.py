"""Curves as rows of points, with or without a header and a line id."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import take_positions
from gemini_torch.io.assembly.polylines import Merge, assemble_polylines, number_points
from gemini_torch.io.columns import AXES
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name
from gemini_torch.io.tables.fields import fields_table, is_words, split_fields, without_comments
from gemini_torch.io.tables.loading import header_kinds, read_table
from gemini_torch.io.tables.numerals import parse_integers
from gemini_torch.io.tables.table import Table, to_numpy
from gemini_torch.io.tables.text import read_text


def read_curves(path: Path, options: Options) -> Data:
    """Read rows of points as separate curves, because the caller asked for that."""
    is_list = header_kinds(path, options) == {"list"}
    return assemble_curves((read_list if is_list else read_table)(path, options), "rings")


def read_list(path: Path, options: Options) -> Table:
    """Rows of ``x y z`` with no header. A fourth column numbers the lines, or the points."""
    text = read_text(path, options.encoding)
    lines = without_comments(text.lines())
    while _is_title(lines[0][1]) or lines[0][1].strip() == str(len(lines) - 1):
        del lines[0]  # a title, or the number of points
    width = max(3, len(split_fields(lines[0][1])))
    for number, line in lines:
        if (count := len(split_fields(line))) != width:
            raise NetworkFileError(path, number, f"has {count} fields where a point has {width}")
    names = [*AXES, "line"][:width]
    options = options.with_columns(options.size_columns)
    table = fields_table(path, lines, names, width, options, text.guessed)
    if width == 4:
        leads, trails = names_lines(table, "x"), names_lines(table, "line")
        numbers = parse_integers(table.columns["x"])
        counts_up = not numbers.null_count and (np.diff(to_numpy(numbers)) > 0).all()
        # A column that never changes is more likely the height of a flat curve.
        leads, trails = (
            fits and not (other and len(table.text(name).unique()) == 1)
            for fits, other, name in ((leads, trails, "x"), (trails, leads or counts_up, "line"))
        )
        if leads + trails + counts_up != 1:
            cause = "has four columns and no header: add one, such as line_id x y z or x y z radius"
            raise table.error(None, cause)
        if not trails:
            names = ["line" if leads else "id", *AXES]
            table.columns = dict(zip(names, table.columns.values(), strict=True))
    return table


def _is_title(line: str) -> bool:
    """A line that ends in two numbers is a point, however damaged its first cell."""
    return is_words(line) and not re.search(r"[\s,;][-+\d.]+\d\s*[\s,;]\s*[-+\d.]*\d\s*$", line)


def names_lines(table: Table, name: str) -> bool:
    """Whether a column holds whole numbers or words, each in one run of two rows or more."""
    text = table.text(name)
    if parse_integers(text).null_count and not is_words(" ".join(text[:9].to_pylist())):
        return False
    line = _numbered(text)
    return bool(len(line) and (np.diff(line) >= 0).all() and np.bincount(line).min() > 1)


def assemble_curves(table: Table, merge: Merge, line_key: str | None = None) -> Data:
    """Join the rows of each line in order. With no line id, blank lines may separate curves."""
    table.split_position()
    line_key = line_key or table.find_named("line")
    point_key = table.find_named("node_id")
    pos = take_positions(table)
    line_id = node_id = None
    if line_key:
        ids = table.ids(line_key)
        line = _numbered(pa.chunked_array([ids]) if isinstance(ids, np.ndarray) else ids)
        line_id = ids.take(np.unique(line, return_index=True)[1])
        del table.columns[line_key]
    else:
        line = _blocks(table, pos)
    counts = np.bincount(line)
    order = np.argsort(line, kind="stable")
    if point_key and point_key != line_key:
        order = _by_point_number(table, point_key, line, order) if line_key else order
        if (labels := table.take_labels(point_key)) is not None:
            node_id = labels.take(order)
    lines = Table(table.path, {}, range(len(counts)), table.options, "curve")
    data = assemble_polylines(
        table.take(order), pos[order], lines, counts, merge, node_id=node_id, line_id=line_id
    )
    if not data.num_edges:
        raise table.error(None, "has no two points in a row to make a curve of")
    if merge == "shared" and (joined := _touching_lines(pos[order], counts)):
        cause = f"merged the ends of {joined:,} lines with the points that they touch"
        table.warn(None, f"{cause}; --input-format curves keeps the lines apart")
    return data


def _numbered(ids: pa.ChunkedArray) -> np.ndarray:
    """Each id's rank in order of appearance."""
    return ids.combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)


def _blocks(table: Table, pos: np.ndarray) -> np.ndarray:
    """The curve of each row, where blank lines or comments stand between curves."""
    spacing = np.diff(table.places)
    gap = spacing > spacing.min(initial=2**62)
    block = np.concatenate([[0], gap.cumsum()])
    if not gap.any() or np.bincount(block).min() < 2:
        return 0 * block
    # In a spreadsheet a blank row may mean nothing, so there the points must show a break too.
    if plain_name(Path(table.path)).suffix.lower() in (".csv", ".tsv"):
        steps = np.abs(np.diff(pos, axis=0)).max(axis=1)
        if steps[gap].max() <= 1.5 * steps[~gap].max() and (pos[0] != pos[gap.argmax()]).any():
            return 0 * block
    return block


def _by_point_number(table: Table, key: str, line: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The order of the rows by their numbers, if those count along each line from one start."""
    number = to_numpy(parse_integers(table.columns[key]).fill_null(-1))
    by_number, counts = np.lexsort([number, line]), np.bincount(line)
    along = np.arange(len(line)) - np.repeat(counts.cumsum() - counts, counts)
    return by_number if np.array_equal(number[by_number] - number.min(), along) else order


def _touching_lines(pos: np.ndarray, counts: np.ndarray) -> int:
    place = number_points(pos)[1]
    visits = np.unique(np.repeat(np.arange(len(counts)), counts) * len(pos) + place)
    shared = np.bincount(visits % len(pos)) > 1
    return int((shared[place[counts.cumsum() - counts]] | shared[place[counts.cumsum() - 1]]).sum())
