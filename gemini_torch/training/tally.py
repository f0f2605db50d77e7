"""Sums over an epoch that count every graph once, however many processes share it."""

from typing import TypeVar

import torch
from torch import Tensor, distributed
from torch.utils.data import DataLoader, DistributedSampler

Sums = dict[str, Tensor]
Item = TypeVar("Item")
ROWS = "rows"  # the one entry that is gathered, not summed: a table that starts with a graph column


class Tally:
    """Adds up the per-graph sums of the batches that one loader yields."""

    def __init__(self, loader: DataLoader) -> None:
        self._sums: Sums = {}
        self._rows: list[Tensor] = []
        self._remaining: int | None = None
        sampler = getattr(loader, "sampler", None)
        if isinstance(sampler, DistributedSampler):
            # The sampler evens out the processes by repeating graphs at the end of their shares.
            size = len(sampler.dataset)  # type: ignore[arg-type]
            self._remaining = len(range(sampler.rank, size, sampler.num_replicas))

    def add(self, sums: Sums) -> None:
        """Add one batch: tensors with one entry for each of its graphs, and perhaps ``ROWS``."""
        for name, values in sums.items():
            if name == ROWS:
                rows = values.detach().cpu()
                rows = rows if self._remaining is None else rows[rows[:, 0] < self._remaining]
                self._rows.append(rows)
                continue
            total = values.detach()[: self._remaining].cpu().double().sum()
            self._sums[name] = self._sums.get(name, 0) + total
        if self._remaining is not None:
            self._remaining = max(self._remaining - len(sums["count"]), 0)

    def totals(self) -> Sums:
        """The sums over all processes, each of which must call this."""
        parts = from_all_processes(self._sums)
        totals = {name: torch.stack([part[name] for part in parts]).sum() for name in self._sums}
        if self._rows:
            totals[ROWS] = torch.cat(from_all_processes(torch.cat(self._rows)))
        return totals


def from_all_processes(item: Item) -> list[Item]:
    """Every process's ``item``, by rank."""
    if not (distributed.is_available() and distributed.is_initialized()):
        return [item]
    items = [item] * distributed.get_world_size()
    distributed.all_gather_object(items, item)
    return items
