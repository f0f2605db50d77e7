"""Reading a whole mouse brain, and a million residues.

The pair of tables has VesselGraph's columns and the size of its largest samples.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from experiments.benchmark.measure import Row, cost, duration, in_fresh_process, peak_bytes, seconds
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
        files = (write_helices(Path(folder, f"{n}.pdb"), n) for n in (1_000_000, 100_000))
        large, small = (partial(read_network, file) for file in files)
        yield cost("A PDB file of 1,000,000 residues, against 100,000", large, small, 0.1)


def write_helices(path: Path, residues: int) -> Path:
    """Write the C-alpha atoms of many helices, with numbers that overflow as a simulation's do."""
    with path.open("w") as file:
        for number in range(residues):
            helix, step = divmod(number, 200)
            angle = np.radians(100 * step)
            x, y = 12 * (helix % 80) + 2.3 * np.cos(angle), 12 * (helix // 80) + 2.3 * np.sin(angle)
            names = f"ATOM  {number % 100_000:5}  CA  ALA A{number % 10_000:4}    "
            print(f"{names}{x:8.3f}{y:8.3f}{1.5 * step:8.3f}  1.00  0.00", file=file)
            if step == 199:
                print("TER", file=file)
    return path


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
