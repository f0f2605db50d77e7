"""gzip, zip, and formats that are named but not read."""

import gzip
import zipfile

import pytest
import pyvista

from gemini_torch.io import NetworkFileError, find_networks, read_network, write_network
from tests.io.samples import (
    CASES,
    EDGES_CSV,
    NODES_CSV,
    SAMPLES,
    SWC,
    assert_is_the_path,
    assert_is_the_tree,
    save,
)


def zipped(folder, members):
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "a.zip"


def gzipped(path):
    packed = save(path.parent, path.name + ".gz", gzip.compress(path.read_bytes()))
    path.unlink()
    return packed


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_in_gzip_and_zip(tmp_path, name):
    packed = gzipped(save(tmp_path, name))
    assert_is_the_tree(read_network(packed))
    members = {f"export/{file.name}": file.read_bytes() for file in tmp_path.iterdir()}
    members |= {"__MACOSX/export/._a.swc": "\0", "README.txt": "Traced in May."}
    assert_is_the_tree(read_network(zipped(tmp_path, members)))
    assert len(find_networks(tmp_path)) == 1


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_gzipped_pair(tmp_path, suffix):
    files = write_network(read_network(save(tmp_path, "tree.swc")), tmp_path / f"out/a{suffix}")
    for file in [gzipped(file) for file in files]:
        assert_is_the_tree(read_network(file))


def test_messages_name_the_archive(tmp_path):
    path = zipped(tmp_path, {"nodes.csv": NODES_CSV, "edges.csv": EDGES_CSV.replace("50", "51")})
    with pytest.raises(NetworkFileError, match=r"a.zip/edges.csv, line 5: .* in .*a.zip/nodes.csv"):
        read_network(path)
    with pytest.warns(UserWarning, match="a.zip/b.xyz: lists no edges"):
        read_network(zipped(tmp_path, {"b.xyz": "0 0 0\n1 1 1\n"}))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.swc": SWC, "b/a.swc": SWC}, "holds 2 networks"),
        ({}, "no network"),
        ({"b.zip": "PK"}, "another zip"),
        ({"a.tif": "II*\0"}, "image stack"),
    ],
)
def test_a_zip_must_hold_one_network(tmp_path, members, message):
    with pytest.raises(NetworkFileError, match=message):
        read_network(zipped(tmp_path, members))


def test_damage_and_the_limit_after_unpacking(tmp_path, monkeypatch):
    text = SWC + "\n" * 10_000
    for path in gzipped(save(tmp_path, "a.swc", text)), zipped(tmp_path, {"a.swc": text}):
        with monkeypatch.context() as patch:
            patch.setattr("gemini_torch.io.packed.MAX_FILE_BYTES", 1000)
            with pytest.raises(NetworkFileError, match="once unpacked"):
                read_network(path)
        with pytest.raises(NetworkFileError, match=r"damaged gzip|cannot be unpacked"):
            read_network(save(tmp_path, path.name, path.read_bytes()[:-9]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.asc", '; a cell\n\n("CellBody"\n  (Color Red)\n', "Neurolucida.*SWC"),
        ("a.asc", "( (Color Red)\n  (Dendrite)\n", "Neurolucida"),
        ("a.xml", '<?xml version="1.0"?>\n<mbf version="4.0">', "Neurolucida"),
        ("a.dat", b"\nV3 MicroBrightField\0\0", "Neurolucida"),
        ("a.csv", b"\x89HDF\r\n\x1a\n\0", "HDF5.*h5py"),
        ("a.txt", "# lines\no a\nv 0 0 0\nv 1 0 0\nl 1 2\n", "OBJ"),
        ("a.nii.gz", gzip.compress(bytes(344) + b"n+1\0", mtime=0), "image stack.*skeletonize"),
        ("a.am", "# AmiraMesh BINARY 2.1\ndefine Lattice 9 9 9\n", "Amira image stack"),
        ("a.am", '# AmiraMesh 3D ASCII 2.0\nParameters { ContentType "HxLineSet" }', "HxLineSet"),
        ("a.xyz", "2\nwater\nO 0 0 0\nH 0.9 0 0\n", "chemical XYZ"),
        ("a.xlsx", b"PK\x03\x04\0", "spreadsheet.*CSV"),
        ("a.mrk.json", '{"@schema": "markups-schema-v1.0.3.json"}', "Slicer markups"),
        ("a.bin", b"\x80\x04\x95", "pickle"),
    ],
)
def test_another_format_is_named(tmp_path, name, content, message):
    with pytest.raises(NetworkFileError, match=message) as caught:
        read_network(save(tmp_path, name, content))
    assert "cut short" not in caught.value.cause


def test_the_advice_for_obj_works(tmp_path):
    pyvista.read(CASES / "formats/line.obj").save(tmp_path / "lines.vtp")
    assert_is_the_path(read_network(tmp_path / "lines.vtp"))
