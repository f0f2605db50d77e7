"""Decide which residues of a model are bonded. docs/formats.md has the rules as a table."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import gemmi
import numpy as np
import torch
from numpy import ndarray
from scipy.spatial import KDTree

from gemini_torch.io.formats.atoms import TERMINAL_ATOMS, Atom, AtomKey
from gemini_torch.linking.boxes import Boxes

# The most Å between the trace atoms of two bonded residues.
MAX_STEP = {"CA": 4.5, "BB": 5.0, "C4'": 8.0, "P": 8.5}
STRETCH = 1.2  # how much longer a step may be between residues that are numbered in a row
# The atom by which a residue is bonded to the one before it, and that to the one after it.
LINK_ATOMS = {"CA": ("N", "C"), "C4'": ("P", "O3'")}
COVALENT, STRETCHED = 2.1, 5.0  # Å between those atoms: surely a bond; one if numbered in a row
_IONS = {"CA", "CAL", "CA2", "CA2+", "CA+2", "ION"}
_NUCLEOTIDES = {"ADE", "CYT", "GUA", "THY", "URA"}

Residue = dict[str, Atom]


class Site(NamedTuple):
    """A residue that is part of the trace."""

    atom: Atom  # the one that stands for it
    atoms: Residue


@dataclass
class Backbone:
    """The sites of a model, each bonded to at most one that follows it."""

    sites: list[Site]
    following: ndarray  # the next site of each, or −1
    steps: ndarray  # (sites, 3) the whole cells by which the next site is to be moved
    breaks: ndarray  # the sites after which their chain is cut
    restarts: ndarray  # the sites after which the residues start to repeat
    cross_links: int  # stated bonds that are left out, because the trace would branch


def find_sites(atoms: list[Atom]) -> list[Site]:
    """Gather the atoms into residues, and choose the atom that stands for each."""
    residues, seen, key = list[Residue](), dict[tuple[object, ...], str](), None
    for atom in atoms:
        place = atom.part, atom.chain, atom.number
        if atom.altloc and seen.setdefault((*place, atom.name), atom.altloc) != atom.altloc:
            continue
        if place != key or atom.name in residues[-1]:  # a number may repeat or overflow
            residues.append({})
        key, residues[-1][atom.name] = place, atom
    with_sugars = {(r["C4'"].part, r["C4'"].chain) for r in residues if "C4'" in r}
    sites = []
    for residue in residues:
        # Some modified residues have both atoms, and only an amino acid has N.
        names = ("CA",) if {"CA", "N"} <= residue.keys() else ("C4'", "CA", "BB", "P")
        atom_or_none = next((residue[name] for name in names if name in residue), None)
        if atom_or_none is None or atom_or_none.residue in _IONS:
            continue
        atom = atom_or_none
        if atom.name != "P" or (
            _is_nucleotide(atom.residue) and (atom.part, atom.chain) not in with_sugars
        ):
            sites.append(Site(atom, residue))
    return sites


def _is_nucleotide(name: str) -> bool:
    plain = name.rstrip("35N").removeprefix("R") or name  # force fields mark the ends of a strand
    known = gemmi.find_tabulated_residue(plain)
    return name in _NUCLEOTIDES or plain == "T" or bool(known and known.is_nucleic_acid())


def find_backbone(
    sites: list[Site], stated: list[tuple[AtomKey, AtomKey]], cell: ndarray | None, join_gaps: bool
) -> Backbone:
    """Bond each site to the next where the evidence says so, and then close the rings."""
    atoms = [site.atom for site in sites]
    box = None if cell is None else Boxes.of(torch.from_numpy(cell)[None])
    pos, (heads, tails) = np.array([atom.xyz for atom in atoms]), _link_atoms(sites)
    kind, chain, part = (
        _codes([getattr(atom, key) for atom in atoms]) for key in ("name", "chain", "part")
    )
    rise = np.diff(np.array([np.nan if atom.rank is None else atom.rank for atom in atoms]))
    overflows = np.array([atom.rank in (9999, 99999) for atom in atoms[:-1]], bool)
    same_chain, same_part = (np.diff(kind) == 0) & (np.diff(chain) == 0), np.diff(part) == 0
    in_a_row = same_chain & same_part & (np.isin(rise, (0, 1)) | np.isnan(rise) | overflows)
    copied = _copied_sites(atoms)
    restarts = copied >= 0
    gap, steps = _shortest(np.diff(pos, axis=0), box)
    link = _shortest(heads[1:] - tails[:-1], box)[0]
    direct = np.linalg.norm(np.diff(pos, axis=0), axis=1)

    limit = np.array([MAX_STEP[atom.name] for atom in atoms[1:]])
    for group in np.unique(kind[1:][in_a_row]):  # a model of beads has steps of its own
        own = kind[1:] == group
        if (usual := np.median(gap[own & in_a_row])) > limit[own][0] and (own & in_a_row).sum() > 1:
            limit[own] = 2 * usual / STRETCH
    is_hetero = np.array([atom.is_hetero for atom in atoms])
    is_whole = np.array([len(site.atoms) > 1 for site in sites])
    # A ligand may have an atom of the same name. Among whole residues it must show its bond.
    is_doubtful = (is_hetero[1:] | is_hetero[:-1]) & (is_whole[1:] | is_whole[:-1])
    is_frame = restarts & (np.linalg.norm(pos[1:] - pos[copied], axis=1) < limit)
    by_trace = np.where(in_a_row, gap <= STRETCH * limit, direct <= limit) & same_chain & same_part
    by_trace &= ~is_frame & (~is_doubtful | (in_a_row & (gap <= limit)))
    by_link = (link <= COVALENT) | (in_a_row & ((link <= STRETCHED) | (gap <= limit)))
    bonded = np.where(np.isnan(link), by_trace, by_link & (np.diff(kind) == 0))

    said, of_beads = _stated_pairs(sites, stated)
    beside = [i for i, j in said | of_beads if j == i + 1]
    if 2 * sum(j == i + 1 for i, j in of_beads) > (same_chain & same_part).sum():
        bonded &= ~np.isnan(link)  # the file lists the bonds of its beads, so guess no others
    bonded[beside] = True
    # A stated bond or a gap is not taken across a wall, unless that makes it as short as a bond.
    steps[(gap > STRETCH * limit) & ~(link <= COVALENT) | (direct <= STRETCH * limit)] = 0

    following = np.append(np.where(bonded, np.arange(1, len(sites)), -1), -1)
    backbone = Backbone(
        sites,
        following,
        np.vstack([steps, [0, 0, 0]]),
        rise[:0],
        np.flatnonzero(restarts & ~bonded),
        0,
    )
    _join_ends(backbone, pos, heads, tails, box, said, {(i, j) for i, j in of_beads if j != i + 1})

    is_named = np.array([bool(atom.chain) for atom in atoms[1:]], bool)
    has_ended = np.array(
        [any(name in site.atoms for name in TERMINAL_ATOMS) for site in sites[:-1]], bool
    )
    is_free = ~np.isin(np.arange(len(sites)), following)
    is_ligand = is_hetero & is_free & (following < 0)
    is_cut = same_chain & (same_part | (is_named & (rise > 0))) & ~restarts & ~has_ended
    is_cut &= (following[:-1] < 0) & is_free[1:] & ~is_ligand[1:] & ~is_ligand[:-1]
    backbone.breaks = np.flatnonzero(is_cut)
    if join_gaps:
        following[backbone.breaks], backbone.breaks = backbone.breaks + 1, backbone.breaks[:0]
    return backbone


def _codes(values: list[object]) -> ndarray:
    codes: dict[object, int] = {}
    return np.array([codes.setdefault(value, len(codes)) for value in values])


def _link_atoms(sites: list[Site]) -> ndarray:
    """Give the positions ``(2, sites, 3)`` of the ``LINK_ATOMS``, and NaN where one is missing."""
    links = np.full((2, len(sites), 3), np.nan)
    for row, site in enumerate(sites):
        for end, name in enumerate(
            LINK_ATOMS.get(site.atom.name, ()) if len(site.atoms) > 1 else ()
        ):
            if name in site.atoms:
                links[end, row] = site.atoms[name].xyz
    return links


def _shortest(vectors: ndarray, box: Boxes | None) -> tuple[ndarray, ndarray]:
    """Give the length of each vector's nearest image, and that image."""
    graph, images = np.zeros(len(vectors), np.int64), np.zeros(vectors.shape, np.int64)
    if box is not None:
        images = box.nearest_images(np.nan_to_num(vectors), graph)
        vectors = vectors + box.offsets(images, graph)
    return np.linalg.norm(vectors, axis=1), images


def _copied_sites(atoms: list[Atom]) -> ndarray:
    """Give the site that each step repeats, where a chain's residues begin again, and else −1."""
    marks, start = np.full(len(atoms) - 1, -1), 0
    for row in range(1, len(atoms)):
        atom, before = atoms[row], atoms[row - 1]
        if (atom.part, atom.chain) != (before.part, before.chain):
            start = row
        elif atom.number == atoms[start].number != before.number and before.rank not in (
            9999,
            99999,
            0,
        ):
            marks[row - 1], start = start if atom.residue == atoms[start].residue else -1, row
    return marks


def _stated_pairs(
    sites: list[Site], stated: list[tuple[AtomKey, AtomKey]]
) -> tuple[set[tuple[int, int]], set[tuple[int, int]]]:
    """Give the stated bonds from a site to one that follows it, and those between trace atoms."""
    keys = [
        (key, (row, name))
        for row, site in enumerate(sites if stated else ())
        for name, atom in site.atoms.items()
        for key in (atom.serial, (atom.chain, atom.number, name))
    ]
    # A depsipeptide's chain goes on through a side chain, whose atoms have no name here.
    keys += [
        ((s.atom.chain, s.atom.number, ""), (row, ""))
        for row, s in enumerate(sites if stated else ())
    ]
    uses = Counter(key for key, _ in keys)
    places = {key: place for key, place in keys if uses[key] == 1}  # a repeated one names no atom
    said, of_beads = set(), set()
    for ends in stated:
        if ends[0] in places and ends[1] in places:
            for (i, one), (j, other) in (both := [places[end] for end in ends]), both[::-1]:
                head, tail = LINK_ATOMS.get(sites[i].atom.name, (None, None))
                if i != j and one == tail and other in (head, ""):
                    said.add((i, j))
                elif i < j and (one, other) == (sites[i].atom.name, sites[j].atom.name):
                    of_beads.add((i, j))
    return said, of_beads


def _join_ends(
    backbone: Backbone,
    pos: ndarray,
    heads: ndarray,
    tails: ndarray,
    box: Boxes | None,
    said: set[tuple[int, int]],
    of_beads: set[tuple[int, int]],
) -> None:
    """Bond the end of a stretch to the start of one, often its own, where the evidence says so."""
    following = backbone.following
    is_start = ~np.isin(np.arange(len(pos)), following)
    starts, ends = np.flatnonzero(is_start), np.flatnonzero(following < 0)
    joins = [(i, j) if following[i] < 0 and is_start[j] else (j, i) for i, j in sorted(of_beads)]
    backbone.cross_links = sum(following[i] >= 0 or not is_start[j] for i, j in joins)
    # Among the springs of an elastic network, one between the two ends closes no ring.
    joins = sorted(said) + ([] if backbone.cross_links else joins)
    candidates = [(int(end), int(start)) for start, end in zip(starts, ends, strict=True)]
    with_head, with_tail = starts[~np.isnan(heads[starts, 0])], ends[~np.isnan(tails[ends, 0])]
    near = (
        KDTree(heads[with_head]).query_ball_point(tails[with_tail], COVALENT)
        if len(with_tail)
        else []
    )
    candidates += [
        (int(i), int(with_head[k])) for i, found in zip(with_tail, near, strict=True) for k in found
    ]
    last, first = np.array(candidates).T
    lengths, _ = _shortest(heads[first] - tails[last], box)
    joins += [pair for pair, length in zip(candidates, lengths, strict=True) if length <= COVALENT]
    for i, j in joins:
        if i != j and following[i] < 0 and is_start[j] and following[j] != i:
            length, image = _shortest(pos[j : j + 1] - pos[i], box)
            backbone.steps[i] = image[0] * (
                length[0] <= STRETCH * MAX_STEP[backbone.sites[i].atom.name]
            )
            following[i], is_start[j] = j, False
