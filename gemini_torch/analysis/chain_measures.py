"""Writhe, crossing number and linking numbers, for input that is nothing but chains and rings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import average_crossing_number, chain_links, writhe
from gemini_torch.linking.curves.links import ChainLinks
from gemini_torch.networks.chains import BranchError, Chains, find_chains
from gemini_torch.networks.periodic import box_arguments

MAX_TABLED_CHAINS = 2000  # their table has the square of this many entries
FEW_CHAINS = 200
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
    links: ChainLinks | None  # as from ``chain_links``; None if left out of a quick run
    inputs: tuple[Data, ...]
    endless: Tensor  # whether it winds round a periodic box

    @property
    def linking(self) -> Tensor | None:
        """The links as a table ``(chains, chains)``, summed over images; ``None`` if too large."""
        if self.links is None or (count := len(self.edges)) > MAX_TABLED_CHAINS:
            return None
        upper = self.writhe.new_zeros(count, count)
        upper.index_put_(tuple(self.links.pairs.T), self.links.linking, accumulate=True)
        return (upper + upper.T).fill_diagonal_(0)

    def strongest_links(self, count: int) -> ChainLinks:
        """Keep the most linked pairs, strongest first. Rings that touch come last."""
        assert self.links is not None
        strengths = self.links.linking.abs().nan_to_num(-1)
        order = strengths.argsort(descending=True, stable=True)[:count]
        return ChainLinks(*(column[order] for column in self.links))

    def strongest_pairs(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """Give the two chains and the linking number of the most linked pairs, strongest first."""
        if self.links is None:
            return self.edges[:0], self.edges[:0], self.writhe[:0]
        pairs, _, linking = self.strongest_links(count)
        return pairs[:, 0], pairs[:, 1], linking


def chain_measures(
    inputs: Sequence[Data], softening: float = 0.0, quick: bool = False
) -> ChainMeasures | None:
    """Measure the chains, or give ``None`` if a network branches or has only loose segments.

    With ``quick``, what would take over a minute or so is left out.
    """
    if any("piece_branch" in data or _plainly_branched(data) for data in inputs):
        return None
    try:
        found = [
            find_chains(d.update({"pos": d.pos.detach().double()})) for d in map(_bare, inputs)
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
    links, box = None, box_arguments(inputs[0])
    if not (quick and len(segments) ** 2 > QUICK_PAIRS and (softening or not closed.all())):
        # Among a few chains in open space, even distant pairs are worth listing.
        margin = math.inf if not box and len(sizes) <= FEW_CHAINS else 0.0
        together = Chains(segments, ends, sizes[:0], sizes, closed, 0 * sizes)
        links = chain_links(together, margin=margin, softening=softening, **box)
    source = torch.repeat_interleave(sizes.new_tensor([len(each.sizes) for each in found]))
    first, last = ends[0, starts], ends[1, starts + sizes - 1]
    endless = torch.cat([each.endless for each in found])
    return ChainMeasures(
        source, first, last, sizes, closed, own[0], own[1], links, tuple(inputs), endless
    )


def _bare(data: Data) -> Data:
    """Drop the ids, under which parallel edges would count as a branch."""
    return Data(**{key: value for key, value in data if key not in ("edge_id", "batch", "ptr")})


def _plainly_branched(data: Data) -> bool:
    """Spares a large network the search. A chain stored both ways has 4 edges at a node."""
    return not data.num_edges or bool(data.edge_index.flatten().bincount().max() > 4)
