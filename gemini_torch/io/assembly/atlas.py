"""Brain regions: VesselGraph's 0/1 ``Region_Acronym_XXX`` columns, or one column of names."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gemini_torch.io.columns import column_key, region_of
from gemini_torch.io.errors import quote
from gemini_torch.io.tables.table import Table, first, to_numpy


def take_regions(table: Table) -> tuple[np.ndarray, list[str]] | None:
    """Remove the region columns. Returns each row's region (-1 for none) and the names."""
    flags = {name: region for name in table.columns if (region := region_of(name))}
    if flags:
        return _from_flags(table, list(flags)), list(flags.values())
    for name in table.columns:
        if column_key(name) == "regionacronym":
            text = table.text(name)
            names = sorted(set(pc.unique(text).to_pylist()) - {""})
            regions = pc.index_in(text, value_set=pa.array(names, pa.string()))
            del table.columns[name]
            return to_numpy(regions.fill_null(-1).cast(pa.int64())), names
    return None


def _from_flags(table: Table, names: list[str]) -> np.ndarray:
    regions = np.full(len(table), -1)
    for region, name in enumerate(names):
        inside = _flags(table, name)
        if (row := first(inside & (regions >= 0))) is not None:
            raise table.error(row, f"the node is in both {names[regions[row]]} and {name}")
        regions[inside] = region
        del table.columns[name]
    return regions


def _flags(table: Table, name: str) -> np.ndarray:
    column = table.columns[name]
    if column.type == pa.bool_() and not column.null_count:
        return to_numpy(column)
    values = table.finite(name)
    if (row := first((values != 0) & (values != 1))) is not None:
        raise table.error(row, f"{name} is {quote(table.cell(name, row))}, not 0 or 1")
    return values == 1
