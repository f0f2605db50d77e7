"""The data modules of the studies on vessel calibre, protein flexibility and tangles."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.datasets.cache import data_folder
from gemini_torch.datasets.networks import NetworkDataset
from gemini_torch.datasets.proteins import SOURCE, BFactorDataset
from gemini_torch.datasets.tangles import CLASSES, TangleDataset
from gemini_torch.training.datamodule import GraphDataModule, Splits, cross_validation, hold_out

SECOMB_FILES = ("brain_gagnon2015.dat", "coronary.dat", "tumor_fadu.dat")
_HALVINGS = 4


def spatial_blocks(points: Tensor, halvings: int) -> Tensor:
    """Number the points by block, halving each block at the median of its longest axis.

    >>> spatial_blocks(torch.tensor([[3.0, 0], [0, 1], [2, 0], [1, 1]]), 1)
    tensor([1, 0, 1, 0])
    """
    blocks = torch.zeros(len(points), dtype=torch.long)
    if halvings and len(points) > 1:
        order = points[:, (points.amax(0) - points.amin(0)).argmax()].argsort(stable=True)
        for side, half in enumerate(order.tensor_split(2)):
            blocks[half] = side * 2 ** (halvings - 1) + spatial_blocks(points[half], halvings - 1)
    return blocks


class VesselDataModule(GraphDataModule):
    """Load vessels and their calibre, to cross-validate over spatial blocks or whole networks.

    A model sees the whole shape of a network and none of its radii. Edges without a positive
    radius, and those of other splits, have the target NaN.

    Args:
        files: Networks with radii, in one unit. By default three in $GEMINI_DATA/secomb.
        hold_out: Blocks (16 in each network, with equally many edges) or whole networks.
        fold: The test fold: the blocks or networks whose index, mod folds, is this.
        folds: The number of folds.
        validation: The share of the other blocks or networks that is kept for validation.
        columns: The files' name for a role, such as {radius: avgRadiusAvg}.
    """

    level = "edge"

    def __init__(
        self,
        files: list[str] | None = None,
        hold_out: Literal["blocks", "networks"] = "blocks",
        fold: int = 0,
        folds: int = 5,
        validation: float = 0.2,
        columns: dict[str, str] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        default = [data_folder("secomb") / name for name in SECOMB_FILES]
        self.files = [Path(file).expanduser() for file in files] if files else default
        self.hold_out, self.columns = hold_out, columns
        self.folds, self.protocol = folds, (fold, folds, validation)

    def split(self) -> Splits:
        networks = self._read()
        if self.hold_out == "networks":
            if self.folds > len(networks):
                raise ValueError(
                    f"{len(networks)} networks cannot fill {self.folds} folds: "
                    "lower --data.folds, or hold out blocks"
                )
            return Splits(*cross_validation(networks, *self.protocol))
        parts = cross_validation(range(2**_HALVINGS), *self.protocol)
        splits: list[list[Data]] = [[], [], []]
        for network in networks:
            blocks = spatial_blocks(network.pos[network.edge_index].mean(0), _HALVINGS)
            for split, part in zip(splits, parts, strict=True):
                masked = copy.copy(network)
                masked.y = network.y.where(torch.isin(blocks, torch.tensor(part)), math.nan)
                if not masked.y.isnan().all():
                    split.append(masked)
        return Splits(*splits)

    def _read(self) -> list[Data]:
        for file in self.files:
            if not file.exists():
                raise FileNotFoundError(
                    f"{file}: no such file: name networks with --data.files '[a.dat, b.vtk]', or "
                    "set GEMINI_DATA to the folder that holds secomb/"
                )
        networks = list(
            NetworkDataset(self.files, self.columns, True, self.cache, None, self.pre_transform)
        )
        for network in networks:
            radius = network.pop("edge_radius")
            network.y = radius.log().where(radius > 0, math.nan)
        return networks


class ProteinDataModule(GraphDataModule):
    """Load proteins and their B-factors, to cross-validate over whole proteins.

    Args:
        folder: The public set, or any folder of .pdb files; by default $GEMINI_DATA/bfactor.
        download: Fetch into the folder whatever it lacks of the public set.
        url: Where the public set, or a mirror of it, is. Every file's checksum is checked.
        fold: The test fold: the proteins whose index by file name, mod folds, is this. With null
            none is held out, and predict runs on every protein.
        folds: The number of folds.
        validation: The share of the other proteins that is kept for validation.
    """

    level = "node"

    def __init__(
        self,
        folder: str | None = None,
        download: bool = False,
        url: str = SOURCE,
        fold: int | None = 0,
        folds: int = 5,
        validation: float = 0.2,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.source = folder, download, url
        self.fold, self.folds, self.validation = fold, folds, validation

    @cached_property
    def to_predict(self) -> list[Data]:
        return self._read() if self.fold is None else super().to_predict

    def split(self) -> Splits:
        proteins = self._read()
        for protein in proteins:
            if protein.y.isnan().all():
                raise ValueError(
                    f"{protein.name}: every B-factor is the same, so the protein is unlabelled: "
                    "move it out of the folder"
                )
        if self.fold is None:
            return Splits(*hold_out(proteins, self.validation), [])
        return Splits(*cross_validation(proteins, self.fold, self.folds, self.validation))

    def _read(self) -> list[Data]:
        return list(BFactorDataset(*self.source, self.cache, pre_transform=self.pre_transform))


class TangleDataModule(GraphDataModule):
    """Train on a mixture of shares of missing edges, and test on each share apart.

    Args:
        train_size: Tangles to train on.
        val_size: Tangles to validate on.
        test_size: Tangles to test on, for each share.
        missing: The shares of edges that are missing.
        seed: The seed of the tangles.
    """

    level = "graph"
    classes = CLASSES

    def __init__(
        self,
        train_size: int = 540,
        val_size: int = 90,
        test_size: int = 150,
        missing: Sequence[float] = (0.0, 0.02, 0.1, 0.25, 0.5, 0.75),
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if test_size % len(CLASSES):
            raise ValueError(f"test_size must be a multiple of the 3 classes, got {test_size}")
        self.sizes = train_size, val_size, test_size * len(missing)
        self.missing, self.seed = list(missing), seed

    def split(self) -> Splits:
        train, val, test = (
            list(
                TangleDataset(
                    size, self.missing, (self.seed, part), self.cache, None, self.pre_transform
                )
            )
            for part, size in enumerate(self.sizes)
        )
        names = [f"missing {share:g}" for share in self.missing]
        by_share = {name: [graph for graph in test if graph.name.endswith(name)] for name in names}
        return Splits(train, val, by_share)
