"""PDB and mmCIF, through gemmi: the trace of each chain's C-alpha or C4′ atoms."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch_geometric.data import Data

from gemini_torch.io.assembly.polylines import assemble_polylines
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.tables.table import Table, first
from gemini_torch.io.tables.text import read_text

# The most Å between these atoms of successive residues; anything longer is a gap in the chain.
MAX_BOND = {"CA": 4.5, "C4'": 8.0, "C4*": 8.0}
_NUMBER = re.compile(rb" *[-+]?(\d+\.?\d*|\.\d+) *")


class _Site(NamedTuple):
    """A residue's atom in the trace. ``part`` counts the chains, whose names may repeat."""

    part: int
    chain: str
    residue: Any
    atom: Any


def read_pdb(path: Path, options: Options) -> Data:
    """One node per residue, in chain order, with no edge across a gap or between chains."""
    structure = read_structure(path, options)
    sites = _trace(_model(path, structure, options.model))
    pos, bonded = _bonds(sites)
    # A ligand may have an atom of the same name, but no neighbour in a chain.
    in_chain = np.append(bonded, False) | np.append(False, bonded)
    sites = [
        s for s, held in zip(sites, in_chain, strict=False) if held or s.residue.het_flag != "H"
    ]
    if not sites:
        cause = "has no C-alpha or C4' atoms, so it holds no protein or nucleic acid to trace"
        raise NetworkFileError(path, None, cause)
    pos, bonded = _bonds(sites)
    ids = [f"{site.chain}:{site.residue.seqid}" for site in sites]
    nodes = Table(path, {}, range(len(sites)), options, "residue")
    if (row := first(~np.isfinite(pos).all(axis=1))) is not None:
        raise nodes.error(None, f"the residue {ids[row]} has no finite x, y and z")
    counts = np.bincount(np.append(0, (~bonded).cumsum()))
    lines = Table(path, {}, range(len(counts)), options, "chain")
    data = assemble_polylines(nodes, pos, lines, counts, "rings")
    rows = data.node_id.tolist()
    # Set here, they stay text even where a chain is called 1 or NA.
    data.node_chain = [sites[row].chain for row in rows]
    data.node_residue = [sites[row].residue.name for row in rows]
    if len(set(ids)) == len(ids):
        data.node_id = [ids[row] for row in rows]
    return data


def read_structure(path: Path, options: Options, b_factors: bool = False) -> Any:
    """The file as a gemmi structure. With ``b_factors``, a PDB file must list them."""
    import gemmi

    # Some public files have runs of NUL bytes.
    lines = read_text(path, options.encoding, drop_nul=True).utf8.splitlines()
    try:
        if any(line.lstrip().startswith(b"_atom_site") for line in lines):
            blocks = gemmi.cif.read_string(b"\n".join(lines))
            block = next((b for b in blocks if b.find_values("_atom_site.Cartn_x")), blocks[0])
            return gemmi.make_structure_from_block(block)
        _check_numbers(path, lines, b_factors)
        # Old files number their lines where newer ones have the charge.
        return gemmi.read_pdb_string(b"\n".join(lines), max_line_length=78, split_chain_on_ter=True)
    except NetworkFileError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        fault = " ".join(str(error).split())[:200]
        raise NetworkFileError(path, None, f"is not valid PDB or mmCIF ({fault})") from None


def _check_numbers(path: Path, lines: list[bytes], b_factors: bool) -> None:
    """gemmi takes a number that is absent or garbled for some default, so look at them first."""
    spans = [(30, 38), (38, 46), (46, 54), (60, 66)][: 3 + b_factors]
    for number, line in enumerate(lines, 1):
        if not re.match(rb"\s*(ATOM|HETATM)[\s\d]", line):
            continue
        is_whole = len(line) >= spans[-1][1] and not line[:1].isspace()
        if not (is_whole and all(_NUMBER.fullmatch(line[a:b]) for a, b in spans)):
            wanted = "x, y, z, the occupancy and the B-factor" if b_factors else "x, y and z"
            cause = f"columns 31 to {spans[-1][1]} must hold {wanted}"
            raise NetworkFileError(path, number, cause)


def _model(path: Path, structure: Any, number: int | None) -> Any:
    models = {model.num: model for model in reversed(list(structure))}
    if number is None:
        return structure[0] if models else []
    if number not in models:
        known = f"{min(models)} to {max(models)}" if models else "none"
        raise NetworkFileError(path, None, f"has no model {number}: its models are {known}")
    return models[number]


def _trace(model: Any) -> list[_Site]:
    sites = []
    seen = set()
    for part, chain in enumerate(model):
        for residue in chain:
            is_ligand = residue.het_flag == "H" and residue.entity_type.name == "NonPolymer"
            if is_ligand or residue.name == "CA":  # calcium
                continue
            names = {atom.name for atom in residue}
            # Some modified residues have both atoms, and only an amino acid has N.
            wanted = {"CA"} if {"CA", "N"} <= names else (names & {"C4'", "C4*"}) or {"CA"}
            for atom in (atom for atom in residue if atom.name in wanted):
                place = part, residue.segment, str(residue.seqid)
                if not (atom.has_altloc() and place in seen):
                    sites.append(_Site(part, chain.name, residue, atom))
                seen.add(place)
    # Where residue numbers start again within a chain, gemmi gathers the atoms out of order.
    if len(seen) < len(sites) == len({site.atom.serial for site in sites}):
        sites.sort(key=lambda site: (site.part, site.atom.serial))
    return sites


def _bonds(sites: list[_Site]) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and whether each site is bonded to the next."""
    pos = np.array([site.atom.pos.tolist() for site in sites]).reshape(-1, 3)
    part = np.array([s.part for s in sites])
    limit = np.array([MAX_BOND[s.atom.name] for s in sites])
    alike = (np.diff(part) == 0) & (np.diff(limit) == 0)
    return pos, alike & (np.linalg.norm(np.diff(pos, axis=0), axis=1) <= limit[1:])
