"""The signed graph on which an orientation is sought: one node per spatial edge."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from gemini_torch.linking.matrices.interface import Linking

MAX_POWER_SET = 10  # undecided nodes whose every choice of signs is tried
MAX_SOLUTIONS = 1024


@dataclass(frozen=True)
class SignedGraph:
    """W = [[0, Λ], [Λᵀ, 0]], with the rows of Λ first, or W = Λ for one network.

    Signs and vectors are the columns of ``(size, k)`` tensors.
    """

    lam: Linking
    bipartite: bool
    rounding: float  # relative differences below this are noise of the input's precision

    @property
    def size(self) -> int:
        return sum(self.lam.shape) if self.bipartite else self.lam.shape[0]

    @cached_property
    def degrees(self) -> Tensor:
        rows, cols = self.lam.degrees()
        return torch.cat([rows, cols]) if self.bipartite else rows

    def __matmul__(self, vectors: Tensor) -> Tensor:
        if not self.bipartite:
            return self.lam @ vectors
        left, right = vectors.split(list(self.lam.shape))
        return torch.cat(self.lam.products(right, left))

    def among(self, nodes: Tensor) -> "SignedGraph":
        """The graph on the nodes of a mask."""
        if nodes.all():
            return self
        rows, cols = nodes.split(list(self.lam.shape)) if self.bipartite else (nodes, nodes)
        return SignedGraph(self.lam.select(rows, cols), self.bipartite, self.rounding)

    def components(self) -> Iterator[Tensor]:
        """The mask of each connected part. Nodes without any linking belong to none."""
        # With random weights, links of opposite sign do not cancel.
        weights = 1 + torch.rand(
            self.size, generator=torch.Generator().manual_seed(0), device="cpu"
        )
        remaining = self.degrees > 0
        while remaining.any():
            part = torch.zeros_like(remaining)
            fresh = part.index_fill(0, (self.degrees * remaining).argmax(), True)
            while fresh.any():
                part, remaining = part | fresh, remaining & ~fresh
                if not remaining.any():
                    break
                pull = self @ (weights.to(self.degrees) * fresh).unsqueeze(1)
                fresh = remaining & (pull.squeeze(1) != 0)
            yield part

    def weights(self) -> Tensor:
        """W itself, for a small graph."""
        return self @ torch.eye(self.size, dtype=self.lam.dtype, device=self.lam.device)

    def frustration(self, signs: Tensor) -> Tensor:
        """sᵀ(D − W)s / 4 for each column."""
        return (self.degrees.sum() - (signs * (self @ signs)).sum(0)) / 4

    def best(self, signs: Tensor) -> Tensor:
        """The distinct columns of least frustration, each with its first sign made positive."""
        signs = (signs * signs[:1]).T.contiguous().unique(dim=0).flip(0).T
        frustration = self.frustration(signs)
        return signs[:, self.tied(frustration)][:, :MAX_SOLUTIONS]

    def tied(self, frustration: Tensor) -> Tensor:
        """Which values equal the least, but for rounding."""
        return frustration <= frustration.min() + self.rounding * self.degrees.mean()

    def complete(self, signs: Tensor) -> Tensor:
        """The best ways to fill the zeros of each column.

        A few zeros get their whole power set. Of more, each follows its decided neighbours.
        """
        undecided = (signs == 0).any(0)
        if not undecided.any():
            return signs
        done, partial = [signs[:, ~undecided]], signs[:, undecided]
        for column, pull in zip(partial.T, (self @ partial).T, strict=True):
            zeros = column == 0
            if (count := int(zeros.sum())) > MAX_POWER_SET:
                choices = torch.where(pull[zeros] < 0, -1, 1).unsqueeze(1).to(column)
            else:
                choices = sign_patterns(torch.arange(2**count, device="cpu"), count).to(column)
                mutual = (choices * (self.among(zeros).weights() @ choices)).sum(0)
                choices = choices[:, self.tied(-pull[zeros] @ choices / 2 - mutual / 4)]
            done.append(column.unsqueeze(1).repeat(1, choices.shape[1]))
            done[-1][zeros] = choices
        return torch.cat(done, 1)


def sign_patterns(codes: Tensor, size: int) -> Tensor:
    """``(size, codes)``: −1 where a bit of the code is set, and otherwise +1."""
    return 1 - 2 * (codes >> torch.arange(size, device=codes.device).unsqueeze(1) & 1)
