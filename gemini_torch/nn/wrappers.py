"""Modules that only call a function: Λ and its Laplacian."""

from torch import Tensor, nn

from gemini_torch.linking import linking_matrix
from gemini_torch.linking.checks import check_amount
from gemini_torch.spectral import signed_laplacian


class LinkingMatrix(nn.Module):
    """Compute Λ ``(*, m1, m2)`` from segments ``(*, m1, 2, 3)`` and ``(*, m2, 2, 3)``.

    Args:
        softening: a length, as in ``linking_integral``.

    >>> import torch
    >>> LinkingMatrix()(torch.ones(8, 5, 2, 3), torch.ones(7, 2, 3)).shape
    torch.Size([8, 5, 7])
    """

    softening = 0.0  # for modules that were saved whole without one

    def __init__(self, *, softening: float = 0.0) -> None:
        super().__init__()
        self.softening = check_amount("softening", softening)

    def forward(self, a: Tensor, b: Tensor | None = None) -> Tensor:
        return linking_matrix(a, b, softening=self.softening)

    def extra_repr(self) -> str:
        return f"softening={self.softening}" if self.softening else ""


class SignedLaplacian(nn.Module):
    """Compute the Laplacian of the signed graph of Λ, as ``signed_laplacian`` does.

    Args:
        normalization: ``"rw"``, ``"sym"`` or ``None``.
        bipartite: ``False`` for the symmetric Λ of one network.

    >>> import torch
    >>> SignedLaplacian(normalization=None)(torch.tensor([[-4.0]]))
    tensor([[4., 4.],
            [4., 4.]])
    """

    def __init__(self, normalization: str | None = "rw", bipartite: bool | None = None) -> None:
        super().__init__()
        self.normalization, self.bipartite = normalization, bipartite

    def forward(self, lam: Tensor) -> Tensor:
        return signed_laplacian(lam, self.normalization, self.bipartite)

    def extra_repr(self) -> str:
        return f"normalization={self.normalization!r}, bipartite={self.bipartite is not False}"
