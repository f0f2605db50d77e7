"""What the data modules share: features, loaders and the dealing of splits."""

import random
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import torch
from lightning import LightningDataModule
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.transforms import BaseTransform, Compose

from gemini_torch.datasets.cache import DEFAULT_CACHE
from gemini_torch.datasets.labels import Level
from gemini_torch.nn.precision import convert_batch

Item = TypeVar("Item")


class Splits(NamedTuple):
    """The graphs of each split. ``test`` may be several named sets, which are scored apart."""

    train: list[Data]
    val: list[Data]
    test: list[Data] | dict[str, list[Data]]


class GraphDataModule(LightningDataModule):
    """Loaders for graphs that have a ``name`` and a target ``y``. Subclasses give :meth:`split`.

    Args:
        pre_transform: Transforms that are applied once, in order, and cached.
        batch_size: Graphs in a batch.
        num_workers: Worker processes of each loader.
        cache: The folder for processed graphs, or null to keep none.
    """

    level: Level
    classes: list[str] | None = None
    needs_labels = True  # as the task says

    def __init__(
        self,
        pre_transform: list[BaseTransform] | None = None,
        batch_size: int = 16,
        num_workers: int = 0,
        cache: str | None = DEFAULT_CACHE,
    ) -> None:
        super().__init__()
        if batch_size < 1:
            raise ValueError(f"batch_size must be at least 1, got {batch_size}")
        self.pre_transform = Compose(pre_transform) if pre_transform else None
        self.batch_size, self.num_workers, self.cache = batch_size, num_workers, cache

    def split(self) -> Splits:
        """Load the labelled graphs and deal them out."""
        raise NotImplementedError

    @cached_property
    def splits(self) -> Splits:
        return self.split()

    @cached_property
    def to_predict(self) -> list[Data]:
        """The graphs that ``predict`` runs on: the test set, unless a subclass has others."""
        test = self.splits.test
        return (
            [graph for part in test.values() for graph in part] if isinstance(test, dict) else test
        )

    def setup(self, stage: str) -> None:
        """Load and check what ``stage`` needs."""
        if self.trainer is not None:
            self.needs_labels = getattr(self.trainer.lightning_module, "needs_labels", True)
        if stage == "predict":
            graphs: Sequence[Data] | dict[str, list[Data]] = self.to_predict
        else:
            graphs = self.splits[("fit", "validate", "test").index(stage)]
        if not graphs:
            raise ValueError(f"no graphs are left for `{stage}`: add data, or change the split")

    def train_dataloader(self) -> DataLoader:
        return self._loader(self.splits.train, shuffle=True)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        return self._loader(self.splits.val) if self.splits.val else []

    def test_dataloader(self) -> DataLoader | dict[str, DataLoader]:
        test = self.splits.test
        if isinstance(test, dict):
            return {name: self._loader(graphs) for name, graphs in test.items()}
        return self._loader(test)

    def predict_dataloader(self) -> DataLoader:
        return self._loader(self.to_predict)

    def transfer_batch_to_device(
        self, batch: Batch, device: torch.device, dataloader_idx: int
    ) -> Batch:
        if device.type == "mps":  # it has no float64
            batch = convert_batch(batch, torch.float32, device)
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def _loader(self, graphs: list[Data], shuffle: bool = False) -> DataLoader:
        # By keyword, or Lightning cannot rebuild the loader with a distributed sampler.
        return DataLoader(
            graphs, batch_size=self.batch_size, shuffle=shuffle, num_workers=self.num_workers
        )


def hold_out(items: Sequence[Item], share: float, seed: int = 0) -> tuple[list[Item], list[Item]]:
    """The rest and a random ``share`` of the items, whatever the seed of the run.

    >>> [len(part) for part in hold_out(range(10), 0.2)]
    [8, 2]
    """
    if not 0 <= share <= 1:
        raise ValueError(f"a share to hold out must be from 0 to 1, got {share}")
    count = max(round(share * len(items)), share > 0 and len(items) > 1)
    held = set(random.Random(seed).sample(range(len(items)), count))
    rest = [item for index, item in enumerate(items) if index not in held]
    return rest, [items[index] for index in sorted(held)]


def cross_validation(
    items: Sequence[Item], fold: int, folds: int, validation: float
) -> tuple[list[Item], list[Item], list[Item]]:
    """Training, validation and test items. The test fold is every item with index mod ``folds``.

    >>> cross_validation("abcdef", fold=1, folds=3, validation=0)
    (['a', 'c', 'd', 'f'], [], ['b', 'e'])
    """
    if folds < 2 or not 0 <= fold < folds:
        raise ValueError(f"fold must be from 0 to folds − 1 ≥ 1, got fold {fold} of {folds}")
    others = [item for index, item in enumerate(items) if index % folds != fold]
    return *hold_out(others, validation), list(items[fold::folds])
