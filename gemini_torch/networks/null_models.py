"""Null models: random networks that keep some properties of a real one."""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch_geometric.data import Data

from gemini_torch.networks.edges import (
    attribute_key,
    attribute_kind,
    distinct_network,
    edge_segments,
    edge_values,
)

NULL_MODELS = ("SER", "SRG", "Rad", "Dir")  # all but the last are the paper's
CANDIDATES_PER_EDGE = 20


def null_network(
    data: Data, model: str, seed: int | Sequence[int] = 0, attribute: str | None = "radius"
) -> Data:
    """Draw one random network with as many edges as the real one.

    Args:
        data: the real network or zone. Random nodes fill its ``zone_box``, or its bounding box.
        model: ``"SER"`` joins random pairs of random nodes, ``"SRG"`` the closest of 20 times as
            many random pairs, and ``"Rad"`` keeps the real geometry. ``"Dir"`` turns each edge
            about its midpoint to a random direction, and keeps its length and attributes.
        seed: one or several non-negative integers. The global random state is not touched.
        attribute: the edge attribute whose real values are dealt out at random, except by
            ``"Dir"``. ``None`` asks for the geometry alone.
    """
    model, data = null_model_name(model), distinct_network(data)
    if np.min(seed) < 0:
        raise ValueError(f"seed must not be negative, got {seed}")
    random = np.random.default_rng(seed)
    if model == "Dir":
        return _turned_edges(data, random)
    if attribute is None:
        if model == "Rad":
            raise ValueError("Rad shuffles radii, which matter only with a threshold: use Dir")
        return _random_geometry(data, model, random)
    values = edge_values(data, attribute)
    null = copy.copy(data) if model == "Rad" else _random_geometry(data, model, random)
    null[attribute_key(data, attribute)] = values[random.permutation(len(values))]
    return null


def null_model_name(model: str) -> str:
    """The usual spelling of a model's name, which may be given in any case."""
    for name in NULL_MODELS:
        if name.lower() == model.lower():
            return name
    raise ValueError(f"the null model must be one of {', '.join(NULL_MODELS)}, got {model!r}")


def _turned_edges(data: Data, random: np.random.Generator) -> Data:
    """Every edge gets two nodes of its own. A curved branch is turned whole."""
    ends = edge_segments(data).detach().cpu().double().numpy()
    middles, count, device = ends.mean(1, keepdims=True), len(ends), data.pos.device
    # A quaternion of four normal numbers is a uniformly random rotation.
    turns = Rotation.from_quat(random.normal(size=(max(count, 1), 4))).as_matrix()[:count]
    null = Data(
        pos=torch.tensor(middles + (ends - middles) @ turns, device=device).flatten(0, 1),
        edge_index=torch.arange(2 * count, device=device).view(count, 2).T.contiguous(),
    )
    if "edge_length" not in data:  # measured again, it could round across a threshold
        null.edge_length = edge_values(data, "length")
    for key, values in data:
        if key.startswith("piece_") or (
            key != "edge_index" and attribute_kind(data, key) == "edge"
        ):
            null[key] = values
    if "piece_segments" in data:
        branch = data.piece_branch.cpu().numpy()
        offsets = data.piece_segments.detach().cpu().numpy() - middles[branch]
        null.piece_segments = torch.tensor(middles[branch] + offsets @ turns[branch], device=device)
    return null


def _random_geometry(data: Data, model: str, random: np.random.Generator) -> Data:
    nodes, edges = len(data.pos), data.num_edges
    pairs = nodes * (nodes - 1) // 2
    if edges > pairs:
        raise ValueError(f"{model} cannot place {edges} distinct edges among {nodes} nodes")
    extent = torch.stack(data.pos.detach().aminmax(dim=0))
    box = data.get("zone_box", extent)
    lower, upper = torch.where(box.isfinite(), box, extent).tolist()  # a slab has open sides
    pos = random.uniform(lower, upper, (nodes, 3))
    # The paper draws fewer than a fifth of all pairs.
    drawn = max(edges, min(CANDIDATES_PER_EDGE * edges, (pairs - 1) // 5))
    ends = _nth_pair(random.choice(pairs, drawn if model == "SRG" else edges, replace=False))
    shortest = np.linalg.norm(pos[ends[0]] - pos[ends[1]], axis=1).argsort()[:edges]
    device = data.pos.device
    return Data(
        pos=torch.tensor(pos, device=device),
        edge_index=torch.tensor(ends[:, shortest], device=device),
    )


def _nth_pair(ranks: np.ndarray) -> np.ndarray:
    """The pairs i < j with these ranks in the order (0, 1), (0, 2), (1, 2), (0, 3), …"""
    later = ((1 + np.sqrt(1 + 8.0 * ranks)) / 2).astype(np.int64)
    later -= later * (later - 1) // 2 > ranks  # the root may round up to a whole number
    return np.stack([ranks - later * (later - 1) // 2, later])
