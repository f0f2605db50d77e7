"""Protein flexibility: each residue's B-factor, from the trace of the C-alpha atoms.

The default data are the 364 proteins used by Shen et al. (2024), from WeilabMSU/mGLI-KDA.
"""

import csv
import hashlib
import http.client
import itertools
import os
import re
import urllib.request
from collections.abc import Mapping
from pathlib import Path

import gemmi
import torch
from torch.nn.functional import one_hot
from torch_geometric.data import Data

from gemini_torch.datasets.cache import DEFAULT_CACHE, CachedDataset, Transform, data_folder
from gemini_torch.io.formats.atoms import read_structure
from gemini_torch.io.formats.backbones import MAX_STEP
from gemini_torch.io.options import Options
from gemini_torch.support import atomic_path, progress

SOURCE = (
    "https://raw.githubusercontent.com/WeilabMSU/mGLI-KDA/"
    "1291b6e7c5d24e9bb3ae06350657ce64b3142d2f/datasets/Bfactor-Set364"
)
INDEX = "Set-364.csv"
CHECKSUMS = Path(__file__).with_name("bfactor.sha256")
AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"


def read_protein(path: str | os.PathLike[str]) -> Data:
    """The C-alpha trace of a PDB file's first model, broken at gaps and between chains.

    ``x`` holds the residue type and the nearness of the chain's two termini, ``y`` the B-factors
    standardised within the protein (NaN if all are equal), and ``node_id`` chain and number.
    """
    path = Path(path)
    models = read_structure(path, Options(), b_factors=True).models
    # The study's own rules: a step of 4.5 Å cuts, and calcium stays where it is listed as ATOM.
    atoms, seen = [], set()
    for atom in next(iter(models.values()), []):
        place = atom.part, atom.chain, atom.number
        if (
            atom.name == "CA"
            and place not in seen
            and not (atom.is_hetero and atom.residue == "CA")
        ):
            atoms.append(atom)
            seen.add(place)
    if len(atoms) < 2:
        raise ValueError(f"{path}: has fewer than two C-alpha atoms; is it a PDB file?")
    pos = torch.tensor([atom.xyz for atom in atoms], dtype=torch.float64)
    changes = [(a.part, a.chain) != (b.part, b.chain) for a, b in itertools.pairwise(atoms)]
    chain, names = torch.tensor([False, *changes]).cumsum(0), [atom.residue for atom in atoms]
    bonded = (chain.diff() == 0) & (pos.diff(dim=0).norm(dim=1) <= MAX_STEP["CA"])
    start = bonded.nonzero().flatten()
    letters = [gemmi.find_tabulated_residue(name).one_letter_code.upper() for name in names]
    kinds = one_hot(torch.tensor([AMINO_ACIDS.find(letter) + 1 for letter in letters]), 21)
    b_factor = torch.tensor([atom.b_factor for atom in atoms], dtype=torch.float32).double()
    spread = b_factor.std(correction=0) if b_factor.diff().any() else torch.nan
    return Data(
        pos=pos,
        edge_index=torch.stack([start, start + 1]),
        x=torch.cat([kinds, _near_termini(chain)], dim=1).double(),
        y=(b_factor - b_factor.mean()) / spread,
        node_id=[f"{atom.chain}:{atom.number}" for atom in atoms],
        name=path.stem,
    )


def _near_termini(chain: torch.Tensor) -> torch.Tensor:
    row = torch.arange(len(chain))
    first, last = torch.searchsorted(chain, chain), torch.searchsorted(chain, chain, right=True) - 1
    steps = torch.stack([row - first, last - row], dim=1)
    return torch.cat([(-steps / 2).exp(), (-steps / 8).exp()], dim=1)


def _listed(folder: Path) -> list[Path]:
    with (folder / INDEX).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        codes = [row.get("PDBID") or "" for row in csv.DictReader(file)]
    if not codes or not all(re.fullmatch(r"\w+", code) for code in codes):
        raise ValueError(f"{folder / INDEX}: is not a list of PDB codes: delete it and download")
    return [folder / "PDBs" / f"{code}_CA_A2.pdb" for code in codes]


def _protein_files(folder: Path) -> list[Path]:
    advice = "name a folder of .pdb files with --data.folder, or add --data.download true"
    if (folder / INDEX).exists():
        files = _listed(folder)
        # One file fewer would shift every later protein into another fold.
        if absent := [path for path in files if not path.exists()]:
            raise FileNotFoundError(f"{absent[0]} is listed in {INDEX} but missing: {advice}")
    else:
        files = [path for path in folder.glob("[!.]*") if path.suffix.lower() == ".pdb"]
    if not files:
        problem = "holds no proteins" if folder.is_dir() else "no such folder"
        raise FileNotFoundError(f"{folder}: {problem}: {advice}")
    return sorted(files)


class BFactorDataset(CachedDataset):
    """One graph from :func:`read_protein` for each file, in the order of their names.

    Args:
        folder: The public set, or any folder of ``.pdb`` files. By default ``bfactor`` under
            ``$GEMINI_DATA`` or ``data``.
        download: Fetch into ``folder`` whatever it lacks of the public set.
        url: Where the public set, or a mirror of it, is. Every file's checksum is checked.
        cache: the folder for processed graphs, or ``None`` to keep none.
        transform: is applied to a graph each time that it is taken out.
        pre_transform: is applied to each graph once, before it is cached.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None = None,
        download: bool = False,
        url: str = SOURCE,
        cache: str | os.PathLike[str] | None = DEFAULT_CACHE,
        transform: Transform | None = None,
        pre_transform: Transform | None = None,
    ) -> None:
        root = Path(folder).expanduser() if folder else data_folder("bfactor")
        if download:
            _download_files(url.rstrip("/"), root, read_checksums(CHECKSUMS))
        files = _protein_files(root)
        super().__init__(files, files, cache, transform, pre_transform)

    def build(self, item: Path) -> Data:
        return self.prepared(read_protein(item))


def read_checksums(path: Path) -> dict[str, str]:
    """The SHA-256 of each file, from a list as ``sha256sum`` writes it."""
    return {name: digest for digest, name in map(str.split, path.read_text().splitlines())}


def _download_files(url: str, folder: Path, checksums: Mapping[str, str]) -> None:
    """Fetch the files that ``folder`` lacks or holds only the start of."""
    for name, digest in progress(checksums.items(), "downloading"):
        path = folder / name
        present = path.read_bytes() if path.exists() else b""
        if _sha256(present) == digest:
            continue
        content = _fetch(f"{url}/{name}", digest)
        if not content.startswith(present):
            raise OSError(f"{path}: differs from the public file: delete it, or do not download")
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)


def _fetch(url: str, digest: str) -> bytes:
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            content = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"could not download {url} ({error}): run again to carry on") from None
    if _sha256(content) != digest:
        raise OSError(
            f"{url}: the reply has the wrong checksum. It was cut short or changed, perhaps by a "
            "proxy or a login page: run again to carry on"
        )
    return content


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
