"""The least frustration, by trying every orientation."""

import torch
from torch import Tensor

from gemini_torch.analysis.orientation.signed_graph import MAX_SOLUTIONS, SignedGraph, sign_patterns
from gemini_torch.support import progress

MAX_WORK = 2**29  # orientations times edges: several seconds
ENTRIES_AT_ONCE = 2**18


def check_exact_size(shape: tuple[int, ...], bipartite: bool) -> None:
    """Refuse a search that would take long."""
    free, other = sorted(shape)
    most = max(1, (MAX_WORK // max(other, 32)).bit_length())
    if free > most:
        side = "in the smaller network" if bipartite else "in one network"
        raise ValueError(
            f"the exact orientation of {shape[0]:,} × {shape[1]:,} edges is out of reach: the "
            f"limit here is {most} edges {side}. Use the method 'refined'"
        )


def exact_signs(graph: SignedGraph) -> Tensor:
    """All optimal signs of a connected graph.

    Of two networks only the smaller is searched, since each edge of the other then has a best sign.
    """
    lam = graph.lam.to_dense()
    flipped = len(lam) > lam.shape[1]
    wide = lam.T if flipped else lam
    free = len(wide)
    kept, kept_frustration = lam.new_empty(free, 0), lam.new_empty(0)
    # The last sign stays +1, because flipping all gives the same solution.
    count, step = 2 ** (free - 1), max(1, ENTRIES_AT_ONCE // wide.shape[1])
    for start in progress(range(0, count, step), "Exact search"):
        codes = torch.arange(start, min(start + step, count), device=lam.device)
        signs = sign_patterns(codes, free).to(lam)
        pull = wide.T @ signs
        agreement = 2 * pull.abs().sum(0) if graph.bipartite else (pull * signs).sum(0)
        frustration = torch.cat([kept_frustration, (graph.degrees.sum() - agreement) / 4])
        best = graph.tied(frustration).nonzero()[:MAX_SOLUTIONS, 0]
        kept, kept_frustration = torch.cat([kept, signs], 1)[:, best], frustration[best]
    if graph.bipartite:
        pull = wide.T @ kept
        following = pull.sign() * (pull.abs() > graph.rounding * wide.abs().sum(0).unsqueeze(1))
        kept = graph.complete(torch.cat([following, kept] if flipped else [kept, following]))
    return graph.best(kept)
