"""One view of a ``Data``, a ``HeteroData`` or a ``Batch`` of either, to read from and write to."""

import contextlib
import copy
import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData

from gemini_torch.linking.checks import check_edge_index, check_index_form, check_pos
from gemini_torch.linking.devices import as_list
from gemini_torch.networks.bonds import CONSECUTIVE, consecutive_bonds, stored_bonds
from gemini_torch.networks.distinct import Edges, id_codes
from gemini_torch.networks.periodic import SHIFT_SIGNS, has_box

EdgeType = tuple[str, str, str]
Store = Any  # one of PyG's storages


class DataView:
    """The chosen edge types of ``data``, and their node types, each numbered through."""

    def __init__(
        self,
        data: Data | HeteroData,
        edge_types: Sequence[EdgeType] | None,
        dtype: torch.dtype | None = None,
        bonds: str | None = None,
    ) -> None:
        self.data, self.dtype = data, dtype  # the latter for all that is attached
        self.bonds = bonds
        self.node_stores: list[Store]
        self.box: dict[str, Any] | None  # the attributes, if they describe a periodic box
        self.batch: Tensor | None  # None for a single graph
        if isinstance(data, Data):
            if edge_types is not None:
                raise ValueError("edge_types needs a HeteroData; split a Data by mask or threshold")
            self._read_plain(data)
        elif not isinstance(data, HeteroData):
            raise TypeError(f"data must be a Data or a HeteroData, got {type(data).__name__}")
        elif bonds is not None:
            raise ValueError("bonds needs a Data; of a HeteroData, name the bonds in edge_types")
        else:
            self._read_typed(data, _choose_types(data, edge_types))
        self.num_graphs = 1
        if self.batch is not None and len(self.batch):
            self.num_graphs += int(self.batch.max())
        self._is_batch = isinstance(data, Batch)
        if self._is_batch:
            with contextlib.suppress(ValueError):  # one made by hand may not know
                self.num_graphs = data.num_graphs  # the last graphs may have no nodes

    def _read_plain(self, data: Data) -> None:
        self.edge_stores = self.node_stores = data.stores
        given = self.node_stores[0].to_dict()
        self.pos = _finite("data.pos", check_pos("data.pos", given.get("pos")))
        self.batch = given["batch"] if isinstance(given.get("batch"), Tensor) else None
        if self.bonds == CONSECUTIVE:
            nodes = torch.arange(len(self.pos), device=self.pos.device)
            index = consecutive_bonds(nodes, self.batch)
        else:
            index = stored_bonds(given, self.bonds) if self.bonds else _stored_edges(given)
        self.edge_index = check_index_form(index, self.pos)
        self.node_counts, self.edge_counts = [self.pos.shape[0]], [index.shape[1]]
        self._has_ids = self.bonds is None and "edge_id" in given
        self.has_box = has_box(given)
        self.box = given if self.has_box else None

    def _read_typed(self, data: HeteroData, chosen: list[EdgeType]) -> None:
        ends = [(source, target) for source, _, target in chosen]
        names = list(dict.fromkeys(itertools.chain(*ends)))
        self.edge_stores = [data[edge_type] for edge_type in chosen]
        self.node_stores = [data[name] if name in data.node_types else {} for name in names]
        labels = [f"data[{name!r}].pos" for name in names]
        positions = [
            _finite(label, check_pos(label, store.get("pos")))
            for label, store in zip(labels, self.node_stores, strict=True)
        ]
        if len({pos.dtype for pos in positions}) > 1:
            # Promoting the coarser would pass its rounding errors off as linking.
            raise TypeError(f"{' and '.join(labels)} must have the same dtype")
        indices = [
            _edge_index(store, positions, (names.index(source), names.index(target)))
            for store, (source, target) in zip(self.edge_stores, ends, strict=True)
        ]
        self.pos, self.edge_index = torch.cat(positions), torch.cat(indices, 1)
        self.node_counts = [len(pos) for pos in positions]
        self.edge_counts = [index.shape[1] for index in indices]
        batches = [store.get("batch") for store in self.node_stores]
        self.batch = torch.cat(batches) if all(isinstance(x, Tensor) for x in batches) else None
        self._has_ids, self.has_box = True, any(map(has_box, data.stores))
        self.box = None
        if has_box(whole := data.stores[0].to_dict()):
            for name in SHIFT_SIGNS:
                if any(name in store for store in self.edge_stores):
                    if not all(name in store for store in self.edge_stores):
                        raise ValueError(f"all the edge types, or none, must have {name}")
                    whole[name] = torch.cat([store[name] for store in self.edge_stores])
            self.box = whole

    @cached_property
    def node_graph(self) -> Tensor:
        """The graph of each node."""
        zeros = torch.zeros(len(self.pos), dtype=torch.long, device=self.pos.device)
        return zeros if self.batch is None else self.batch

    @cached_property
    def edge_graph(self) -> Tensor:
        """The graph of each stored edge."""
        return self.node_graph.index_select(0, self.edge_index[0])

    def edge_ids(self) -> Tensor | None:
        """Codes for ``edge_id``. Edge types without one id per edge get zeros."""
        if not self._has_ids:
            return None
        stores = zip(self.edge_stores, self.edge_counts, strict=True)
        codes = [(id_codes(store.get("edge_id"), count), count) for store, count in stores]
        if all(ids is None for ids, _ in codes):
            return None
        zeros = torch.zeros(sum(self.edge_counts), dtype=torch.long, device="cpu")
        return torch.cat([zeros[:n] if ids is None else ids.cpu() for ids, n in codes])

    def edge_values(self, name: str) -> Tensor:
        """The attribute ``name`` of the only edge type, which must be one number per edge."""
        (store,), (count,) = self.edge_stores, self.edge_counts
        if name not in store:
            raise ValueError(f"data has no {name!r} to split its edges by; it has {sorted(store)}")
        values = store[name]
        if not isinstance(values, Tensor):
            raise TypeError(f"data.{name} must be a torch.Tensor, got {type(values).__name__}")
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"data.{name} must have one value per edge, shape ({count},), "
                f"got {tuple(values.shape)}"
            )
        return values.reshape(count)

    def set_edges(self, name: str, values: Tensor) -> None:
        """Attach one row per stored edge."""
        self._set(name, values, self.edge_stores, self.edge_counts, lambda: self.edge_graph)

    def set_nodes(self, name: str, values: Tensor) -> None:
        """Attach one row per node."""
        self._set(name, values, self.node_stores, self.node_counts, lambda: self.node_graph)

    def set_graphs(self, name: str, values: Tensor) -> None:
        """Attach one row per graph."""
        graphs = self.num_graphs
        self._set(
            name, values, self.data.stores[:1], [graphs], lambda: torch.arange(graphs, device="cpu")
        )

    def set_features(
        self, name: str, features: Tensor, edges: Edges, pool: str | None, cat: bool | None
    ) -> None:
        """Attach rows for the distinct edges as ``edge_NAME`` and, pooled, as ``node_NAME``.

        Rows for ``bonds`` do not belong to ``edge_index``, so they are attached as ``bond_NAME``.
        """
        self.set_edges(f"{'bond' if self.bonds else 'edge'}_{name}", edges.spread(features))
        if cat is not None and not self.bonds:
            self._feed(self.edge_stores, f"edge_{name}", "edge_attr", cat)
        if pool is not None:
            self.set_nodes(f"node_{name}", edges.pooled(features, len(self.pos), pool))
            if cat is not None:
                self._feed(self.node_stores, f"node_{name}", "x", cat)

    def _feed(self, stores: list[Store], source: str, name: str, cat: bool) -> None:
        """Put the attribute ``source`` after, or in the place of, the model input ``name``."""
        for store in stores:
            given = store.to_dict()
            new, old = given[source], given.get(name)
            # A model's inputs share a dtype, and it is often not that of the positions.
            inputs = [old]
            for key, others in ("x", self.node_stores), ("edge_attr", self.edge_stores):
                inputs += [(given if other is store else other).get(key) for other in others]
            for item in inputs if self.dtype is None else ():
                if isinstance(item, Tensor) and item.is_floating_point():
                    new = new.to(item.dtype)
                    break
            if cat and old is not None:
                new = torch.cat([_as_columns(name, old, len(new)).to(new.dtype), new], 1)
            store[name] = new
            if (slices := self._slices(store)) is not None:
                self._record(store, name, slices[source])

    def _set(
        self,
        name: str,
        values: Tensor,
        stores: list[Store],
        counts: list[int],
        graph: Callable[[], Tensor],
    ) -> None:
        if self.dtype is not None and values.is_floating_point():
            values = values.to(self.dtype)
        if len(stores) == 1 and not self._is_batch:
            stores[0][name] = values
            return
        parts = zip(stores, values.split(counts), graph().split(counts), strict=True)
        for store, rows, graphs in parts:
            store[name] = rows
            if self._slices(store) is not None:
                sizes = as_list(graphs.bincount(minlength=self.num_graphs))
                self._record(store, name, torch.from_numpy(np.cumsum([0, *sizes])))

    def _slices(self, store: Store) -> dict[str, Tensor] | None:
        """Give the record in which a ``Batch`` notes the rows of each graph."""
        if not self._is_batch:
            return None
        slices = vars(self.data.stores[0]).get("_slice_dict")
        if slices is None:
            _require_batch_records()
        return slices if slices is None or store._key is None else slices[store._key]

    def _record(self, store: Store, name: str, slices: Tensor) -> None:
        """Tell a ``Batch`` of a new attribute, or ``to_data_list`` would drop it."""
        increments = torch.zeros(self.num_graphs, dtype=torch.long)
        for field, value in (("_slice_dict", slices), ("_inc_dict", increments)):
            table = copy.copy(getattr(self.data, field))  # the caller's batch shares the old one
            if store._key is None:
                table[name] = value
            else:
                table[store._key] = {**table[store._key], name: value}
            setattr(self.data, field, table)


def _require_batch_records() -> None:
    """Tell a ``Batch`` made by hand from a PyG that has renamed its private records."""
    if "_slice_dict" not in vars(Batch.from_data_list([Data(num_nodes=1)]).stores[0]):
        raise RuntimeError(
            "this version of PyG keeps a Batch's records where we cannot extend them: apply the "
            "transform before batching, or upgrade gemini-linking"
        )


def _choose_types(data: HeteroData, edge_types: Sequence[EdgeType] | None) -> list[EdgeType]:
    present = data.edge_types
    if edge_types is None:
        if len(present) not in (1, 2) or any(name.startswith("rev_") for _, name, _ in present):
            raise ValueError(f"give edge_types: one or two of the data's {present}")
        return present
    if missing := [edge_type for edge_type in edge_types if edge_type not in present]:
        raise ValueError(f"data has no edge type {missing[0]}; it has {present}")
    return list(edge_types)


def _finite(label: str, pos: Tensor) -> Tensor:
    # A sum is the quickest test, but it may overflow.
    if not math.isfinite(pos.sum().item()) and not pos.isfinite().all():
        node = int((~pos.isfinite()).any(1).nonzero()[0])
        raise ValueError(f"{label} must be finite, but node {node} is at {pos[node].tolist()}")
    return pos


def _stored_edges(store: Store) -> Tensor:
    if (index := store.get("edge_index")) is None:
        raise ValueError("data.edge_index is missing: linking needs the edges, of shape (2, m)")
    return index


def _edge_index(store: Store, positions: list[Tensor], join: tuple[int, int]) -> Tensor:
    """The store's edges, in the numbering that runs through all node types."""
    index = _stored_edges(store)
    check_edge_index(index, max((positions[kind] for kind in join), key=len))
    rows = []
    for end, kind in enumerate(join):
        if join[0] != join[1]:
            check_edge_index(index[end].expand(2, -1), positions[kind])
        rows.append(index[end].long() + sum(map(len, positions[:kind])))
    return torch.stack(rows)


def _as_columns(name: str, values: object, rows: int) -> Tensor:
    if not isinstance(values, Tensor):
        raise TypeError(f"data.{name} must be a torch.Tensor, got {type(values).__name__}")
    if values.dim() not in (1, 2) or len(values) != rows:
        raise ValueError(
            f"data.{name} must have shape ({rows},) or ({rows}, channels) to be appended to, "
            f"got {tuple(values.shape)}"
        )
    return values.unsqueeze(1) if values.dim() == 1 else values
