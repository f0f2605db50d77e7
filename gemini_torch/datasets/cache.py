"""Data sets that compute their features once and keep them on disk."""

import hashlib
import inspect
import os
import pickle
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import torch
from torch_geometric.data import Data, InMemoryDataset
from torch_geometric.transforms import Compose

from gemini_torch import __version__, io
from gemini_torch.datasets.text_columns import encode_text
from gemini_torch.support import atomic_path, progress

CACHE_FORMAT = 1
DEFAULT_CACHE = "outputs/cache"
Transform = Callable[[Data], Data]


def data_folder(name: str) -> Path:
    """Give a public data set's folder, under ``$GEMINI_DATA`` or else under ``data``."""
    return Path(os.environ.get("GEMINI_DATA") or "data").expanduser() / name


class CachedDataset(InMemoryDataset):
    """An in-memory data set whose cache is named after everything that went into it.

    PyG's own ``process`` step is not used: it unpickles files freely, and keeps a stale cache.

    Args:
        items: What :meth:`build` makes one graph from.
        inputs: The files whose contents the graphs depend on, and any other settings.
        cache: The folder for processed graphs, or None to keep none.
    """

    def __init__(
        self,
        items: Iterable[Any],
        inputs: Iterable[object],
        cache: str | os.PathLike[str] | None,
        transform: Transform | None,
        pre_transform: Transform | None,
    ) -> None:
        super().__init__(None, transform, pre_transform)
        path = None
        if cache is not None:
            # A mended reader gives other graphs from the same files.
            readers = sorted(Path(io.__file__).parent.rglob("*.py"))
            code = [*readers, *_describe(type(self)), *_describe(pre_transform)]
            key = _fingerprint([*inputs, *code])
            path = Path(cache).expanduser() / f"{type(self).__name__}-v{CACHE_FORMAT}-{key}.pt"
        graphs = _load(path) if path else None
        if graphs is None:
            graphs = _uniform([self.build(item) for item in progress(items, "preparing graphs")])
            # A subclass of Data may batch in its own way, which the cache would forget.
            if path and type(graphs[0]) is Data:
                _save(graphs, path)
        self.data, self.slices = self.collate([encode_text(graph) for graph in graphs])

    def build(self, item: Any) -> Data:
        """One graph, after :meth:`prepared`."""
        raise NotImplementedError

    def prepared(self, graph: Data) -> Data:
        """The graph after ``pre_transform``."""
        try:
            return self.pre_transform(graph) if self.pre_transform else graph
        except ValueError as error:
            raise ValueError(f"{graph.name}: {error}") from error


def _uniform(graphs: list[Data]) -> list[Data]:
    """Make the graphs fit for one batch: the attributes that all have, in single precision."""
    kinds = [{(key, type(value)) for key, value in graph} for graph in graphs]
    shared = set.intersection(*kinds)
    for graph in graphs:
        for key, value in graph.to_dict().items():
            if (key, type(value)) not in shared:
                del graph[key]
            elif isinstance(value, torch.Tensor) and value.is_floating_point():
                graph[key] = value.detach().float()
    return graphs


def _describe(part: object) -> list[object]:
    """The settings and source file of a transform or class. Its ``repr`` may show neither."""
    if isinstance(part, Compose):
        return [item for step in part.transforms for item in _describe(step)]
    if part is None:
        return []
    is_code = inspect.isclass(part) or inspect.isfunction(part)
    module = inspect.getmodule(part if is_code else type(part))
    source = Path(getattr(module, "__file__", None) or "")
    settings = None if is_code else getattr(part, "__dict__", None)
    return [part, settings, source if source.is_file() else None]


def _fingerprint(parts: list[object]) -> str:
    digest = hashlib.sha256(__version__.encode())
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                part = part.name, hashlib.file_digest(file, "sha256").hexdigest()
        digest.update(repr(part).encode())
    return digest.hexdigest()[:20]


def _save(graphs: list[Data], path: Path) -> None:
    with atomic_path(path) as scratch:
        torch.save([graph.to_dict() for graph in graphs], scratch)


def _load(path: Path) -> list[Data] | None:
    """The cached graphs, or None if the file is missing, damaged or holds more than plain data."""
    try:
        return [Data.from_dict(fields) for fields in torch.load(path, weights_only=True)]
    except (OSError, EOFError, RuntimeError, pickle.UnpicklingError):
        return None
