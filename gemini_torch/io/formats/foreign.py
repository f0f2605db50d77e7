"""Formats that we recognise but do not read, each with the way from there to one that we do."""

import re
from pathlib import Path

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.packed import plain_name

_TABLES = "load it with {}, and save CSV tables of nodes (id,x,y,z) and edges (source,target)"
_SKELETON = (
    "skeletonize it, and save the branch table of Fiji's AnalyzeSkeleton or of skan's summarize "
    "as CSV"
)
_MESH = (
    "if it holds lines, convert it with pyvista.read(FILE).save('lines.vtp'); from a surface, "
    "extract the centre lines first, as VMTK does"
)
_MORPHOLOGY = "convert it to SWC, for example with MorphIO or NLMorphologyConverter"

# The name, how the file starts, its suffixes, and the way forward. The first that fits wins.
_FOREIGN = [
    (
        "a chemical XYZ file",
        rb" *\d+ *\r?\n.*\n *[A-Z][A-Za-z]?\d?([ \t]+[-+\d.eE]+){3}",
        "",
        "if its atoms form one chain in this order, give --input-format curves",
    ),
    (
        "a Neurolucida file",
        rb"(?s)\s*(<\?xml.{0,999}?)?<mbf\b|.{0,4}V3 MicroBrightField|;\s*V3 text file"
        rb"|\s*(;[^\n]*\n\s*+)*+\(\s*\(?\"?(ImageCoords|Sections|Color|CellBody|Dendrite|Axon)",
        ".nrx",
        _MORPHOLOGY,
    ),
    ("a NEURON or NeuroML morphology", None, ".hoc .nml", _MORPHOLOGY),
    (
        "an SNT traces file",
        rb"(?s).{0,99}<!DOCTYPE tracings",
        ".traces",
        "export it from SNT as SWC",
    ),
    ("a MATLAB file", rb"MATLAB \d\.\d MAT", ".mat", _TABLES.format("MATLAB or scipy.io")),
    (
        "an HDF5 file",
        rb"\x89HDF\r\n",
        ".h5 .hdf5",
        _TABLES.format("h5py") + "; MorphIO converts a neuron to SWC",
    ),
    (
        "a NumPy file",
        rb"\x93NUMPY",
        ".npy .npz",
        "save a curve with numpy.savetxt, or " + _TABLES.format("numpy"),
    ),
    (
        "a Python pickle",
        rb"\x80[\x02-\x05]",
        ".pkl .pickle .gpickle .pt",
        _TABLES.format("the code that made it"),
    ),
    (
        "an image or image stack (TIFF, NIfTI, NRRD, DICOM or the like)",
        rb"(?s)II[*+]\0|MM\0[*+]|NRRD000|\x89PNG|\xff\xd8\xff|ObjectType = Image"
        rb"|.{128}DICM|.{344}n[+i]1\0",
        ".tif .tiff .nii .nrrd .mha .mhd .dcm .czi .lif .nd2 .mrc",
        _SKELETON,
    ),
    ("a Wavefront OBJ file", rb"((#|mtllib |[og] ).*\n|\s)*+v( +[-+\d.eE]+){3}", ".obj", _MESH),
    ("a PLY or STL mesh", rb"ply\r?\nformat |solid.*\n\s*facet", ".ply .stl", _MESH),
    (
        "a 3D Slicer markups file",
        rb"(?s)# Markups fiducial|\s*\{.{0,300}markups-schema",
        ".fcsv",
        "in Slicer, turn the curves into a model and save that as .vtp",
    ),
    ("a JSON file", rb"\s*(\[\s*)?\{\s*\"", ".json", _TABLES.format("Python's json")),
    ("a GML or GEXF graph", None, ".gml .gexf", "convert it with networkx.write_graphml"),
    ("a TRX tractogram", None, ".trx", "convert it to TRK or TCK, for example with DIPY"),
    ("a spreadsheet workbook", rb"\xd0\xcf\x11\xe0", ".xlsx .xlsm .ods", "save each sheet as CSV"),
    (
        "an archive that is neither gzip nor zip",
        rb"(?s)BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]",
        "",
        "unpack it first",
    ),
]


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raise an error that names the format, if the file's start or suffix is one of these."""
    suffix = plain_name(path).suffix.lower()
    by_start = (row for row in _FOREIGN if row[1] and re.match(row[1], start[:4096]))
    by_suffix = (row for row in _FOREIGN if suffix in row[2].split())
    if found := next(by_start, None) or next(by_suffix, None):
        raise NetworkFileError(path, None, f"is {found[0]}, a format that is not read: {found[3]}")
