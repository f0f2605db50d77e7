"""The graph of an RNA structure: its backbone, and a node in the middle of each base pair."""

from pathlib import Path

import gemmi
import numpy as np
import torch
from scipy.spatial import KDTree
from torch_geometric.data import Data

CANONICAL = {"AU", "UA", "GC", "CG", "GU", "UG"}
LONGEST_STEP = 6.5  # Å between a C4′ atom and the next P; more is a gap in the chain
HYDROGEN_BOND, SUGARS_APART = 4.0, (9.0, 11.8)  # Å
PARALLEL = 0.7  # the least cosine between the normals of two paired bases

Residue = dict[str, np.ndarray]  # the positions of its atoms, by name


def read_rna(path: Path) -> Data:
    """Read a structure. ``backbone`` marks the edges that join its P and C4′ atoms, in order."""
    names, residues = [], []
    for chain in gemmi.read_structure(str(path))[0]:
        for residue in chain:
            atoms = {atom.name: np.array(atom.pos.tolist()) for atom in reversed(list(residue))}
            if {"C4'", "C1'", "N1", "N3", "C5"} <= atoms.keys():
                names.append(residue.name[-1])
                residues.append(atoms)
    points: list[np.ndarray] = []
    sugars = []
    for atoms in residues:
        points += [atoms[name] for name in ("P", "C4'") if name in atoms]
        sugars.append(len(points) - 1)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    edges = [(k, k + 1) for k, step in enumerate(steps) if step < LONGEST_STEP]
    backbone = len(edges)
    for i, j in _stacked(_nested(_pairs(names, residues), len(names))):
        edges += [(sugars[i], len(points)), (len(points), sugars[j])]
        points.append((_donor(names[i], residues[i]) + _donor(names[j], residues[j])) / 2)
    return Data(
        pos=torch.from_numpy(np.array(points)),
        edge_index=torch.from_numpy(np.array(edges).T.copy()),
        backbone=torch.arange(len(edges)) < backbone,
        name=path.name.partition(".")[0],
    )


def _donor(name: str, atoms: Residue) -> np.ndarray:
    """The atom in the middle of a base's pairing edge."""
    return atoms["N1" if name in "AG" else "N3"]


def _pairs(names: list[str], residues: list[Residue]) -> list[tuple[int, int]]:
    donors = np.array([_donor(*both) for both in zip(names, residues, strict=True)])
    normals = np.array([np.cross(r["N3"] - r["N1"], r["C5"] - r["N1"]) for r in residues])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return [
        (i, j)
        for i, j in sorted(KDTree(donors).query_pairs(HYDROGEN_BOND))
        if j - i > 2
        and names[i] + names[j] in CANONICAL
        and abs(normals[i] @ normals[j]) > PARALLEL
        and SUGARS_APART[0]
        < np.linalg.norm(residues[i]["C1'"] - residues[j]["C1'"])
        < SUGARS_APART[1]
    ]


def _nested(pairs: list[tuple[int, int]], size: int) -> list[tuple[int, int]]:
    """Keep the most pairs of which no two cross or share a base, by Nussinov's recursion."""
    partners = [[j for i, j in pairs if i == first] for first in range(size)]
    most = np.zeros((size + 2, size + 1), int)  # of the bases from i up to, but without, j
    for i in reversed(range(size)):
        most[i] = most[i + 1]
        for j in partners[i]:
            most[i, j + 1 :] = np.maximum(
                most[i, j + 1 :], 1 + most[i + 1, j] + most[j + 1, j + 1 :]
            )
    kept, waiting = [], [(0, size)]
    while waiting:
        i, stop = waiting.pop()
        if i >= stop:
            continue
        for j in partners[i]:
            if j < stop and most[i, stop] == 1 + most[i + 1, j] + most[j + 1, stop]:
                kept.append((i, j))
                waiting += [(i + 1, j), (j + 1, stop)]
                break
        else:
            waiting.append((i + 1, stop))
    return sorted(kept)


def _stacked(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Keep the pairs that have a neighbouring pair."""
    return [(i, j) for i, j in pairs if {(i + 1, j - 1), (i - 1, j + 1)} & {*pairs}]
