"""Tell proteins with a knotted backbone from the rest, with a whole knotted family held out."""

import csv
import math
import random
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args

import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn.functional import normalize
from torch_geometric.data import Data

from gemini_torch.io import NetworkFileError, read_network
from gemini_torch.networks import closure_knots, find_chains
from gemini_torch.training.cache import data_folder
from gemini_torch.training.datamodule import GraphDataModule, Splits
from gemini_torch.training.labelled_curves import Curve, CurveDataset

Family = Literal["anhydrase", "SPOUT", "MAT", "AOTC"]
FAMILIES: tuple[Family, ...] = get_args(Family)
# By the chain that the list names as each one's representative. Its group "Other" is no family.
_FAMILY_OF = {
    **dict.fromkeys(["4qef_A", "6rqq_A", "3znc_A"], "anhydrase"),
    **dict.fromkeys(["1uak_A", "6qqw_A", "2v3j_A", "1j85_A"], "SPOUT"),
    "1fug_A": "MAT",
    "3kzk_A": "AOTC",
}
_BOND, _GAP = 3.8, 4.5  # Å between successive C-alpha atoms: the usual, and the most
_BRIDGED = " (bridged)"
_CLOSURES = 30
_LOOP = 8, 30  # the least and most bonds of a loop that is swung
_SWINGS = 200  # tries to knot one protein
_ADVICE = "see docs/studies.md for the public files, and name their folder with --data.folder"


class KnottedProteinDataModule(GraphDataModule):
    """C-alpha traces alone, with no residue types or B-factors. A zigzag of bonds bridges a gap.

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
        families = _listed_families(self.folder / "knotprot" / "trefoil_list.csv")
        others = sorted((self.folder / "pdownb").glob("[!.]*.txt"))
        if not others:
            raise FileNotFoundError(f"{self.folder / 'pdownb'}: holds no proteins: {_ADVICE}")
        for family in self.family, self.validation:
            if family and family not in families.values():
                raise FileNotFoundError(f"{self.folder}: holds no trace of {family}: {_ADVICE}")
        knotted = self._graphs(map(_trace, families), families)
        groups: dict[str | None, list[Data]] = {name: [] for name in (*FAMILIES, None)}
        for name, graph in zip(families.values(), knotted, strict=True):
            groups[name].append(graph)
        for index, graph in enumerate(self._graphs(map(_other, others), others)):
            if graph.y == 0:
                groups[FAMILIES[index % len(FAMILIES)]].append(graph)
        test, val = groups.pop(self.family), groups.pop(self.validation)
        train = [graph for group in groups.values() for graph in group if _is_whole(graph)]
        if self.twins:
            # Step 3 takes as many from each quarter of the others.
            sources = others[::3]
            twins = self._graphs(_twins(sources), [*sources, "twins"])
            names = {graph.name for graph in train}
            twins = [twin for twin in twins if twin.name.rpartition(" ")[0] in names]
            replaced = {twin.name.rpartition(" ")[0] for twin in twins}
            train = [graph for graph in train if graph.name not in replaced] + twins
        return Splits(train, val, {"all": test, "no gaps": list(filter(_is_whole, test))})

    @property
    def to_predict(self) -> list[Data]:
        """The test set, with each protein once."""
        return dict(self.splits.test)["all"]

    def _graphs(self, curves: Iterable[Curve], inputs: Iterable[object]) -> list[Data]:
        return list(CurveDataset(curves, [*inputs, Path(__file__)], self.cache, self.pre_transform))


def _is_whole(graph: Data) -> bool:
    return not graph.name.endswith(_BRIDGED)


def _listed_families(index: Path) -> dict[Path, str]:
    """The family of each listed trace that lies beside the list."""
    if not index.is_file():
        raise FileNotFoundError(f"{index}: no such file: {_ADVICE}")
    with index.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file)
        if not {"Chain", "Representative"} <= set(rows.fieldnames or ()):
            raise NetworkFileError(index, 1, "needs the columns Chain and Representative")
        listed = {f"{row['Chain']}.xyz": _FAMILY_OF.get(row["Representative"]) for row in rows}
    files = sorted(index.parent.glob("*.xyz"))
    return {path: family for path in files if (family := listed.get(path.name))}


def _trace(path: Path) -> Curve:
    points = read_network(path, format="curves").pos
    after_gaps = ((points.diff(dim=0).norm(dim=1) > _GAP).nonzero().flatten() + 1).tolist()
    first, *rest = points.tensor_split(after_gaps)
    parts = [first]
    for run in rest:
        parts += [_bridge(parts[-1][-1], run[0]), run]
    return Curve(path.stem + _BRIDGED * bool(rest), torch.cat(parts), 1, False)


def _bridge(start: Tensor, stop: Tensor) -> Tensor:
    """The corners of a zigzag across a gap. One long edge would be like nothing in training."""
    gap = stop - start
    bonds = 2 * math.ceil(gap.norm() / (2 * _BOND))
    axis = torch.eye(3, dtype=gap.dtype)[gap.abs().argmin()]
    height = (_BOND**2 - (gap.norm() / bonds) ** 2).clamp(min=0).sqrt()
    side = height * normalize(torch.linalg.cross(gap, axis), dim=0)
    steps = torch.arange(1, bonds, dtype=gap.dtype)[:, None]
    return start + steps / bonds * gap + steps % 2 * side


def _other(path: Path) -> Curve:
    points = _first_chain(path)
    try:
        return Curve(path.stem, points, int(_knotted_share(points) > 0.5), False)
    except ValueError as error:
        raise NetworkFileError(path, None, str(error)) from None


def _first_chain(path: Path) -> Tensor:
    # Not the first chain id: some files list many models of it, with nothing between them.
    chains = find_chains(read_network(path, format="pdb")).points()
    if not chains:
        raise NetworkFileError(path, None, "has no two C-alpha atoms that are bonded")
    return chains[0]


def _knotted_share(points: Tensor, closures: int = _CLOSURES) -> float:
    return 1 - closure_knots(points, closures).get("0_1", 0)


def _twins(paths: Iterable[Path]) -> Iterator[Curve]:
    """Two copies of each protein with a loop swung round, which knots one and not the other."""
    pairs = 0
    for path in paths:
        points, rng = _first_chain(path), random.Random(path.stem)
        found: dict[int, Tensor] = {}
        for _ in range(_SWINGS * (len(points) > _LOOP[1])):
            swung = _swing_a_loop(points, rng)
            label = int(_knotted_share(swung, 1))  # a quick guess, which more closures must confirm
            if label not in found and abs(_knotted_share(swung, 20) - label) < 0.35:
                found[label] = swung
            if len(found) == 2:
                yield from (Curve(f"{path.stem} twin{y}", found[y], y, False) for y in (0, 1))
                pairs += 1
                break
    if not pairs:
        raise ValueError(
            "no swing of a loop knots any of the other proteins: set --data.twins false"
        )


def _swing_a_loop(points: Tensor, rng: random.Random) -> Tensor:
    """Turn a stretch about the line through its ends, which keeps every bond's length."""
    size = rng.randint(*_LOOP)
    start = rng.randrange(len(points) - size)
    loop = points[start : start + size + 1] - points[start]
    turn = Rotation.from_rotvec(rng.uniform(-math.pi, math.pi) * normalize(loop[-1], dim=0).numpy())
    swung = points.clone()
    swung[start : start + size + 1] = points[start] + loop @ loop.new_tensor(turn.as_matrix())
    return swung
