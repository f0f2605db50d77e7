"""Closed curves to sort by knot type: generated polygons, and the public GEOKNOT set."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from torch_geometric.data import Data

from gemini_torch.io import NetworkFileError
from gemini_torch.networks import random_knots
from gemini_torch.networks.knots.polygons import FIVE_KNOTS
from gemini_torch.training.cache import data_folder
from gemini_torch.training.datamodule import GraphDataModule, Splits
from gemini_torch.training.labelled_curves import Curve, CurveDataset

GEOKNOT_SOURCE = "GEOKNOT_data of github.com/djordjepmihajlovic/GEOKNOT"
GEOKNOT_CLASSES = ["0_1", "3_1"]
GEOKNOT_POINTS = 100


class PolygonDataModule(GraphDataModule):
    """Random equilateral polygons, with as many of each knot type and no difference in size.

    Args:
        train_size: Polygons of each type to train on.
        val_size: Polygons of each type to validate on.
        test_size: Polygons of each type to test on.
        knots: The knot types, which are the classes.
        edges: The edges of a polygon.
        seed: The seed of the polygons.
    """

    level = "graph"

    def __init__(
        self,
        train_size: int = 500,
        val_size: int = 20,
        test_size: int = 100,
        knots: Sequence[str] = FIVE_KNOTS,
        edges: int = 64,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.sizes = train_size, val_size, test_size
        if min(self.sizes) < 0:
            raise ValueError(f"the sizes must not be negative, got {self.sizes}")
        self.knots, self.edges, self.seed = list(knots), edges, seed
        self.classes = self.knots

    def split(self) -> Splits:
        return Splits(*map(self._graphs, range(3)))

    def _graphs(self, part: int) -> list[Data]:
        if not self.sizes[part]:
            return []
        inputs = [self.sizes[part], self.seed, part, self.knots, self.edges, Path(__file__)]
        return list(CurveDataset(self._curves(part), inputs, self.cache, self.pre_transform))

    def _curves(self, part: int) -> Iterator[Curve]:
        sets = random_knots(self.sizes[part], self.knots, self.edges, (self.seed, part))
        for row, polygons in enumerate(sets):
            for label, knot in enumerate(self.knots):
                yield Curve(f"{Splits._fields[part]} {row}, {knot}", polygons[label], label, True)


class GeoKnotDataModule(GraphDataModule):
    """GEOKNOT's unknots and trefoils (Mihajlovic and Michieletto, arXiv:2602.17350).

    The files that end in 2 train and validate, and those that end in 1 test.

    Args:
        folder: A copy of GEOKNOT_data; by default $GEMINI_DATA/knots/geoknot.
        files: Which pair of each class's files to use.
        validation: The share of each training file, from its end, that is kept for validation.
    """

    level = "graph"
    classes = GEOKNOT_CLASSES

    def __init__(
        self,
        folder: str | None = None,
        files: Literal["ood", "iid"] = "ood",
        validation: float = 0.15,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if not 0 <= validation < 1:
            raise ValueError(f"validation must be at least 0 and below 1, got {validation}")
        self.folder = Path(folder).expanduser() if folder else data_folder("knots/geoknot")
        self.files, self.validation = files, validation

    def split(self) -> Splits:
        train, val, test = [], [], []
        for knot in GEOKNOT_CLASSES:
            graphs = self._graphs(knot, 2)
            # Successive curves may be alike, so a random share would flatter the model.
            cut = len(graphs) - round(self.validation * len(graphs))
            train += graphs[:cut]
            val += graphs[cut:]
            test += self._graphs(knot, 1)
        return Splits(train, val, test)

    def _graphs(self, knot: str, number: int) -> list[Data]:
        path = self.folder / knot / f"{knot}_{self.files}_{number}.csv"
        if not path.is_file():
            advice = f"name a copy of {GEOKNOT_SOURCE} with --data.folder"
            raise FileNotFoundError(f"{path}: no such file: {advice}")
        curves = _read_geoknot(path, GEOKNOT_CLASSES.index(knot))
        return list(CurveDataset(curves, [path, Path(__file__)], self.cache, self.pre_transform))


def _read_geoknot(path: Path, label: int) -> Iterator[Curve]:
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
