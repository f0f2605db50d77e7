"""Columns of text to numbers, as they are spelled around the world."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

_MISSING = r"(?i)^(|na|n/a|#n/a|null|none|-)$"
_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)$"
_FITS_INT64 = r"^-?[0-8]?\d{1,18}$"
_SPACES = r" '’\x{a0}\x{202f}\x{2009}"
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


class Notation(NamedTuple):
    """The ``decimal`` mark, if known, and whether the other mark is known to group thousands."""

    decimal: str | None
    grouped: bool = False


def is_text(column: pa.ChunkedArray) -> bool:
    """Whether the column holds strings."""
    return pa.types.is_string(column.type)


def any_match(column: pa.ChunkedArray, pattern: str) -> bool:
    """Whether some cell matches."""
    return bool(pc.any(pc.match_substring_regex(column, pattern)).as_py())


def infer_notation(columns: Iterable[pa.ChunkedArray]) -> Notation:
    """Tell the decimal mark from the cells that can be read in only one way, such as ``1,5``."""
    texts = [column for column in columns if is_text(column)]
    if not any(pc.any(pc.match_substring(column, ",")).as_py() for column in texts):
        return Notation(".")
    proven = []
    # A column with words in it says nothing about numbers.
    texts = [_tidy(column) for column in texts if not any_match(column, r"[^\W\deE_]{4}")]
    clear = [c.filter(pc.invert(pc.match_substring_regex(c, _EITHER_WAY))) for c in texts]
    for mark, other in ".,", ",.":
        grouped = any(any_match(column, _grouped(mark, other)) for column in clear)
        fraction = rf"^[-+]?[\d{_SPACES}]*[{mark}]\d+([eE][-+]?\d+)?$"
        if grouped or any(any_match(column, fraction) for column in clear):
            proven.append(Notation(mark, grouped))
    return proven[0] if proven else Notation(None)


def parse_numbers(column: pa.ChunkedArray, notation: Notation) -> tuple[pa.ChunkedArray, int]:
    """Text as int64 or float64, null where a cell is missing or is no number.

    Also returns the first row that is no number, or -1.
    """
    if notation.decimal != ",":
        with suppress(pa.ArrowInvalid):
            return _cast(column), -1
    text = _tidy(column)
    for word, digit in ("true", "1"), ("false", "0"):
        text = pc.replace_substring_regex(text, f"(?i)^{word}$", digit)
    missing = pc.match_substring_regex(text, _MISSING)
    mark = notation.decimal or "."
    other = "," if mark == "." else "."
    separators = _SPACES + other * notation.grouped
    text = pc.if_else(
        pc.match_substring_regex(text, _grouped(mark, separators)),
        pc.replace_substring_regex(text, f"[{separators}]", ""),
        text,
    )
    if mark == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    valid = pc.match_substring_regex(text, _PLAIN)
    return _cast(pc.if_else(valid, text, None)), pc.index(pc.or_(valid, missing), False).as_py()


def parse_integers(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Ids as int64, whether written ``1``, ``1.0`` or ``1.0e+00``; null where they are not."""
    if pa.types.is_integer(column.type):
        return column
    if is_text(column):
        if _all_digits(column):
            with suppress(pa.ArrowInvalid):
                return column.cast(pa.int64())
        text = pc.replace_substring_regex(_tidy(column), r"^\+|[.,]0*$", "")
        exact = pc.if_else(pc.match_substring_regex(text, _FITS_INT64), text, None)
        scientific = pc.match_substring_regex(text, r"^-?\d[.,]\d+[eE][-+]\d+$")
        floats = pc.if_else(scientific, pc.replace_substring(text, ",", "."), None)
        return pc.coalesce(exact.cast(pa.int64()), parse_integers(floats.cast(pa.float64())))
    whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
    return pc.if_else(whole, column, None).cast(pa.int64())


def _grouped(mark: str, separators: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}([{separators}]\d{{3}})+([{mark}]\d*)?$"


def _tidy(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring(pc.utf8_trim_whitespace(column), "−", "-")


def _all_digits(column: pa.ChunkedArray) -> bool:
    """Arrow's cast cannot be the judge: it reads 0x10 as 16."""
    unsigned = pc.all(pc.ascii_is_decimal(column)).as_py()
    return bool(unsigned or pc.all(pc.ascii_is_decimal(pc.ascii_ltrim(column, "-"))).as_py())


def _cast(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if _all_digits(column):
        with suppress(pa.ArrowInvalid):  # too large
            return column.cast(pa.int64())
    return column.cast(pa.float64())
