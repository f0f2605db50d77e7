"""Files of molecular dynamics, through MDAnalysis: LAMMPS, GROMACS, DCD and GSD.

A topology lists the atoms and their bonds. A trajectory gives their positions and the box, frame by
frame. Some files are both.
"""

import copy
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from scipy.sparse import coo_array, csgraph
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import build_network
from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.formats import trajectories
from gemini_torch.io.formats.detect import find_topology, simulation_kind
from gemini_torch.io.options import Options
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.table import Table
from gemini_torch.io.tables.text import HEAD_BYTES
from gemini_torch.linking.boxes import Boxes
from gemini_torch.networks.periodic import nearest_shifts
from gemini_torch.support import import_extra

TRACE_NAMES = ("CA", "BB", "C4'", "P")  # without bonds or a selection, the first that is there
GAP = 2.0  # without bonds, a chain is cut at a step of this many times the median


def read_md(path: Path, options: Options) -> Data:
    """Read the frame that ``options.model`` names, counting from 1, or else the first."""
    count, wanted = 0, 1 if options.model is None else options.model
    for count, frame in enumerate(frames_md(path, options), 1):
        if count == wanted:
            return frame
    raise NetworkFileError(path, None, f"has no frame {wanted}: its frames are 1 to {count}")


def frames_md(path: Path, options: Options) -> Iterator[Data]:
    """Yield each frame as a network. All frames share the tensors that do not change."""
    import_extra("MDAnalysis", "md")
    kind = _kind(path)
    source = Path(options.topology).expanduser() if options.topology else find_topology(path, kind)
    universe, network = _read_topology(source), None
    for number, (pos, cell, periodic, time) in enumerate(_frames(path, kind), 1):
        if len(pos) != len(universe.atoms):
            raise NetworkFileError(
                path,
                None,
                f"has {len(pos):,} atoms in frame {number}, but the topology {source.name} has "
                f"{len(universe.atoms):,}: give the topology of exactly these atoms",
            )
        if not (np.isfinite(pos).all() and np.isfinite(cell).all()):
            raise NetworkFileError(path, None, f"frame {number} has numbers that are not finite")
        scale = np.array(options.scale or (1, 1, 1), np.float64)
        boxes = Boxes.of(torch.from_numpy(cell * scale)[None], periodic)
        if network is None:
            atoms, network = _network(
                source, universe, pos, Boxes.of(torch.from_numpy(cell)[None], periodic), options
            )
        frame = copy.copy(network)
        frame.pos, frame.time = torch.from_numpy(pos[atoms] * scale), float(time)
        if boxes.periodic.any():
            index = frame.edge_index.numpy()
            try:
                shifts = nearest_shifts(frame.pos.numpy(), index, np.zeros_like(index[0]), boxes)
            except ValueError as error:
                cause = str(error).partition(": give")[0]
                advice = f"check that {source.name} is the topology of these atoms"
                raise NetworkFileError(
                    path, None, f"in frame {number}, {cause}: {advice}"
                ) from None
            frame.cell, frame.pbc = boxes.cell, torch.from_numpy(boxes.periodic)
            frame.edge_shift = torch.from_numpy(shifts)
        yield frame
    if network is None:
        raise NetworkFileError(path, None, "holds no frame")


def _kind(path: Path) -> str:
    if (kind := simulation_kind(path, read_bytes(path, HEAD_BYTES))) is None:
        cause = "is not a LAMMPS data file or dump, nor a GRO, TPR, XTC, TRR, DCD, PSF or GSD file"
        raise NetworkFileError(path, None, cause)
    return kind


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    """Turn the many errors of MDAnalysis into ours, and keep its remarks from the user."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (NetworkFileError, ImportError, MemoryError):
        raise
    except Exception as error:
        fault = " ".join(str(error).split())[:200] or type(error).__name__
        raise NetworkFileError(path, None, f"{what} ({fault})") from None


def _frames(path: Path, kind: str) -> Iterator[trajectories.Frame]:
    frames, done = trajectories.read_frames(path, kind), 0
    while True:
        with _reading(path, f"is cut short or damaged in frame {done + 1}"):
            frame = next(frames, None)
        if frame is None:
            return
        done += 1
        yield frame


def _read_topology(path: Path) -> Any:
    with warnings.catch_warnings(action="ignore"):
        import MDAnalysis
        from MDAnalysis.topology.core import get_parser_for

    kind = "PDB" if path.suffix.lower() == ".pdb" else _kind(path)
    if kind in ("XTC", "TRR", "DCD"):
        raise NetworkFileError(path, None, "is a trajectory, and lists no atoms or bonds")
    with _reading(path, f"is not a whole {kind} file"):
        style = trajectories.atom_style(path) if kind == "DATA" else {}
        if kind == "GSD":
            import_extra("gsd.hoomd", "md")
        with get_parser_for(str(path), format=kind)(str(path)) as parser:
            universe = MDAnalysis.Universe(parser.parse(**style), to_guess=())
    if kind == "DATA":
        head = read_bytes(path, HEAD_BYTES)
        for name, count in ("atoms", len(universe.atoms)), ("bonds", len(_bonds(universe))):
            declared = re.search(rb"\n\s*(\d+)\s+" + name.encode(), head)
            if declared and int(declared[1]) != count:
                cause = f"declares {int(declared[1]):,} {name}, but holds {count:,} different ones"
                raise NetworkFileError(path, None, f"{cause}: it may be cut short")
    return universe


def _bonds(universe: Any) -> ndarray:
    listed = universe._topology.bonds.values if hasattr(universe._topology, "bonds") else []
    return np.array(listed, np.int64).reshape(-1, 2)


def _network(
    path: Path, universe: Any, pos: ndarray, boxes: Boxes, options: Options
) -> tuple[ndarray, Data]:
    """Choose the atoms and join them. Return their rows, and their network."""
    atoms, bonds = universe.atoms, _bonds(universe)
    has_names = hasattr(atoms, "names") and hasattr(atoms, "resnames")
    if options.select:
        with _reading(path, f"cannot take the selection {quote(options.select)}"):
            atoms = universe.load_new(pos[None].astype(np.float32)).select_atoms(options.select)
        if not len(atoms):
            raise NetworkFileError(path, None, f"has no atom that is {quote(options.select)}")
    elif not len(bonds) and has_names:
        is_trace = ((atoms.names == name) & (atoms.resnames != name) for name in TRACE_NAMES)
        atoms = next((atoms[mask] for mask in is_trace if mask.sum() > 1), atoms)
    rows = np.unique(atoms.ix).astype(np.int64)
    atoms, columns = universe.atoms[rows], {}
    for name in "name", "type", "resname":
        if hasattr(atoms, f"{name}s"):
            columns[{"name": "atom", "resname": "residue"}.get(name, name)] = getattr(
                atoms, f"{name}s"
            ).astype(str)
    nodes = Table(path, columns, rows, options.with_columns({}), "atom")
    if len(bonds):
        ends = _bonds_among(rows, bonds, len(universe.atoms))
    elif _lists_molecules(path):
        order = atoms.resids.argsort(kind="stable")
        ends = np.stack([order[:-1], order[1:]])[
            :, (np.diff(atoms.resids[order]) == 0) & (atoms.resids[order[1:]] != 0)
        ]
        nodes.warn(
            None,
            "has no bonds, so the atoms of each molecule were joined in the order of their ids, as "
            "open chains; --topology takes the bonds from a data file",
        )
    else:
        ends = _joined_in_order(
            nodes, pos[rows], boxes, len(rows) < len(pos) or bool(options.select)
        )
    edges = Table(path, {}, range(ends.shape[1]), nodes.options, "bond")
    ids = atoms.ids.astype(np.int64) if hasattr(atoms, "ids") else rows
    ids = ids if len(np.unique(ids)) == len(ids) else rows
    return rows, build_network(nodes, edges, pos[rows].astype(np.float64), ends, ids)


def _lists_molecules(path: Path) -> bool:
    return bool(re.search(rb"ITEM: ATOMS.* mol\s", read_bytes(path, HEAD_BYTES)))


def _joined_in_order(nodes: Table, pos: ndarray, boxes: Boxes, is_chain: bool) -> ndarray:
    if not is_chain or len(pos) < 2:
        nodes.warn(
            None,
            "has no bonds, so the network has no edges: give --topology, or --select the atoms of "
            "a backbone, which are then joined in order",
        )
        return np.empty((2, 0), np.int64)
    steps, graph = np.diff(pos.astype(np.float64), axis=0), np.zeros(len(pos) - 1, np.int64)
    lengths = np.linalg.norm(
        steps + boxes.offsets(boxes.nearest_images(steps, graph), graph), axis=1
    )
    starts = np.flatnonzero(lengths <= GAP * np.median(lengths))
    nodes.warn(
        None,
        f"has no bonds, so {len(pos):,} backbone atoms were joined in order, and cut at "
        f"{len(lengths) - len(starts):,} long steps. All chains are open, so rings need "
        "--topology with a file that has bonds, such as a TPR or PSF",
    )
    return np.stack([starts, starts + 1])


def _bonds_among(rows: ndarray, bonds: ndarray, count: int) -> ndarray:
    """Give the bonds ``(2, m)`` between chosen atoms, and join a trace through the other atoms.

    Two chosen atoms that follow each other are joined if unchosen atoms connect them, as those of
    a peptide bond connect two C-alpha atoms. A cross-link, such as a disulfide, is not followed.
    """
    place = np.full(count, -1)
    place[rows] = np.arange(len(rows))
    direct = place[bonds][(place[bonds] >= 0).all(1)]
    if len(rows) == count:
        return direct.T.copy()
    graph = coo_array((np.ones(len(bonds)), tuple(bonds.T)), shape=(count, count)).tocsr()
    depth, _, nearest = csgraph.dijkstra(graph, False, rows, True, True, min_only=True)
    bonds = bonds[nearest[bonds[:, 0]] != nearest[bonds[:, 1]]]
    (low, high), steps = np.sort(place[nearest[bonds]], 1).T, depth[bonds].sum(1) + 1
    has_room = np.bincount(direct.ravel(), minlength=len(rows)) < 2
    is_free = has_room[low] & has_room[high]
    follows = (is_free | (steps == 1)) & (high == low + 1)
    is_joined = np.zeros(len(rows) + 1, bool)  # to the atom before
    is_joined[high[follows]] = True
    run = (~is_joined).cumsum()
    # A ring closes by a way that is no longer than those between its other atoms.
    closes = is_free & (run[low] == run[high]) & ~is_joined[low] & ~is_joined[high + 1]
    closes &= steps <= steps[follows].max(initial=0)
    found = np.stack([low, high], 1)[follows | closes | (steps == 1)]
    return np.unique(found, axis=0).T.copy()
