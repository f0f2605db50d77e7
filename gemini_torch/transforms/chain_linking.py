"""Features of each edge of a chain or ring that keep the order along it."""

import itertools
import math
import numbers
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking import LinkingOperator, matrix_or_operator
from gemini_torch.linking.autograd.recomputed import Tensors
from gemini_torch.linking.curves.crossings import (
    CROSSING_SUMS,
    chain_sums,
    crossing_shares,
    require_room_for_backward,
    separation_sums,
)
from gemini_torch.linking.curves.ragged import CurvePairs, meeting_spheres, row_sums
from gemini_torch.linking.devices import from_host
from gemini_torch.linking.pairs import Pairs
from gemini_torch.networks.chains import BranchError, Walks, map_padded, walk_chains
from gemini_torch.networks.distinct import Edges
from gemini_torch.transforms.base import LinkingTransform, check_pool
from gemini_torch.transforms.data_view import DataView


@functional_transform("chain_linking")
class ChainLinking(LinkingTransform):
    """Attach ``edge_chain_linking`` ``(m, len(columns))`` (functional name: ``chain_linking``).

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

    In a periodic box each chain is followed across the walls. The other chains are then all images
    whose bounding spheres meet the chain's own, as in ``chain_links``.

    Args:
        separations: the increasing upper limits B of the bands. A last band holds the rest.
        pool: ``"sum"`` or ``"mean"`` over each node's edges, attached as ``node_chain_linking``.
        cat: ``True`` appends the features to ``edge_attr``, and the pooled ones to ``x``.
            ``False`` replaces those, as in PyG's ``Distance``. ``None`` leaves them alone.
        edge_types: of a ``HeteroData``, the one or two edge types that form the chains.
        softening, dtype, bonds: as in ``LinkingFeatures``.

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
        bonds: str | None = None,
    ) -> None:
        super().__init__(None, None, "edge_radius", edge_types, softening, dtype, bonds)
        if not all(isinstance(limit, numbers.Integral) for limit in separations) or not all(
            low < high for low, high in itertools.pairwise([0, *separations])
        ):
            raise ValueError(
                f"separations must be whole, positive and increasing, got {separations!r}"
            )
        self.separations = [int(limit) for limit in separations]
        self.pool, self.cat = check_pool(pool, bonds), cat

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
        walks = _walks(view, edges)
        chains = Pairs(walks.segments(edges), walks.offsets, None, self.softening)
        own = self._within_chains(chains, walks.closed)
        if edges.lattice is not None:
            features = torch.cat([own, _between_images(chains, walks, edges)], 1)
        elif len(walks.graph) > 1 and (np.diff(walks.graph) == 0).any():
            features = torch.cat([own, _between_chains(chains, walks.graph, own[:, :2])], 1)
        else:
            features = pad(own, (0, 2))
        rows = from_host(walks.rows[:-1], own.device)  # from chain order to that of the edges
        view.set_features(
            "chain_linking", features.index_select(0, rows), edges, self.pool, self.cat
        )

    def follows_box(self) -> bool:
        return True

    def _first_set(self, view: DataView) -> None:
        return None  # two edge types form chains together, and not two sets

    def _within_chains(self, chains: Pairs, closed: np.ndarray) -> Tensor:
        def from_matrices(segments: Tensor) -> Tensors:
            sizes, rings = (
                from_host(x, segments.device) for x in (np.diff(chains.offsets), closed)
            )
            if segments.requires_grad:
                require_room_for_backward(int(sizes.square().sum()), segments)

            def features(group: Tensor, padded: Tensor) -> Tensor:
                lam, is_ring = self.matrix(padded), rings[group]
                bands = separation_sums(lam, self.separations, sizes[group].where(is_ring, 0))
                totals = [band.sum(-1, keepdim=True) for band in bands]
                shares = crossing_shares(lam, is_ring)
                return torch.cat([*totals, shares, *(bands if self.separations else ())], -1)

            return (map_padded(features, sizes, segments),)

        if getattr(self.matrix, "__func__", None) is not ChainLinking.matrix:
            return from_matrices(chains.segments)[0]
        return chain_sums(chains, closed, self.separations, from_matrices)


def _between_chains(chains: Pairs, graph: np.ndarray, own: Tensor) -> Tensor:
    """Take the sums over the edge's own chain from those over its whole graph."""
    of_edge = graph.repeat(np.diff(chains.offsets))
    shared = np.flatnonzero(np.bincount(graph)[of_edge] > 1)
    rows, sizes = from_host(shared, own.device), np.unique(of_edge[shared], return_counts=True)[1]
    others = (
        row_sums(Pairs.of_sizes(chains.segments[rows], sizes, None, chains.softening)) - own[rows]
    )
    others = torch.stack([others[:, 0], others[:, 1].clamp_min(0)], 1)
    return torch.zeros_like(own).index_copy(0, rows, others)


def _between_images(chains: Pairs, walks: Walks, edges: Edges) -> Tensor:
    """Sum over the images of chains whose bounding spheres meet that of the edge's own chain."""
    assert edges.lattice is not None
    boxes, sums = edges.lattice.boxes, 0 * chains.segments[:, 0, :2]
    if (endless := walks.chains(edges).endless).any():
        warnings.warn(
            f"{int(endless.sum()):,} of the chains wind round the box and are endless. Each is "
            "taken as one open period, so its features depend on where that starts",
            stacklevel=2,
        )
    pairs, images = [np.empty((0, 2), np.int64)], [np.empty((0, 3), np.int64)]
    for graph in np.unique(walks.graph):
        own, box = (
            np.flatnonzero(walks.graph == graph),
            boxes.of_graph(graph),
        )
        margin = 0.0 if box.periodic.any() else math.inf
        found = meeting_spheres(chains.of_graphs(own), walks.closed[own], box, margin)
        pairs.append(own[found[0]])
        images.append(found[1])
    listed = CurvePairs(chains, np.concatenate(pairs), np.concatenate(images), boxes, walks.graph)
    for rows, found_sums in listed.portions(row_sums):
        sums = sums.index_add(0, from_host(rows, sums.device), found_sums)
    return sums


def _walks(view: DataView, edges: Edges) -> Walks:
    try:
        return walk_chains(edges)
    except BranchError as error:
        node = error.node
        for store, count in zip(view.node_stores, view.node_counts, strict=True):
            if 0 <= node < count and store._key is not None:
                raise BranchError(f"node {node} of type {store._key!r}: {error}", node) from None
            node -= count
        raise
