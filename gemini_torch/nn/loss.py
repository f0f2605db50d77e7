"""The two measures of unbalance as modules: of a Λ, or of each graph in a batch."""

from torch import Tensor, nn

from gemini_torch.linking.checks import check_amount, check_tolerance
from gemini_torch.linking.matrices.choice import Matrix, as_signed_graph
from gemini_torch.networks.distinct import Ids, distinct_edges
from gemini_torch.spectral.measures import measure
from gemini_torch.spectral.unbalance import measure_graphs


class UnbalanceScore(nn.Module):
    """The unbalance score of a Λ, or of each graph of a PyG batch, as a differentiable loss.

    Args:
        bipartite: whether there are two sets of edges. By default a Λ is taken to be of two sets,
            and graphs are if they come with a ``mask``.
        softening: a length, as in ``linking_integral``. A ready Λ cannot be softened.
        floor: fades the result as linking vanishes, as in ``unbalance_score``.
        tolerance: approximates large graphs in near-linear time, as in ``LinkingOperator``. A
            ready Λ is taken as it is.

    >>> import torch
    >>> UnbalanceScore()(torch.tensor([[1.0, 1.0], [1.0, -1.0]]))
    tensor(0.2929)
    >>> pos, edge_index = torch.rand(20, 3), torch.arange(20).view(10, 2).T
    >>> UnbalanceScore()(pos, edge_index, batch=torch.arange(20) // 10).shape
    torch.Size([2])
    """

    _measure = "unbalance_score"
    softening = floor = 0.0  # for modules that were saved whole without them
    tolerance: float | None = None

    def __init__(
        self,
        bipartite: bool | None = None,
        *,
        softening: float = 0.0,
        floor: float = 0.0,
        tolerance: float | None = None,
    ) -> None:
        super().__init__()
        self.bipartite, self.tolerance = bipartite, check_tolerance(tolerance)
        self.softening = check_amount("softening", softening)
        self.floor = check_amount("floor", floor)

    def forward(
        self,
        pos: Matrix,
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
            if self.softening:
                raise ValueError("softening needs pos and edge_index; soften a Λ where it is made")
            return measure(self._measure, *as_signed_graph(pos, self.bipartite), self.floor)
        if self.bipartite not in (None, mask is not None):
            need = "needs a mask that marks the first set" if self.bipartite else "takes no mask"
            raise ValueError(f"{type(self).__name__}(bipartite={self.bipartite}) {need}")
        edges = distinct_edges(pos, edge_index, batch, mask, edge_id, num_graphs)
        return measure_graphs(
            self._measure, edges.pairs(self.softening), self.floor, self.tolerance
        )

    def extra_repr(self) -> str:
        options = {"softening": self.softening, "floor": self.floor, "tolerance": self.tolerance}
        given = "".join(f", {name}={value}" for name, value in options.items() if value)
        return f"bipartite={self.bipartite}{given}"


class GlobalUnbalance(UnbalanceScore):
    """``global_unbalance`` as a loss, with the arguments and inputs of ``UnbalanceScore``.

    >>> import torch
    >>> pos, edge_index = torch.rand(20, 3), torch.arange(20).view(10, 2).T
    >>> GlobalUnbalance(softening=0.1, floor=0.01)(pos, edge_index).shape
    torch.Size([1])
    """

    _measure = "global_unbalance"
