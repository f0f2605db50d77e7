"""Remember what depends only on how a graph is joined, so that training finds it once."""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from gemini_torch.networks.distinct import Edges

Arrays = TypeVar("Arrays", bound=tuple[np.ndarray, ...])
CAPACITY = 2**29  # bytes, which hold the cycles of some ten million edges
_ENTRY_OVERHEAD = 1000  # bytes of Python objects


class _Cache:
    """Drops the entries that were used longest ago, once all take more than ``CAPACITY``."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.size, self.lock = 0, threading.Lock()

    def get(self, build: Callable[..., Arrays], ends: np.ndarray, *options: Hashable) -> Arrays:
        key = build, ends.tobytes(), options
        with self.lock:
            if key in self.entries:
                self.entries.move_to_end(key)
                return self.entries[key][0]
        value = build(ends, *options)
        size = _ENTRY_OVERHEAD + sum(array.nbytes for array in (ends, *value))
        with self.lock:
            self.size += 0 if key in self.entries else size
            self.entries[key] = value, size
            while self.size > CAPACITY:
                self.size -= self.entries.popitem(last=False)[1][1]
        return value


_CACHE = _Cache()


def for_each_graph(build: Callable[..., Arrays], edges: Edges, *options: Hashable) -> list[Arrays]:
    """Call ``build(ends, *options)`` for each graph, unless its result is remembered.

    ``ends`` ``(2, m)`` are the graph's edges, with its nodes numbered from 0, so that the graph is
    recognised at any place in any batch.
    """
    graphs = [edges.ends[start:stop].T for start, stop in itertools.pairwise(edges.offsets)]
    return [_CACHE.get(build, own - own.min() if own.size else own, *options) for own in graphs]
