"""Nodes that each name their parent, as in SWC, to a forest."""

import numpy as np
import pyarrow.compute as pc
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import build_network, edge_rows, take_positions
from gemini_torch.io.assembly.radii import rounded_to_zero, size_column
from gemini_torch.io.columns import column_key
from gemini_torch.io.errors import quote
from gemini_torch.io.tables.numerals import parse_integers
from gemini_torch.io.tables.table import Table, first, to_numpy

_SWC_IDS = ("n", "no", "sample", "sampleid", "samplenumber", "point")


def assemble_tree(nodes: Table, offset: np.ndarray | float = 0.0) -> Data:
    """An edge runs from each parent, and has the id of its child."""
    key, parent = _id_column(nodes), nodes.require("parent")
    pos, node_id = take_positions(nodes) + offset, nodes.ids(key)
    children = np.flatnonzero(~_roots(nodes, key, parent))
    links = nodes.split_off([parent, key]).take(children)
    edge_index = edge_rows(nodes, node_id, links, [parent, key])
    ancestor = np.arange(len(nodes))
    ancestor[children] = edge_index[0]
    for _ in range(len(nodes).bit_length()):  # each round doubles the steps towards the root
        ancestor = ancestor[ancestor]
    if (row := first(np.isin(ancestor, children))) is not None:
        raise nodes.error(
            ancestor[row],
            f"the node {quote(node_id[ancestor[row]])} is its own ancestor, so this is no tree: "
            "a root's parent is -1; if the columns are shifted, name them in a header",
        )
    _set_unknown_radii_aside(nodes)
    links.columns.clear()
    links.options = nodes.options
    return build_network(nodes, links, pos, edge_index, node_id, node_id.take(children))


def _id_column(nodes: Table) -> str:
    """SWC's own names for the id come before the index of a data frame."""
    key = nodes.find_named("node_id")
    if "node_id" not in nodes.options.columns and column_key(key or "") in (
        "",
        "index",
        "unnamed0",
    ):
        key = next((name for name in nodes.columns if column_key(name) in _SWC_IDS), key)
    return key or nodes.require("node_id")


def _roots(nodes: Table, key: str, parent: str) -> np.ndarray:
    """The parent of a root is missing or -1, or 0 where no node has that id."""
    marks = [-1] if pc.any(pc.equal(parse_integers(nodes.columns[key]), 0)).as_py() else [-1, 0]
    missing = pc.match_substring_regex(nodes.text(parent), r"(?i)^(|nan?|none|null|<na>)$")
    numbers = to_numpy(parse_integers(nodes.columns[parent]).fill_null(1))
    return np.isin(numbers, marks) | to_numpy(missing)


def _set_unknown_radii_aside(nodes: Table) -> None:
    """Tracing tools write -1 or NA for a radius that nobody measured."""
    if nodes.options.size_columns or not (size := size_column(nodes)):
        return
    unknown = ~(rounded_to_zero(nodes.numbers(size[0])) >= 0)
    if (row := first(unknown)) is not None:
        nodes.options = nodes.options.with_columns({"radius": ""})
        if not unknown.all():
            nodes.warn(row, "the radius is unknown, so the network is read without edge_radius")
