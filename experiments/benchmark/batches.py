"""Batches of 512 random walks of 20 to 60 edges, as multiples of their padded `linking_matrix`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils._python_dispatch import TorchDispatchMode
from torch_geometric.data import Batch, Data

import gemini_torch as gt
from experiments.benchmark.measure import Row, cost
from gemini_torch.nn import GlobalUnbalance, UnbalanceScore
from gemini_torch.transforms import LinkingFeatures, LinkingGraph, LinkingSpace


def walk(edges: int, generator: torch.Generator) -> Data:
    nodes = torch.arange(edges + 1)
    pos = torch.randn(edges + 1, 3, generator=generator).cumsum(0)
    return Data(pos=pos, edge_index=torch.stack([nodes[:-1], nodes[1:]]))


def _features(data: Data) -> Tensor:
    return LinkingFeatures()(data).edge_linking


def _loss(module: UnbalanceScore, data: Data) -> Tensor:
    return module(data.pos, data.edge_index, data.batch)


def with_backward(function: Callable[[Data], Tensor], data: Data) -> Callable[[], object]:
    moving = data.clone()
    moving.pos.requires_grad_()
    return lambda: torch.autograd.grad(function(moving).sum(), moving.pos)


class _Operations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += 1
        return func(*args, **(kwargs or {}))


def rows() -> Iterator[Row]:
    generator = torch.Generator().manual_seed(0)
    sizes = torch.randint(20, 61, (512,), generator=generator).tolist()
    graphs, large = [walk(size, generator) for size in sizes], walk(5000, generator)
    batch = Batch.from_data_list(graphs)
    padded = pad_sequence([gt.segments(data.pos, data.edge_index) for data in graphs], True)
    cases: dict[str, Callable[[], object]] = {
        "`LinkingFeatures()`": partial(_features, batch),
        "… with backward": with_backward(_features, batch),
        "`LinkingGraph()`": partial(LinkingGraph(), batch),
        "`LinkingSpace()`": partial(LinkingSpace(), batch),
        "`UnbalanceScore()` with backward": with_backward(partial(_loss, UnbalanceScore()), batch),
        "`GlobalUnbalance()` with backward": with_backward(
            partial(_loss, GlobalUnbalance()), batch
        ),
    }
    for case, work in cases.items():
        yield cost(case, work, partial(gt.linking_matrix, padded), 0.5)

    small, mixed = (Batch.from_data_list(graphs[:500] + more) for more in ([], [large]))
    for name, function in ("features", _features), ("score", partial(_loss, UnbalanceScore())):
        yield cost(
            f"The {name} of 500 of them and one of 5,000 edges, against the two parts",
            partial(function, mixed),
            partial(lambda each: [each(small), each(large)], function),
            0.5,
        )
    case = "The features of 5,000 edges with backward, against without"
    yield cost(case, with_backward(_features, large), partial(_features, large), 0.5)
    few, many = (Batch.from_data_list(graphs[:count]) for count in (8, 128))
    counts = []
    for some in many, few:
        with gt.use_backend("torch"), _Operations() as operations:
            _features(some)
        counts.append(str(operations.count))
    yield Row("Operations on the torch back end for the features of 128, against 8", *counts)
