"""Losses that keep the parts of a predicted shape from passing through each other."""

import warnings

from torch import Tensor, nn
from torch_geometric.data import Data

from gemini_torch.linking.autograd.dense import dense_matrix
from gemini_torch.linking.autograd.registration import wants_derivatives
from gemini_torch.linking.checks import check_amount
from gemini_torch.linking.devices import on_host
from gemini_torch.linking.memory import require_dense_loss
from gemini_torch.linking.pairs import gather, scatter_sum
from gemini_torch.linking.smoothing import Smoother, smoothed_norms
from gemini_torch.networks.bonds import CONSECUTIVE, check_bonds
from gemini_torch.networks.distinct import Edges, Ids
from gemini_torch.nn.cycle_numbers import GROUP_OVERHEAD, cycle_groups
from gemini_torch.nn.inputs import read_graphs
from gemini_torch.nn.topology_cache import for_each_graph


class _TopologyLoss(nn.Module):
    """Reads the graphs and their target, and leaves the comparison to a subclass."""

    def __init__(self, softening: float, bonds: str | None) -> None:
        super().__init__()
        self.softening, self.bonds = check_amount("softening", softening), check_bonds(bonds)

    def forward(
        self,
        pos: Tensor | Data,
        edge_index: Tensor | None = None,
        batch: Tensor | None = None,
        target: Tensor | Data | None = None,
        *,
        edge_id: Ids | None = None,
        num_graphs: int | None = None,
        node_mask: Tensor | None = None,
    ) -> Tensor:
        """Compare each graph with its target, giving ``(*, graphs)``.

        Args:
            pos: a ``Data`` or a ``Batch``, or node positions ``(*, n, 3)``. Leading dimensions are
                frames or padded items, which share the edges.
            edge_index: ``(2, m)``. Edges between the same two nodes count once.
            batch: the graph of each node, ``(n,)``. Without it there is one graph.
            target: the true positions, shaped like ``pos``, or ``(n, 3)`` for all frames. They
                need not be aligned with ``pos``. A ``Data`` with the same edges serves too.
            edge_id: an id per edge, which keeps parallel edges apart.
            num_graphs: needed only if the last graphs of the batch have no nodes.
            node_mask: ``(*, n)``, true for the real nodes. The others may be NaN, and their edges
                are left out.

        Raises:
            MemoryError: at once, if a graph's Λ exceeds ``GEMINI_MEMORY_BUDGET``.
        """
        graphs = read_graphs(
            pos,
            edge_index,
            batch,
            bonds=self.bonds,
            edge_id=edge_id,
            num_graphs=num_graphs,
            node_mask=node_mask,
        )
        edges = graphs.edges
        wanted = None if target is None else graphs.target_segments(target, self.bonds)
        parts = self._compare(edges, wanted)
        zeros = edges.segments[:0].sum().expand(len(edges.sizes))  # joined to autograd
        return scatter_sum(zeros, parts).view(graphs.shape)

    def _compare(self, edges: Edges, target: Tensor | None) -> list[tuple[Tensor, Tensor]]:
        """Give the numbers of some graphs with their losses, group by group. The rest are 0."""
        raise NotImplementedError

    def extra_repr(self) -> str:
        names = [name for name in ("softening", "smoothing", "bonds") if name in vars(self)]
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)


class LinkingLoss(_TopologyLoss):
    """Measure how differently two shapes of one graph wind.

    The loss is ‖K (Λ(pos) − Λ(target)) K‖², the sum of all squared entries. K = (I + τ BᵀB)⁻¹
    smooths along the graph, whose incidence matrix is B. The loss needs no alignment and no
    cycles, so it also suits trees and open chains.

    Args:
        softening: a length, in the units of ``pos``. About 0.3 edge lengths works well.
        smoothing: τ. At 0, Λ is compared entry by entry. A larger value forgives a crossing that
            slides along a branch, by about √τ edges, and in the limit only the cycles count.
        bonds: where the physical edges are, as in ``UnbalanceScore``.

    >>> import torch
    >>> pos, edge_index = torch.rand(20, 3), torch.arange(20).view(10, 2).T
    >>> LinkingLoss()(pos, edge_index, target=pos)
    tensor([0.])
    """

    def __init__(
        self, softening: float = 0.3, smoothing: float = 10.0, *, bonds: str | None = None
    ) -> None:
        super().__init__(softening, bonds)
        self.smoothing = check_amount("smoothing", smoothing)

    def _compare(self, edges: Edges, target: Tensor | None) -> list[tuple[Tensor, Tensor]]:
        if target is None:
            raise ValueError("target is missing: LinkingLoss compares pos with target=true_pos")
        require_dense_loss(edges.sizes, edges.segments)
        smoothers = for_each_graph(Smoother.of, edges, self.smoothing) if self.smoothing else []
        parts = []
        for graphs, rows, _ in edges.pairs().by_size(GROUP_OVERHEAD):
            lam, wanted = (
                dense_matrix(gather(segments, rows), None, self.softening)
                for segments in (edges.segments, target)
            )
            difference = lam - wanted.to(lam.dtype)
            if self.smoothing:
                norms = smoothed_norms(difference, [smoothers[graph] for graph in on_host(graphs)])
            else:
                norms = difference.square().sum((1, 2))
            parts.append((graphs, norms))
        return parts


class CycleLinkingLoss(_TopologyLoss):
    """Hold the linking numbers of short cycles to those of a target, or without one to 0.

    The loss is Σ (Lk(pos) − Lk(target))² over the pairs of ``short_cycles`` that share no node.
    Its value is a whole number. Its gradient is that of the softened linking numbers, so only
    wrong pairs feel a force, and a finite difference does not match it. The cycles of a graph
    are found once and remembered.

    Args:
        softening: how far the force on a wrong pair reaches, in the units of ``pos``. About 0.6
            edge lengths works well. At 0 there is no force.
        bonds: where the physical edges are, as in ``UnbalanceScore``.

    >>> from torch_geometric.data import Batch
    >>> from gemini_torch.networks import ladder_lattices
    >>> ladders = Batch.from_data_list(ladder_lattices(1))
    >>> CycleLinkingLoss()(ladders.pos, ladders.edge_index)
    tensor([2.], dtype=torch.float64)
    """

    def __init__(self, softening: float = 0.6, *, bonds: str | None = None) -> None:
        super().__init__(softening, bonds)
        if bonds == CONSECUTIVE:
            warnings.warn(
                f"bonds={CONSECUTIVE!r} makes open chains, which have no cycles, so this loss is "
                "always 0: list the bonds of rings, or use LinkingLoss for open chains",
                stacklevel=2,
            )

    def _compare(self, edges: Edges, target: Tensor | None) -> list[tuple[Tensor, Tensor]]:
        parts = []
        for group in cycle_groups(edges):
            errors = group.numbers(edges.segments)
            if target is not None:
                errors = errors - group.numbers(target).to(errors.dtype)
            loss = errors.square().sum((1, 2))
            if wants_derivatives(edges.segments):
                pull = group.weighted_sum(2 * errors, edges.segments, self.softening)
                loss = loss + (pull - pull.detach())
            parts.append((group.graphs, loss))
        return parts
