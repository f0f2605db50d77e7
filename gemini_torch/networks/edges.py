"""Reading the edges of a network, and choosing among them."""

import re
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.linking import segments
from gemini_torch.linking.devices import precise_dtype
from gemini_torch.networks.distinct import first_copies


def edge_segments(data: Data) -> Tensor:
    """Gather the straight segment ``(m, 2, 3)`` between the ends of each edge.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
    """
    if not isinstance(data, Data):
        raise TypeError(f"a network must be a PyG Data, got {type(data).__name__}")
    if data.pos is None or data.edge_index is None:
        raise ValueError("a network must have pos and edge_index")
    return segments(data.pos, data.edge_index)


def distinct_network(data: Data) -> Data:
    """The network with each edge once, as the transforms count them. Often ``data`` itself."""
    count, kept = len(edge_segments(data)), first_copies(data)
    return data if len(kept) == count else select_edges(data, kept)


def edge_distances(data: Data) -> Tensor:
    """The distance ``(m,)`` between the ends of each edge."""
    return edge_segments(data).diff(dim=1).squeeze(1).norm(dim=1)


def numeric_attributes(data: Data) -> list[str]:
    """The keys ``edge_*`` that hold one quantity per edge."""
    return sorted(
        key
        for key, values in data
        if key.startswith("edge_")
        and key != "edge_id"
        and isinstance(values, Tensor)
        and values.shape == (data.num_edges,)
    )


def attribute_key(data: Data, attribute: str) -> str:
    """The key of an edge attribute that is named with or without ``edge_``, or as in its file."""
    known = {*numeric_attributes(data), "edge_length"}
    as_read = re.sub(r"[\W_]+", "_", attribute.lower()).strip("_")
    for key in attribute, f"edge_{attribute}", f"edge_{as_read}":
        if key in known:
            return key
    names = ", ".join(sorted(key.removeprefix("edge_") for key in known))
    cause = f"the network has no numeric edge attribute {attribute!r}; it has {names}"
    advice = "; read_network(..., need_radii=True) lists the columns that could be radii"
    raise ValueError(cause + advice if attribute == "radius" else cause)


def edge_values(data: Data, attribute: str = "radius") -> Tensor:
    """Read one finite number for each edge, giving ``(m,)``.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        attribute: its name, with or without ``edge_``. ``"length"`` is measured if the network does
            not list it.
    """
    distances = edge_distances(data)
    key = attribute_key(data, attribute)
    values = data.get(key, distances).detach()
    values = values if values.is_floating_point() else values.to(precise_dtype(values.device))
    if unknown := int((~values.isfinite()).sum()):
        raise ValueError(f"{attribute} is missing or not finite on {unknown:,} of the edges")
    return values


def check_thresholds(values: Tensor, thresholds: Tensor, attribute: str) -> None:
    """Require that every threshold leaves some values above it and some not."""
    if not len(values):
        raise ValueError("the network has no edges to split")
    least, most = float(values.min()), float(values.max())
    if least == most:
        raise ValueError(f"every edge has {attribute} {least}, so no threshold splits them")
    rounded = thresholds.to(values)
    outside = ~((rounded >= least) & (rounded < most))
    if outside.any():
        raise ValueError(
            f"the threshold {float(thresholds[outside.cpu()][0])} leaves one side empty: "
            f"for {attribute} it must be at least {least} and below {most}"
        )


def above_threshold(data: Data, threshold: float, attribute: str) -> Tensor:
    """A mask of the edges whose attribute is above ``threshold``: some, and not all."""
    values = edge_values(data, attribute)
    limit = torch.tensor([threshold], dtype=torch.float64, device="cpu")
    check_thresholds(values, limit, attribute)
    return values > threshold


def split_edges(data: Data, threshold: float, attribute: str = "radius") -> tuple[Data, Data]:
    """Split a network in two: the edges whose attribute is above a threshold, and the rest.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        threshold: a value in the units of the attribute. It must leave edges on both sides.
        attribute: ``"radius"``, ``"length"`` or another numeric edge attribute.
    """
    high = above_threshold(data, threshold, attribute)
    return select_edges(data, high), select_edges(data, ~high)


def select_edges(data: Data, edges: Tensor) -> Data:
    """Make the network of some edges and of the nodes that they touch.

    Attributes follow. A network without ``node_id`` or ``edge_id`` gets its old row numbers there.

    Args:
        data: a network, which is a PyG ``Data`` with ``pos`` and ``edge_index``.
        edges: a mask ``(m,)``, or the numbers of the edges.

    >>> from gemini_torch.networks import ladder_lattices
    >>> part = select_edges(ladder_lattices(1)[0], torch.tensor([3]))
    >>> part.edge_id, part.node_id
    (tensor([3]), tensor([2, 3]))
    """
    if edges.dtype == torch.bool:
        if edges.shape != (data.num_edges,):
            raise ValueError(f"edges must have shape ({data.num_edges},), got {tuple(edges.shape)}")
        edges = edges.nonzero().squeeze(1)
    nodes, edge_index = data.edge_index[:, edges].unique(return_inverse=True)
    part = Data(edge_index=edge_index, node_id=nodes, edge_id=edges)
    for key, values in data:
        if key in ("edge_index", "num_nodes") or key.startswith("piece_"):
            continue
        rows = {"node": nodes, "edge": edges}.get(attribute_kind(data, key))
        part[key] = values if rows is None else take(values, rows)
    if "piece_branch" in data:
        _select_pieces(data, edges, part)
    return part


def attribute_kind(data: Data, key: str) -> str:
    """``"node"``, ``"edge"`` or ``"other"``: by our naming, and failing that by PyG's guess."""
    if key in ("region_names", "zone_box", "cell", "lattice", "pbc") or key.startswith("piece_"):
        return "other"
    values = data[key]
    shape = (len(values),) if isinstance(values, list) else getattr(values, "shape", ())
    for kind, count in ("node", len(data.pos)), ("edge", data.num_edges):
        if key.startswith(f"{kind}_"):
            return kind if shape[:1] == (count,) else "other"
    return "node" if data.is_node_attr(key) else "edge" if data.is_edge_attr(key) else "other"


def take(values: Any, rows: Tensor) -> Any:
    """Rows of an attribute, which is a list where it holds text."""
    if isinstance(values, Tensor):
        return values[rows]
    return [values[row] for row in rows.tolist()]


def _select_pieces(data: Data, edges: Tensor, part: Data) -> None:
    """Carry over the pieces of the chosen branches: see ``branch_network``."""
    renumbered = edges.new_full((data.num_edges,), -1)
    renumbered[edges] = torch.arange(len(edges), device="cpu").to(edges)
    branch = renumbered[data.piece_branch]
    kept = branch >= 0
    for key, values in data:
        if key.startswith("piece_"):
            part[key] = values[kept]
    part.piece_branch = branch[kept]
