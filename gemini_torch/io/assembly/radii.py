"""Which column holds the radii, and the radius of each edge."""

import warnings

import numpy as np

from gemini_torch.io.columns import attribute_name, plain_size
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.tables.table import Table, as_column, first

_FACTORS = {"radius": 1.0, "diameter": 0.5}


def edge_radii(edges: Table, points: list[tuple[Table, np.ndarray]]) -> np.ndarray | None:
    """The radii on the edges, or else the mean over the two ends of each.

    ``points`` lists tables of points, the nodes last, each with its rows at the ends of the edges.
    """
    sources: list[tuple[Table, np.ndarray | None]] = [(edges, None), *points]
    for choose in (size_column, _guess)[: 1 if edges.options.size_columns else 2]:
        for table, ends in sources:
            found = choose(table)
            if not found:
                continue
            name, factor = found
            try:
                if len(table) and np.isnan(table.numbers(name)).all():
                    continue
                values = sizes(table, name)
            except NetworkFileError as error:
                give_up_radii(table, error, name)
                return None
            if choose is _guess:
                role = "radius" if factor == 1 else "diameter"
                advice = "--column radius=NAME or diameter=NAME takes another"
                table.warn(None, f"{quote(name)} is read as the {role}; {advice}")
            if ends is not None:
                values = (values / 2)[ends].sum(axis=0)
                if table is points[-1][0]:
                    return values * factor
                edges.columns[name] = as_column(values)
            if attribute_name("edge", name, ()) == "edge_radius_column" and factor == 1:
                del edges.columns[name]
            return values * factor
    _check_none_wanted([table for table, _ in sources])
    return None


def give_up_radii(table: Table, error: NetworkFileError, *names: str) -> None:
    """Drop columns of radii that are garbage, with a warning, unless the caller needs them."""
    if table.options.need_radii or any(table.options.size_columns.values()):
        raise error
    cause = error.cause.partition(" (--column radius=")[0]
    warning = NetworkFileError(error.path, error.line, f"{cause}; the network has no radii")
    warnings.warn(str(warning), stacklevel=2)
    table.split_off(names)


def size_column(table: Table) -> tuple[str, float] | None:
    """The column of radii or diameters, with the factor that makes it a radius."""
    named = table.options.size_columns
    for role, factor in _FACTORS.items():
        if (not named or role in named) and (name := table.find(role)):
            return name, factor
    return None


def rounded_to_zero(values: np.ndarray) -> np.ndarray:
    """Sizes, with zero for those that are a rounding error below it."""
    if not (values < 0).any():
        return values
    largest = values[np.isfinite(values)].max(initial=0)
    return np.where((values < 0) & (values >= -max(1e-6 * (largest or 1), 1e-9)), 0, values)


def sizes(table: Table, name: str) -> np.ndarray:
    """A column of radii or diameters, which must all be known."""
    values = rounded_to_zero(table.numbers(name))
    if (row := first(~(np.isfinite(values) & (values >= 0)))) is not None:
        cell = table.cell(name, row)
        raise table.error(
            row,
            f"{name} is {quote(cell) if cell else 'empty'}, but must be a finite number, 0 or "
            "more (--column radius= reads the network without radii)",
            name,
        )
    return values


def _guess(table: Table) -> tuple[str, float] | None:
    """The one column that plainly is a radius, or else a diameter, under a longer name."""
    for role, factor in _FACTORS.items():
        names = [name for name in table.columns if plain_size(name) == role]
        if table.ours:  # write_network marks the columns that were not the radius
            names = [name for name in names if not name.startswith(("node_", "edge_"))]
        if len(names) > 1:
            return None
        if names and _is_size(table, names[0]):
            return names[0], factor
    return None


def _is_size(table: Table, name: str) -> bool:
    try:
        sizes(table, name)
    except NetworkFileError:
        return False
    return True


def _check_none_wanted(tables: list[Table]) -> None:
    options = tables[0].options
    named = [(role, name) for role, name in options.size_columns.items() if name]
    is_missing = named and not any(table.find(named[0][0]) for table in tables)
    if not (is_missing or options.need_radii):
        return
    names = dict.fromkeys(n for table in tables for n in table.columns if _is_size(table, n))
    listed = [quote(name) for name in names if name != "polyline"][:30]
    if is_missing:
        problem = f"has no column {quote(named[0][1])}"
    else:
        problem = "has no numeric edge attribute 'radius'; it has length (--attribute length)"
    advice = "name the radii with --column radius=NAME or --column diameter=NAME"
    advice = f"{advice}, from {', '.join(listed)}" if listed else "no column could be a radius"
    raise tables[0].error(None, f"{problem}; {advice}")
