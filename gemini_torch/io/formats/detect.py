"""Which format a file is in."""

import re
from pathlib import Path

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.formats.foreign import refuse_foreign
from gemini_torch.io.formats.secomb import find_segments
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name, read_bytes
from gemini_torch.io.tables.fields import is_number, split_fields
from gemini_torch.io.tables.text import HEAD_BYTES, read_text

# Each format but "table", and the module that has its function read_<format>.
READERS = {
    "curves": "point_lists",
    "swc": "swc",
    "secomb": "secomb",
    "vtk": "vtk_lines",
    "amira": "amira",
    "graphml": "graphml",
    "pdb": "molecules",
    "tracts": "tracts",
    "md": "simulations",
}
# The kinds of simulation file, by MDAnalysis's names for them.
SIMULATION_SUFFIXES = {
    **{f".{name}": name.upper() for name in ("gro", "tpr", "xtc", "trr", "dcd", "psf", "gsd")},
    **dict.fromkeys([".lammpstrj", ".lammpsdump"], "LAMMPSDUMP"),
    ".lmp": "DATA",
}
_SIMULATION_SIGNATURES = {
    "LAMMPSDUMP": rb"ITEM: (TIME|UNITS)",
    "DATA": rb"(?s)(?=.*?\n\s*\d+\s+atoms\b).*?\d\s+xlo xhi|LAMMPS data file",
    "GSD": rb"(\xdf\x65){4}",
    "DCD": rb"(?s).{4}CORD",
}
NEED_TOPOLOGY = (".xtc", ".trr", ".dcd")
TOPOLOGIES = (".tpr", ".psf", ".data", ".gro", ".pdb")  # the best first
SUFFIXES = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".parquet", ".pq", ".xyz"], "table"),
    **dict.fromkeys([".swc", ".eswc"], "swc"),
    **dict.fromkeys([".vtk", ".vtp", ".vtu"], "vtk"),
    **dict.fromkeys([".pdb", *(f".pdb{k}" for k in range(1, 10)), ".ent", ".cif", ".mmcif"], "pdb"),
    **dict.fromkeys([".trk", ".tck"], "tracts"),
    **dict.fromkeys(SIMULATION_SUFFIXES, "md"),
    ".am": "amira",
    ".graphml": "graphml",
}
# Suffixes that many kinds of file have, so that only the content can tell.
VAGUE_SUFFIXES = (".dat", ".txt", ".xml", ".data", ".read_data", ".dump")
_SIGNATURES = {
    "table": rb"PAR1",
    "vtk": rb"\W*vtk DataFile|(?s:.*)<VTKFile",
    "amira": rb"\W*(AmiraMesh|Avizo) (3D|ASCII|BINARY)",
    "tracts": rb"TRACK\0|mrtrix tracks",
}
_ATOMS = re.compile(rb"(?m)^(?:(?:ATOM  |HETATM).{24}[ \d-]{4}\.\d{3}|_atom_site\.|_entry\.id )")


def detect_format(path: Path, options: Options) -> str:
    """The format by its signature, else by the suffix, else by the look of the first lines."""
    start = read_bytes(path, HEAD_BYTES)
    for format, signature in _SIGNATURES.items():
        if re.match(signature, start[:2048]):
            return format
    if simulation_kind(path, start):
        return "md"
    refuse_foreign(path, start)
    if start.startswith(b"PK\x03\x04"):
        return "zip"
    if known := SUFFIXES.get(plain_name(path).suffix.lower()):
        return known
    head = read_text(path, options.encoding, head=True)
    if b"<graphml" in head.utf8:
        return "graphml"
    if _ATOMS.search(head.utf8) or head.utf8.startswith(b"HEADER    "):
        return "pdb"
    lines = head.lines()
    # The preamble tells a Secomb file from a table with "5 nodes" for a title.
    if (find_segments(lines) or 0) >= 4 or b"box dimensions" in head.utf8[:2048]:
        return "secomb"
    rows = (split_fields(line) for _, line in lines if not line.lstrip().startswith("#"))
    row = next(rows, [])
    if len(row) == 7 and all(map(is_number, row)) and row[6] == "-1":
        return "swc"
    return "table"


def simulation_kind(path: Path, start: bytes) -> str | None:
    """Tell which kind of simulation file starts like this, or has this suffix."""
    signatures = _SIMULATION_SIGNATURES.items()
    by_start = (kind for kind, signature in signatures if re.match(signature, start[:4096]))
    return next(by_start, None) or SIMULATION_SUFFIXES.get(plain_name(path).suffix.lower())


def find_topology(path: Path, kind: str) -> Path:
    """Find the file that lists a simulation's atoms: itself, or one of the same name beside it."""
    if f".{kind.lower()}" not in NEED_TOPOLOGY:
        return path
    for suffix in TOPOLOGIES:
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    cause = "is a trajectory, and lists no atoms or bonds: give a TPR, PSF, GRO or LAMMPS data file"
    raise NetworkFileError(path, None, f"{cause} with --topology")
