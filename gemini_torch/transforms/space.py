"""The paper's linking space, in which an edge's vector is its row of Λ."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking import LinkingOperator, linking_matrix
from gemini_torch.linking.glue import full_precision, is_transformed
from gemini_torch.nn.conv import unit_vectors
from gemini_torch.nn.edges import Edges, two_sets
from gemini_torch.spectral import signed_adjacency
from gemini_torch.transforms.base import LinkingTransform, check_count
from gemini_torch.transforms.network import Network
from gemini_torch.transforms.singular import singular_coordinates
from gemini_torch.transforms.tiles import with_progress

GEOMETRIC_PROBES = 4
SPARE_PROBES = 8


@functional_transform("linking_space")
class LinkingSpace(LinkingTransform):
    """Attaches ``edge_linking_space`` ``(m, k)`` (functional name: ``linking_space``).

    With Λ = U S Vᵀ, an edge gets its row of U S, or of V S in the second of two sets, cut to the k
    largest singular values. No k dimensions keep the inner products of the rows of Λ better.
    Columns past the rank of Λ are zero.

    A reversed edge gets the negated vector, and no other edge is affected. The shape of the network
    fixes each column's sign, and the basis where singular values tie. Where the network is so
    symmetric that its shape cannot, the order of its nodes does.

    Apply it after any transform that reverses edges: ``ToUndirected`` copies without negating.

    Args:
        k: the dimension. ``None`` gives the full rows: of Λ, or for two sets of
            ``signed_adjacency(Λ)``. Those take edges² memory, and their width varies by graph.
        mask, threshold, attribute, edge_types: choose two sets, as in ``LinkingFeatures``.

    >>> from torch_geometric.data import Data
    >>> pos = torch.tensor([[-0.5, 0, 0], [0.5, 0, 0], [0, 0.55, -0.5], [0, 0.55, 0.5]])
    >>> data = Data(pos=pos, edge_index=torch.tensor([[0, 2, 3], [1, 3, 2]]))
    >>> LinkingSpace(k=None)(data).edge_linking_space[1:, 0]
    tensor([ 0.1495, -0.1495])
    """

    def __init__(
        self,
        k: int | None = 8,
        *,
        mask: str | None = None,
        threshold: float | None = None,
        attribute: str = "edge_radius",
        edge_types: Sequence[tuple[str, str, str]] | None = None,
    ) -> None:
        super().__init__(mask, threshold, attribute, edge_types)
        self.k = None if k is None else check_count(k)

    def attach(self, network: Network, edges: Edges) -> None:
        if self.k is not None and is_transformed():
            raise NotImplementedError("LinkingSpace(k) supports backward(), but not torch.func")
        width, dense, blocks = self.k or max(edges.sizes), edges.fits_dense(), []
        graphs = list(zip(edges.per_graph(), edges.ends.split(edges.sizes, 1), strict=True))
        for (ends, split), nodes in with_progress(graphs, "Graphs"):
            if self.k is None:
                lam = linking_matrix(*two_sets(ends, split))
                block = lam if split is None else signed_adjacency(lam)
            else:
                with full_precision(ends):
                    block = _coordinates(ends, split, nodes, self.k, dense)
            blocks.append(pad(block, (0, width - block.shape[1])))
        vectors = edges.spread(torch.cat(blocks)) * edges.sign.unsqueeze(1)
        network.set_edges("edge_linking_space", vectors)


def _coordinates(ends: Tensor, split: int | None, nodes: Tensor, k: int, dense: bool) -> Tensor:
    """The vectors of one graph, with at most k columns."""
    # The solver works on the columns, so they are the smaller set.
    swapped = split is not None and 2 * split < len(ends)
    cols = slice(split) if swapped else slice(split, None)
    a, b = two_sets(ends, split)
    operator = LinkingOperator(a, b).T if swapped else LinkingOperator(a, b)
    centrality = operator.detach().degrees()[1]
    if not centrality.any():
        return 0 * ends[:, 0, :1].abs()  # zeros, but joined to autograd
    geometric = _geometric_probes(ends.detach(), cols, centrality)

    def probes(count: int) -> Tensor:
        noise = _numbered_probes(nodes[:, cols], count + SPARE_PROBES).to(geometric)
        return normalize(torch.cat([geometric, noise], 1), dim=0)

    of_rows, of_cols = singular_coordinates(operator.to_dense() if dense else operator, k, probes)
    if split is None:
        return of_rows
    return torch.cat([of_cols, of_rows] if swapped else [of_rows, of_cols])


def _geometric_probes(ends: Tensor, cols: slice, centrality: Tensor) -> Tensor:
    """Numbers that change sign with their edge, and depend on nothing else but the shape.

    They are how far each edge points away from the centre, times its centrality and a power of its
    distance. Zero where that is only rounding, as on a circle.
    """
    middles = ends.mean(1)
    offsets = middles - middles.mean(0)
    size = offsets.norm(dim=1).max().clamp_min(torch.finfo(ends.dtype).tiny)
    offsets = offsets[cols] / size
    outwards = (unit_vectors(ends[cols]) * offsets).sum(1)
    if outwards.abs().max() < torch.finfo(torch.float32).eps ** 0.5:
        return ends.new_zeros(len(offsets), 0)
    powers = torch.arange(GEOMETRIC_PROBES, device=ends.device)
    weights = centrality / centrality.max()
    return (outwards * weights).unsqueeze(1) * offsets.norm(dim=1, keepdim=True) ** powers


def _numbered_probes(nodes: Tensor, count: int) -> Tensor:
    """Fixed noise, dealt to the edges in the order of their nodes, and signed by that order."""
    low, high = nodes.cpu().aminmax(dim=0)
    rank = (low * (high.max() + 1) + high).unique(return_inverse=True)[1]
    generator = torch.Generator().manual_seed(0)
    noise = torch.rand(count, int(rank.max()) + 1, generator=generator, dtype=torch.float32) - 0.5
    return noise.T[rank] * (nodes[1] - nodes[0]).sign().cpu().unsqueeze(1)
