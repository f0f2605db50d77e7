"""The paper's linking space, in which an edge's vector is its row of Λ."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking import linking_matrix
from gemini_torch.linking.autograd.registration import full_precision, is_transformed
from gemini_torch.linking.formula import unit_vectors
from gemini_torch.linking.matrices.choice import hold_groups
from gemini_torch.linking.pairs import Group, Pairs, gather, ranks_within, scatter_sum
from gemini_torch.networks.distinct import Edges
from gemini_torch.spectral.singular import singular_coordinates
from gemini_torch.transforms.base import LinkingTransform, check_count
from gemini_torch.transforms.data_view import DataView

GEOMETRIC_PROBES = 4
SPARE_PROBES = 8


@functional_transform("linking_space")
class LinkingSpace(LinkingTransform):
    """Attach ``edge_linking_space`` ``(m, k)`` (functional name: ``linking_space``).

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
        softening, dtype: as in ``LinkingFeatures``.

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
        softening: float = 0.0,
        dtype: str | torch.dtype | None = None,
    ) -> None:
        super().__init__(mask, threshold, attribute, edge_types, softening, dtype)
        self.k = None if k is None else check_count(k)

    def attach(self, view: DataView, edges: Edges) -> None:
        if self.k is not None and is_transformed():
            raise NotImplementedError("LinkingSpace(k) supports backward(), but not torch.func")
        pairs = edges.pairs(self.softening)
        with full_precision(edges.segments):
            vectors = (
                _full_rows(pairs) if self.k is None else _coordinates(pairs, edges.nodes, self.k)
            )
        view.set_edges("edge_linking_space", edges.spread(vectors) * edges.sign.unsqueeze(1))


def _zeros(pairs: Pairs, width: int) -> Tensor:
    """Make zeros that are joined to autograd, even if no graph has pairs."""
    return pairs.segments[:0].sum().expand(len(pairs.segments), width)


def _full_rows(pairs: Pairs) -> Tensor:
    """The rows of Λ, or for two sets those of [[0, Λ], [Λᵀ, 0]]."""
    width, parts = int(np.diff(pairs.offsets).max()), []
    for group in pairs.by_size(0):
        lam = linking_matrix(*group.sets(pairs.segments), softening=pairs.softening)
        rows = pad(lam, (0, width - lam.shape[2]))
        if pairs.splits is not None:
            parts.append((group.cols, pad(lam.mT, (0, width - lam.shape[1]))))
            firsts = (group.rows < len(pairs.segments)).sum(1).view(-1, 1, 1)
            shifted = (torch.arange(width, device=lam.device) - firsts) % width
            rows = rows.gather(2, shifted.expand_as(rows))
        parts.append((group.rows, rows))
    return scatter_sum(_zeros(pairs, width), parts)


def _coordinates(pairs: Pairs, nodes: Tensor, k: int) -> Tensor:
    pairs, order = _larger_set_first(pairs)  # the solver works on the columns
    nodes, parts = nodes.T.index_select(0, order), []
    for group, lam in hold_groups(pairs):
        geometric = _geometric_probes(pairs.segments.detach(), group, lam.detach().degrees()[1])

        def probes(count: int, group: Group = group, geometric: Tensor = geometric) -> Tensor:
            noise = _numbered_probes(gather(nodes, group.cols), count + SPARE_PROBES)
            return normalize(torch.cat([geometric, noise.to(geometric.dtype)], 2), dim=1)

        rows, cols = (pad(x, (0, k - x.shape[2])) for x in singular_coordinates(lam, k, probes))
        parts += [(group.rows, rows)] + [(group.cols, cols)] * (pairs.splits is not None)
    return scatter_sum(_zeros(pairs, k), [(order, scatter_sum(_zeros(pairs, k), parts))])


def _larger_set_first(pairs: Pairs) -> tuple[Pairs, Tensor]:
    """The same pairs with some graphs' sets exchanged, and the old number of each segment."""
    sizes, (rows, cols) = np.diff(pairs.offsets), pairs.shapes().T
    turned = (ranks_within(sizes) + (rows * (rows < cols)).repeat(sizes)) % sizes.repeat(sizes)
    order = torch.from_numpy(pairs.offsets[:-1].repeat(sizes) + turned).to(pairs.segments.device)
    firsts = None if pairs.splits is None else np.maximum(rows, cols)
    segments = pairs.segments.index_select(0, order)
    return Pairs.of_sizes(segments, sizes, firsts, pairs.softening), order


def _geometric_probes(segments: Tensor, group: Group, centrality: Tensor) -> Tensor:
    """Numbers that change sign with their edge, and depend on nothing else but the shape.

    They are how far each column points away from the centre, times its centrality and a power of
    its distance. Zero where that is only rounding, as on a circle.
    """
    index = group.rows if group.cols is group.rows else torch.cat([group.rows, group.cols], 1)
    padded, real = gather(segments, index), (index < len(segments)).unsqueeze(2)
    middles, tiny = (padded[:, :, 0] + padded[:, :, 1]) / 2, torch.finfo(segments.dtype).tiny
    offsets = (middles - middles.sum(1, True) / real.sum(1, True)) * real
    distances, cols = offsets.norm(dim=2, keepdim=True), slice(-group.cols.shape[1], None)
    size = distances.amax(1, True).clamp_min(tiny)
    outwards = (unit_vectors(padded[:, cols]) * (offsets[:, cols] / size)).sum(2, True)
    outwards *= outwards.abs().amax(1, True) >= torch.finfo(torch.float32).eps ** 0.5
    weights = (centrality / centrality.amax(1, True).clamp_min(tiny)).unsqueeze(2)
    factors = (distances[:, cols] / size).expand(-1, -1, GEOMETRIC_PROBES - 1)
    return torch.cat([outwards * weights, factors], 2).cumprod(2)


def _numbered_probes(nodes: Tensor, count: int) -> Tensor:
    """Fixed noise, dealt to edges ``(g, m, 2)`` in the order of their nodes, and signed by it."""
    (low, high), way = nodes.aminmax(dim=2), (nodes[..., 1] - nodes[..., 0]).sign()
    keys, order = (low * (high.max() + 1) + high).sort(1)
    ranks = (keys.diff(prepend=0 * keys[:, :1]) > 0).cumsum(1)  # padding has key 0 and rank 0
    rank = torch.empty_like(ranks).scatter_(1, order, (ranks - 1).clamp_min(0))
    generator = torch.Generator().manual_seed(0)
    noise = torch.rand(
        count * rank.shape[1], generator=generator, dtype=torch.float32, device="cpu"
    )
    places = rank.unsqueeze(2) + ranks[:, -1:, None] * torch.arange(count, device=rank.device)
    return (noise.to(rank.device) - 0.5).take(places) * way.unsqueeze(2)
