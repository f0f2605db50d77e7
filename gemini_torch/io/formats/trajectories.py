"""The positions and the box of each frame of a simulation, one frame in memory at a time."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.text import HEAD_BYTES
from gemini_torch.support import import_extra

ANGSTROMS_PER_NM = 10
_DUMP_HEADER_LINES = 9
_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type charge x y z",
    "sphere": "id type diameter density x y z",
    "full": "id resid type charge x y z",
    **dict.fromkeys(["bond", "angle", "molecular"], "id resid type x y z"),
}


class Frame(NamedTuple):
    pos: ndarray  # (atoms, 3)
    cell: ndarray  # (3, 3); zeros without a box
    periodic: ndarray  # (3,)
    time: float  # in picoseconds, or the step where the file has no time


def read_frames(path: Path, kind: str) -> Iterator[Frame]:
    """Yield the frames of a file of a kind that ``simulation_kind`` names."""
    if kind == "PSF":
        raise NetworkFileError(
            path, None, "has no positions: give it as the topology of a DCD file"
        )
    reader = {"XTC": _xdr, "TRR": _xdr, "GSD": _gsd}.get(kind, _by_reader)
    yield from reader(path, kind)


def atom_style(path: Path) -> dict[str, str]:
    """Say which columns the atoms of a LAMMPS data file have. MDAnalysis would guess a style."""
    section = re.search(rb"\n\s*Atoms[ \t]*(?:#[ \t]*(\w+))?.*\n\s*([^#\n]*)", read_bytes(path))
    if section is None:
        raise NetworkFileError(path, None, "has no section Atoms")
    by_width = {5: "atomic", 6: "molecular", 7: "full", 8: "atomic", 9: "molecular", 10: "full"}
    style = (section[1] or b"").decode() or by_width.get(len(section[2].split()), "unknown")
    if style not in _STYLES:
        cause = f"has the atom style {style}, and only {', '.join(_STYLES)} are read"
        raise NetworkFileError(path, None, cause)
    return {"atom_style": _STYLES[style]}


def _all_axes() -> ndarray:
    return np.ones(3, bool)


def _xdr(path: Path, kind: str) -> Iterator[Frame]:
    """Read without MDAnalysis's index of frames, which it would write beside the user's file."""
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile

    with (XTCFile if kind == "XTC" else TRRFile)(str(path)) as file:
        done = 0
        for frame in file:
            done = file._bytes_tell()
            if getattr(frame, "hasx", True):
                pos, cell = (ANGSTROMS_PER_NM * x.astype(np.float64) for x in (frame.x, frame.box))
                yield Frame(pos, cell, _all_axes(), frame.time)
    if done < path.stat().st_size:
        raise EOFError("the file ends inside a frame")


def _gsd(path: Path, _: str) -> Iterator[Frame]:
    """Read the box from the file itself, because MDAnalysis takes its tilts for cosines."""
    with import_extra("gsd.hoomd", "md").open(str(path), "r") as file:
        for frame in file:
            x, y, z, xy, xz, yz = map(float, frame.configuration.box)
            cell = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
            yield Frame(frame.particles.position, cell, _all_axes(), frame.configuration.step)


def _by_reader(path: Path, kind: str) -> Iterator[Frame]:
    from MDAnalysis.coordinates.core import get_reader_for
    from MDAnalysis.lib.mdamath import triclinic_vectors

    options: dict[str, Any] = {}
    periodic = _all_axes()
    if kind == "DATA":
        declared = re.search(rb"\n\s*(\d+)\s+atoms", read_bytes(path, HEAD_BYTES))
        options = atom_style(path) | {"n_atoms": int(declared[1]) if declared else 0}
    elif kind == "LAMMPSDUMP":
        periodic = _check_dump(path)
    with get_reader_for(str(path), format=kind)(str(path), **options) as reader:
        if kind == "DCD":
            _check_dcd(path, reader._file)
        done = 0
        for step in reader:
            box = np.zeros(6) if step.dimensions is None else step.dimensions
            time = step.time if kind == "DCD" else step.data.get("step", 0)
            done += 1
            yield Frame(step.positions.copy(), triclinic_vectors(box, np.float64), periodic, time)
        if done < len(reader):
            raise EOFError("the frame cannot be read")


def _check_dump(path: Path) -> ndarray:
    """Refuse a dump whose last frame MDAnalysis would drop, and tell which axes are periodic."""
    from MDAnalysis.lib.util import anyopen

    head = read_bytes(path, HEAD_BYTES).splitlines()
    if head[0].strip() != b"ITEM: TIMESTEP":
        cause = "has the items UNITS or TIME, which are not read: remove those lines"
        raise NetworkFileError(path, 1, cause)
    if b"abc" in head[4]:
        raise NetworkFileError(path, 5, "has a general triclinic box: write a restricted one")
    count, last = 0, ""
    with anyopen(str(path)) as lines:
        for number, line in enumerate(lines, 1):
            count, last = (number, line) if line.strip() else (count, last)
    frames, rest = divmod(count, int(head[3]) + _DUMP_HEADER_LINES)
    if rest or len(last.split()) < len(head[8].split()) - 2:
        whole = frames - (not rest)
        cause = f"is cut short in frame {whole + 1}, or its number of atoms changes"
        if whole:
            kept = whole * (int(head[3]) + _DUMP_HEADER_LINES)
            cause += f". If it was cut, copy its first {kept} lines to keep the whole frames"
        raise NetworkFileError(path, count, cause)
    flags = [word for word in head[4].split() if re.fullmatch(rb"[pfsm]{2}", word)]
    return np.array([flag == b"pp" for flag in flags]) if len(flags) == 3 else _all_axes()


def _check_dcd(path: Path, file: Any) -> None:
    if (path.stat().st_size - file._header_size - file._firstframesize) % file._framesize:
        raise NetworkFileError(path, None, f"is cut short in frame {len(file) + 1}")
