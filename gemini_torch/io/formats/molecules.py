"""PDB and mmCIF: one node for each residue, and an edge for each bond of the backbone."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy import ndarray
from torch_geometric.data import Data

from gemini_torch.io.assembly.polylines import assemble_polylines
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.formats.atoms import Atom, Structure, read_structure
from gemini_torch.io.formats.backbones import Backbone, find_backbone, find_sites
from gemini_torch.io.options import Options
from gemini_torch.io.tables.table import Table, first
from gemini_torch.networks.periodic import whole_images


def read_pdb(path: Path, options: Options) -> Data:
    """Read the model that ``options.model`` names, or else the first."""
    structure = read_structure(path, options)
    numbers = list(structure.models)
    if options.model is not None and options.model not in numbers:
        known = f"{min(numbers)} to {max(numbers)}" if numbers else "none"
        raise NetworkFileError(path, None, f"has no model {options.model}: its models are {known}")
    remark = structure.remark
    if not remark and options.warn_of_models and len(numbers) > 1:
        remark = f"has {len(numbers):,} models"
    if options.model is None and remark:
        advice = "only the first was read: --model N picks another, and "
        advice += "analyze --every 1 or read_frames takes all"
        Table(path, {}, (), options).warn(None, f"{remark}, and {advice}")
    return _network(
        path, structure, next(iter(numbers), 0) if options.model is None else options.model, options
    )


def frames_pdb(path: Path, options: Options) -> Iterator[Data]:
    """Yield every model. Each is judged by itself, so two may differ in their edges."""
    structure = read_structure(path, options)
    for number in structure.models or [0]:
        yield _network(path, structure, number, options)


def _network(path: Path, structure: Structure, model: int, options: Options) -> Data:
    sites, cell = find_sites(structure.models.get(model, [])), structure.cells.get(model)
    atoms, report = [site.atom for site in sites], Table(path, {}, (), options)
    pos = np.array([atom.xyz for atom in atoms]).reshape(-1, 3)
    if (row := first(~np.isfinite(pos).all(axis=1))) is not None:
        raise report.error(None, f"the residue {_name(atoms[row])} has no finite x, y and z")
    backbone = find_backbone(sites, structure.bonds, cell, options.join_gaps) if sites else None
    lines = [] if backbone is None else _lines(backbone.following)
    # A ligand may have an atom of the same name as a trace has, but no neighbour in a chain.
    lines = [line for line in lines if len(line) > 1 or not atoms[line[0]].is_hetero]
    if backbone is None or not lines:
        cause = (
            "has no C-alpha, C4', P or BB atoms, so it holds no protein or nucleic acid to trace"
        )
        raise report.error(None, cause)
    _warn_of_doubts(report, backbone, pos)
    if cell is not None:
        pos = _made_whole(report, backbone, pos, cell, len(lines))
    kept, node = np.unique(np.concatenate(lines), return_inverse=True)
    nodes, chains = (
        Table(path, {}, range(len(x)), options, unit)
        for x, unit in ((kept, "residue"), (lines, "chain"))
    )
    counts = np.array([len(line) for line in lines])
    data = assemble_polylines(nodes, pos[kept], chains, counts, "rings", node=node)
    atoms = [atoms[row] for row in kept[data.node_id.numpy()]]
    # Set here, they stay text even where a chain is called 1 or NA.
    data.node_chain = [atom.chain for atom in atoms]
    data.node_residue = [atom.residue for atom in atoms]
    if len(set(ids := list(map(_name, atoms)))) == len(ids):
        data.node_id = ids
    return data


def _name(atom: Atom) -> str:
    return f"{atom.chain}:{atom.number}"


def _lines(following: ndarray) -> list[list[int]]:
    """List the sites of each chain in order. A ring repeats its first site at its end."""
    after, lines = following.tolist(), []
    is_done = [False] * len(after)
    starts = np.flatnonzero(~np.isin(np.arange(len(after)), following)).tolist()
    for start in *starts, *range(len(after)):
        line, site = [], start
        while site >= 0 and not is_done[site]:
            line.append(site)
            is_done[site], site = True, after[site]
        if line:
            lines.append([*line, start] if site == start else line)
    return sorted(lines)


def _warn_of_doubts(report: Table, backbone: Backbone, pos: ndarray) -> None:
    if count := len(backbone.breaks):
        row = backbone.breaks[0]
        one, other = (_name(site.atom) for site in backbone.sites[row : row + 2])
        report.warn(
            None,
            f"has {count:,} break(s), where a chain was cut. The first is between {one} and "
            f"{other}, which are {np.linalg.norm(pos[row + 1] - pos[row]):.1f} Å apart. A cut "
            "changes writhe and linking: --join-gaps, or join_gaps=True, joins each by a straight "
            "edge",
        )
    if len(backbone.restarts):
        report.warn(
            None,
            f"numbers its residues from the start again {len(backbone.restarts):,} time(s), with "
            "no record in between, and each copy was read as a chain. If they are frames, put an "
            "END record after each",
        )
    if backbone.cross_links:
        report.warn(
            None,
            f"states {backbone.cross_links:,} bond(s) between residues that do not follow each "
            "other, as in an elastic network. Only the bonds along the chains were read",
        )


def _made_whole(
    report: Table, backbone: Backbone, pos: ndarray, cell: ndarray, chains: int
) -> ndarray:
    """Move the sites of chains that were wrapped into the cell, so that each is in one piece."""
    bonded = np.flatnonzero(backbone.following >= 0)
    index, steps = np.stack([bonded, backbone.following[bonded]]), backbone.steps[bonded]
    if not steps.any():
        return pos
    images = whole_images(index, steps, len(pos))
    if (row := first((steps + images[index[0]] - images[index[1]]).any(1))) is not None:
        cause = f"the chain of {_name(backbone.sites[bonded[row]].atom)} winds round the box"
        raise report.error(
            None, f"{cause}, and so is endless: read it from the simulation's own files"
        )
    if chains > 1:
        report.warn(
            None,
            "has chains that were wrapped into its box. Each was made whole from its first "
            "residue, but two chains may now lie at different images",
        )
    return pos + images @ cell
