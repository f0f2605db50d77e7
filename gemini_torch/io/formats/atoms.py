"""The backbone atoms, the stated bonds and the cell of a PDB or mmCIF file, model by model.

PDB files are read by their columns, because simulation tools repeat and overflow the numbers by
which a structure library would sort the atoms into residues.
"""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import gemmi
import numpy as np

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name
from gemini_torch.io.tables.text import read_text

TERMINAL_ATOMS = ("OXT", "OC1", "OT1", "O1")
# The atoms that can be part of a trace or show a bond, under the names that we use for them.
WANTED = {name: name for name in ("N", "CA", "C", "P", "C4'", "O3'", "BB", *TERMINAL_ATOMS)}
WANTED |= {"C4*": "C4'", "O3*": "O3'", "BB1": "BB", "BAS": "BB"}
_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+) *", re.ASCII)
_RECORD = re.compile(r"\s*(ATOM|HETATM)[\s\d*A-Za-z]")

AtomKey = str | tuple[str, str, str]  # a serial number, or the chain, residue number and name


class Atom(NamedTuple):
    name: str
    altloc: str
    residue: str
    chain: str
    number: str  # of the residue, with any insertion code
    rank: int | None  # that number, where it can be counted with
    part: Any  # changes at each TER record, segment or mmCIF molecule
    is_hetero: bool
    serial: str
    xyz: tuple[float, float, float]
    b_factor: float


@dataclass
class Structure:
    """``remark`` tells of frames that are marked in an unusual way, and so easily missed."""

    models: dict[int, list[Atom]] = field(default_factory=dict)
    bonds: list[tuple[AtomKey, AtomKey]] = field(default_factory=list)
    cells: dict[int, np.ndarray] = field(default_factory=dict)  # by model
    remark: str = ""


def read_structure(path: Path, options: Options, b_factors: bool = False) -> Structure:
    """Read a PDB or mmCIF file. With ``b_factors``, a PDB file must list them."""
    # Some public files have runs of NUL bytes.
    content = read_text(path, options.encoding, drop_nul=True).utf8
    if re.search(rb"(?m)^\s*_atom_site\.", content):
        return _read_mmcif(path, content)
    structure = Structure()
    blocks = list(_pdb_blocks(path, content.decode().splitlines(), structure, b_factors))
    numbers = [number for number, _, _ in blocks]
    if re.fullmatch(r"\.pdb\d+", plain_name(path).suffix.lower()) and options.model is None:
        # The models of a biological assembly are its subunits.
        blocks = [(1, [atom for _, atoms, _ in blocks for atom in atoms], None)]
    elif None in numbers or len(set(numbers)) < len(numbers):
        blocks = _numbered_frames(blocks)
        if len(blocks) > 1:
            how = "separated by END or ENDMDL" if None in numbers else "that repeat a MODEL number"
            structure.remark = f"holds {len(blocks):,} frames {how}"
    for number, atoms, cell in blocks:
        structure.models[number or 0] = atoms
        if cell is not None:
            structure.cells[number or 0] = cell
    return structure


Block = tuple[int | None, list[Atom], np.ndarray | None]  # a MODEL number, its atoms and its cell


def _pdb_blocks(
    path: Path, lines: list[str], structure: Structure, b_factors: bool
) -> Iterator[Block]:
    """Yield the atoms between two MODEL, ENDMDL or END records, and note the bonds."""
    atoms: list[Atom] = []
    model, cell, part = None, None, 0
    for number, line in enumerate([*lines, "END"], 1):
        record = line[:6].rstrip()
        if _RECORD.match(line) and (record.startswith(("ATOM", "HETATM")) or line[0].isspace()):
            if atom := _pdb_atom(path, number, line, part, b_factors):
                atoms.append(atom)
        elif record.startswith("TER"):
            part += 1
        elif record in ("END", "ENDMDL", "MODEL"):
            if atoms:
                yield model, _with_long_chain_names(atoms), cell
            digits = line[6:].split()[:1] if record == "MODEL" else []
            model, atoms, part = (
                int(digits[0]) if digits and digits[0].isdecimal() else None,
                [],
                part + 1,
            )
        elif record == "CRYST1":
            cell = _cell(line[a:b] for a, b in itertools.pairwise((6, 15, 24, 33, 40, 47, 54)))
        elif record == "CONECT":
            own, *others = (line[k : k + 5].strip() for k in range(6, 31, 5))
            structure.bonds += [(own, other) for other in others if other]
        elif record == "LINK" and line[59:65].strip() == line[66:72].strip():
            first, second = (
                (
                    line[k + 9 : k + 10].strip(),
                    line[k + 10 : k + 15].strip(),
                    WANTED.get(line[k : k + 4].strip(), ""),
                )
                for k in (12, 42)
            )
            structure.bonds.append((first, second))


def _pdb_atom(path: Path, number: int, line: str, part: int, b_factors: bool) -> Atom | None:
    cells = [line[30:38], line[38:46], line[46:54], *([line[60:66]] if b_factors else [])]
    end = 66 if b_factors else 54
    if len(line) < end or line[0].isspace() or not all(map(_NUMBER.fullmatch, cells)):
        wanted = "x, y, z, the occupancy and the B-factor" if b_factors else "x, y and z"
        raise NetworkFileError(path, number, f"columns 31 to {end} must hold {wanted}")
    if (name := WANTED.get(line[12:16].strip())) is None:
        return None
    # A number of five digits runs into the column of the insertion code.
    label = line[22:27].strip()
    digits = label if label[-1:].isdecimal() else label[:-1].strip()
    rank = int(digits) if digits.removeprefix("-").isdecimal() else None
    return Atom(
        *(
            name,
            line[16].strip(),
            line[17:21].strip(),
            line[21].strip(),
            label.replace(" ", ""),
            rank,
        ),
        *((part, line[72:76].strip()), line.startswith("HETATM"), line[6:11].strip()),
        (float(cells[0]), float(cells[1]), float(cells[2])),
        float(cells[3]) if b_factors else math.nan,
    )


def _with_long_chain_names(atoms: list[Atom]) -> list[Atom]:
    """Column 21 ends a residue's name. If it is the same along a chain, it starts the chain's."""
    if all(len(atom.residue) < 4 for atom in atoms):
        return atoms
    renamed = []
    for _, run in itertools.groupby(atoms, lambda atom: (atom.part, atom.chain)):
        chain = list(run)
        names = {atom.residue for atom in chain}
        if len(names) > 2 and {name[3:] for name in names} == {letter := chain[0].residue[3:]}:
            chain = [
                a._replace(residue=a.residue[:3].strip(), chain=letter + a.chain) for a in chain
            ]
        renamed += chain
    return renamed


def _numbered_frames(blocks: list[Block]) -> list[Block]:
    """Number the frames from 1. A block without MODEL starts one if it repeats the first."""

    def names(atoms: list[Atom]) -> list[tuple[str, ...]]:
        return [(atom.name, atom.residue, atom.chain, atom.number) for atom in atoms]

    first, frames = names(blocks[0][1]), list[Block]()
    for model, atoms, cell in blocks:
        if model is not None or not frames or names(atoms) == first:
            frames.append((len(frames) + 1, atoms, cell))
        else:
            frames[-1][1].extend(atoms)
    return frames


def _cell(cells: Iterator[str]) -> np.ndarray | None:
    """Turn three lengths and three angles into vectors. A cube of 1 Å stands for no cell."""
    try:
        numbers = [float(cell) for cell in cells]
        if len(numbers) < 6 or min(numbers) <= 1 or not all(map(math.isfinite, numbers)):
            return None
        vectors = np.array(gemmi.UnitCell(*numbers).orth.mat.tolist()).T
    except (ValueError, RuntimeError):
        return None
    return vectors if np.isfinite(vectors).all() and np.linalg.det(vectors) > 1 else None


def _read_mmcif(path: Path, content: bytes) -> Structure:
    try:
        blocks = gemmi.cif.read_string(content)
        block = next(
            (b for b in blocks if "_atom_site." in b.get_mmcif_category_names()), blocks[0]
        )
        sites, links = (
            {key.lower(): rows for key, rows in block.get_mmcif_category(name).items()}
            for name in ("_atom_site.", "_struct_conn.")
        )
    except (RuntimeError, ValueError, IndexError) as error:
        fault = " ".join(str(error).split())[:200]
        raise NetworkFileError(path, None, f"is not valid PDB or mmCIF ({fault})") from None

    def required(*names: str) -> list[str]:
        if not any(name.lower() in sites for name in names):
            raise NetworkFileError(path, None, f"lacks the column _atom_site.{names[0]}")
        return _column(sites, *(name.lower() for name in names))

    names, places = (
        required("label_atom_id", "auth_atom_id"),
        [required(f"Cartn_{axis}") for axis in "xyz"],
    )
    chains, labels = (
        _column(sites, "auth_asym_id", "label_asym_id"),
        _column(sites, "auth_seq_id", "label_seq_id"),
    )
    residues, ranks = (
        _column(sites, "label_comp_id", "auth_comp_id"),
        _column(sites, "label_seq_id", "auth_seq_id"),
    )
    codes, altlocs, parts, groups, models = (
        _column(sites, name)
        for name in (
            "pdbx_pdb_ins_code",
            "label_alt_id",
            "label_asym_id",
            "group_pdb",
            "pdbx_pdb_model_num",
        )
    )
    structure = Structure(bonds=list(_stated_bonds(links)))
    for row, name in enumerate(names):
        if name in WANTED:
            x, y, z = (gemmi.cif.as_number(column[row]) for column in places)
            rank = int(ranks[row]) if ranks[row].removeprefix("-").isdecimal() else None
            identity = (
                WANTED[name],
                altlocs[row],
                residues[row],
                chains[row],
                labels[row] + codes[row],
            )
            atom = Atom(
                *identity, rank, parts[row], groups[row] == "HETATM", "", (x, y, z), math.nan
            )
            structure.models.setdefault(
                int(models[row]) if models[row].isdecimal() else 1, []
            ).append(atom)
    tags = [f"length_{axis}" for axis in "abc"] + [
        f"angle_{name}" for name in ("alpha", "beta", "gamma")
    ]
    if (cell := _cell(block.find_value(f"_cell.{tag}") or "" for tag in tags)) is not None:
        structure.cells = dict.fromkeys(structure.models, cell)
    return structure


def _column(table: dict[str, list[Any]], *names: str) -> list[str]:
    """Give each row's value in the first of the named columns that has one, or else ""."""
    present = [table[name] for name in names if name in table]
    values = [""] * len(next(iter(table.values()), ()))
    for column in present:
        values = [value or cell or "" for value, cell in zip(values, column, strict=True)]
    return values


def _stated_bonds(links: dict[str, list[Any]]) -> Iterator[tuple[AtomKey, AtomKey]]:
    """Yield the covalent bonds of ``struct_conn``, except those to a symmetry mate."""
    ends, symmetries = [], []
    for end in "ptnr1", "ptnr2":
        chains = _column(links, f"{end}_auth_asym_id", f"{end}_label_asym_id")
        labels = _column(links, f"{end}_auth_seq_id", f"{end}_label_seq_id")
        numbers = map(str.__add__, labels, _column(links, f"pdbx_{end}_pdb_ins_code"))
        names = (WANTED.get(name, "") for name in _column(links, f"{end}_label_atom_id"))
        ends.append(list(zip(chains, numbers, names, strict=True)))
        symmetries.append([each or "1_555" for each in _column(links, f"{end}_symmetry")])
    for kind, first, second, one, other in zip(
        _column(links, "conn_type_id"), *ends, *symmetries, strict=True
    ):
        if kind.lower().startswith("covale") and one == other:
            yield first, second
