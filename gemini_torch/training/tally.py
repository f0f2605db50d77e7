"""Sums over an epoch that count every graph once, however many processes share it."""

from typing import TypeVar

import torch
from torch import Tensor, distributed
from torch.utils.data import DataLoader, DistributedSampler

Sums = dict[str, Tensor]
Item = TypeVar("Item")


class Tally:
    """Adds up the per-graph sums of the batches that one loader yields."""

    def __init__(self, loader: DataLoader) -> None:
        self._sums: Sums = {}
        self._remaining: int | None = None
        sampler = getattr(loader, "sampler", None)
        if isinstance(sampler, DistributedSampler):
            # The sampler evens out the processes by repeating graphs at the end of their shares.
            size = len(sampler.dataset)  # type: ignore[arg-type]
            self._remaining = len(range(sampler.rank, size, sampler.num_replicas))

    def add(self, sums: Sums) -> None:
        """Add one batch: tensors with one entry for each of its graphs."""
        for name, values in sums.items():
            total = values.detach()[: self._remaining].cpu().double().sum()
            self._sums[name] = self._sums.get(name, 0) + total
        if self._remaining is not None:
            self._remaining = max(self._remaining - len(sums["count"]), 0)

    def totals(self) -> Sums:
        """The sums over all processes, each of which must call this."""
        parts = from_all_processes(self._sums)
        return {name: torch.stack([part[name] for part in parts]).sum() for name in self._sums}


def from_all_processes(item: Item) -> list[Item]:
    """Every process's ``item``, by rank."""
    if not (distributed.is_available() and distributed.is_initialized()):
        return [item]
    items = [item] * distributed.get_world_size()
    distributed.all_gather_object(items, item)
    return items
