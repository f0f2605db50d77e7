"""Vessel calibre: the logarithm of each edge's radius, from the shape of the network alone."""

import copy
import math
from pathlib import Path
from typing import Any, Literal

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.training.cache import data_folder
from gemini_torch.training.datamodule import GraphDataModule, Splits, cross_validation
from gemini_torch.training.networks import NetworkDataset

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
    """Cross-validation over spatial blocks, or over whole networks.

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
