"""Measure each frame of a trajectory, and find when two rings become linked or unlinked."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.chain_measures import chain_measures
from gemini_torch.analysis.cycle_numbers import linked_loops
from gemini_torch.analysis.headline import headline
from gemini_torch.analysis.placement import Device, on_device
from gemini_torch.networks.edges import distinct_network, take
from gemini_torch.networks.linking import precise_linking
from gemini_torch.networks.periodic import has_box
from gemini_torch.support import progress
from gemini_torch.transforms import LinkingFeatures

Pair = tuple[int, int]
Numbers = tuple[int, ...]  # of one pair of rings, for each image that they link at; () if unlinked


class LinkChange(NamedTuple):
    """Two rings whose linking differs from that in the frame before."""

    frame: int
    time: float | None
    first_ring: int
    second_ring: int
    before: Numbers
    after: Numbers


@dataclass(frozen=True)
class Trajectory:
    """The measures of each frame, and the changes of linking between frames."""

    table: dict[str, list[Any]]  # one row per frame; a measure that does not apply has no column
    changes: list[LinkChange]
    first: Data
    rings_are_loops: bool  # whether rings are numbered as ``short_cycles``, and not as chains

    def ring_nodes(self) -> list[Any]:
        """Give the id of one node of each ring or chain, which tells users which ring it is."""
        network = copy.copy(self.first)
        network.node_id = network.get("node_id", torch.arange(len(network.pos)))
        network = distinct_network(network)
        if self.rings_are_loops:
            cycles = linked_loops(network).first_cycles
            rows = network.edge_index[0, cycles.indices[cycles.indptr[:-1]].tolist()]
        else:
            chains = chain_measures([network], quick=True)
            assert chains is not None
            rows = chains.first_node
        ids = take(network.node_id, rows)
        return ids.tolist() if isinstance(ids, Tensor) else ids


def analyze_frames(
    frames: Iterable[Data],
    *,
    every: int = 1,
    max_radius: float | None = None,
    softening: float = 0.0,
    device: Device = None,
) -> Trajectory:
    """Measure the frames of one network, holding one frame at a time.

    Chains get their mean writhe and crossing number. Rings, or the short cycles of a branched
    network, get the number of linked pairs. Frames without a box also get both measures of
    unbalance.

    Args:
        frames: networks with the same edges, as from ``read_frames``.
        every: measure only each n-th frame, starting with the first.
        max_radius: a length. It adds the mean centrality and the unbalance within this radius,
            which have a meaning in a periodic box.
        softening: a length, as in ``linking_integral``. It never softens the links of rings.
        device: where to compute; by default where the frames are.
    """
    if every < 1:
        raise ValueError(f"every must be at least 1, got {every}")
    rows: list[dict[str, Any]] = []
    changes: list[LinkChange] = []
    known: dict[Pair, Numbers] = {}
    first, unknown = None, set[Pair]()
    for number, frame in enumerate(progress(frames, "Frames"), 1):
        if (number - 1) % every:
            continue
        first = frame if first is None else first
        if not torch.equal(frame.edge_index, first.edge_index):
            raise ValueError(
                f"frame {number} has other edges than the first, so it is another network"
            )
        time, network = frame.get("time"), distinct_network(on_device(frame, device))
        row, links, touching = _measure_frame(network, max_radius, softening)
        count = len(changes)
        # While two rings touch, their last known linking stands.
        for pair in sorted((known.keys() | links.keys()) - touching - unknown) if rows else ():
            if known.get(pair, ()) != links.get(pair, ()):
                changes.append(
                    LinkChange(number, time, *pair, known.get(pair, ()), links.get(pair, ()))
                )
        unknown = unknown & touching if rows else touching
        known = links | {pair: known[pair] for pair in touching & known.keys()}
        if "linked_pairs" in row:
            row["link_changes"] = len(changes) - count
        rows.append({"frame": number, **({} if time is None else {"time": time}), **row})
    if first is None:
        raise ValueError("frames is empty")
    table = {key: [row.get(key, math.nan) for row in rows] for key in rows[0]}
    return Trajectory(table, changes, first, "writhe_mean" not in table)


def local_measures(network: Data, max_radius: float, softening: float) -> dict[str, float]:
    """Compute the mean centrality within a radius, and the local unbalance."""
    transform = LinkingFeatures(
        max_radius=max_radius, local_unbalance=True, cat=None, softening=softening
    )
    found = transform(copy.copy(network).update({"pos": network.pos.detach().double()}))
    return {
        "local_centrality_mean": float(found.edge_linking[:, 0].mean()),
        "local_unbalance": float(found.local_unbalance),
    }


def _measure_frame(
    network: Data, max_radius: float | None, softening: float
) -> tuple[dict[str, Any], dict[Pair, Numbers], set[Pair]]:
    """Give a frame's row, its linked pairs of rings, and the pairs that touch."""
    row: dict[str, Any] = {}
    if not has_box(network.to_dict()):
        found = headline(precise_linking(network, None, softening), False)
        row |= {
            key: getattr(found, key)
            for key in ("unbalance_score", "global_unbalance", "centrality_mean")
        }
    if max_radius is not None:
        row |= local_measures(network, max_radius, softening)
    chains = chain_measures([network], softening)
    if chains is None:
        loops = linked_loops(network)
        pairs, has_rings = torch.cat([loops.pairs, loops.touching]), loops.first_cycles.shape[0] > 0
        numbers = torch.cat([loops.numbers, torch.full((len(loops.touching),), math.nan)])
    else:
        row["writhe_mean"] = float(chains.writhe.mean())
        row["crossing_number_mean"] = float(chains.crossing_number.mean())
        exact = (chain_measures([network]) if softening else chains) or chains
        assert exact.links is not None
        pairs, _, numbers = exact.links
        of_rings, has_rings = chains.closed[pairs].all(1), bool(chains.closed.any())
        if len(chains.closed) > 1 and not chains.closed.all():
            row["open_linking"] = float(numbers[~of_rings].abs().sum()) * 2 / len(chains.closed)
        pairs, numbers = pairs[of_rings], numbers[of_rings]
    links, touching = _by_pair(pairs, numbers)
    if has_rings:
        row["linked_pairs"] = sum(map(len, links.values()))
    return row, links, touching


def _by_pair(pairs: Tensor, numbers: Tensor) -> tuple[dict[Pair, Numbers], set[Pair]]:
    """Gather each pair's numbers without their images, which change when a ring is wrapped."""
    links, touching = defaultdict(list), set()
    for (first, second), number in zip(pairs.tolist(), numbers.tolist(), strict=True):
        if math.isnan(number):
            touching.add((first, second))
        else:
            links[first, second].append(int(number))
    return {
        pair: tuple(sorted(found)) for pair, found in links.items() if pair not in touching
    }, touching
