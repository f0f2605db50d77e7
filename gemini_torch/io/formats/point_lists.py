"""Curves as rows of points, with or without a header and a line id."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import take_positions
from gemini_torch.io.assembly.polylines import Merge, assemble_polylines, number_points
from gemini_torch.io.columns import AXES, CHROMOSOMES, column_key
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name
from gemini_torch.io.tables.fields import (
    XYZ_START,
    Lines,
    fields_table,
    is_words,
    split_fields,
    without_comments,
)
from gemini_torch.io.tables.loading import header_kinds, read_table
from gemini_torch.io.tables.numerals import parse_integers
from gemini_torch.io.tables.table import Table, to_numpy
from gemini_torch.io.tables.text import read_text

# A line of its own between two curves: a word or a sign, perhaps with a name or a number.
_SEPARATOR = re.compile(r"\s*(?:[A-Za-z]{1,20}[ :=_]*\w{0,20}:?|[>&*/=@%$-]+[ \w]{0,40})\s*")


def read_curves(path: Path, options: Options) -> Data:
    """Read rows of points as separate curves, because the caller asked for that."""
    is_list = _is_list(path, options)
    return assemble_curves((read_list if is_list else read_table)(path, options), "rings")


def frames_curves(path: Path, options: Options) -> Iterator[Data]:
    """Yield each frame of a list of points."""
    if not _is_list(path, options):
        yield read_curves(path, options)
        return
    text = read_text(path, options.encoding)
    for lines in _frames(path, text.lines()):
        yield assemble_curves(_points_table(path, lines, options, text.guessed), "rings")


def _is_list(path: Path, options: Options) -> bool:
    return header_kinds(path, options) == {"list"}


def read_list(path: Path, options: Options) -> Table:
    """Read rows ``x y z`` with no header: the frame of ``options.model``, or else the first."""
    text = read_text(path, options.encoding)
    frames, number = _frames(path, text.lines()), 1 if options.model is None else options.model
    if len(frames) > 1 and not 1 <= number <= len(frames):
        raise NetworkFileError(
            path, None, f"has no frame {number}: its frames are 1 to {len(frames)}"
        )
    table = _points_table(path, frames[number - 1 if len(frames) > 1 else 0], options, text.guessed)
    if len(frames) > 1 and options.model is None:
        table.warn(
            None,
            f"holds {len(frames):,} blocks of {len(table):,} points, which were taken for frames, "
            "and only the first was read: --model N picks another, and read_frames yields all. If "
            "they are separate curves, replace the counts by blank lines",
        )
    return table


def _frames(path: Path, lines: Lines) -> list[Lines]:
    """Keep the lines that are points. Equal blocks, each after its count, are frames."""
    if blocks := _xyz_blocks(path, lines):
        return blocks
    lines = without_comments(lines)
    while len(lines) > 1 and _is_title(lines[0][1]):
        del lines[0]
    blocks, row = [], 0
    while row < len(lines) and (count := _count(lines[row][1])):
        blocks.append(lines[row + 1 : row + 1 + count])
        if len(blocks[-1]) < count and len(blocks) > 1:
            cause = f"declares {count:,} points, and {len(blocks[-1]):,} follow: is it cut short?"
            raise NetworkFileError(path, lines[row][0], cause)
        row += 1 + count
    if row == len(lines) and blocks:
        return (
            blocks if len(set(map(len, blocks))) == 1 else [[x for block in blocks for x in block]]
        )
    # A separator leaves a gap in the line numbers, as a blank line does.
    return [[(number, line) for number, line in lines if not _is_separator(line)]]


def _xyz_blocks(path: Path, lines: Lines) -> list[Lines]:
    """Read the frames of the XYZ format: a count, a comment, and then rows ``type x y z``."""
    if not XYZ_START.match("\n".join(_with_blanks(lines[:3])).encode()):
        return []
    blocks, row = list[Lines](), 0
    while row < len(lines):
        number, count = lines[row][0], _count(lines[row][1])
        row += 2 if row + 1 < len(lines) and lines[row + 1][0] == number + 1 else 1
        rows = [(place, line.split()) for place, line in lines[row : row + count]]
        if not count or len(rows) < count:
            cause = f"declares {count:,} points, and {len(rows):,} follow: is it cut short?"
            raise NetworkFileError(path, number, cause if count else "must hold a count of points")
        if (
            not blocks
            and len(kinds := {fields[0] for _, fields in rows if fields[0][0].isalpha()}) > 1
        ):
            warnings.warn(
                f"{path}: lists atoms of {len(kinds)} elements, which seldom form one chain, and "
                "they were joined in order",
                stacklevel=2,
            )
        blocks.append([(place, " ".join(fields[1:4])) for place, fields in rows])
        row += count
    return blocks


def _with_blanks(lines: Lines) -> list[str]:
    given = dict(lines)
    return (
        [given.get(number, "") for number in range(lines[0][0], lines[0][0] + 3)] if lines else []
    )


def _count(line: str) -> int:
    return int(line) if line.strip().isdecimal() and len(line) < 30 else 0


def _points_table(path: Path, lines: Lines, options: Options, guessed_encoding: bool) -> Table:
    """A fourth column numbers the lines, or the points."""
    width = max(3, len(split_fields(lines[0][1])))
    for number, line in lines:
        if (count := len(split_fields(line))) != width:
            raise NetworkFileError(path, number, f"has {count} fields where a point has {width}")
    names = [*AXES, "line"][:width]
    options = options.with_columns(options.size_columns)
    table = fields_table(path, lines, names, width, options, guessed_encoding)
    if width == 4:
        leads, trails = names_lines(table, "x"), names_lines(table, "line")
        numbers = parse_integers(table.columns["x"])
        counts_up = (
            not numbers.null_count
            and (np.diff(to_numpy(numbers)) > 0)[
                : -1 if _repeats_first(table, names) else None
            ].all()
        )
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
            if not leads and _repeats_first(table, list(AXES)):
                del table.columns["id"]  # a ring, and so no table of nodes
    return table


def _is_separator(line: str) -> bool:
    """A row of missing values is a damaged point, and separates nothing."""
    is_missing = re.search(r"(?i)\b(nan?|n/a|inf|null|none)\b|#", line)
    return not is_missing and (bool(_SEPARATOR.fullmatch(line)) or _is_title(line))


def _repeats_first(table: Table, names: list[str]) -> bool:
    return len(table) > 3 and all(
        table.cell(name, 0) == table.cell(name, len(table) - 1) for name in names
    )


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
    chromosome = next((name for name in table.columns if column_key(name) in CHROMOSOMES), None)
    if line_key and chromosome and chromosome != line_key and not table.options.columns.get("line"):
        # The traces of different chromosomes may be numbered alike.
        both = pc.binary_join_element_wise(table.text(chromosome), table.text(line_key), ":")
        if len(both.unique()) > len(table.text(line_key).unique()):
            table.columns[line_key] = both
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
