"""The data modules of the studies whose models return positions. All their shapes are generated."""

from typing import Any

import numpy as np

from gemini_torch.datasets.shapes import BranchedDataset, noisy_lattices
from gemini_torch.training.datamodule import GraphDataModule, Splits


class LatticeDataModule(GraphDataModule):
    """Noisy copies of the paper's two step lattices, each with a wanted unbalance score as y.

    Args:
        sizes: The graphs to train on, to validate on, and to test on.
        period: The steps of each lattice. A graph has 8 × period + 4 nodes.
        noise: The standard deviation of each coordinate, in edge lengths.
        wanted: The range from which the wanted scores are drawn.
        seed: The seed of the graphs.
    """

    level = "node"

    def __init__(
        self,
        sizes: tuple[int, int, int] = (16384, 512, 2048),
        period: int = 2,
        noise: float = 0.08,
        wanted: tuple[float, float] = (0.15, 0.45),
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.sizes, self.seed, self._settings = sizes, seed, (period, noise, wanted)

    def split(self) -> Splits:
        parts = []
        for part, size in enumerate(self.sizes):
            graphs = noisy_lattices(size, *self._settings, np.random.default_rng([self.seed, part]))
            parts.append(list(map(self.pre_transform, graphs)) if self.pre_transform else graphs)
        return Splits(*parts)


class BranchedDataModule(GraphDataModule):
    """Random branched networks of 78 nodes, crumpled so that their loops pass through each other.

    Args:
        sizes: The graphs to train on, to validate on, and to test on.
        seed: The seed of the graphs.
    """

    level = "node"

    def __init__(
        self, sizes: tuple[int, int, int] = (2400, 400, 1000), seed: int = 0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.sizes, self.seed = sizes, seed

    def split(self) -> Splits:
        return Splits(
            *(
                list(BranchedDataset(size, (self.seed, part), self.cache, None, self.pre_transform))
                for part, size in enumerate(self.sizes)
            )
        )
