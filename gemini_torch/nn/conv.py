"""Message passing between edges, along Λ."""

import torch
from torch import Tensor, nn

from gemini_torch.linking import segments
from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.checks import check_float
from gemini_torch.linking.formula import unit_vectors


def edge_directions(pos: Tensor, edge_index: Tensor) -> Tensor:
    """Compute each edge's unit vector, as one odd channel ``(*, m, 3, 1)`` for ``LinkingConv``.

    Args:
        pos: node positions ``(*, n, 3)``.
        edge_index: the source and the target of each edge, ``(2, m)``.

    >>> pos = torch.tensor([[0.0, 0, 0], [0, 2, 0]])
    >>> edge_directions(pos, torch.tensor([[0, 1], [1, 1]])).squeeze(-1)
    tensor([[0., 1., 0.],
            [0., 0., 0.]])
    """
    return unit_vectors(segments(pos, edge_index)).unsqueeze(-1)


class LinkingConv(nn.Module):
    """Pass messages between edges along Λ, whichever way the edges are stored.

    *Even* channels x stay when an edge is reversed, as its radius does, and travel through |Λ|.
    *Odd* channels o change sign, as its direction or its flow does, and travel through Λ:

        x′ = W₁ x + W₂ |Λ| x + W₃ ⟨A o, B Λ o⟩ + b
        o′ = (V₁ o + V₂ Λ o) · sigmoid(G x′)

    The product ⟨·,·⟩ of two odd terms is even, and with ``edge_directions`` as o it changes sign in
    a mirror. Odd channels may be 3D vectors: x′ then ignores rotations, and o′ turns with them.
    Between layers, apply any activation to x′, and to o′ none, or only one that keeps its symmetry.

    Args:
        in_channels, out_channels: the number of even channels.
        odd_in_channels: the number of odd channels taken; 1 for ``edge_directions``.
        odd_out_channels: the number returned, by default ``out_channels``. Give 0 in a last layer,
            so that it has no unused parameters.

    >>> from gemini_torch import linking_matrix
    >>> pos, edge_index = torch.rand(10, 3), torch.arange(10).view(2, 5)
    >>> lam = linking_matrix(segments(pos, edge_index))
    >>> x, odd = LinkingConv(4, 16)(torch.ones(5, 4), edge_directions(pos, edge_index), lam)
    >>> x.shape, odd.shape
    (torch.Size([5, 16]), torch.Size([5, 3, 16]))
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        odd_in_channels: int = 1,
        odd_out_channels: int | None = None,
    ) -> None:
        super().__init__()
        odd_out_channels = out_channels if odd_out_channels is None else odd_out_channels
        if min(in_channels, out_channels, odd_in_channels) < 1 or odd_out_channels < 0:
            raise ValueError(
                "in_channels, out_channels and odd_in_channels must be at least 1, and "
                f"odd_out_channels at least 0, got {in_channels}, {out_channels}, "
                f"{odd_in_channels} and {odd_out_channels}"
            )
        self.in_channels, self.out_channels = in_channels, out_channels
        self.odd_in_channels, self.odd_out_channels = odd_in_channels, odd_out_channels
        # A bias on odd channels would not change sign with them.
        self.own = nn.Linear(odd_in_channels, odd_in_channels, bias=False)
        self.received = nn.Linear(odd_in_channels, odd_in_channels, bias=False)
        self.even = nn.Linear(2 * in_channels + odd_in_channels, out_channels)
        if odd_out_channels:
            self.odd = nn.Linear(2 * odd_in_channels, odd_out_channels, bias=False)
            self.gate = nn.Linear(out_channels, odd_out_channels)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for layer in self.children():
            if isinstance(layer, nn.Linear):
                layer.reset_parameters()
        # Two small random factors would all but hide their product from the first steps.
        nn.init.eye_(self.own.weight)
        nn.init.eye_(self.received.weight)

    def forward(
        self, x: Tensor, odd: Tensor, lam: Tensor, weight: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the new even and odd channels, both in the dtype of ``x``.

        Args:
            x: even channels ``(*, m, in_channels)``.
            odd: ``(*, m, odd_in_channels)``, or vectors ``(*, m, 3, odd_in_channels)``.
            lam: a dense Λ ``(*, m, m)``, a sparse tensor ``(m, m)``, or with ``weight`` an index
                ``(2, pairs)`` of senders and receivers. For two sets, use ``signed_adjacency``.
            weight: the signed linking of each pair of the index, ``(pairs,)``.
        """
        check_float("x", x, "m", self.in_channels)
        check_float("odd", odd, "m", self.odd_in_channels)
        scalars = odd.dim() == x.dim()
        vectors = (odd.unsqueeze(-2) if scalars else odd).to(x.dtype)
        if vectors.shape[:-2] != x.shape[:-1]:
            raise ValueError(
                f"odd must have one row for each row of x, {tuple(x.shape[:-1])}, "
                f"got shape {tuple(odd.shape)}"
            )
        heard, odd_heard = _messages(x, vectors.flatten(-2), lam, weight)
        odd_heard = odd_heard.unflatten(-1, vectors.shape[-2:])
        agreement = (self.own(vectors) * self.received(odd_heard)).sum(-2)
        x = self.even(torch.cat([x, heard, agreement], -1))
        if self.odd_out_channels:
            gate = self.gate(x).sigmoid().unsqueeze(-2)
            vectors = self.odd(torch.cat([vectors, odd_heard], -1)) * gate
        else:
            vectors = vectors[..., :0]
        return x, vectors.squeeze(-2) if scalars else vectors

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.in_channels}, {self.out_channels}, "
            f"odd_in_channels={self.odd_in_channels}, odd_out_channels={self.odd_out_channels})"
        )


def _messages(x: Tensor, odd: Tensor, lam: Tensor, weight: Tensor | None) -> tuple[Tensor, Tensor]:
    """|Λ| x and Λ odd."""
    if not isinstance(lam, Tensor):
        raise TypeError(
            f"lam must be a torch.Tensor, got {type(lam).__name__}; where a dense Λ is too "
            "large, LinkingGraph gives a sparse one"
        )
    if weight is None:
        edges = x.shape[-2]
        if not lam.is_floating_point():
            raise TypeError(f"lam has dtype {lam.dtype}: an index of pairs needs their weight too")
        if lam.shape not in ((edges, edges), (*x.shape[:-1], edges)):
            raise ValueError(
                f"lam must have shape (*, {edges}, {edges}), as x has {edges} edges, got "
                f"{tuple(lam.shape)}; for two sets pass signed_adjacency(lam)"
            )
        if lam.layout == torch.strided:
            lam = lam.to(x.dtype)
            return exact_matmul(lam.abs(), x), exact_matmul(lam, odd)
        entries = lam.to_sparse_coo().coalesce()
        lam, weight = entries.indices().flip(0), entries.values()
    if lam.is_floating_point() or weight.dim() != 1 or lam.shape != (2, len(weight)):
        raise ValueError(
            "with weight (pairs,), lam must be an integer index (2, pairs), got shapes "
            f"{tuple(weight.shape)} and {tuple(lam.shape)}"
        )
    senders, receivers = lam

    def gather(values: Tensor, factors: Tensor) -> Tensor:
        sent = factors.to(values.dtype).unsqueeze(-1) * values.index_select(-2, senders)
        return torch.zeros_like(values).index_add(-2, receivers, sent)

    return gather(x, weight.abs()), gather(odd, weight)
