"""Parquet to a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from gemini_torch.io.errors import MAX_ROWS, NetworkFileError, quote, unpacked_limit
from gemini_torch.io.options import Options
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.table import Table


def column_names(path: Path) -> list[str]:
    """The names of the columns, without reading any."""
    with _reading(path):
        return pyarrow.parquet.read_schema(_source(path)).names


def read_parquet(path: Path, options: Options) -> Table:
    """Read the columns that hold one number or text per row."""
    limit = unpacked_limit(path.stat().st_size)
    with _reading(path):
        source = _source(path)
        metadata = pyarrow.parquet.read_metadata(source)
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        unpacked = sum(group.total_byte_size for group in groups)
        if rows > MAX_ROWS or max(rows * metadata.num_columns, unpacked // 8) > limit:
            cause = f"declares {rows:,} rows, too many for its size or above {MAX_ROWS:,}"
            raise NetworkFileError(path, None, cause)
        names = [field.name for field in metadata.schema.to_arrow_schema() if _is_flat(field.type)]
        if len(set(names)) < len(names):
            raise NetworkFileError(path, None, "has two columns of the same name")
        # As dictionaries, one long text that is repeated in every row can be measured first.
        with pyarrow.parquet.ParquetFile(source, read_dictionary=names) as file:
            table = file.read(names)
        columns = dict(zip(names, table.columns, strict=True))
        for name, column in columns.items():
            if pa.types.is_dictionary(column.type) and _text_bytes(column) > 8 * limit:
                raise NetworkFileError(
                    path, None, f"{quote(name)} is too large for the file's size"
                )
        table.validate(full=True)
        return Table(path, columns, range(1, len(table) + 1), options, unit="row")


def _source(path: Path) -> Path | pa.BufferReader:
    with path.open("rb") as file:
        return path if file.read(4) == b"PAR1" else pa.BufferReader(read_bytes(path))


def _is_flat(kind: pa.DataType) -> bool:
    binary = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
    opaque = isinstance(kind, pa.BaseExtensionType) or any(test(kind) for test in binary)
    return not (opaque or pa.types.is_nested(kind))


def _text_bytes(column: pa.ChunkedArray) -> int:
    lengths = (
        pc.binary_length(chunk.dictionary.cast(pa.string())).take(chunk.indices)
        for chunk in column.chunks
    )
    return sum(pc.sum(length).as_py() or 0 for length in lengths)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise NetworkFileError(path, None, f"is damaged or cut short ({error})") from None
