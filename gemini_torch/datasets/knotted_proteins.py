"""C-alpha traces with and without a knot, for telling knotted proteins from the rest."""

import csv
import math
import random
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, get_args

import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn.functional import normalize
from torch_geometric.data import Data

from gemini_torch.datasets.curves import Curve
from gemini_torch.io import NetworkFileError, read_network
from gemini_torch.networks import closure_knots, find_chains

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
ADVICE = "see docs/studies.md for the public files, and name their folder with --data.folder"


def is_whole(graph: Data) -> bool:
    return not graph.name.endswith(_BRIDGED)


def listed_families(index: Path) -> dict[Path, str]:
    """The family of each listed trace that lies beside the list."""
    if not index.is_file():
        raise FileNotFoundError(f"{index}: no such file: {ADVICE}")
    with index.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file)
        if not {"Chain", "Representative"} <= set(rows.fieldnames or ()):
            raise NetworkFileError(index, 1, "needs the columns Chain and Representative")
        listed = {f"{row['Chain']}.xyz": _FAMILY_OF.get(row["Representative"]) for row in rows}
    files = sorted(index.parent.glob("*.xyz"))
    return {path: family for path in files if (family := listed.get(path.name))}


def knotted_trace(path: Path) -> Curve:
    points = read_network(path, format="curves").pos
    after_gaps = ((points.diff(dim=0).norm(dim=1) > _GAP).nonzero().flatten() + 1).tolist()
    first, *rest = points.tensor_split(after_gaps)
    parts = [first]
    for run in rest:
        parts += [_bridge(parts[-1][-1], run[0]), run]
    return Curve(path.stem + _BRIDGED if rest else path.stem, torch.cat(parts), 1, False)


def _bridge(start: Tensor, stop: Tensor) -> Tensor:
    """The corners of a zigzag across a gap. One long edge would be like nothing in training."""
    gap = stop - start
    bonds = 2 * math.ceil(gap.norm() / (2 * _BOND))
    axis = torch.eye(3, dtype=gap.dtype)[gap.abs().argmin()]
    height = (_BOND**2 - (gap.norm() / bonds) ** 2).clamp(min=0).sqrt()
    side = height * normalize(torch.linalg.cross(gap, axis), dim=0)
    steps = torch.arange(1, bonds, dtype=gap.dtype)[:, None]
    return start + steps / bonds * gap + steps % 2 * side


def other_trace(path: Path) -> Curve:
    points = _first_chain(path)
    try:
        return Curve(path.stem, points, int(_knotted_share(points) > 0.5), False)
    except ValueError as error:
        raise NetworkFileError(path, None, str(error)) from None


def _first_chain(path: Path) -> Tensor:
    # Not the first chain id: some files list many models of it, with nothing between them.
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the other chains
        chains = find_chains(read_network(path, format="pdb")).points()
    if not chains:
        raise NetworkFileError(path, None, "has no two C-alpha atoms that are bonded")
    return chains[0]


def _knotted_share(points: Tensor, closures: int = _CLOSURES) -> float:
    return 1 - closure_knots(points, closures).get("0_1", 0)


def twin_traces(paths: Iterable[Path]) -> Iterator[Curve]:
    """Two copies of each protein with a loop swung round, which knots one and not the other."""
    pairs = 0
    for path in paths:
        points, rng = _first_chain(path), random.Random(path.stem)
        found: dict[int, Tensor] = {}
        for _ in range(_SWINGS if len(points) > _LOOP[1] else 0):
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
