"""The data modules of the knot studies: random polygons, GEOKNOT and knotted proteins."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from torch_geometric.data import Data

from gemini_torch.datasets import knotted_proteins as traces
from gemini_torch.datasets.cache import data_folder
from gemini_torch.datasets.curves import Curve, CurveDataset, read_geoknot
from gemini_torch.datasets.knotted_proteins import ADVICE, FAMILIES, Family, is_whole
from gemini_torch.networks import random_knots
from gemini_torch.networks.knots.polygons import FIVE_KNOTS
from gemini_torch.training.datamodule import GraphDataModule, Splits

GEOKNOT_SOURCE = "GEOKNOT_data of github.com/djordjepmihajlovic/GEOKNOT"
GEOKNOT_CLASSES = ["0_1", "3_1"]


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
        curves = read_geoknot(path, GEOKNOT_CLASSES.index(knot))
        return list(CurveDataset(curves, [path, Path(__file__)], self.cache, self.pre_transform))


class KnottedProteinDataModule(GraphDataModule):
    """Load the C-alpha traces of knotted and other proteins. A zigzag of bonds bridges a gap.

    Of the other proteins, those that most closures find knotted are left out, since they may be
    kin to the test family. Only knotted traces have gaps in the public files, so no trace with a
    gap is trained on, and the test set is scored both with and without them.

    Args:
        folder: Holds knotprot/trefoil_list.csv, knotprot/CHAIN.xyz and the other proteins as
            pdownb/*.txt in PDB format, of which the first unbroken chain is read. By default
            $GEMINI_DATA/knots.
        family: The knotted family to test on, with its own quarter of the other proteins.
        validation: A second family to hold out in the same way, or null for none.
        twins: In training, replace a third of the other proteins by two copies with a loop swung
            round, one knotted and one not. Without them a model learns the knotted families' folds.
    """

    level = "graph"
    classes = ["unknotted", "knotted"]  # noqa: RUF012

    def __init__(
        self,
        folder: str | None = None,
        family: Family = "anhydrase",
        validation: Family | None = None,
        twins: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if family not in FAMILIES or validation not in {*FAMILIES, None} - {family}:
            raise ValueError(
                f"family and validation must be different ones of {', '.join(FAMILIES)}, "
                f"got {family} and {validation}"
            )
        self.folder = Path(folder).expanduser() if folder else data_folder("knots")
        self.family, self.validation, self.twins = family, validation, twins

    def split(self) -> Splits:
        families = traces.listed_families(self.folder / "knotprot" / "trefoil_list.csv")
        others = sorted((self.folder / "pdownb").glob("[!.]*.txt"))
        if not others:
            raise FileNotFoundError(f"{self.folder / 'pdownb'}: holds no proteins: {ADVICE}")
        for family in self.family, self.validation:
            if family and family not in families.values():
                raise FileNotFoundError(f"{self.folder}: holds no trace of {family}: {ADVICE}")
        knotted = self._graphs(map(traces.knotted_trace, families), families)
        groups: dict[str | None, list[Data]] = {name: [] for name in (*FAMILIES, None)}
        for name, graph in zip(families.values(), knotted, strict=True):
            groups[name].append(graph)
        for index, graph in enumerate(self._graphs(map(traces.other_trace, others), others)):
            if graph.y == 0:
                groups[FAMILIES[index % len(FAMILIES)]].append(graph)
        test, val = groups.pop(self.family), groups.pop(self.validation)
        train = [graph for group in groups.values() for graph in group if is_whole(graph)]
        if self.twins:
            # Step 3 takes as many from each quarter of the others.
            sources = others[::3]
            twins = self._graphs(traces.twin_traces(sources), [*sources, "twins"])
            names = {graph.name for graph in train}
            twins = [twin for twin in twins if twin.name.rpartition(" ")[0] in names]
            replaced = {twin.name.rpartition(" ")[0] for twin in twins}
            train = [graph for graph in train if graph.name not in replaced] + twins
        return Splits(train, val, {"all": test, "no gaps": list(filter(is_whole, test))})

    @property
    def to_predict(self) -> list[Data]:
        """The test set, with each protein once."""
        return dict(self.splits.test)["all"]

    def _graphs(self, curves: Iterable[Curve], inputs: Iterable[object]) -> list[Data]:
        inputs = [*inputs, Path(traces.__file__)]
        return list(CurveDataset(curves, inputs, self.cache, self.pre_transform))
