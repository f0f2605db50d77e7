"""Many chains, short loops and periodic boxes."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor
from torch_geometric.data import Data

import gemini_torch as gt
from experiments.benchmark.measure import Row, cost, real_file, seconds, speed_up
from gemini_torch.analysis import linked_loops
from gemini_torch.io import read_network
from gemini_torch.networks import vessel_network
from gemini_torch.transforms import LinkingFeatures


def chain_mail(side: int = 30) -> Tensor:
    """Make side² rings of 32 points, each linked with up to four others."""
    t = torch.arange(32, dtype=torch.float64) * torch.pi / 16
    i, j = torch.cartesian_prod(torch.arange(side), torch.arange(side)).double().T[..., None]
    tilt = 0.5 - j % 2
    x, y = t.cos() * tilt.cos() + 2.1 * i + 1.05 * (j % 2), t.sin() + 1.1 * j
    return torch.stack([x, y, t.cos() * tilt.sin()], 2)


def wound_strands(edges: int = 50_000, turns: int = 300) -> Tensor:
    """Make two closed strands that wind round each other along a circle."""
    t = torch.arange(edges, dtype=torch.float64) * 2 * torch.pi / edges
    twist = turns * t + torch.tensor([[0], [torch.pi]])
    radius = turns / 2 + twist.cos()
    return torch.stack([radius * t.cos(), radius * t.sin(), twist.sin()], 2)


def rows() -> Iterator[Row]:
    mail, strands = chain_mail(), wound_strands()
    yield speed_up(
        "`chain_links` on chain mail of 900 rings, against `chain_linking_matrix`",
        seconds(partial(gt.chain_links, mail)),
        seconds(partial(gt.chain_linking_matrix, mail, True), at_least=1),
    )
    yield speed_up(
        "`chain_links` on two wound strands of 50,000 edges, against `linking_number`",
        seconds(partial(gt.chain_links, strands)),
        seconds(partial(gt.linking_number, strands[0], strands[1], True), at_least=1),
    )
    large, small = (partial(linked_loops, vessel_network(edges)) for edges in (500_000, 50_000))
    yield cost("`linked_loops` on 500,000 synthetic edges, against 50,000", large, small, 0.1)
    if path := real_file("periodic/rings.dat"):
        melt, features = read_network(path), LinkingFeatures(max_radius=3)
        plain = Data(pos=melt.pos, edge_index=melt.edge_index)
        case = "`LinkingFeatures(max_radius=3)` on a melt of 40,000 edges, against no box"
        yield cost(case, partial(features, melt), partial(features, plain), 0.1)
