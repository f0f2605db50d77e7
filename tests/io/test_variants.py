"""Files as people, Windows and spreadsheets save them give the network of the clean file."""

import csv
import io
import re

import pytest

from gemini_torch.io import NetworkFileError, read_network
from tests.io.samples import (
    EDGES_CSV,
    NODES_CSV,
    SAMPLES,
    TABLES,
    assert_identical,
    assert_is_the_tree,
    read_pair,
    save,
)


def cells(change, delimiter=",", quoting=csv.QUOTE_MINIMAL):
    """A variant that changes each cell below the header and saves the table again."""

    def variant(text):
        header, *rows = csv.reader(io.StringIO(text))
        out = io.StringIO()
        rows = [header, *([change(cell) for cell in row] for row in rows)]
        csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(rows)
        return out.getvalue()

    return variant


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


ANY_TEXT = {
    "clean": lambda text: text,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "mac roman": lambda text: text.encode("mac_roman"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "mixed endings": lambda text: text.replace("\n", "\r", 1).replace("\n", "\r\n", 2),
    "no final newline": str.rstrip,
    "blank ends": lambda text: f"\n{text}\n \n",
    "trailing blanks": lambda text: text.replace("\n", " \n"),
    "ctrl-z": lambda text: text + "\x1a",
}
ANY_TABLE = {
    "semicolons": cells(str, ";"),
    "tabs": cells(str, "\t"),
    "bars": cells(str, "|"),
    "aligned": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": cells(str, quoting=csv.QUOTE_ALL),
    "decimal commas": cells(decimal_commas, ";"),
    "decimal commas, tabs": cells(decimal_commas, "\t"),
    "decimal commas, quoted": cells(decimal_commas),
    "thousands": cells(lambda cell: cell.replace("1234", "1,234")),
    "german thousands": cells(lambda cell: decimal_commas(cell).replace("1234", "1.234"), ";"),
    "french thousands": cells(lambda cell: decimal_commas(cell).replace("1234", "1\xa0234"), ";"),
    "real minus": lambda text: text.replace("-", "−"),
    "ids as 1.0": cells(lambda cell: str(float(cell))),
    "ids as 1,0": cells(lambda cell: decimal_commas(str(float(cell))), ";"),
    "savetxt": lambda text: "# " + cells(lambda cell: f"{float(cell):.18e}", " ")(text),
    "upper case": header(str.upper),
    "spaces in header": header(lambda line: " " + line.replace(",", " , ").replace("1", " 1")),
    "units": header(lambda line: re.sub(r"\b([xyz]\d?)\b", r"\1 (µm)", line)),
    "title": lambda text: "Vessels, from source to target\n\n" + text,
    "title in cells": lambda text: "5 nodes,,,\n,,,\n" + text,
    "title in a code page": lambda text: ("Сосуды мозга\n" + text).encode("cp1251"),
    "excel's sep": lambda text: "sep=;\n" + text.replace(",", ";"),
    "comments": lambda text: "# columns: id, x, y, z\n" + text + "# the end\n",
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "blank rows": header(lambda line: line + "\n" + "," * line.count(",")),
    "trailing delimiters": lambda text: text.replace("\n", ",,\n"),
}
ANY_FIELDS = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "indented": lambda text: text.replace("\n", "\n  "),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "decimal commas": decimal_commas,
    "ids as 1.0": lambda text: re.sub(r"(?m)^(\d0) ", r"\1.0 ", text),
}
FROM_A_SHEET = {
    "title": lambda text: "Traced on 3 May\n" + text,
    "commas": lambda text: text.replace(" ", ","),
    "semicolons": lambda text: decimal_commas(text).replace(" ", ";").replace("\n", ";;\n;;\n"),
    "quoted decimal commas": lambda text: re.sub(
        r"(-?\d+)\.(\d+)", r'"\1,\2"', text.replace(" ", ",")
    ),
}
CASES = [
    pytest.param(name, variant, id=f"{name}: {title}")
    for names, variants in [
        (SAMPLES, ANY_TEXT),
        (TABLES, ANY_TABLE),
        (["tree.swc", "tree.dat", "tree.am"], ANY_FIELDS),
        (["tree.swc", "tree.dat"], FROM_A_SHEET),
    ]
    for name in names
    for title, variant in variants.items()
]


@pytest.mark.parametrize(("name", "variant"), CASES)
def test_a_variant_gives_the_same_network(tmp_path, name, variant):
    clean = read_network(save(tmp_path, name))
    data = read_network(save(tmp_path, name, variant(SAMPLES[name])))
    assert_is_the_tree(data)
    assert_identical(data, clean, check_dtype=False)


@pytest.mark.parametrize("name", ["tree.csv", "tree.swc", "tree.dat", "tree.am", "tree.graphml"])
def test_the_content_tells_the_format(tmp_path, name):
    assert_is_the_tree(read_network(save(tmp_path, "network.txt", SAMPLES[name])))


def test_a_format_can_be_named(tmp_path):
    path = save(tmp_path, "tree.csv", SAMPLES["tree.swc"].replace(" ", ","))
    assert_is_the_tree(read_network(path, format="swc"))


@pytest.mark.parametrize("ids", [["a", "b c", "NA", "é", "1"], ["1.1", "1.10", "0x1", "1", "2"]])
def test_text_ids(tmp_path, ids):
    def rename(text):
        return re.sub(r"\b([1-5])0\b", lambda match: ids[int(match[1]) - 1], text)

    data = read_pair(tmp_path, rename(NODES_CSV), rename(EDGES_CSV).replace(",1,", ",1.0,"))
    assert data.node_id == ids
    assert data.edge_index.tolist() == [[0, 1, 1, 3], [1, 2, 3, 4]]


def test_ids_in_a_code_page_warn_until_it_is_named(tmp_path):
    path = save(tmp_path, "edges.csv", EDGES_CSV.replace("\n7,", "\nвена,").encode("cp1251"))
    with pytest.warns(UserWarning, match="--encoding"):
        assert_is_the_tree(read_network(path))
    assert read_network(path, encoding="cp1251").edge_id[0] == "вена"


def test_a_number_that_reads_two_ways_needs_the_decimal_mark(tmp_path):
    path = save(tmp_path, "tree.csv", "x1\ty1\tz1\tx2\ty2\tz2\n0\t0\t0\t1,250\t2\t3\n")
    with pytest.raises(NetworkFileError, match=r"line 2: x2 is '1,250'.*--decimal"):
        read_network(path)
    assert read_network(path, decimal=",").pos[1, 0] == 1.25
    assert read_network(path, decimal=".").pos[1, 0] == 1250


@pytest.mark.parametrize("pair", ["1,5;1.250", "1.5;1,250", "1.5;2,5"])
def test_mixed_decimal_marks_are_refused(tmp_path, pair):
    with pytest.raises(NetworkFileError, match=r"line 2: .*decimal mark"):
        read_network(save(tmp_path, "tree.csv", f"x1;y1;z1;x2;y2;z2\n0;0;0;{pair};3\n"))
