"""Small periodic networks with known values, and other descriptions of the same network."""

import itertools

import torch
from torch_geometric.data import Data

IMAGES = torch.tensor(list(itertools.product((-1, 0, 1), repeat=3)))
FCC = torch.tensor([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]], dtype=torch.float64)


def net(name, copies):
    """The simple cubic or the diamond net in a unit cube. A second copy is moved by (½, ½, ½)."""
    pos, bond = (FCC[:1], 1) if name == "cubic" else (torch.cat([FCC, FCC + 0.25]), 3**0.5 / 4)
    gaps = pos[None, :, None] + IMAGES - pos[:, None, None]
    i, j, image = ((gaps.norm(dim=3) - bond).abs() < 1e-9).nonzero().T
    index = torch.stack([i, j])
    return Data(
        pos=torch.cat([pos + 0.5 * k for k in range(copies)]),
        edge_index=torch.cat([index + len(pos) * k for k in range(copies)], 1),
        edge_shift=IMAGES[image].repeat(copies, 1),
        cell=torch.eye(3, dtype=torch.float64)[None],
    )


def melt(seed, chains=6, beads=12, closed=True, pbc=(True, True, True)):
    """Random walks in a triclinic box, each in one piece."""
    generator = torch.Generator().manual_seed(seed)
    cell = 5 * torch.eye(3).double() + torch.rand(3, 3, generator=generator).double()
    steps = 0.6 * torch.randn(chains, beads, 3, generator=generator).double()
    steps -= steps.mean(1, keepdim=True) if closed else 0
    pos = steps.cumsum(1) + 3 * torch.rand(chains, 1, 3, generator=generator).double() - 1
    nodes = torch.arange(chains * beads).view(chains, beads)
    index = torch.stack([nodes, nodes.roll(-1, 1)])[..., : None if closed else -1].flatten(1)
    box = {"cell": cell[None], "pbc": torch.tensor([pbc])}
    return Data(
        pos=pos.flatten(0, 1),
        edge_index=index,
        edge_shift=0 * index[0, :, None].expand(-1, 3),
        **box,
    )


def changed(data, **attributes):
    return data.clone().update(attributes)


def wrapped(data):
    """Move the origin, and wrap every node into the box."""
    pos = data.pos + torch.tensor([7.3, -2.1, 0.4], dtype=torch.float64)
    home = -(pos @ data.cell[0].inverse()).floor().long() * data.pbc
    shift = data.edge_shift + home[data.edge_index[0]] - home[data.edge_index[1]]
    return changed(data, pos=pos + home.double() @ data.cell[0], edge_shift=shift)


def in_another_basis(data):
    turn = torch.tensor([[1, 3, 0], [1, 4, 0], [0, 0, -1]], dtype=torch.float64)
    data = wrapped(data)
    shift = (data.edge_shift.double() @ turn.inverse()).round().long()
    return changed(data, cell=turn @ data.cell, edge_shift=shift)


def supercell(data):
    """Double the first axis. The edges of the second half follow those of the first."""
    data, nodes = wrapped(data), len(data.pos)
    indices, shifts = [], []
    for half in range(2):
        reached = half + data.edge_shift[:, 0]
        indices.append(data.edge_index + nodes * torch.stack([0 * reached + half, reached % 2]))
        shifts.append(torch.cat([reached[:, None] // 2, data.edge_shift[:, 1:]], 1))
    return changed(
        data,
        pos=torch.cat([data.pos, data.pos + data.cell[0, 0]]),
        edge_index=torch.cat(indices, 1),
        edge_shift=torch.cat(shifts),
        cell=data.cell * torch.tensor([[2], [1], [1]]),
    )
