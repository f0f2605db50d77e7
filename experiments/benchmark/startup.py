"""Start-up, with a warm kernel cache."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmark.measure import Row, duration, seconds
from gemini_torch.io import write_network
from gemini_torch.networks.synthetic import vessel_network


def _run(*words: str) -> float:
    command = [sys.executable, *words]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), at_least=5)


def rows() -> Iterator[Row]:
    yield Row("`--help`", duration(_run("-m", "gemini_torch", "--help")))
    with tempfile.TemporaryDirectory() as folder:
        write_network(vessel_network(500), Path(folder) / "small.csv")
        ours = _run("-m", "gemini_torch", "analyze", folder)
    imports = _run("-c", "import torch, torch_geometric")
    case = "`analyze` of 500 synthetic edges, against importing torch and PyG"
    yield Row(case, duration(ours), duration(imports), cost=f"{ours / imports:.2f}×")
