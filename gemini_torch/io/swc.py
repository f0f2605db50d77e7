"""SWC: one row per node, ``id type x y z radius parent``, and an edge from each parent."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from torch_geometric.data import Data

from gemini_torch.io.assemble import assemble
from gemini_torch.io.columns import AXES, column_key
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.fields import fields_table, is_words, split_fields
from gemini_torch.io.numerals import parse_integers
from gemini_torch.io.options import Options
from gemini_torch.io.table import MAX_COLUMNS, Table, first, to_numpy
from gemini_torch.io.text import read_text

_NAMES = ["id", "type", "x", "y", "z", "radius", "parent"]


def read_swc(path: Path, options: Options) -> Data:
    """Read every tree in the file. An edge has the id of its child."""
    text = read_text(path, options.encoding)
    lines = [(number, line.partition("#")[0]) for number, line in text.lines()]
    lines = [(number, line) for number, line in lines if line.strip(' \t"')]
    start = next((row for row, (_, line) in enumerate(lines) if not is_words(line)), None)
    if start is None:
        raise NetworkFileError(path, None, f"holds no rows of {' '.join(_NAMES)}")
    if start:
        _check_headings(path, *lines[start - 1])
    names = _NAMES + [f"column_{column}" for column in range(len(_NAMES) + 1, MAX_COLUMNS)]
    sizes = options.size_columns
    nodes = fields_table(
        path, lines[start:], names, len(_NAMES), replace(options, columns=sizes), text.guessed
    )
    children = np.flatnonzero(~_roots(nodes))
    parents = nodes.columns.pop("parent").take(children)
    edges = Table(
        path,
        {"id": nodes.columns["id"].take(children), "parent": parents},
        np.asarray(nodes.places)[children],
        replace(options, columns=sizes | {"source": "parent"}),
    )
    edges.columns["target"] = edges.columns["id"]
    if not sizes:
        _set_unknown_radii_aside(nodes)
    return assemble(nodes, edges)


def _check_headings(path: Path, number: int, line: str) -> None:
    fields = [column_key(field) for field in split_fields(line)]
    if {*AXES} <= {*fields} and len(fields) >= len(_NAMES) and fields[2:5] != [*AXES]:
        raise NetworkFileError(path, number, f"the columns must be in the order {' '.join(_NAMES)}")


def _roots(nodes: Table) -> np.ndarray:
    """The parent of a root is -1, or 0 where no node has that id."""
    parent, ids = (parse_integers(nodes.columns[name]) for name in ("parent", "id"))
    marks = [-1] if pc.any(pc.equal(ids, 0)).as_py() else [-1, 0]
    return np.isin(to_numpy(parent.fill_null(1)), marks)


def _set_unknown_radii_aside(nodes: Table) -> None:
    """Tracing tools write -1 or NA for a radius that nobody measured."""
    unknown = ~(nodes.numbers("radius") >= 0)
    if (row := first(unknown)) is None:
        return
    nodes.options = replace(nodes.options, columns={"radius": ""})
    if not unknown.all():
        cause = "the radius is unknown, so the network is read without edge_radius"
        warnings.warn(str(nodes.error(row, cause)), stacklevel=2)
