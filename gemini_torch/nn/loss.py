"""The two measures of unbalance as modules: of a Λ, or of each graph in a batch."""

import warnings

from torch import Tensor, nn
from torch_geometric.data import Data

from gemini_torch.linking.autograd.registration import is_transformed
from gemini_torch.linking.checks import check_amount, check_tolerance, has_values
from gemini_torch.linking.matrices.choice import Matrix, as_signed_graph
from gemini_torch.networks.bonds import check_bonds
from gemini_torch.networks.distinct import Ids
from gemini_torch.nn.inputs import read_graphs
from gemini_torch.spectral.measures import measure
from gemini_torch.spectral.unbalance import measure_graphs


class UnbalanceScore(nn.Module):
    """Compute the unbalance score of each graph of a batch, or of a Λ, as a differentiable loss.

    Args:
        bipartite: whether there are two sets of edges. By default a Λ has two sets, and graphs
            have two only if you pass a ``mask``.
        softening: a length, as in ``linking_integral``. A ready Λ cannot be softened.
        floor: fades the result as linking vanishes, as in ``unbalance_score``.
        tolerance: approximates large graphs in near-linear time, as in ``LinkingOperator``. A
            ready Λ is taken as it is.
        bonds: where the physical edges are, if ``edge_index`` only says which nodes are near. Give
            the name of an attribute ``(2, m)`` of the ``Data``, or ``"consecutive"`` to join the
            nodes of each graph in order, as one open chain.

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
    bonds: str | None = None

    def __init__(
        self,
        bipartite: bool | None = None,
        *,
        softening: float = 0.0,
        floor: float = 0.0,
        tolerance: float | None = None,
        bonds: str | None = None,
    ) -> None:
        super().__init__()
        self.bonds = check_bonds(bonds)
        self.bipartite, self.tolerance = bipartite, check_tolerance(tolerance)
        self.softening = check_amount("softening", softening)
        self.floor = check_amount("floor", floor)

    def forward(
        self,
        pos: Matrix | Data,
        edge_index: Tensor | None = None,
        batch: Tensor | None = None,
        mask: Tensor | None = None,
        *,
        edge_id: Ids | None = None,
        num_graphs: int | None = None,
        node_mask: Tensor | None = None,
    ) -> Tensor:
        """Score graphs, giving ``(*, graphs)``, or a Λ ``(*, m1, m2)`` alone, giving ``(*)``.

        Args:
            pos: a ``Data`` or a ``Batch``, or node positions ``(*, n, 3)``. Leading dimensions are
                frames or padded items, which share the edges. A tensor that comes without edges
                is taken as Λ, and so is a ``LinkingOperator``.
            edge_index: ``(2, m)``. Edges between the same two nodes count once.
            batch: the graph of each node, ``(n,)``. Without it there is one graph.
            mask: ``(m,)``, true for the first of two sets of edges.
            edge_id: an id per edge, which keeps parallel edges apart.
            num_graphs: needed only if the last graphs of the batch have no nodes.
            node_mask: ``(*, n)``, true for the real nodes. The others may be NaN, and their edges
                are left out.
        """
        if edge_index is None and self.bonds is None and not isinstance(pos, Data):
            if any(given is not None for given in (batch, mask, edge_id, num_graphs, node_mask)):
                raise ValueError("edge_index is missing: graphs need pos and edge_index")
            if self.softening:
                raise ValueError("softening needs pos and edge_index; soften a Λ where it is made")
            _warn_if_positions(pos)
            return measure(self._measure, *as_signed_graph(pos, self.bipartite), self.floor)
        if self.bipartite not in (None, mask is not None):
            need = "needs a mask that marks the first set" if self.bipartite else "takes no mask"
            raise ValueError(f"{type(self).__name__}(bipartite={self.bipartite}) {need}")
        graphs = read_graphs(
            pos,
            edge_index,
            batch,
            bonds=self.bonds,
            edge_id=edge_id,
            num_graphs=num_graphs,
            node_mask=node_mask,
            mask=mask,
        )
        pairs = graphs.edges.pairs(self.softening)
        return measure_graphs(self._measure, pairs, self.floor, self.tolerance).view(graphs.shape)

    def extra_repr(self) -> str:
        options = {key: getattr(self, key) for key in ("softening", "floor", "tolerance", "bonds")}
        given = "".join(f", {name}={value!r}" for name, value in options.items() if value)
        return f"bipartite={self.bipartite}{given}"


class GlobalUnbalance(UnbalanceScore):
    """Compute ``global_unbalance`` as a loss. It takes what ``UnbalanceScore`` takes.

    >>> import torch
    >>> pos, edge_index = torch.rand(20, 3), torch.arange(20).view(10, 2).T
    >>> GlobalUnbalance(softening=0.1, floor=0.01)(pos, edge_index).shape
    torch.Size([1])
    """

    _measure = "global_unbalance"


def _warn_if_positions(lam: Matrix) -> None:
    """Warn of a tall matrix of three columns, with entries that no two edges can have."""
    if not (isinstance(lam, Tensor) and lam.dim() > 1 and lam.shape[-1] == 3 and lam.shape[-2] > 6):
        return
    if has_values(lam) and not is_transformed() and (lam.abs() > 0.5).any():
        warnings.warn(
            "this tensor looks like positions, but without edges it is taken as the matrix Λ: "
            "pass edge_index too, or join the points in order with bonds='consecutive'",
            stacklevel=5,
        )
