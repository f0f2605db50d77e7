"""Named columns that know where each row came from. Every format is read into these."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gemini_torch.io.columns import candidates
from gemini_torch.io.errors import MAX_ROWS, NetworkFileError, quote
from gemini_torch.io.numbers import Notation, infer_notation, is_text, parse_integers, parse_numbers
from gemini_torch.io.options import Options

MAX_COLUMNS = 4096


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
        self.columns = {name: as_column(values) for name, values in columns.items()}

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: np.ndarray) -> "Table":
        """A table of these rows."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        places = np.asarray(self.places, np.int64)[rows]
        return Table(self.path, columns, places, self.options, self.unit, self.guessed_encoding)

    def error(self, row: int | None, cause: str) -> NetworkFileError:
        """The error to raise about a row, or about the whole table."""
        if row is None:
            return NetworkFileError(self.path, None, cause)
        if self.unit == "line":
            return NetworkFileError(self.path, int(self.places[row]), cause)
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
            raise self.error(row, f"{name} is {problem}")
        return values

    def ids(self, name: str) -> np.ndarray | pa.ChunkedArray:
        """A column of ids: int64 if all are integers, else text."""
        integers = parse_integers(self.columns[name])
        if not integers.null_count:
            return to_numpy(integers)
        text = self.text(name)
        if (row := pc.index(text, "").as_py()) >= 0:
            raise self.error(row, f"{name} is empty")
        if self.guessed_encoding and not pc.all(pc.string_is_ascii(text)).as_py():
            warnings.warn(
                f"{self.path} is not UTF-8, so its ids were read as Windows-1252; "
                "if they look wrong, give --encoding",
                stacklevel=2,
            )
        return text

    def text(self, name: str) -> pa.ChunkedArray:
        """A column as trimmed text."""
        return pc.utf8_trim_whitespace(self.columns[name].cast(pa.string())).fill_null("")

    def values(self, name: str) -> np.ndarray | list[str]:
        """A column as it comes: int64, float64 with NaN for what is missing, or text."""
        column = self.columns[name]
        if is_text(column):
            column, row = parse_numbers(column, self._notation)
            if row >= 0:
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
        if not self.options.decimal and not cell.strip("+-0123456789.,") and cell.strip("+-.,"):
            cause = (
                f"{name} is {quote(cell)}, and the file does not settle its decimal mark: "
                "correct the cell, or give --decimal , or --decimal ."
            )
        return self.error(row, cause)


def as_column(values: Any) -> pa.ChunkedArray:
    """Arrow, numpy or Python values as one of the four types that a table holds."""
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


def to_numpy(column: pa.ChunkedArray) -> np.ndarray:
    """A numeric column as an array of its own, with NaN for null."""
    chunks = [chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks]
    return np.concatenate(chunks or [pa.array([], column.type).to_numpy(zero_copy_only=False)])


def first(mask: np.ndarray) -> int | None:
    """The first row where ``mask`` holds."""
    return int(mask.argmax()) if mask.any() else None
