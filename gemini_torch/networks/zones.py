"""Parts of a network: by box, as in the paper, or by atlas region."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.networks.edges import edge_segments, select_edges

Corner = Sequence[float] | Tensor


def box_zone(data: Data, lower: Corner, upper: Corner) -> Data:
    """Keep every edge with at least one node strictly inside a box.

    The zone keeps the box as ``zone_box`` ``(2, 3)``, which is where null models put their nodes.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        lower, upper: the x, y and z of two opposite corners, in the units of ``pos``.
    """
    corners = [
        torch.as_tensor(corner, dtype=torch.float64, device="cpu") for corner in (lower, upper)
    ]
    if any(corner.shape != (3,) for corner in corners) or not (corners[0] < corners[1]).all():
        given = " and ".join(str(corner.tolist()) for corner in corners)
        raise ValueError(f"a box needs a lower and a higher limit on x, y and z, got {given}")
    box = torch.stack(corners).to(data.pos.device)
    edges = _touching(data, ((data.pos > box[0]) & (data.pos < box[1])).all(1))
    if not edges.any():
        raise ValueError(f"the box holds no edge: {_extent(data)}")
    zone = select_edges(data, edges)
    zone.zone_box = box
    return zone


def region_zone(data: Data, regions: str | Sequence[str]) -> Data:
    """Keep every edge with at least one node in one of the named atlas regions.

    Args:
        data: a network that was read with an atlas.
        regions: names from ``data.region_names``.
    """
    if "node_region" not in data or "region_names" not in data:
        raise ValueError("the network has no atlas regions: choose a zone by its box instead")
    wanted = [regions] if isinstance(regions, str) else list(regions)
    present = region_counts(data)
    for name in wanted:
        if name not in present:
            raise ValueError(f"no node is in region {name!r}; the regions are {', '.join(present)}")
    codes = data.node_region.new_tensor([data.region_names.index(name) for name in wanted])
    edges = _touching(data, torch.isin(data.node_region, codes))
    if not edges.any():
        raise ValueError(f"no edge touches the regions {wanted}; there are {', '.join(present)}")
    return select_edges(data, edges)


def region_counts(data: Data) -> dict[str, int]:
    """Count the nodes in each atlas region that has any, largest first.

    Args:
        data: a network. Without ``node_region`` the result is empty.
    """
    if "node_region" not in data or "region_names" not in data:
        return {}
    counts = data.node_region[data.node_region >= 0].bincount().tolist()
    ranked = sorted(zip(data.region_names, counts, strict=False), key=lambda item: -item[1])
    return {name: count for name, count in ranked if count}


def _touching(data: Data, inside: Tensor) -> Tensor:
    return inside[data.edge_index].any(0)


def _extent(data: Data) -> str:
    if not data.num_edges:
        return "the network has none"
    limits = zip("xyz", *edge_segments(data).flatten(0, 1).aminmax(dim=0), strict=True)
    return "the network spans " + ", ".join(f"{x} {low:g} to {high:g}" for x, low, high in limits)
