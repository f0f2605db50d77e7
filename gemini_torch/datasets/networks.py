"""A data set of the user's own network files."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch_geometric.data import Data

from gemini_torch.datasets.cache import DEFAULT_CACHE, CachedDataset, Transform
from gemini_torch.io import read_network
from gemini_torch.io.formats.detect import NEED_TOPOLOGY
from gemini_torch.io.siblings import family

_SHOWN_WARNINGS = 3


class NetworkDataset(CachedDataset):
    """One graph for each file, with its ``name``. ``text_values`` reads its ids and other text.

    ``pre_transform`` sees every column of a file. Those that some files lack are then dropped.

    Args:
        files: Anything that :func:`gemini_torch.io.read_network` reads.
        columns: The files' name for a role, such as ``{"radius": "avgRadiusAvg"}``.
        need_radii: Refuse a file without radii.
        format, scale, model, topology, select, join_gaps: As in ``read_network``, for every file.
        cache: the folder for processed graphs, or ``None`` to keep none.
        transform: is applied to a graph each time that it is taken out.
        pre_transform: is applied to each graph once, before it is cached.
    """

    def __init__(
        self,
        files: Sequence[str | os.PathLike[str]],
        columns: Mapping[str, str] | None = None,
        need_radii: bool = False,
        cache: str | os.PathLike[str] | None = DEFAULT_CACHE,
        transform: Transform | None = None,
        pre_transform: Transform | None = None,
        *,
        format: str | None = None,
        scale: Sequence[float] | None = None,
        model: int | None = None,
        topology: str | os.PathLike[str] | None = None,
        select: str | None = None,
        join_gaps: bool = False,
    ) -> None:
        paths = [Path(file).expanduser() for file in files]
        if not paths:
            raise ValueError("files is empty: name at least one network")
        self.columns, self.need_radii = columns, need_radii
        self._options: dict[str, Any] = {"format": format, "scale": scale, "model": model}
        self._options |= {"topology": topology, "select": select, "join_gaps": join_gaps}
        self._warned: list[warnings.WarningMessage] = []
        settings = [columns, need_radii, self._options]
        inputs = [[path.name for path in paths], *settings, *_with_siblings(paths)]
        inputs += [Path(topology).expanduser()] if topology else []
        super().__init__(paths, inputs, cache, transform, pre_transform)
        # Files of one source tend to get the same warning, which would fill the screen.
        for each in self._warned[:_SHOWN_WARNINGS]:
            warnings.warn(str(each.message), each.category, stacklevel=2)
        if rest := len(self._warned[_SHOWN_WARNINGS:]):
            warnings.warn(f"and {rest:,} more warnings from reading the files", stacklevel=2)
        self._warned.clear()

    def build(self, item: Path) -> Data:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            graph = read_network(item, columns=self.columns, **self._options)
        self._warned += caught
        if not graph.num_edges:
            raise ValueError(f"{item}: has no edges: leave it out")
        if self.need_radii and not ("edge_radius" in graph and (graph.edge_radius > 0).any()):
            raise ValueError(f"{item}: has no radii: name their column with --data.columns.radius")
        # As row numbers, the ids follow a transform that reorders, repeats or drops rows.
        ids = {key: graph[key] for key in ("node_id", "edge_id")}
        graph.update({key: torch.arange(len(values)) for key, values in ids.items()})
        graph.name = item.name
        graph = self.prepared(graph)
        for key, values in ids.items():
            text = values.tolist() if isinstance(values, torch.Tensor) else values
            graph[key] = [str(text[row]) for row in graph[key].tolist()]
        return graph


def _with_siblings(paths: list[Path]) -> list[Path]:
    """Every file that the networks may be read from, such as the edge table of a node table."""
    wanted = {(path.parent, family(path)) for path in paths}
    folders = {path.parent for path in paths} | {path for path in paths if path.is_dir()}
    stems = {path.with_suffix("") for path in paths if path.suffix.lower() in NEED_TOPOLOGY}
    return sorted(
        file
        for folder in folders
        for file in folder.iterdir()
        if file.is_file()
        and (folder in paths or (folder, family(file)) in wanted or file.with_suffix("") in stems)
    )
