"""What the transforms share: the choice of one network or two sets, and their ``repr``."""

import inspect
import math
import numbers
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.transforms import BaseTransform

from gemini_torch.linking.checks import check_amount
from gemini_torch.networks.bonds import check_bonds
from gemini_torch.networks.distinct import Edges, check_mask, distinct_edges
from gemini_torch.networks.periodic import warn_if_periodic
from gemini_torch.transforms.data_view import DataView, EdgeType

LATER_OPTIONS = (
    "softening",
    "dtype",
    "floor",
    "global_unbalance",
    "tolerance",
    "bonds",
    "local_unbalance",
)


class LinkingTransform(BaseTransform):
    """Finds the distinct edges of each graph, and hands them to ``attach``."""

    bonds: str | None = None  # for transforms that were saved whole without it

    def __init__(
        self,
        mask: str | None,
        threshold: float | None,
        attribute: str,
        edge_types: Sequence[EdgeType] | None,
        softening: float,
        dtype: torch.dtype | str | None,
        bonds: str | None = None,
    ) -> None:
        self.bonds = check_bonds(bonds)
        self.softening, self.dtype = check_amount("softening", softening), _check_dtype(dtype)
        if not isinstance(mask, str | None):
            raise TypeError(
                f"mask must be the name of an edge attribute, got {type(mask).__name__}: "
                "set data.edge_mask and pass mask='edge_mask'"
            )
        self.mask, self.attribute = mask, attribute
        self.threshold = None if threshold is None else float(threshold)
        self.edge_types = None if edge_types is None else _check_edge_types(edge_types)
        if self.threshold is not None and math.isnan(self.threshold):
            raise ValueError("threshold must be a number, got nan")
        if (mask is not None) + (threshold is not None) + (len(self.edge_types or ()) == 2) > 1:
            raise ValueError("give only one of mask, threshold and two edge_types")

    def __call__(self, data: Any) -> Any:  # without it, type checkers deny that this is callable
        return super().__call__(data)

    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        view = DataView(data, self.edge_types, self.dtype, self.bonds)
        self.attach(view, self.edges_of(view, self.follows_box()))
        return data

    def follows_box(self) -> bool:
        """Whether the result has a meaning in a periodic box. If not, the box is ignored."""
        return False

    def edges_of(self, view: DataView, in_box: bool) -> Edges:
        box = view.box if in_box else None
        if view.has_box and box is None:
            warn_if_periodic(view.data)
        given = view.pos, view.edge_index, view.batch, self._first_set(view), view.edge_ids()
        return distinct_edges(*given, view.num_graphs, box, self.bonds)

    @abstractmethod
    def attach(self, view: DataView, edges: Edges) -> None:
        """Compute this transform's attributes and set them on ``view``."""

    def _first_set(self, view: DataView) -> Tensor | None:
        counts = view.edge_counts
        if len(counts) == 2:
            if self.mask is not None or self.threshold is not None:
                raise ValueError(
                    "a mask or a threshold splits one edge type: name it in edge_types"
                )
            return torch.arange(sum(counts), device=view.pos.device) < counts[0]
        if self.mask is not None:
            return check_mask(f"data.{self.mask}", view.edge_values(self.mask), counts[0])
        if self.threshold is None:
            return None
        values = view.edge_values(self.attribute)
        if values.isnan().any():
            edge = int(values.isnan().nonzero()[0])
            raise ValueError(f"data.{self.attribute} is NaN at edge {edge}, which fits neither set")
        return values > self.threshold

    def __repr__(self) -> str:
        return self._describe(())

    def __str__(self) -> str:
        # PyG judges a cached data set by this text. Every option must change it, but one that is
        # not used must not, or data cached before that option existed would count as stale.
        return self._describe([name for name in LATER_OPTIONS if not vars(self).get(name)])

    def _describe(self, hidden: Sequence[str]) -> str:
        names = [name for name in inspect.signature(type(self)).parameters if name in vars(self)]
        options = ", ".join(f"{key}={getattr(self, key)!r}" for key in names if key not in hidden)
        return f"{type(self).__name__}({options})"


def check_count(k: int) -> int:
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or k < 1:
        raise ValueError(f"k must be a whole number of at least 1, got {k!r}")
    return int(k)


def check_max_radius(radius: float | None) -> float | None:
    if radius is not None and not 0 < float(radius) < math.inf:
        raise ValueError(f"max_radius must be positive and finite, or None, got {radius!r}")
    return None if radius is None else float(radius)


def check_pool(pool: str | None, bonds: str | None = None) -> str | None:
    """Features of ``bonds`` reach a model only through the nodes, so they are summed by default."""
    if pool not in (None, "sum", "mean"):
        raise ValueError(f"pool must be 'sum', 'mean' or None, got {pool!r}")
    return "sum" if pool is None and bonds is not None else pool


def _check_dtype(dtype: torch.dtype | str | None) -> torch.dtype | None:
    found = getattr(torch, dtype.removeprefix("torch."), dtype) if isinstance(dtype, str) else dtype
    if found is not None and not (isinstance(found, torch.dtype) and found.is_floating_point):
        raise ValueError(
            f"dtype must be a floating dtype, such as 'float32', or None, got {dtype!r}"
        )
    return found


def _check_edge_types(edge_types: Sequence[EdgeType]) -> list[EdgeType]:
    triples = [
        (kind[0], kind[1], kind[2])
        for kind in edge_types
        if not isinstance(kind, str) and len(kind) == 3
    ]
    if len(edge_types) not in (1, 2) or len(set(triples)) != len(edge_types):
        raise ValueError(
            "edge_types must list one or two different (source, relation, target) triples, "
            f"got {edge_types!r}"
        )
    return triples
