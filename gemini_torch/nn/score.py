"""The unbalance score as a module, and of each graph in a batch."""

from collections import defaultdict

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from gemini_torch.linking import LinkingOperator, linking_matrix
from gemini_torch.linking.checks import check_edge_index
from gemini_torch.nn.edges import Edges, Ids, check_pos, distinct_edges, id_codes, two_sets
from gemini_torch.spectral import unbalance_score

PADDING_STEP = 32  # graphs whose sets round up to the same multiples are scored together


class UnbalanceScore(nn.Module):
    """The unbalance score of a Λ, or of each graph of a PyG batch, as a differentiable loss.

    Args:
        bipartite: whether there are two sets of edges. By default a Λ is taken to be of two sets,
            and graphs are if they come with a ``mask``.

    >>> UnbalanceScore()(torch.tensor([[1.0, 1.0], [1.0, -1.0]]))
    tensor(0.2929)
    >>> pos, edge_index = torch.rand(20, 3), torch.arange(20).view(10, 2).T
    >>> UnbalanceScore()(pos, edge_index, batch=torch.arange(20) // 10).shape
    torch.Size([2])
    """

    def __init__(self, bipartite: bool | None = None) -> None:
        super().__init__()
        self.bipartite = bipartite

    def forward(
        self,
        pos: Tensor | LinkingOperator,
        edge_index: Tensor | None = None,
        batch: Tensor | None = None,
        mask: Tensor | None = None,
        *,
        edge_id: Ids | None = None,
        num_graphs: int | None = None,
    ) -> Tensor:
        """Score graphs, giving ``(graphs,)``, or a Λ ``(*, m1, m2)`` passed alone, giving ``(*)``.

        Args:
            pos: node positions ``(n, 3)``; without ``edge_index``, Λ or a ``LinkingOperator``.
            edge_index: ``(2, m)``. Edges between the same two nodes count once.
            batch: the graph of each node, ``(n,)``. Without it there is one graph.
            mask: ``(m,)``, true for the first of two sets of edges.
            edge_id: an id per edge, which keeps parallel edges apart.
            num_graphs: needed only if the last graphs of the batch have no nodes.
        """
        if edge_index is None:
            if any(given is not None for given in (batch, mask, edge_id, num_graphs)):
                raise ValueError("edge_index is missing: graphs need pos and edge_index")
            return unbalance_score(pos, self.bipartite is not False)
        if self.bipartite not in (None, mask is not None):
            need = "needs a mask that marks the first set" if self.bipartite else "takes no mask"
            raise ValueError(f"UnbalanceScore(bipartite={self.bipartite}) {need}")
        pos = check_pos("pos", pos)
        check_edge_index(edge_index, pos)
        ids = id_codes(edge_id, edge_index.shape[1])
        if ids is None and edge_id is not None:
            raise ValueError(f"edge_id must have one id for each of {edge_index.shape[1]} edges")
        return graph_scores(distinct_edges(pos, edge_index, batch, mask, ids, num_graphs))

    def extra_repr(self) -> str:
        return f"bipartite={self.bipartite}"


def graph_scores(edges: Edges) -> Tensor:
    """The score of each graph. Zero-length segments pad graphs of similar size to one shape."""
    sets = [two_sets(*graph) for graph in edges.per_graph()]
    similar = defaultdict(list)
    for graph, pair in enumerate(sets):
        steps = tuple(-(-len(side) // PADDING_STEP) for side in pair if side is not None)
        similar[steps].append(graph)

    linking = linking_matrix if edges.fits_dense() else LinkingOperator
    scores = edges.segments.new_zeros(len(sets))
    for graphs in similar.values():
        sides = zip(*(sets[graph] for graph in graphs), strict=True)
        padded = [pad_sequence(list(side), True) for side in sides if side[0] is not None]
        found = unbalance_score(linking(*padded), bipartite=len(padded) == 2)
        scores = scores.index_copy(0, torch.tensor(graphs, device=scores.device), found)
    return scores
