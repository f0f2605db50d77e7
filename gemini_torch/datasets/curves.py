"""Curves with one label each, as a data set of graphs."""

import os
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from gemini_torch.datasets.cache import CachedDataset, Transform
from gemini_torch.io import NetworkFileError
from gemini_torch.networks import knots
from gemini_torch.transforms import ChainGeometry, ChainLinking, GeometryFeatures

# These treat each graph of a batch apart, and only add rows for its nodes and edges.
_TAKE_BATCHES = (GeometryFeatures, ChainLinking, ChainGeometry)
_CHUNK = 32
GEOKNOT_POINTS = 100


class Curve(NamedTuple):
    name: str
    points: Tensor  # (n, 3), in order
    label: int
    closed: bool


class CurveDataset(CachedDataset):
    """Each curve as a chain or ring, centred so that its place cannot give its label away.

    Args:
        curves: Not iterated if the cache holds the graphs.
        inputs: The files and settings that the curves depend on.
    """

    def __init__(
        self,
        curves: Iterable[Curve],
        inputs: Iterable[object],
        cache: str | os.PathLike[str] | None,
        pre_transform: Transform | None,
    ) -> None:
        labellers = sorted(Path(knots.__file__).parent.glob("*.py"))
        super().__init__(self._graphs(curves), [*inputs, *labellers], cache, None, pre_transform)

    def build(self, item: Data) -> Data:
        return item

    def _graphs(self, curves: Iterable[Curve]) -> Iterator[Data]:
        steps = getattr(self.pre_transform, "transforms", [self.pre_transform])
        graphs = map(_as_graph, curves)
        if not all(type(step) in _TAKE_BATCHES for step in steps):
            yield from map(self.prepared, graphs)
            return
        # For a short curve, most of a transform's time goes on the call itself.
        while chunk := list(islice(graphs, _CHUNK)):
            batch = Batch.from_data_list(chunk)
            batch.name = f"{chunk[0].name} to {chunk[-1].name}"
            batch = self.prepared(batch)
            nodes, edges = zip(*((g.num_nodes, g.num_edges) for g in chunk), strict=True)
            for key in sorted(set(batch.keys()) - {*chunk[0].keys(), "batch", "ptr"}):
                parts = batch[key].split(edges if key.startswith("edge_") else nodes)
                for graph, part in zip(chunk, parts, strict=True):
                    graph[key] = part.to(torch.float32 if part.is_floating_point() else part.dtype)
            yield from chunk


def _as_graph(curve: Curve) -> Data:
    nodes = torch.arange(len(curve.points))
    edge_index = torch.stack([nodes, nodes.roll(-1)])
    return Data(
        pos=curve.points - curve.points.mean(0),
        edge_index=edge_index if curve.closed else edge_index[:, :-1],
        y=torch.tensor([curve.label]),
        name=curve.name,
    )


def read_geoknot(path: Path, label: int) -> Iterator[Curve]:
    """The closed curves of one file of the public GEOKNOT set."""
    try:
        with warnings.catch_warnings(action="ignore"):  # an empty file is refused below
            points = np.loadtxt(path, delimiter=",", ndmin=2, encoding="utf-8-sig")
    except ValueError as error:
        raise NetworkFileError(path, None, f"is not rows of x,y,z: {error}") from None
    if points.shape[1] != 3 or len(points) % GEOKNOT_POINTS:
        cause = f"has {len(points)} rows, which are not whole curves of {GEOKNOT_POINTS} rows x,y,z"
        raise NetworkFileError(path, None, cause)
    if not (finite := np.isfinite(points).all(1)).all():
        raise NetworkFileError(path, int(finite.argmin()) + 1, "a coordinate is not finite")
    for row, curve in enumerate(torch.from_numpy(points).split(GEOKNOT_POINTS)):
        yield Curve(f"{path.stem} {row}", curve, label, True)
