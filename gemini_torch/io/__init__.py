"""Files to networks, and networks and results to files. See docs/formats.md."""

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.folders import find_networks, is_network_file
from gemini_torch.io.frames import common_frame, warn_if_apart
from gemini_torch.io.read import read_frames, read_network
from gemini_torch.io.write import write_edge_table, write_network, write_table

__all__ = [
    "NetworkFileError",
    "common_frame",
    "find_networks",
    "is_network_file",
    "read_frames",
    "read_network",
    "warn_if_apart",
    "write_edge_table",
    "write_network",
    "write_table",
]
