"""Streamlines in TrackVis's TRK and MRtrix's TCK, through nibabel."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from torch_geometric.data import Data

from gemini_torch.io.assembly.assemble import take_positions
from gemini_torch.io.assembly.polylines import assemble_polylines
from gemini_torch.io.columns import AXES
from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.options import Options
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.table import Table, component_columns
from gemini_torch.support import import_extra

_TRK_COUNT_AT = 988


def read_tracts(path: Path, options: Options) -> Data:
    """Each streamline is a curve of its own, in RAS millimetres whatever the file's voxel order."""
    streamlines = import_extra("nibabel", "tracts").streamlines
    content = read_bytes(path)
    is_trk = content.startswith(b"TRACK")
    try:
        file = (streamlines.TrkFile if is_trk else streamlines.TckFile).load(io.BytesIO(content))
        # nibabel puts the number that it found in place of the one that a TRK header declares.
        declared = int(
            struct.unpack_from(file.header["endianness"] + "i", content, _TRK_COUNT_AT)[0]
            if is_trk
            else file.header.get("count", 0)
        )
    except Exception as error:  # nibabel lets those of numpy and struct through
        raise NetworkFileError(path, None, f"is not a whole TRK or TCK file ({error})") from None
    tracts = file.tractogram
    if len(tracts) + _empty_streamlines(content, file, is_trk) < declared or not len(tracts):
        cause = f"declares {declared:,} streamlines, and holds {len(tracts):,}"
        raise NetworkFileError(path, None, cause)
    options = options.with_columns(options.size_columns)
    xyz = tracts.streamlines.get_data()
    places = range(len(xyz))
    pos = take_positions(Table(path, dict(zip(AXES, xyz.T, strict=True)), places, options, "point"))
    at_points = {name: values.get_data() for name, values in tracts.data_per_point.items()}
    nodes = Table(path, component_columns(at_points), places, options, "point")
    per_line = component_columns(tracts.data_per_streamline)
    lines = Table(path, per_line, range(len(tracts)), options, "streamline")
    counts = np.array([len(line) for line in tracts.streamlines])
    data = assemble_polylines(nodes, pos, lines, counts, "rings")
    data.space = "RAS"
    return data


def _empty_streamlines(content: bytes, file: Any, is_trk: bool) -> int:
    """Count the streamlines without points, which a header counts and nibabel leaves out."""
    if is_trk:
        return max(0, int(file.header["nb_streamlines"]) - len(file.tractogram))
    start, dtype = file.header["_offset_data"], file.header["_dtype"]
    numbers = np.frombuffer(content, dtype, (len(content) - start) // dtype.itemsize, start)
    return int(np.isnan(numbers[::3]).sum()) - len(file.tractogram)
