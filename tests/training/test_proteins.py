"""Reading PDB files, the folds, and the download from a server on this machine."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
import torch
from torch_geometric.data import InMemoryDataset

from gemini_torch.datasets import BFactorDataset, proteins
from gemini_torch.datasets.proteins import AMINO_ACIDS, read_checksums, read_protein
from gemini_torch.training import ProteinDataModule
from tests.training.helpers import atom, protein_text, write_proteins


def test_the_trace_breaks_at_gaps_and_between_chains(tmp_path):
    lines = [
        atom(1, (0, 1, 0), 99, name=" N  ", element="N"),
        atom(1, (0, 0, 0), 10),
        atom(2, (3.8, 0, 0), 20, alt="A"),
        atom(2, (3.8, 1, 0), 99, alt="B"),
        atom(3, (7.6, 0, 0), 30, residue="MSE", record="HETATM"),
        atom(9, (12.2, 0, 0), 40),
        atom(1, (16, 0, 0), 50, chain="B"),
        atom(2, (19.8, 0, 0), 60, chain="B", residue="QQQ"),
        atom(3, (22, 0, 0), 99, "CA  ", "CA", "B", record="HETATM", element="CA"),
        "\0\0\0\n",
    ]
    (tmp_path / "a.pdb").write_text("".join(lines))
    protein = read_protein(tmp_path / "a.pdb")
    assert protein.node_id == ["A:1", "A:2", "A:3", "A:9", "B:1", "B:2"]
    assert protein.edge_index.T.tolist() == [[0, 1], [1, 2], [4, 5]]
    assert torch.allclose(protein.y, (torch.arange(6.0).double() - 2.5) / (35 / 12) ** 0.5)
    assert "".join(f"?{AMINO_ACIDS}"[i] for i in protein.x[:, :21].argmax(1)) == "AAMAA?"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html>", "bad.pdb: has fewer than two"),
        (atom(1, (0, 0, 0), 0.1) + atom(2, (3, 0, 0), 0.1), "bad: every B-factor is the same"),
        (atom(1, (0, 0, 0), 1) + atom(2, (3, 0, 0), 2)[:56], "bad.pdb, line 2"),
        (atom(1, (0, 0, 0), 1) + atom(2, (3, 0, 0), 2).replace("3.000", "3,500"), "line 2"),
    ],
)
def test_a_bad_or_unlabelled_file_is_named(text, message, tmp_path):
    (write_proteins(tmp_path / "pdb") / "bad.pdb").write_text(text)
    with pytest.raises(ValueError, match=message):
        ProteinDataModule("pdb").setup("fit")


def test_folds_follow_the_sorted_names_and_validation_comes_from_training(tmp_path):
    write_proteins(tmp_path / "pdb", 12)
    train, val, test = ([p.name for p in part] for part in ProteinDataModule("pdb", fold=1).splits)
    assert test == ["p01", "p06", "p11"]
    assert len(val) == 2
    assert sorted(train + val + test) == [f"p{index:02}" for index in range(12)]


def test_without_a_fold_even_unlabelled_proteins_are_predicted(tmp_path):
    folder = write_proteins(tmp_path / "pdb", 3)
    (folder / "q.pdb").write_text(atom(1, (0, 0, 0), 0) + atom(2, (3, 0, 0), 0))
    assert len(ProteinDataModule("pdb", fold=None).to_predict) == 4


def test_a_missing_folder_says_what_to_do(monkeypatch, tmp_path):
    monkeypatch.setenv("GEMINI_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"bfactor: no such folder.*--data.download true"):
        BFactorDataset()


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The folder that is served, its address, and the paths asked for."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served, asked = tmp_path / "served", []
    (served / "PDBs").mkdir(parents=True)
    (served / "Set-364.csv").write_text(",PDBID\n0,2BBB\n1,1AAA\n")
    for seed, code in enumerate(["1AAA", "2BBB"]):
        (served / f"PDBs/{code}_CA_A2.pdb").write_text(protein_text(seed))
    names = ["Set-364.csv", "PDBs/2BBB_CA_A2.pdb", "PDBs/1AAA_CA_A2.pdb"]
    (tmp_path / "sums").write_text("".join(f"{sha256(served / n)}  {n}\n" for n in names))
    monkeypatch.setattr(proteins, "CHECKSUMS", tmp_path / "sums")

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=served)) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        yield served, f"http://127.0.0.1:{http.server_port}", asked
        http.shutdown()


def test_an_interrupted_download_is_not_used_and_carries_on(server):
    served, url, asked = server
    aside = (served / "PDBs/1AAA_CA_A2.pdb").rename("aside")
    with pytest.raises(OSError, match=r"could not download .*1AAA.*404"):
        BFactorDataset("mine", download=True, url=url)
    with pytest.raises(FileNotFoundError, match=r"1AAA_CA_A2.pdb is listed .* but missing"):
        BFactorDataset("mine")
    aside.rename(served / "PDBs/1AAA_CA_A2.pdb")
    asked.clear()
    for _ in range(2):
        dataset = BFactorDataset("mine", download=True, url=url)
    assert asked == ["/PDBs/1AAA_CA_A2.pdb"]
    assert isinstance(dataset, InMemoryDataset)
    assert [protein.name for protein in dataset] == ["1AAA_CA_A2", "2BBB_CA_A2"]
    assert torch.equal(dataset[1].y, read_protein(served / "PDBs/2BBB_CA_A2.pdb").y.float())


@pytest.mark.parametrize("name", ["Set-364.csv", "PDBs/2BBB_CA_A2.pdb"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: "".join(text.splitlines(keepends=True)[:-1]),
        lambda text: text.replace("1", "2", 1),
        lambda text: "<html>Log in</html>",
    ],
    ids=["cut", "changed", "login"],
)
def test_a_wrong_download_is_refused(server, name, spoil):
    served, url, _ = server
    (served / name).write_text(spoil((served / name).read_text()))
    with pytest.raises(OSError, match=f"{name}: the reply has the wrong checksum"):
        BFactorDataset("mine", download=True, url=url)
    assert not Path("mine", name).exists()


def test_a_cut_file_is_completed_and_an_edited_one_is_left(server):
    served, url, _ = server
    BFactorDataset("mine", download=True, url=url)
    mine = Path("mine/PDBs/2BBB_CA_A2.pdb")
    mine.write_text(mine.read_text()[:200])
    BFactorDataset("mine", download=True, url=url)
    assert sha256(mine) == sha256(served / "PDBs" / mine.name)
    mine.write_text("my own")
    with pytest.raises(OSError, match="differs from the public file"):
        BFactorDataset("mine", download=True, url=url)
    assert mine.read_text() == "my own"


def test_the_checksums_are_those_of_the_public_set(real_data):
    folder = real_data / "bfactor"
    files = [path for path in folder.rglob("*") if path.is_file()]
    found = {path.relative_to(folder).as_posix(): sha256(path) for path in files}
    assert read_checksums(proteins.CHECKSUMS) == found


def test_the_public_set_is_read_whole(real_data):
    dataset = BFactorDataset(real_data / "bfactor", cache=None)
    assert len(dataset) == 364
    assert sum(protein.num_nodes for protein in dataset) == 78_419
    assert all(protein.y.isfinite().all() for protein in dataset)
