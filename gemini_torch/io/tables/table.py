"""Named columns that know where each row came from. Every format is read into these."""

import copy
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gemini_torch.io.columns import AXES, candidates, has_roles, position_column
from gemini_torch.io.errors import MAX_ROWS, NetworkFileError, quote, unpacked_limit
from gemini_torch.io.options import Options
from gemini_torch.io.tables.numerals import (
    Notation,
    any_match,
    infer_notation,
    is_text,
    parse_integers,
    parse_numbers,
)

MAX_COLUMNS = 4096
# A cell that holds a point, as Python, numpy or MATLAB print one.
_COORDINATE = r"(?:np\.\w+\()?(?P<{}>[-+]?[\d.]+(?:[eE][-+]?\d+)?)\)?"
VECTOR = r"[\[(]\s*" + r"[\s,;]+".join(map(_COORDINATE.format, AXES)) + r"\s*[\])]"
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


class Table:
    """Columns of int64, float64, bool or text.

    ``places`` gives each row's line in the file. A source without lines names another ``unit``,
    such as ``"point"``.
    """

    def __init__(
        self,
        path: Path | str,
        columns: Mapping[str, Any],
        places: Sequence[Any] | np.ndarray,
        options: Options,
        unit: str = "line",
        guessed_encoding: bool = False,
    ) -> None:
        if len(places) > MAX_ROWS:
            cause = f"has {len(places):,} rows, above the limit of {MAX_ROWS:,}"
            raise NetworkFileError(path, None, cause)
        self.path, self.places, self.options, self.unit = path, places, options, unit
        self.guessed_encoding = guessed_encoding
        self.column_lines: dict[str, list[int]] = {}  # for files that list column after column
        # Whether the columns start as write_network's do.
        self.ours = list(columns)[:3] in (["node_id", "x", "y"], ["edge_id", "source", "target"])
        self.columns = {name: as_column(values) for name, values in columns.items()}

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: np.ndarray) -> "Table":
        """A table of these rows, which may repeat, though not so often as to fill memory."""
        size = sum(column.nbytes for column in self.columns.values())
        if size * len(rows) > 8 * len(self) * unpacked_limit(size + len(rows)):
            raise self.error(None, "has too many values per line to copy them to every piece")
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return self._like(columns, np.asarray(self.places, np.int64)[rows])

    def split_off(self, names: Iterable[str]) -> "Table":
        """Move some columns to a table of their own."""
        return self._like({name: self.columns.pop(name) for name in set(names)}, self.places)

    def _like(self, columns: Mapping[str, Any], places: Sequence[Any] | np.ndarray) -> "Table":
        table = copy.copy(self)  # with the decimal mark, if other columns have shown it
        table.columns, table.places, table.column_lines = dict(columns), places, {}
        return table

    def warn(self, row: int | None, cause: str) -> None:
        """Tell the user something about a row or the whole table."""
        warnings.warn(str(self.error(row, cause)), stacklevel=2)

    def error(self, row: int | None, cause: str, column: str = "") -> NetworkFileError:
        """The error to raise about a cell, a row or the whole table."""
        if row is None:
            return NetworkFileError(self.path, None, cause)
        if self.unit == "line":
            line = self.column_lines.get(column, self.places)[row]
            return NetworkFileError(self.path, int(line), cause)
        return NetworkFileError(self.path, None, f"{self.unit} {self.places[row]}: {cause}")

    def find(self, role: str) -> str | None:
        """The column that plays ``role``, if there is one."""
        names = candidates(self.columns, role, self.options.columns)
        if len(names) > 1:
            raise self.error(
                None,
                f"both {quote(names[0])} and {quote(names[1])} could be the {role}: "
                f"choose with --column {role}=NAME",
            )
        return names[0] if names else None

    def find_named(self, role: str) -> str | None:
        """Find a column as :meth:`find` does, but insist on one that the caller named."""
        return self.require(role) if self.options.columns.get(role) else self.find(role)

    def require(self, role: str) -> str:
        """The column that plays ``role``."""
        name = self.find(role)
        if name is None:
            wanted = self.options.columns.get(role, role)
            present = ", ".join(quote(name) for name in list(self.columns)[:30]) or "none"
            cause = f"no column {quote(wanted)} among {present}: name it with --column {role}=NAME"
            raise self.error(None, cause)
        return name

    def numbers(self, name: str) -> np.ndarray:
        """A column that must be numeric, as float64 with NaN for what is missing."""
        column = self.columns[name]
        if is_text(column):
            column, row = parse_numbers(column, self._notation)
            if row >= 0:
                raise self._not_a_number(name, row)
        return to_numpy(column.cast(pa.float64(), safe=False))

    def finite(self, name: str) -> np.ndarray:
        """A column that must hold a finite number in every row."""
        values = self.numbers(name)
        if (row := first(~np.isfinite(values))) is not None:
            cell = self.cell(name, row)
            problem = f"{quote(cell)}, not a finite number" if cell else "empty"
            raise self.error(row, f"{name} is {problem}", name)
        return values

    def ids(self, name: str) -> np.ndarray | pa.ChunkedArray:
        """A column of ids: int64 if all are integers, else text."""
        integers = parse_integers(self.columns[name])
        if not integers.null_count:
            return to_numpy(integers)
        text = self.text(name)
        if (row := pc.index(text, "").as_py()) >= 0:
            raise self.error(row, f"{name} is empty")
        if _SUMMARY.fullmatch(last := self.cell(name, -1)):
            raise self.error(-1, f"{quote(last)} starts a row of totals: delete it")
        if self.guessed_encoding and not pc.all(pc.string_is_ascii(text)).as_py():
            warnings.warn(
                f"{self.path} is not UTF-8, so its ids were read as Windows-1252; "
                "if they look wrong, give --encoding",
                stacklevel=2,
            )
        return text

    def take_labels(self, name: str | None) -> np.ndarray | pa.ChunkedArray | None:
        """Remove a column and return it as ids, if it tells every row from the others."""
        if name is None or name not in self.columns:
            return None
        text = self.text(name)
        if pc.count_distinct(text).as_py() < len(self) or pc.index(text, "").as_py() >= 0:
            return None
        ids = self.ids(name)
        del self.columns[name]
        return ids

    def split_vectors(self, name: str, axes: Sequence[str]) -> None:
        """Replace a column of ``[x y z]`` cells by three columns."""
        parts = pc.extract_regex(self.text(name), rf"^(?:array\()?{VECTOR}\)?$")
        if (row := first(to_numpy(parts.is_null()))) is not None:
            raise self.error(row, f"{name} is {quote(self.cell(name, row))}, not [x y z]")
        del self.columns[name]
        self.columns |= dict(zip(axes, parts.flatten(), strict=True))

    def split_position(self) -> None:
        """Where there are no x, y and z, take them from a column such as ``pos``."""
        name = position_column(self.columns)
        if name and not has_roles(self.columns, AXES, self.options.columns):
            self.split_vectors(name, AXES)

    def text(self, name: str) -> pa.ChunkedArray:
        """A column as trimmed text."""
        return pc.utf8_trim_whitespace(self.columns[name].cast(pa.string())).fill_null("")

    def values(self, name: str) -> np.ndarray | list[str]:
        """A column as it comes: int64, float64 with NaN for what is missing, or text."""
        column = self.columns[name]
        if is_text(column):
            column, row = parse_numbers(column, self._notation)
            if row >= 0 and 2 * column.null_count < len(self):
                cause = f"{name} is {quote(self.cell(name, row))}, so the column is kept as text"
                self.warn(row, cause)
            only_words = column.null_count == len(self) and any_match(self.columns[name], r"\S")
            if row >= 0 or only_words:
                return self.text(name).to_pylist()
        whole = not pa.types.is_floating(column.type) and not column.null_count
        return to_numpy(column.cast(pa.int64() if whole else pa.float64(), safe=False))

    def cell(self, name: str, row: int) -> str:
        """One cell, for a message."""
        value = self.columns[name][row].as_py()
        return "" if value is None else str(value).strip()

    @cached_property
    def _notation(self) -> Notation:
        if self.options.decimal:
            return Notation(self.options.decimal, grouped=True)
        return infer_notation(self.columns.values())

    def _not_a_number(self, name: str, row: int) -> NetworkFileError:
        cell = self.cell(name, row)
        cause = f"{name} is {quote(cell)}, not a number"
        if not self.options.decimal and re.fullmatch(r"[-+]?\d+([.,]\d+)+", cell):
            cause = (
                f"{name} is {quote(cell)}, and the file does not settle its decimal mark: "
                "correct the cell, or give --decimal , or --decimal ."
            )
        return self.error(row, cause, name)


def as_column(values: Any) -> pa.ChunkedArray:
    """Arrow, numpy or Python values as one of the four types that a table holds."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if not isinstance(values, pa.ChunkedArray):
        values = pa.chunked_array([values if isinstance(values, pa.Array) else pa.array(values)])
    kind = values.type
    if pa.types.is_boolean(kind):
        return values
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return values.cast(pa.float64())
    if pa.types.is_integer(kind) and (kind != pa.uint64() or (pc.max(values).as_py() or 0) < 2**63):
        return values.cast(pa.int64())
    return values.cast(pa.string())


def component_columns(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A column for each component of each ``(rows, components)`` array."""
    return {
        name if values.shape[1] == 1 else f"{name}_{index}": column
        for name, values in arrays.items()
        for index, column in enumerate(values.T)
    }


def to_numpy(column: pa.ChunkedArray) -> np.ndarray:
    """A numeric column as an array of its own, with NaN for null."""
    chunks = [chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks]
    return np.concatenate(chunks or [pa.array([], column.type).to_numpy(zero_copy_only=False)])


def first(mask: np.ndarray) -> int | None:
    """The first row where ``mask`` holds."""
    return int(mask.argmax()) if mask.any() else None
