import pickle

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
import torch
from torch_geometric.loader import DataLoader

from gemini_torch.io import NetworkFileError, read_network
from tests.io.samples import (
    EDGES,
    EDGES_CSV,
    NODES_CSV,
    POS,
    SEGMENTS_CSV,
    assert_identical,
    assert_is_the_tree,
    read_pair,
    save,
)

PLAIN_NODES = "x,y,z\n0,0,0\n1,0,0\n0,1,0\n"


@pytest.fixture
def vesselgraph(tmp_path):
    tables = {
        "nodes": "id;pos_x;pos_y;pos_z;degree\n0;0;0;0;1\n1;1;0;0;2\n2;1;1;0;1\n",
        "edges": "id;node1id;node2id;avgRadiusAvg;minRadiusAvg\n0;1;0;3.5;2.5\n1;1;2;4.5;1.5\n",
        "atlas": "Region_Acronym_CB;Region_Acronym_fiber tracts\n0;1\n0;0\n1;0\n",
    }
    return {part: save(tmp_path, f"b_3.0_{part}_processed.csv", t) for part, t in tables.items()}


def test_a_pair_keeps_order_ids_and_columns(tmp_path):
    data = read_pair(tmp_path)
    assert (data.pos.tolist(), data.pos.dtype) == (POS, torch.float64)
    assert data.edge_index.tolist() == EDGES
    assert data.node_id.tolist() == [10, 20, 30, 40, 50]
    assert data.edge_id.tolist() == [7, 5, 6, 9]
    assert data.edge_flow.tolist() == [0.25, -1, 3, 4]


def test_parallel_edges_and_loops_are_kept(tmp_path):
    data = read_pair(tmp_path, PLAIN_NODES, "source,target\n0,1\n0,1\n1,0\n2,2\n")
    assert data.edge_index.tolist() == [[0, 0, 1, 2], [1, 1, 0, 2]]


def test_edges_in_both_directions_warn(tmp_path):
    with pytest.warns(UserWarning, match="both directions"):
        assert read_pair(tmp_path, PLAIN_NODES, "u,v\n0,1\n1,0\n1,2\n2,1\n").num_edges == 4


def test_no_edges(tmp_path):
    assert read_pair(tmp_path, edges="source,target\n").edge_index.shape == (2, 0)


@pytest.mark.parametrize("part", ["nodes", "edges", "atlas", "folder"])
def test_vesselgraph_from_any_of_its_files(tmp_path, vesselgraph, part):
    data = read_network(vesselgraph.get(part, tmp_path))
    assert data.edge_radius.tolist() == [2.5, 1.5]
    assert data.edge_avgradiusavg.tolist() == [3.5, 4.5]
    assert data.node_region.tolist() == [1, -1, 0]
    assert data.region_names == ["CB", "fiber tracts"]


@pytest.mark.parametrize(
    "atlas",
    [
        "Region_Acronym_A;Region_Acronym_B\nFalse;True\nFalse;False\nTrue;False\n",
        "Region_Acronym_A;Region_Acronym_B\n0.0;1.0\n\nFALSE;0\nTRUE;0\n",
        "id,Region_Acronym\n0,B\n1,\n2,A\n",
    ],
)
def test_other_forms_of_atlas(vesselgraph, atlas):
    vesselgraph["atlas"].write_text(atlas)
    data = read_network(vesselgraph["nodes"])
    assert (data.node_region.tolist(), data.region_names) == ([1, -1, 0], ["A", "B"])


@pytest.mark.parametrize(
    ("atlas", "message"),
    [
        ("Region_Acronym_A\n1\n0\n", "has 2 rows, but .* has 3 nodes"),
        ("Region_Acronym_A\n1\n2\n0\n", "line 3: .* not 0 or 1"),
        ("Region_Acronym_A;Region_Acronym_B\n1;0\n1;1\n0;0\n", "line 3: the node is in both"),
        ("id,Region_Acronym\n1,B\n0,A\n2,A\n", "does not list the nodes in the order"),
    ],
)
def test_a_broken_atlas(vesselgraph, atlas, message):
    vesselgraph["atlas"].write_text(atlas)
    with pytest.raises(NetworkFileError, match=message):
        read_network(vesselgraph["nodes"])


@pytest.mark.parametrize(("edges", "first"), [("0,1\n1,2", 0), ("1,2\n2,3", 1)])
def test_without_ids_rows_count_from_where_the_edges_show(tmp_path, edges, first):
    data = read_pair(tmp_path, PLAIN_NODES, "source,target\n" + edges)
    assert data.edge_index.tolist() == [[0, 1], [1, 2]]
    assert data.node_id[0] == first


@pytest.mark.parametrize(
    ("nodes", "message"),
    [(PLAIN_NODES, "from 0 or 1"), ("no,x,y,z\n2,0,0,0\n0,1,0,0\n1,0,1,0\n", "unless it is 'no'")],
)
def test_doubtful_numbering_is_refused(tmp_path, nodes, message):
    with pytest.raises(NetworkFileError, match=message):
        read_pair(tmp_path, nodes, "source,target\n1,2\n")


def test_a_data_frames_index_is_the_id(tmp_path):
    assert_is_the_tree(read_pair(tmp_path, NODES_CSV.removeprefix("id")))


def test_large_ids_stay_exact(tmp_path):
    nodes, edges = (t.replace("50", str(2**62 + 1)) for t in (NODES_CSV, EDGES_CSV))
    assert read_pair(tmp_path, nodes, edges).node_id[-1].item() == 2**62 + 1


def test_columns_can_be_named(tmp_path):
    nodes = NODES_CSV.replace("id,x,y,z", "key,east,north,up")
    edges = EDGES_CSV.replace("source,target,radius", "a,b,Calibre")
    columns = {"node_id": "key", "x": "east", "y": "north", "z": "up", "source": "a", "target": "b"}
    assert_is_the_tree(read_pair(tmp_path, nodes, edges, columns=columns | {"radius": "calibre"}))
    halved = read_pair(tmp_path, nodes, edges, columns=columns | {"diameter": "Calibre"})
    assert halved.edge_radius[0] == 0.75
    assert "edge_radius" not in read_pair(tmp_path, columns={"radius": ""})


@pytest.mark.parametrize("role", ["radius", "diameter", "node_id", "edge_id", "x", "source"])
def test_a_named_column_must_exist(tmp_path, role):
    with pytest.raises(NetworkFileError, match="no column 'typo'"):
        read_pair(tmp_path, columns={role: "typo"})


@pytest.mark.parametrize(
    "options",
    [{"columns": {"w": "x"}}, {"decimal": ";"}, {"encoding": "hex"}, {"format": "xlsx"}],
)
def test_a_bad_option_is_named(tmp_path, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read_pair(tmp_path, **options)


def test_diameters_on_nodes_become_radii_on_edges(tmp_path):
    data = read_pair(tmp_path, "x,y,z,Diameter [µm]\n0,0,0,2\n1,0,0,6\n", "source,target\n0,1\n")
    assert data.edge_radius.tolist() == [2]


@pytest.mark.parametrize(
    "header",
    ["x0,y0,z0,x1,y1,z1", "Start X,Start Y,Start Z,End X,End Y,End Z", "ax,ay,az,bx,by,bz"],
)
def test_names_for_end_points(tmp_path, header):
    text = SEGMENTS_CSV.replace("x1,y1,z1,x2,y2,z2", header)
    assert_is_the_tree(read_network(save(tmp_path, "tree.csv", text)))


def test_colours_and_velocities_are_not_radii_and_ids(tmp_path):
    text = "x1,y1,z1,x2,y2,z2,r,g,b,u,v\n0,0,0,1,0,0,255,0,0,1,2\n1,0,0,2,0,0,0,9,9,3,4\n"
    data = read_network(save(tmp_path, "tree.csv", text))
    assert (data.num_nodes, data.edge_u.tolist()) == (3, [1, 3])
    assert "edge_radius" not in data


def test_end_points_with_ids_and_radii(tmp_path):
    text = "from,to,x1,y1,z1,x2,y2,z2,r1,r2\na,b,0,0,0,1,0,0,1,2\nc,b,0,0,0,1,0,0,3,2\n"
    data = read_network(save(tmp_path, "tree.csv", text))
    assert (data.node_id, data.edge_index.tolist()) == (["a", "b", "c"], [[0, 2], [1, 1]])
    assert data.edge_radius.tolist() == [1.5, 2.5]
    with pytest.raises(NetworkFileError, match="line 3: the node 'b' is not where line 2"):
        read_network(save(tmp_path, "tree.csv", text.replace("1,0,0,3", "9,0,0,3")))


def test_the_edge_table_can_be_named(tmp_path):
    nodes, edges = save(tmp_path, "a.csv", NODES_CSV), save(tmp_path, "b.tsv", EDGES_CSV)
    with pytest.raises(NetworkFileError, match=r"no table of edges .* --edges"):
        read_network(nodes)
    assert_is_the_tree(read_network(nodes, edges))
    assert_is_the_tree(read_network(edges, nodes))


def test_other_columns_survive_batching(tmp_path):
    edges = "id,source,target,index,attr,Batch No,stores,kind\na,0,1,5,6,7,8,vein\nb,1,2,5,6,7,8,\n"
    data = read_pair(tmp_path, "x,y,z,edge count\n0,0,0,1\n1,0,0,NA\n0,1,0,1\n", edges)
    batch = next(iter(DataLoader([data, data], batch_size=2)))
    columns = ["edge_idx", "edge_attr_column", "edge_btch_no", "edge_stores_column"]
    assert [batch[key].tolist() for key in columns] == [[value] * 4 for value in (5, 6, 7, 8)]
    assert (batch.edge_id, batch.edge_kind) == ([["a", "b"]] * 2, [["vein", ""]] * 2)
    assert data.node_edg_count.isnan().tolist() == [False, True, False]


def test_a_stray_word_in_another_column_warns(tmp_path):
    with pytest.warns(UserWarning, match="line 4: flow is 'ca. 3', so the column is kept as text"):
        read_pair(tmp_path, edges=EDGES_CSV.replace(",3\n", ",ca. 3\n"))


def test_a_long_file_whose_first_rows_mislead(tmp_path):
    rows = "0,1,1.5,2\n" * 20_000 + "0,1,NA,2.5\n"
    data = read_pair(tmp_path, PLAIN_NODES, "source,target,a,b\n" + rows)
    assert data.edge_a[-1].isnan()
    assert data.edge_b[-2:].tolist() == [2, 2.5]
    with pytest.raises(NetworkFileError, match="line 20003: target is '7'"):
        read_pair(tmp_path, PLAIN_NODES, "source,target,a,b\n" + rows + "0,7,1,1\n")


@pytest.mark.parametrize("gap", [0, 1], ids=["regular", "after a blank line"])
@pytest.mark.parametrize(
    ("name", "old", "new", "line", "cause"),
    [
        ("nodes.csv", "30,3,", "10,3,", 4, "the node id '10' is repeated"),
        ("nodes.csv", "30,3,", "10.0,3,", 4, "the node id '10' is repeated"),
        ("nodes.csv", "30,3,", ",3,", 4, "id is empty"),
        ("nodes.csv", "4.125", "", 4, "y is empty"),
        ("nodes.csv", "4.125", "NaN", 4, "not a finite number"),
        ("nodes.csv", "4.125", "1e999", 4, "not a finite number"),
        ("nodes.csv", "4.125", "4.1.25", 4, "y is '4.1.25'"),
        ("nodes.csv", "4.125", "#DIV/0!", 4, "not a number"),
        ("nodes.csv", "4.125", "4,125", 4, "has 5 fields where the header has 4"),
        ("nodes.csv", ",0,0.001\n", "", 6, "cut short"),
        ("nodes.csv", "0.001\n", "0.001\nTotal,1,2,3\n", 7, "row of totals"),
        ("nodes.csv", "4.125", "4\0", 4, "binary data"),
        ("edges.csv", "20,40", "20,41", 4, "target is '41', an unknown node id"),
        ("edges.csv", "20,40", "20.5,40", 4, "source is '20.5', an unknown node id"),
        ("edges.csv", "20,40", "20,", 4, "target is empty"),
        ("edges.csv", "1.25", "-1", 4, "radius is '-1"),
        ("edges.csv", "1.25", "", 4, "radius is empty"),
        ("edges.csv", ",3\n", ',"3\n', 4, "quotation mark"),
        ("edges.csv", "\n6,", "\n#6,", 4, "a row or a comment"),
    ],
)
def test_a_fault_names_file_line_and_cause(tmp_path, gap, name, old, new, line, cause):
    text = {"nodes.csv": NODES_CSV, "edges.csv": EDGES_CSV}[name].replace(old, new)
    path = save(tmp_path, name, text.replace("\n", "\n" * (1 + gap), 1))
    with pytest.raises(NetworkFileError) as caught:
        read_network(path, need_radii=True)
    error = pickle.loads(pickle.dumps(caught.value))  # as it comes back from a loader's worker
    assert str(error).startswith(f"{path}, line {line + gap}: ")
    assert cause in error.cause


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("", "is empty"),
        ("id,x,y,z\n", "holds no nodes"),
        ("id,x,y\n1,2,3\n", "no column 'z' among 'id', 'x', 'y'"),
        ("1,2,3\n4,5,6\n", "line 1: has no header"),
        ("x,y,z,x\n1,2,3,4\n", "line 1: the column 'x' appears twice"),
        ("x,y,z,X\n1,2,3,4\n", "both 'x' and 'X'"),
        ("60,1,2,3\n" + NODES_CSV, "line 1: a row of data stands above the header"),
    ],
)
def test_a_bad_header(tmp_path, nodes, message):
    with pytest.raises(NetworkFileError, match=message):
        read_pair(tmp_path, nodes)


def test_the_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr("gemini_torch.io.tables.table.MAX_ROWS", 4)
    with pytest.raises(NetworkFileError, match="5 rows, above the limit of 4"):
        read_pair(tmp_path)
    monkeypatch.setattr("gemini_torch.io.packed.MAX_FILE_BYTES", 4)
    with pytest.raises(NetworkFileError, match="is above the limit"):
        read_pair(tmp_path)


def test_parquet(tmp_path):
    expected = read_pair(tmp_path)
    for part in "nodes", "edges":
        table = pyarrow.csv.read_csv(tmp_path / f"{part}.csv")
        table = table.set_column(0, "id", table["id"].cast(pa.float32()))
        table = table.append_column("path", [[[1, 2]] * len(table)])
        pyarrow.parquet.write_table(table, tmp_path / f"{part}.parquet")
    path = tmp_path / "edges.parquet"
    assert_identical(read_network(path), expected)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(NetworkFileError, match="cut short"):
        read_network(path)


def test_a_parquet_fault_names_its_row(tmp_path):
    columns = dict.fromkeys(["x1", "y1", "z1", "x2", "y2"], (0.0, 1.0)) | {"z2": [1, None]}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    with pytest.raises(NetworkFileError, match="row 2: z2 is empty"):
        read_network(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    ("rows", "note"), [(1_000_000, ""), (10_000, "long" * 10_000)], ids=["rows", "text"]
)
def test_a_small_parquet_file_cannot_unpack_into_a_huge_table(tmp_path, rows, note):
    zeros = pa.repeat(pa.scalar(0, pa.int8()), rows)
    columns = dict.fromkeys(["x1", "y1", "z1", "x2", "y2", "z2"], zeros)
    columns["note"] = pa.DictionaryArray.from_arrays(zeros, [note])
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "a.parquet", write_statistics=False)
    with pytest.raises(NetworkFileError, match=r"for (its|the file's) size"):
        read_network(tmp_path / "a.parquet")


def test_a_table_with_no_known_column_is_told_of_each_layout(tmp_path):
    (tmp_path / "vessels.csv").write_text("Vessel,Inlet,Outlet\nV1,J1,J2\n")
    with pytest.raises(NetworkFileError, match=r"--column x=NAME.*x1, y1.*--edges"):
        read_network(tmp_path / "vessels.csv")
