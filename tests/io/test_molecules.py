"""Molecule files and lists of points, in the dialects that real tools write."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.cli.main import main
from gemini_torch.io import NetworkFileError, read_frames, read_network
from gemini_torch.networks import find_chains

CASES = Path(__file__).with_name("molecules")


def read(path, **options):
    """The network, and the text of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read_network(path, **options), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "options", "sizes", "warning"),
    [
        ("cyclic_peptide.pdb", {}, [6], ""),
        ("two_dna_circles.pdb", {}, [8, 8], ""),
        ("chromatin_beads.pdb", {}, [6], ""),
        ("stretched_dna.pdb", {}, [5], ""),
        ("numbering_jump.pdb", {}, [7], ""),
        ("gromos_lysh.pdb", {}, [7], ""),
        ("helix.pdb", {}, [9], ""),
        ("receptor_then_partner.pdb", {}, [5, 6], ""),
        ("two_copies_no_ter.pdb", {}, [4, 4], "from the start again"),
        ("frames_without_model.pdb", {}, [5, 5, 5], "If they are frames"),
        ("vmd_end.pdb", {}, [5], "holds 3 frames"),
        ("vmd_end.pdb", {"model": 2}, [5], ""),
        ("martini.pdb", {}, [5], ""),
        ("ends_after_z.pdb", {}, [4], ""),
        ("no_alt_id.cif", {}, [5], ""),
        ("lammps_dump.xyz", {}, [11], "joined in order"),
        ("beads_with_symbol.xyz", {"format": "curves"}, [11], ""),
        ("count_then_points_twice.dat", {}, [11], "taken for frames"),
        ("chromosomes.csv", {}, [3, 3], "one for each 'chrom'"),
        ("empty_streamline.tck", {}, [4, 4], ""),
        ("big_endian.trk", {}, [3, 3], ""),
        ("garbage_thickness.am", {}, [3], "has no radii"),
    ],
)
def test_each_case_gives_its_chains(name, options, sizes, warning):
    data, said = read(CASES / name, **options)
    assert find_chains(data).sizes.tolist() == sizes
    assert warning in said and bool(said) == bool(warning)


def test_the_values_of_the_cases():
    circles = read_network(CASES / "two_dna_circles.pdb")
    assert gt.chain_links(find_chains(circles)).linking.tolist() == [-1]
    assert set(read_network(CASES / "gromos_lysh.pdb").node_chain) == {"A"}
    helix = read_network(CASES / "helix.pdb")
    assert helix.pos[-1, 2] == 35.5 and "cell" not in helix
    assert [frame.pos[0, 0].item() for frame in read_frames(CASES / "vmd_end.pdb")] == [
        2.3,
        2.6,
        2.9,
    ]
    assert len(list(read_frames(CASES / "count_then_points_twice.dat"))) == 2
    assert read_network(CASES / "big_endian.trk").node_fa.tolist() == [0.5] * 8
    with pytest.raises(NetworkFileError, match="chemical XYZ"):
        read_network(CASES / "beads_with_symbol.xyz")
    with pytest.raises(NetworkFileError, match="must be a finite number"):
        read_network(CASES / "garbage_thickness.am", need_radii=True)


def helix(count, step=3.8):
    t = np.arange(count) * 1.745
    return np.stack([2.3 * np.cos(t), 2.3 * np.sin(t), 1.5 * np.arange(count)], 1) * step / 3.83


def atoms(points, numbers=None, name="CA", residue="ALA", chain="A", record="ATOM"):
    numbers = range(1, len(points) + 1) if numbers is None else numbers
    return "".join(
        f"{record:<6}{k % 100000:>5}  {name:<3} {residue:<4}{chain}{number:>4}"[:27].ljust(30)
        + f"{x:8.3f}{y:8.3f}{z:8.3f}\n"
        for k, (number, (x, y, z)) in enumerate(zip(numbers, points, strict=True), 1)
    )


def sizes_of(tmp_path, text, name="a.pdb", **options):
    (tmp_path / name).write_text(text)
    data, said = read(tmp_path / name, **options)
    return find_chains(data).sizes.tolist(), said


def test_breaks_are_counted_named_and_can_be_joined(tmp_path):
    kept = np.r_[0:4, 8:12, 16:20]
    text = atoms(helix(20)[kept], kept + 1)
    sizes, said = sizes_of(tmp_path, text)
    assert (
        sizes == [3, 3, 3]
        and "2 break(s)" in said
        and "A:4 and A:9" in said
        and "--join-gaps" in said
    )
    assert sizes_of(tmp_path, text, join_gaps=True) == ([11], "")


@pytest.mark.parametrize(
    "numbers",
    [
        [9998, 9999, 0, 1, 2],
        [9998, 9999, 10000, 10001, 10002],
        ["****"] * 5,
        [9998, 9999, "A000", "A001", "A002"],
        [1] * 5,
    ],
)
def test_residue_numbers_that_overflow_or_repeat(numbers, tmp_path):
    assert sizes_of(tmp_path, atoms(helix(5), numbers)) == ([4], "")


def test_other_traces_and_atoms_that_are_no_trace(tmp_path):
    lipids = atoms(helix(3, 7) + 40, name="P", residue="POPC", chain="L")
    calcium = atoms(helix(2) + 20, residue=" CA", chain="I")
    anisou = "ANISOU   99  CA  ALA A  77     2406   1892   1614    198    519   -328\n"
    text = anisou + atoms(helix(6, 6.5), name="P", residue="  G") + lipids + calcium
    assert sizes_of(tmp_path, text) == ([5], "")
    assert sizes_of(tmp_path, atoms(helix(6, 30))) == ([5], "")


def test_ends_that_only_lie_near_each_other_stay_open(tmp_path):
    t = np.arange(8) * np.pi / 4
    ring = atoms(4.96 * np.stack([np.cos(t), np.sin(t), 0 * t], 1))
    assert sizes_of(tmp_path, ring) == ([7], "")
    assert sizes_of(tmp_path, ring + "CONECT    1    8\n") == ([8], "")
    sizes, said = sizes_of(tmp_path, ring + "CONECT    1    8    4\n")
    assert sizes == [7] and "elastic network" in said


def test_subunits_and_frames_with_one_model_number(tmp_path):
    def models(*numbers):
        return "".join(
            f"MODEL     {n:>4}\n{atoms(helix(4) + 20 * k)}ENDMDL\n" for k, n in enumerate(numbers)
        )

    assert sizes_of(tmp_path, models(1, 2), "a.pdb1") == ([3, 3], "")
    sizes, said = sizes_of(tmp_path, models(1, 1, 1))
    assert sizes == [3] and "3 frames that repeat a MODEL number" in said
    assert_close(
        read_network(tmp_path / "a.pdb", model=3).pos,
        torch.from_numpy(helix(4) + 40),
        rtol=0,
        atol=1e-3,
    )


def test_mmcif_bonds_and_a_missing_column(tmp_path):
    text = (CASES / "no_alt_id.cif").read_text()
    tags = [
        "conn_type_id",
        *(
            f"ptnr{k}_{tag}"
            for k in (1, 2)
            for tag in ("label_asym_id", "label_seq_id", "label_atom_id")
        ),
    ]
    closed = (
        text
        + "loop_\n"
        + "".join(f"_struct_conn.{tag}\n" for tag in tags)
        + "covale A 6 CA A 1 CA\n"
    )
    assert sizes_of(tmp_path, closed, "a.cif") == ([6], "")
    with pytest.raises(NetworkFileError, match=r"lacks the column _atom_site.Cartn_y"):
        sizes_of(tmp_path, text.replace("Cartn_y", "other"), "a.cif")


def rows(points, lead=None):
    return "".join(
        f"{'' if lead is None else lead[k]} {x:.3f} {y:.3f} {z:.3f}\n"
        for k, (x, y, z) in enumerate(points)
    )


@pytest.mark.parametrize("separator", ["END", ">", "curve 2", "Component 2 of 2:", "&", "X"])
def test_a_line_of_its_own_separates_curves(separator, tmp_path):
    text = f"{rows(helix(4))}{separator}\n{rows(helix(5) + 9)}"
    assert sizes_of(tmp_path, text, "a.txt")[0] == [3, 4]


def test_counted_curves_a_numbered_ring_and_a_frame_that_is_cut_short(tmp_path):
    assert sizes_of(tmp_path, f"4\n{rows(helix(4))}5\n{rows(helix(5))}", "a.txt")[0] == [3, 4]
    assert sizes_of(tmp_path, rows(helix(5)[[0, 1, 2, 3, 4, 0]], [1, 2, 3, 4, 5, 1]), "a.txt")[
        0
    ] == [5]
    frame = f"4\n\n{rows(helix(4), [1] * 4)}"
    assert sizes_of(tmp_path, frame * 2, "a.xyz", model=2)[0] == [3]
    with pytest.raises(NetworkFileError, match="line 7: declares 4 points, and 3 follow"):
        sizes_of(tmp_path, (frame * 2).rsplit("\n", 2)[0], "a.xyz")


@pytest.mark.parametrize("column", ["mol", "trace_id", "Chrom"])
def test_id_columns(column, tmp_path):
    text = f"{column} x y z\n" + rows(helix(6), [1, 1, 1, 2, 2, 2])
    assert sizes_of(tmp_path, text, "a.txt")[0] == [2, 2]


@pytest.mark.parametrize(("words", "is_said"), [([], True), (["--model", "1"], False)])
def test_a_command_says_that_it_read_one_of_several_models(words, is_said, tmp_path, capsys):
    lines = (CASES / "helix.pdb").read_text().splitlines(keepends=True)
    atoms = "".join(line for line in lines if line.startswith("ATOM"))
    (path := tmp_path / "a.pdb").write_text("".join(f"MODEL {n}\n{atoms}ENDMDL\n" for n in (1, 2)))
    with warnings.catch_warnings(action="default"):
        assert main(["analyze", str(path), *words]) == 0
    assert ("has 2 models, and only the first" in capsys.readouterr().err) == is_said
