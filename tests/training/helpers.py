"""Small generated inputs, and the command line run in this process."""

import csv
from pathlib import Path

import numpy as np
import torch

from gemini_torch.cli.main import main
from gemini_torch.datasets.tangles import tangle
from gemini_torch.io import write_network

CONFIGS = Path(__file__).parents[2] / "configs"
QUIET = ["--trainer.enable_progress_bar=false", "--trainer.enable_model_summary=false"]
FEW_TANGLES = [
    "--data.train_size=12",
    "--data.val_size=6",
    "--data.test_size=3",
    "--data.missing=[0, 0.5]",
    "--data.batch_size=4",
]


def command(*words):
    return main([*map(str, words), *QUIET])


def read_rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def logged(folder):
    """The last value of each metric in a run's CSV log."""
    rows = read_rows(Path(folder) / "metrics.csv")
    return {key: float(value) for row in rows for key, value in row.items() if value}


def atom(
    number, xyz, b, name=" CA ", residue="ALA", chain="A", alt=" ", record="ATOM", element="C"
):
    x, y, z = xyz
    return (
        f"{record:<6}{number:>5} {name}{alt}{residue:>3} {chain}{number:>4}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}{1:6.2f}{b:6.2f}          {element:>2}\n"
    )


def protein_text(seed, residues=14):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(residues, 3))
    pos = (3.8 * steps / np.linalg.norm(steps, axis=1, keepdims=True)).cumsum(0)
    return "".join(atom(i + 1, xyz, rng.uniform(5, 50)) for i, xyz in enumerate(pos))


def write_proteins(folder, count=10):
    folder.mkdir(parents=True)
    for index in range(count):
        (folder / f"p{index:02}.pdb").write_text(protein_text(index, 10 + index))
    return folder


def write_labelled_proteins(folder, count=10):
    rows = [f"p{index:02},{['control', 'treated'][index % 2]}\n" for index in range(count)]
    (write_proteins(folder, count) / "labels.csv").write_text("file,label\n" + "".join(rows))
    return folder


def write_networks(folder, count=12):
    """Node and edge tables with radii, and a labels.csv that alternates between two classes."""
    folder.mkdir(parents=True)
    for index in range(count):
        rng = np.random.default_rng(index)
        network = tangle(index % 2, 0.2, rng)
        del network.y
        network.node_id = 100 + torch.arange(network.num_nodes)
        network.edge_id = [f"e{edge}" for edge in range(network.num_edges)]
        network.edge_radius = torch.from_numpy(rng.uniform(1, 3, network.num_edges))
        write_network(network, folder / f"n{index:02}_nodes.csv")
    rows = [f"n{index:02},{['control', 'treated'][index % 2]}\n" for index in range(count)]
    (folder / "labels.csv").write_text("file,label\n" + "".join(rows))
    return folder
