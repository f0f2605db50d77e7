"""Each edge's strongest partners, as a sparse graph between edges.

PyG can shift indices only by the number of nodes when it batches, unless ``Data`` is subclassed.
So partners are stored by their number within their own graph, which no collation has to change,
and ``linking_graph`` turns them into an index for whatever batch they end up in.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.data import Data, HeteroData
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking.devices import from_host
from gemini_torch.linking.statistics import strongest_partners
from gemini_torch.networks.distinct import Edges
from gemini_torch.networks.surroundings import Surroundings
from gemini_torch.transforms.base import LinkingTransform, check_count, check_max_radius
from gemini_torch.transforms.data_view import DataView

NUMBER, PARTNER, WEIGHT = "edge_linking_number", "edge_linking_partner", "edge_linking_weight"


@functional_transform("linking_graph")
class LinkingGraph(LinkingTransform):
    """Attach each edge's ``k`` partners of largest |Λ| (functional name: ``linking_graph``).

    ``linking_graph(data)`` gives them as an index and weights, before or after batching. They are
    stored, strongest first, in

    - ``edge_linking_number`` ``(m,)``: each edge's number within its graph
    - ``edge_linking_partner`` ``(m, k)``: the partners' numbers, and −1 where fewer edges link
    - ``edge_linking_weight`` ``(m, k)``: Λ for the stored directions of the two, and 0 there

    Apply it after any transform that adds, removes or reverses edges.

    Args:
        k: the number of partners. A tie for the last place is broken arbitrarily.
        max_radius: look only among edges whose midpoints are this close, in O(edges) time. In a
            periodic box each image is a partner of its own, so one edge may be named twice.
        mask, threshold, attribute, edge_types: choose two sets, as in ``LinkingFeatures``.
        softening, dtype: as in ``LinkingFeatures``.

    >>> pos = torch.tensor([[-0.5, 0, 0], [0.5, 0, 0], [0, 0.55, -0.5], [0, 0.55, 0.5]])
    >>> data = Data(pos=pos, edge_index=torch.tensor([[0, 2], [1, 3]]))
    >>> linking_graph(LinkingGraph(k=4)(data))
    (tensor([[1, 0],
            [0, 1]]), tensor([0.1495, 0.1495]))
    """

    def __init__(
        self,
        k: int = 16,
        *,
        max_radius: float | None = None,
        mask: str | None = None,
        threshold: float | None = None,
        attribute: str = "edge_radius",
        edge_types: Sequence[tuple[str, str, str]] | None = None,
        softening: float = 0.0,
        dtype: str | torch.dtype | None = None,
    ) -> None:
        super().__init__(mask, threshold, attribute, edge_types, softening, dtype)
        self.k, self.max_radius = check_count(k), check_max_radius(max_radius)

    def follows_box(self) -> bool:
        return self.max_radius is not None

    def attach(self, view: DataView, edges: Edges) -> None:
        if edges.lattice is None or self.max_radius is None:
            pairs = edges.pairs(self.softening)
            partners, weights = strongest_partners(pairs, self.k, self.max_radius)
        else:
            around = Surroundings.of(edges, self.max_radius, self.softening)
            found = strongest_partners(around.pairs, self.k, self.max_radius)
            copies, weights = (x.index_select(0, around.rows) for x in found)
            partners = from_host(np.append(around.source, -1), copies.device)[copies]
        numbers = numbers_within_graphs(view.edge_graph)
        # Spreading gives zeros for self-loops, so partners are counted from 1 until it is done.
        named = pad(numbers[edges.first_copy] + 1, (1, 0)).index_select(0, partners.flatten() + 1)
        view.set_edges(NUMBER, numbers)
        view.set_edges(PARTNER, edges.spread(named.view_as(partners)) - 1)
        view.set_edges(WEIGHT, edges.spread(weights) * edges.sign.unsqueeze(1))


def linking_graph(
    data: Data | HeteroData, edge_types: Sequence[tuple[str, str, str]] | None = None
) -> tuple[Tensor, Tensor]:
    """Read the partners that ``LinkingGraph`` attached to a graph, or to the graphs of a batch.

    Args:
        data: what the transform returned, or a batch of such.
        edge_types: for a ``HeteroData``, the order in which its edges are numbered through. The
            default is that of ``data.edge_types``.

    Returns:
        An index ``(2, pairs)`` of partners and of the edges that they send to, both as columns of
        ``edge_index``, and the signed weights ``(pairs,)``: the last arguments of ``LinkingConv``.
    """
    if isinstance(data, HeteroData):
        present = dict(data.edge_items())
        kinds = edge_types or [kind for kind, store in present.items() if PARTNER in store]
        if missing := [kind for kind in kinds if tuple(kind) not in present]:
            raise ValueError(f"data has no edge type {missing[0]}; it has {data.edge_types}")
        stores = [(data[tuple(kind)], data[kind[0]]) for kind in kinds]
    else:
        stores = [(data.stores[0], data.stores[0])]
    if not stores or any(PARTNER not in store for store, _ in stores):
        raise ValueError(f"data has no {PARTNER}: apply LinkingGraph first")
    numbers, partners, weights = (
        torch.cat([store[name] for store, _ in stores]) for name in (NUMBER, PARTNER, WEIGHT)
    )
    graph = torch.cat(
        [
            nodes.batch[store.edge_index[0]] if "batch" in nodes else 0 * store.edge_index[0]
            for store, nodes in stores
        ]
    )
    rows = current_rows(numbers, partners.clamp(min=0), graph, "LinkingGraph")
    receivers, nth = (partners >= 0).nonzero(as_tuple=True)
    return torch.stack([rows[receivers, nth], receivers]), weights[receivers, nth]


def current_rows(numbers: Tensor, partners: Tensor, graph: Tensor, transform: str) -> Tensor:
    """The rows that ``partners`` ``(m, k)``, given by their numbers within a graph, have now."""
    sizes = graph.bincount()
    starts = (sizes.cumsum(0) - sizes)[graph]
    every = torch.arange(len(graph), device=graph.device)
    if (
        len(numbers) != len(graph)
        or not torch.equal((order := (starts + numbers).sort()).values, every)
        or (partners >= sizes[graph].unsqueeze(1)).any()
    ):
        raise ValueError(
            f"edges were added or removed after {transform}, so its partners are out of date: "
            "apply it after transforms such as ToUndirected, and after sampling"
        )
    return order.indices[starts.unsqueeze(1) + partners]


def numbers_within_graphs(graph: Tensor) -> Tensor:
    """Each edge's number within its graph, by which others find it after sorting or batching."""
    ordered, order = graph.sort(stable=True)
    ranks = torch.arange(len(graph), device=graph.device) - torch.searchsorted(ordered, ordered)
    return torch.empty_like(ranks).index_copy(0, order, ranks)
