"""The calls that users make most, in float32 on one thread, as multiples of a reference."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import BaseTransform, Distance
from torch_geometric.utils import to_undirected

import gemini_torch as gt
from experiments.benchmark.batches import walk, with_backward
from experiments.benchmark.measure import Row, added_bytes, cost, in_fresh_process
from gemini_torch.datasets.shapes import branched_network
from gemini_torch.nn import CycleLinkingLoss, GlobalUnbalance, LinkingLoss, UnbalanceScore
from gemini_torch.transforms import ChainLinking, LinkingFeatures


def _chain_features(data: Data) -> Tensor:
    return ChainLinking()(data).edge_chain_linking


def _one_by_one(transform: BaseTransform, graphs: list[Data]) -> Callable[[], object]:
    return lambda: [transform(graph) for graph in graphs]


def _padded_matrix(batch: Batch) -> Callable[[], object]:
    segments = gt.segments(batch.pos, batch.edge_index)
    return partial(gt.linking_matrix, segments.view(batch.num_graphs, -1, 2, 3))


def _added_memory(edges: int, backward: bool) -> int:
    generator = torch.Generator().manual_seed(0)
    with_backward(_chain_features, walk(100, generator))()
    chain = walk(edges, generator)
    work = with_backward(_chain_features, chain) if backward else partial(_chain_features, chain)
    return added_bytes(work)


def _timed_rows() -> Iterator[Row]:
    generator = torch.Generator().manual_seed(0)
    sizes = torch.randint(20, 61, (64,), generator=generator).tolist()
    small = [walk(size, generator) for size in sizes]
    for graph in small:
        graph.edge_index = to_undirected(graph.edge_index)
    for name, transform in (
        ("LinkingFeatures()", LinkingFeatures()),
        ("LinkingFeatures(score=True)", LinkingFeatures(score=True)),
        ("ChainLinking()", ChainLinking()),
    ):
        case = f"`{name}` on 64 graphs of 20 to 60 edges, one at a time, against `Distance()`"
        yield cost(case, _one_by_one(transform, small), _one_by_one(Distance(), small))

    long = Batch.from_data_list([walk(300, generator) for _ in range(32)])
    short = Batch.from_data_list([walk(60, generator) for _ in range(512)])
    rng = np.random.default_rng(0)
    branched = Batch.from_data_list([branched_network(rng, 51, 250) for _ in range(32)])
    target = branched.pos.float()
    branched.pos = target + torch.randn(target.shape, generator=generator) / 2
    of_branched = "with backward, on 32 branched graphs of 300 edges"
    cases: list[tuple[str, Batch, Callable[[Data], Tensor]]] = [
        ("`ChainLinking()` on 32 chains of 300 edges", long, _chain_features),
        ("`ChainLinking()` with backward, on those", long, _chain_features),
        ("`UnbalanceScore()` with backward, on those", long, UnbalanceScore()),
        ("`GlobalUnbalance()` with backward, on those", long, GlobalUnbalance()),
        ("`GlobalUnbalance()` with backward, on 512 chains of 60", short, GlobalUnbalance()),
        (f"`LinkingLoss()` {of_branched}", branched, partial(LinkingLoss(), target=target)),
        (
            f"`CycleLinkingLoss()` {of_branched}",
            branched,
            partial(CycleLinkingLoss(), target=target),
        ),
    ]
    for case, batch, function in cases:
        work = with_backward(function, batch) if "backward" in case else partial(function, batch)
        yield cost(f"{case}, against their padded Λ", work, _padded_matrix(batch))


def rows() -> Iterator[Row]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield from _timed_rows()
    finally:
        torch.set_num_threads(threads)
    for case, backward in ("", False), (" with backward", True):
        added = in_fresh_process(_added_memory, 20_000, backward)
        yield Row(f"Memory added by `ChainLinking()`{case}, 20,000 edges", f"{added / 1e6:.0f} MB")
