"""Reading a whole mouse brain.

The pair of tables has VesselGraph's columns and the size of its largest samples.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from experiments.benchmark.measure import Row, duration, in_fresh_process, peak_bytes, seconds
from gemini_torch.io import read_network

NODES, EDGES = 3_600_000, 5_800_000
NODE_FILE, EDGE_FILE = "brain_nodes_processed.csv", "brain_edges_processed.csv"
MEASURES = [
    *("length", "distance", "curveness", "volume", "avgCrossSection"),
    *(f"{size}Radius{statistic}" for size in ("min", "avg", "max") for statistic in ("Avg", "Std")),
    *("roundnessAvg", "roundnessStd"),
]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(write_brain, Path(folder))
        yield from measure(Path(folder))


def write_brain(folder: Path) -> None:
    """Write the two tables, with about six digits to a number, as Voreen does."""
    random = np.random.default_rng(0)
    ends = random.integers(NODES, size=(2, EDGES))
    degree = np.bincount(ends.ravel(), minlength=NODES)
    nodes = {
        "id": np.arange(NODES),
        **{f"pos_{axis}": random.uniform(0, 5000, NODES).round(2) for axis in "xyz"},
        "degree": degree,
        "isAtSampleBorder": random.integers(2, size=NODES),
    }
    edges = {
        "id": np.arange(EDGES),
        "node1id": ends[0],
        "node2id": ends[1],
        **{name: random.lognormal(1, 0.5, EDGES).round(5) for name in MEASURES},
        "node1_degree": degree[ends[0]],
        "node2_degree": degree[ends[1]],
        "num_voxels": random.integers(1, 100, EDGES),
        "hasNodeAtSampleBorder": random.integers(2, size=EDGES),
    }
    for name, columns in (NODE_FILE, nodes), (EDGE_FILE, edges):
        with (folder / name).open("wb") as file:
            file.write(";".join(columns).encode() + b"\n")
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=";")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def measure(folder: Path) -> Iterator[Row]:
    """Compare ``read_network`` with pyarrow alone, which checks nothing and builds no graph."""
    bare = in_fresh_process(_bare_seconds, folder)
    ours, peak = in_fresh_process(_our_seconds_and_peak, folder)
    size = sum(file.stat().st_size for file in folder.iterdir())
    case = f"{NODES:,} nodes and {EDGES:,} edges, {size / 1e6:.0f} MB of CSV"
    yield Row(case, duration(ours), f"{duration(bare)} (pyarrow)", cost=f"{ours / bare:.1f}×")
    yield Row("Peak memory of the process", f"{peak / 1e9:.2f} GB")


def _bare_seconds(folder: Path) -> float:
    options = pyarrow.csv.ParseOptions(delimiter=";")
    files = [folder / NODE_FILE, folder / EDGE_FILE]
    return seconds(lambda: [pyarrow.csv.read_csv(file, parse_options=options) for file in files])


def _our_seconds_and_peak(folder: Path) -> tuple[float, int]:
    return seconds(lambda: read_network(folder)), peak_bytes()
