"""Features of each edge of a chain or ring that keep the order along it."""

import itertools
import numbers
from collections.abc import Sequence

import torch
from torch import Tensor
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking import LinkingOperator, matrix_or_operator
from gemini_torch.linking.curves.crossings import (
    CROSSING_SUMS,
    crossing_shares,
    require_room_for_backward,
    separation_sums,
)
from gemini_torch.networks.chains import BranchError, Chains, map_padded, order_chains
from gemini_torch.networks.distinct import Edges
from gemini_torch.transforms.base import LinkingTransform, check_pool
from gemini_torch.transforms.data_view import DataView


@functional_transform("chain_linking")
class ChainLinking(LinkingTransform):
    """Attaches ``edge_chain_linking`` ``(m, len(columns))`` (functional name: ``chain_linking``).

    Each graph must be chains and rings, with its edges stored in any order and either or both
    directions. For edge i, with every edge pointing along its chain, the ``columns`` are

    - ``writhe`` and ``crossings``: Σⱼ Λᵢⱼ and Σⱼ |Λᵢⱼ| over its own chain
    - ``apart``, ``interleaved`` and ``nested``: its shares of the chain's ``crossing_sums``. On a
      ring, which has no start, ``apart`` and ``nested`` each hold half of their total.
    - ``writhe_A_B`` and ``crossings_A_B``: the first two over edges more than A and at most B steps
      away, on a ring the shorter way round
    - ``other_linking`` and ``other_crossings``: Σⱼ Λᵢⱼ and Σⱼ |Λᵢⱼ| over the graph's other chains

    Only ``other_linking`` depends on the chains' directions. A chain runs the way of its edges if
    they all agree, and otherwise in node order: from its lower end, or on a ring from its lowest
    node to the lower neighbour. A node with more than two edges raises a ``ValueError``.

    Args:
        separations: the increasing upper limits B of the bands. A last band holds the rest.
        pool: ``"sum"`` or ``"mean"`` over each node's edges, attached as ``node_chain_linking``.
        cat: ``True`` appends the features to ``edge_attr``, and the pooled ones to ``x``.
            ``False`` replaces those, as in PyG's ``Distance``. ``None`` leaves them alone.
        edge_types: of a ``HeteroData``, the one or two edge types that form the chains.
        softening, dtype: as in ``LinkingFeatures``.

    >>> from torch_geometric.data import Data
    >>> ring = torch.stack([torch.arange(10), torch.arange(10).roll(-1)])
    >>> transform = ChainLinking(separations=[3], cat=None)
    >>> transform(Data(pos=torch.rand(10, 3), edge_index=ring))
    Data(edge_index=[2, 10], pos=[10, 3], edge_chain_linking=[10, 11])
    >>> transform.columns[:7]
    ['writhe', 'crossings', 'apart', 'interleaved', 'nested', 'writhe_0_3', 'writhe_3_inf']
    """

    def __init__(
        self,
        separations: Sequence[int] = (4, 16, 64),
        *,
        pool: str | None = None,
        cat: bool | None = True,
        edge_types: Sequence[tuple[str, str, str]] | None = None,
        softening: float = 0.0,
        dtype: str | torch.dtype | None = None,
    ) -> None:
        super().__init__(None, None, "edge_radius", edge_types, softening, dtype)
        if not all(isinstance(limit, numbers.Integral) for limit in separations) or not all(
            low < high for low, high in itertools.pairwise([0, *separations])
        ):
            raise ValueError(
                f"separations must be whole, positive and increasing, got {separations!r}"
            )
        self.separations = [int(limit) for limit in separations]
        self.pool, self.cat = check_pool(pool), cat

    @property
    def columns(self) -> list[str]:
        """The name of each column of ``edge_chain_linking`` and ``node_chain_linking``."""
        limits = itertools.pairwise([0, *self.separations, "inf"] if self.separations else [])
        bands = [f"{low}_{high}" for low, high in limits]
        banded = [f"{name}_{band}" for name in ("writhe", "crossings") for band in bands]
        return ["writhe", "crossings", *CROSSING_SUMS, *banded, "other_linking", "other_crossings"]

    def matrix(self, segments: Tensor) -> Tensor | LinkingOperator:
        """Λ ``(g, w, w)`` of chains ``(g, w, 2, 3)``, padded with segments of no length.

        A subclass may return another symmetric matrix, which must be 0 at the padding.
        """
        return matrix_or_operator(segments, softening=self.softening)

    def attach(self, view: DataView, edges: Edges) -> None:
        chains = _order(view, edges)
        if chains.segments.requires_grad:
            require_room_for_backward(int(chains.sizes.square().sum()), chains.segments)
        own = self._within_chains(chains)
        features = torch.cat([own, self._between_chains(chains, own[:, :2])], 1)
        rows = chains.place.index_select(0, edges.first_copy)  # from chain order to that of edges
        view.set_features(
            "chain_linking", features.index_select(0, rows), edges, self.pool, self.cat
        )

    def _first_set(self, view: DataView) -> None:
        return None  # two edge types form chains together, and not two sets

    def _within_chains(self, chains: Chains) -> Tensor:
        def features(group: Tensor, segments: Tensor) -> Tensor:
            lam, closed = self.matrix(segments), chains.closed[group]
            bands = separation_sums(lam, self.separations, chains.sizes[group] * closed)
            totals = [band.sum(-1, keepdim=True) for band in bands]
            shares = crossing_shares(lam, closed)
            return torch.cat([*totals, shares, *(bands if self.separations else ())], -1)

        return map_padded(features, chains.sizes, chains.segments)

    def _between_chains(self, chains: Chains, own: Tensor) -> Tensor:
        """The sums over whole graphs, which store no Λ, less those over the edge's own chain."""

        def row_sums(_: Tensor, segments: Tensor) -> Tensor:
            lam = LinkingOperator(segments, softening=self.softening)
            return torch.stack([lam @ segments.new_ones(lam.shape[-1]), lam.degrees()[0]], -1)

        graph = chains.graph.repeat_interleave(chains.sizes)
        rows = (chains.graph.bincount() > 1)[graph].nonzero().flatten()
        if len(rows) == 0:
            return torch.zeros_like(own)
        sizes = graph[rows].unique_consecutive(return_counts=True)[1]
        others = map_padded(row_sums, sizes, chains.segments[rows]) - own[rows]
        others = torch.stack([others[:, 0], others[:, 1].clamp_min(0)], 1)
        return torch.zeros_like(own).index_copy(0, rows, others)


def _order(view: DataView, edges: Edges) -> Chains:
    try:
        return order_chains(edges)
    except BranchError as error:
        node = error.node
        for store, count in zip(view.node_stores, view.node_counts, strict=True):
            if 0 <= node < count and store._key is not None:
                raise BranchError(f"node {node} of type {store._key!r}: {error}", node) from None
            node -= count
        raise
