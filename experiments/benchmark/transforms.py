"""The transforms, on a real cortex and on synthetic vessels."""

import time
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
    baseline.linking_matrix(ends[:100], ends[:100])
    start = time.perf_counter()  # one run, since it takes seconds and several GB
    baseline.linking_matrix(ends, ends)
    theirs = time.perf_counter() - start
    ours = seconds(partial(LinkingFeatures(), data))
    return speed_up(f"`LinkingFeatures()` against the baseline's Λ, {name}", ours, theirs)


def rows() -> Iterator[Row]:
    if path := real_file("secomb/brain_gagnon2015.dat"):
        cortex = read_network(path)
        yield _against_baseline("cortex, 4,908 edges, float64", cortex)
        cortex.pos = cortex.pos.float()
        yield _against_baseline("cortex, float32", cortex)
    else:
        yield _against_baseline("4,908 synthetic edges (GEMINI_DATA has no cortex)", vessels(4908))
    for edges in (100, 2_000, 20_000):
        taken = seconds(partial(LinkingFeatures(), vessels(edges)), budget=0.5)
        yield Row(f"`LinkingFeatures()`, {edges:,} synthetic edges", duration(taken))
    for transform in (LinkingGraph(16), LinkingSpace(8)):
        taken = seconds(partial(transform, vessels(2_000)), budget=0.5)
        name = f"{type(transform).__name__}({transform.k})"
        yield Row(f"`{name}`, 2,000 synthetic edges", duration(taken))
    for edges, backward in ((50_000, False), (20_000, True)):
        added = in_fresh_process(_added_memory, edges, backward)
        case = "Memory added by `LinkingFeatures()`" + " with backward" * backward
        yield Row(f"{case}, {edges:,} synthetic edges", f"{added / 1e6:.0f} MB")
