"""Find the physical edges of a graph whose ``edge_index`` may only say which nodes are near."""

from typing import Any

import torch
from torch import Tensor

CONSECUTIVE = "consecutive"


def check_bonds(bonds: object) -> str | None:
    if not isinstance(bonds, str | None):
        raise TypeError(
            f"bonds must be the name of an attribute, {CONSECUTIVE!r} or None, got "
            f"{type(bonds).__name__}: set data.bond_index and pass bonds='bond_index'"
        )
    return bonds


def stored_bonds(store: Any, name: str) -> Tensor:
    """Read the bonds ``(2, m)`` from the attribute ``name`` of a ``Data``."""
    index = store.get(name)
    if index is None:
        raise ValueError(
            f"bonds={name!r} names no attribute of data, which has {sorted(store.keys())}. "
            f"To join the nodes of each graph in order, pass bonds={CONSECUTIVE!r}"
        )
    if not isinstance(index, Tensor) or index.dim() != 2 or len(index) != 2:
        given = tuple(index.shape) if isinstance(index, Tensor) else type(index).__name__
        raise ValueError(
            f"data.{name} must be a tensor of shape (2, m), got {given}. PyG batches node numbers "
            "correctly only if the attribute's name contains 'index'"
        )
    return index


def consecutive_bonds(nodes: Tensor, batch: Tensor | None) -> Tensor:
    """Join each of the ascending ``nodes`` to the next one of its graph, giving ``(2, m)``."""
    if batch is None:
        return torch.stack([nodes[:-1], nodes[1:]])
    graph, order = batch.index_select(0, nodes).sort(stable=True)
    return consecutive_bonds(nodes.index_select(0, order), None)[:, graph[:-1] == graph[1:]]
