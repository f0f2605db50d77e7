"""Writhe, crossing number and linking numbers, for input that is nothing but chains and rings."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import average_crossing_number, chain_linking_matrix, writhe
from gemini_torch.networks.chains import BranchError, find_chains

MAX_LINKED_CHAINS = 2000  # their table has the square of this many entries
QUICK_PAIRS = 10**10  # about a minute


@dataclass(frozen=True)
class ChainMeasures:
    """One entry per chain or ring, those of the first input first. All are exact sums."""

    source: Tensor  # the input that it is in: 0 or 1
    first_node: Tensor  # its row in that input; the chain runs from here
    last_node: Tensor
    edges: Tensor  # how many it has
    closed: Tensor
    writhe: Tensor  # NaN, like the next, for a chain too long for a quick run
    crossing_number: Tensor
    linking: Tensor | None  # (chains, chains) with 0 on the diagonal; None if there are too many
    inputs: tuple[Data, ...]

    def strongest_pairs(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """The two chains and the linking number of the most linked pairs, strongest first."""
        linking = self.writhe.new_zeros(0, 0) if self.linking is None else self.linking
        rows, cols = torch.triu_indices(len(linking), len(linking), 1, device=linking.device)
        order = linking[rows, cols].abs().argsort(descending=True, stable=True)[:count]
        return rows[order], cols[order], linking[rows[order], cols[order]]


def chain_measures(
    inputs: Sequence[Data], softening: float = 0.0, quick: bool = False
) -> ChainMeasures | None:
    """``None`` if a network branches, or if its edges are only loose segments.

    With ``quick``, what would take over a minute or so is left out.
    """
    if any("piece_branch" in data or _plainly_branched(data) for data in inputs):
        return None
    try:
        found = [
            find_chains(Data(pos=d.pos.detach().double(), edge_index=d.edge_index)) for d in inputs
        ]
    except BranchError:
        return None
    sizes, closed = (
        torch.cat([getattr(each, key) for each in found]) for key in ("sizes", "closed")
    )
    if not len(sizes) or sizes.max() < 2:
        return None
    ends, segments = torch.cat([e.ends for e in found], 1), torch.cat([e.segments for e in found])
    starts = sizes.cumsum(0) - sizes
    own = segments.new_full((2, len(sizes)), torch.nan)
    for size in sizes.unique().tolist():  # chains of one size go in one call
        if quick and size**2 > QUICK_PAIRS:
            break
        chains = (sizes == size).nonzero().squeeze(1)
        pieces = segments[starts[chains, None] + torch.arange(size, device=sizes.device)]
        points = torch.cat([pieces[:, :, 0], pieces[:, -1:, 1]], 1)  # a ring repeats its first
        own[0, chains] = writhe(points, softening=softening)
        own[1, chains] = average_crossing_number(points, softening=softening)
    linking = None
    if len(sizes) == 1:
        linking = own.new_zeros(1, 1)
    elif len(sizes) <= MAX_LINKED_CHAINS and not (quick and len(segments) ** 2 > QUICK_PAIRS):
        curves = [points for each in found for points in each.points()]
        linking = chain_linking_matrix(curves, closed.tolist(), softening=softening)
        linking.fill_diagonal_(0)
    source = torch.repeat_interleave(sizes.new_tensor([len(each.sizes) for each in found]))
    first, last = ends[0, starts], ends[1, starts + sizes - 1]
    return ChainMeasures(source, first, last, sizes, closed, own[0], own[1], linking, tuple(inputs))


def _plainly_branched(data: Data) -> bool:
    """Spares a large network the search. A chain stored both ways has 4 edges at a node."""
    return not data.num_edges or bool(data.edge_index.flatten().bincount().max() > 4)
