"""Each edge's strongest partners, as a sparse graph between edges.

PyG can shift indices only by the number of nodes when it batches, unless ``Data`` is subclassed.
So partners are stored by their number within their own graph, which no collation has to change,
and ``linking_graph`` turns them into an index for whatever batch they end up in.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking import linking_integral, linking_matrix
from gemini_torch.nn.edges import Edges
from gemini_torch.transforms.base import LinkingTransform, check_count, check_max_radius
from gemini_torch.transforms.network import Network
from gemini_torch.transforms.tiles import Tiling, with_progress

NUMBER, PARTNER, WEIGHT = "edge_linking_number", "edge_linking_partner", "edge_linking_weight"


@functional_transform("linking_graph")
class LinkingGraph(LinkingTransform):
    """Attaches each edge's ``k`` partners of largest |Λ| (functional name: ``linking_graph``).

    ``linking_graph(data)`` gives them as an index and weights, before or after batching. They are
    stored, strongest first, in

    - ``edge_linking_number`` ``(m,)``: each edge's number within its graph
    - ``edge_linking_partner`` ``(m, k)``: the partners' numbers, and −1 where fewer edges link
    - ``edge_linking_weight`` ``(m, k)``: Λ for the stored directions of the two, and 0 there

    Apply it after any transform that adds, removes or reverses edges.

    Args:
        k: the number of partners. A tie for the last place is broken arbitrarily.
        max_radius: look only among edges whose midpoints are this close, in O(edges) time.
        mask, threshold, attribute, edge_types: choose two sets, as in ``LinkingFeatures``.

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
    ) -> None:
        super().__init__(mask, threshold, attribute, edge_types)
        self.k, self.max_radius = check_count(k), check_max_radius(max_radius)

    def attach(self, network: Network, edges: Edges) -> None:
        found, start = [], 0
        for ends, split in with_progress(edges.per_graph(), "Graphs"):
            local = _strongest(ends.detach(), Tiling(ends, split, self.max_radius), self.k)
            found.append(torch.where(local < 0, local, local + start))
            start += len(ends)
        partners = torch.cat(found)
        absent = partners < 0

        # Computing the chosen pairs again keeps all others out of the backward pass.
        ends = edges.segments
        weights = torch.stack([linking_integral(ends, ends[nth]) for nth in partners.T], 1)
        weights = edges.spread(weights.masked_fill(absent, 0)) * edges.sign.unsqueeze(1)
        numbers = _numbers_within_graphs(network.edge_graph)
        partners = numbers[edges.stored][partners].masked_fill(absent, -1)
        network.set_edges(NUMBER, numbers)
        network.set_edges(PARTNER, edges.spread(partners, fill=-1))
        network.set_edges(WEIGHT, weights)


def linking_graph(
    data: Data | HeteroData, edge_types: Sequence[tuple[str, str, str]] | None = None
) -> tuple[Tensor, Tensor]:
    """The graph that ``LinkingGraph`` attached to a graph or to the graphs of a batch.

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
    sizes = graph.bincount()
    starts = (sizes.cumsum(0) - sizes)[graph]
    every = torch.arange(len(graph), device=graph.device)
    if (
        len(numbers) != len(graph)
        or not torch.equal((order := (starts + numbers).sort()).values, every)
        or (partners >= sizes[graph].unsqueeze(1)).any()
    ):
        raise ValueError(
            "edges were added or removed after LinkingGraph, so its partners are out of date: "
            "apply it after transforms such as ToUndirected"
        )
    receivers, nth = (partners >= 0).nonzero(as_tuple=True)
    senders = order.indices[starts[receivers] + partners[receivers, nth]]
    return torch.stack([senders, receivers]), weights[receivers, nth]


def _strongest(ends: Tensor, tiling: Tiling, k: int) -> Tensor:
    """The partners ``(d, k)`` of one graph's segments, strongest first and padded with −1."""
    best = ends.new_zeros(len(ends), k)
    partners = torch.full_like(best, -1, dtype=torch.long)
    for tile in tiling:
        rows, cols, diagonal = tile
        sizes = linking_matrix(ends[rows], None if diagonal else ends[cols]).abs_()
        if tiling.max_radius is not None:
            sizes = tiling.cut_off(sizes, tiling.squared_distances(tile))
        for edges, others, block in [(rows, cols, sizes), (cols, rows, sizes.T)][: 2 - diagonal]:
            # Most rows of most tiles hold nothing better, and a maximum is cheaper than a top k.
            hopeful = block.amax(1) > best[edges, -1]
            edges = edges[hopeful]
            values, places = block[hopeful].topk(min(k, len(others)), sorted=False)
            best[edges], kept = torch.cat([best[edges], values], 1).topk(k)
            partners[edges] = torch.cat([partners[edges], others[places]], 1).gather(1, kept)
    return partners.masked_fill(best == 0, -1)


def _numbers_within_graphs(graph: Tensor) -> Tensor:
    ordered, order = graph.sort(stable=True)
    ranks = torch.arange(len(graph), device=graph.device) - torch.searchsorted(ordered, ordered)
    return torch.empty_like(ranks).index_copy(0, order, ranks)
