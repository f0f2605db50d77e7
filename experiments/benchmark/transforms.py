"""The transforms, on a real cortex and on synthetic vessels."""

from collections.abc import Iterator
from functools import partial

from torch_geometric.data import Data

import gemini_torch as gt
from experiments.benchmark import baseline
from experiments.benchmark.measure import (
    Row,
    added_bytes,
    duration,
    in_fresh_process,
    real_file,
    seconds,
    speed_up,
)
from gemini_torch.io import read_network
from gemini_torch.networks.synthetic import vessel_network
from gemini_torch.transforms import LinkingFeatures, LinkingGraph, LinkingSpace


def vessels(edges: int) -> Data:
    """Synthetic vessels in float32, as a model would get them."""
    network = vessel_network(edges, seed=0)
    return Data(pos=network.pos.float(), edge_index=network.edge_index)


def _features(data: Data, backward: bool) -> None:
    data.pos = data.pos.detach().requires_grad_(backward)
    features = LinkingFeatures()(data).edge_linking
    if backward:
        features.sum().backward()


def _added_memory(edges: int, backward: bool) -> int:
    _features(vessels(100), backward)
    return added_bytes(partial(_features, vessels(edges), backward))


def _against_baseline(name: str, data: Data) -> Row:
    ends = gt.segments(data.pos, data.edge_index)
    theirs = seconds(partial(baseline.linking_matrix, ends, ends), at_least=1)
    ours = seconds(partial(LinkingFeatures(), data))
    return speed_up(f"`LinkingFeatures()` against the baseline's Λ, {name}", ours, theirs, 30)


def rows() -> Iterator[Row]:
    if path := real_file("secomb/brain_gagnon2015.dat"):
        yield _against_baseline("cortex, 4,908 edges, float64", read_network(path))
    else:
        yield _against_baseline("4,908 synthetic edges (GEMINI_DATA has no cortex)", vessels(4908))
    for edges in (100, 2_000, 20_000):
        time = seconds(partial(LinkingFeatures(), vessels(edges)), budget=0.5)
        yield Row(f"`LinkingFeatures()`, {edges:,} synthetic edges", duration(time))
    for transform in (LinkingGraph(16), LinkingSpace(8)):
        time = seconds(partial(transform, vessels(2_000)), budget=0.5)
        name = f"{type(transform).__name__}({transform.k})"
        yield Row(f"`{name}`, 2,000 synthetic edges", duration(time))
    for backward in (False, True):
        added = in_fresh_process(_added_memory, 50_000, backward)
        case = "Memory added by `LinkingFeatures()`" + " with backward" * backward
        yield Row(f"{case}, 50,000 synthetic edges", f"{added / 1e6:.0f} MB", target="< 1 GB")
