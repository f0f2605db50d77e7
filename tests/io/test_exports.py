"""Other files of the kinds in cases/: headers, shared stretches, clashes, radii and layouts."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import pyvista

from gemini_torch.io import NetworkFileError, read_network
from tests.io.samples import (
    AMIRA,
    CASES,
    GRAPHML,
    PATH,
    POS,
    SAMPLES,
    SWC,
    assert_is_the_path,
    assert_is_the_tree,
    read_noting,
    read_pair,
    rows_of,
    save,
)

# Row number, id, x, y, z and parent.
TREE = [[n, n + 1, *point, n or -1] for n, point in enumerate(PATH)]


def save_lines(folder, lines, **point_data):
    counts = [len(line) for line in lines]
    rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    cells = np.concatenate([[len(row), *row] for row in rows])
    mesh = pyvista.PolyData(np.concatenate(lines).astype(float), lines=cells)
    mesh.point_data.update({name: np.full(mesh.n_points, v) for name, v in point_data.items()})
    mesh.save(folder / "a.vtp")
    return folder / "a.vtp"


@pytest.mark.parametrize(
    "line", ["# OFFSET 1.5 -2 3e1", "#offset: 1.5, -2, 30", "# OFFSET\t1,5\t-2\t30"]
)
def test_an_swc_offset_comes_before_the_scale(tmp_path, line):
    data = read_network(save(tmp_path, "a.swc", f"{line}\n{SWC}"), scale=(1, 2, 3))
    np.testing.assert_allclose(data.pos, (np.array(POS) + np.array([1.5, -2, 30])) * [1, 2, 3])


def test_other_lines_of_an_swc_header(tmp_path):
    remarks = "# offset was removed\n# SCALE 1.0 1.0 1.0\n# V3 text file for MicroBrightField\n"
    assert_is_the_tree(read_network(save(tmp_path, "a.swc", remarks + SWC)))
    with pytest.raises(NetworkFileError, match="line 1: OFFSET needs three"):
        read_network(save(tmp_path, "a.swc", "# OFFSET 1 2\n" + SWC))
    with pytest.warns(UserWarning, match="--scale 1 1 2.5"):
        assert_is_the_tree(read_network(save(tmp_path, "a.swc", "# SCALE 1 1 2.5\n" + SWC)))


def test_amira_turns_row_vectors_by_its_own_matrix_only(tmp_path):
    other = "Log { TransformationMatrix 2 0 0 0 0 2 0 0 0 0 2 0 0 0 0 1 }"
    matrix = "TransformationMatrix 0 1 0 0\n-1 0 0 0 0 0 1 0 10 20 30 1,"
    text = AMIRA.replace("Parameters {", f"Parameters {{\n{other}\n{matrix}")
    assert read_network(save(tmp_path, "a.am", text)).pos[0].tolist() == [10 - 1, 20 + 0.5, 30 + 2]
    with pytest.raises(NetworkFileError, match="line 8: TransformationMatrix must have 16"):
        read_network(save(tmp_path, "a.am", text.replace(" 30 1,", ",")))


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_scales_positions_alone(tmp_path, name):
    plain, scaled = (read_network(save(tmp_path, name), scale=s) for s in (None, [2, -1, 0.5]))
    assert scaled.pos.tolist() == (plain.pos.numpy() * [2, -1, 0.5]).tolist()
    assert scaled.edge_radius.equal(plain.edge_radius)


@pytest.mark.parametrize("scale", [2, (1, 2), (1, 0, 1), (1, np.nan, 1), "123"])
def test_a_bad_scale(tmp_path, scale):
    with pytest.raises(ValueError, match="scale must be three"):
        read_network(save(tmp_path, "tree.swc"), scale=scale)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["vtp", "noisy vtp", "csv"])
def test_one_line_per_leaf_gives_the_tree_back(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    pos = rng.normal(size=(30, 3))
    tree = nx.Graph((node, rng.integers(max(0, node - 4), node)) for node in range(1, 30))
    paths = [nx.shortest_path(tree, 0, leaf) for leaf in range(1, 30) if tree.degree[leaf] == 1]
    lines = [pos[np.repeat(path, rng.integers(1, 3, len(path)))] for path in paths]
    lines = [line[:: rng.choice([1, -1])] for line in lines]
    if kind == "csv":
        rows = (rows_of(line, f"{n},{{}},{{}},{{}}\n") for n, line in enumerate(lines))
        path = save(tmp_path, "a.csv", "line_id,x,y,z\n" + "".join(rows))
    else:
        noise = 1e-8 * (kind == "noisy vtp")
        path = save_lines(tmp_path, [line + noise * rng.normal(size=3) for line in lines])
    data, said = read_noting(path)
    node = np.abs(data.pos.numpy()[:, None] - pos).sum(axis=2).argmin(axis=1)
    assert (data.num_nodes, data.num_edges, "merged" in said) == (30, 29, True)
    assert nx.utils.edges_equal(node[data.edge_index].T.tolist(), [*map(list, tree.edges)])


def test_a_line_of_one_point_is_no_edge(tmp_path):
    assert_is_the_path(read_network(save_lines(tmp_path, [PATH[:1], PATH, PATH[-1:]])))


def test_lines_that_share_a_vessel_but_no_points_warn(tmp_path):
    lines = [np.linspace([0, y, 0], [0, y, 20], count) for y, count in ((0, 50), (0.01, 61))]
    _, said = read_noting(save_lines(tmp_path, lines, MaximumInscribedSphereRadius=1.0))
    assert "100% of its length runs inside another line's vessel" in said


def test_lines_of_a_table_join_unless_they_are_curves(tmp_path):
    rows = rows_of(PATH[:2], "0,{},{},{}\n") + rows_of(PATH[1:], "1,{},{},{}\n")
    path = save(tmp_path, "a.csv", "line_id,x,y,z\n" + rows)
    with pytest.warns(UserWarning, match="ends of 2 lines.*--input-format curves"):
        assert_is_the_path(read_network(path))
    assert read_network(path, format="curves").num_nodes == 5


def test_a_segment_of_no_length_is_a_loop_only_if_it_says_so(tmp_path):
    text = (CASES / "table-layouts/fiji_branches.csv").read_text() + "4,1,{},1,1,1,1,1,1,0\n"
    assert read_network(save(tmp_path, "a.csv", text.format(9))).num_edges == 4
    with pytest.warns(UserWarning, match="line 5: merged the two ends of 1 segment"):
        assert_is_the_path(read_network(save(tmp_path, "a.csv", text.format(0))))


def test_parallel_edges_that_differ_are_no_artefact(tmp_path):
    edges = "source,target,length\n10,20,1.5\n10,20,2.5\n20,30,1.5\n20,30,{}\n"
    assert read_pair(tmp_path, edges=edges.format(3.5)).num_edges == 4
    with pytest.warns(UserWarning, match="each of its 2 edges twice"):
        read_pair(tmp_path, edges=edges.replace("2.5", "1.5").format(1.5))


@pytest.mark.parametrize("name", ["a.swc", "a.csv"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",n,type,x,y,z,radius,parent", "{0},{1},3,{2},{3},{4},1,{5}"),
        ("index n type x y z r pid", "{0} {1} 3 {2} {3} {4} 1 {5}"),
        ("rowId,x,y,z,radius,link", "{1},{2},{3},{4},1,{5}"),
        ("# PointNo Parent Z Y X Diameter", "{1} {5} {4} {3} {2} 2"),
        ("node_id\tparent_id\tx\ty\tz\tradius\tlabel", "{1}\t{5}.0\t{2}\t{3}\t{4}\t1\tend"),
    ],
)
def test_a_header_names_the_columns_of_a_tree(tmp_path, name, header, row):
    data = read_network(save(tmp_path, name, header + "\n" + rows_of(TREE, row + "\n")))
    assert_is_the_path(data)
    assert (data.node_id.tolist(), data.edge_radius.tolist()) == ([1, 2, 3, 4], [1, 1, 1])


@pytest.mark.parametrize("radius", [1, 0, -1])
@pytest.mark.parametrize("gap", [" ", "\t", ","])
def test_an_unnamed_index_needs_a_header(tmp_path, gap, radius):
    rows = rows_of(TREE, f"{{0}} {{1}} 3 {{2}} {{3}} {{4}} {radius} {{5}}\n").replace(" ", gap)
    with pytest.raises(NetworkFileError, match="in a header"):
        read_network(save(tmp_path, "a.swc", rows))
    header = "id type x y z radius parent\n".replace(" ", gap)
    assert_is_the_path(read_network(save(tmp_path, "a.swc", header + rows)))


@pytest.mark.parametrize("parent", [10, 50])
def test_a_cycle_of_parents_is_refused(tmp_path, parent):
    with pytest.raises(NetworkFileError, match="its own ancestor"):
        read_network(save(tmp_path, "a.swc", SWC.replace("1 -1\n", f"1 {parent}\n")))


def test_a_root_may_have_no_parent_at_all(tmp_path):
    text = "id,x,y,z,parent\na,0,0,0,\nb,1,0,0,a\nc,1,1,0,b\nd,1,1,1,c\n"
    assert_is_the_path(read_network(save(tmp_path, "a.csv", text)))


@pytest.mark.parametrize("name", ["X", "id", "node_id", "Edge Id", "source", "Target", "polyline"])
def test_a_field_may_have_any_name(tmp_path, name):
    mesh = pyvista.PolyData(np.array(PATH, float), lines=[4, 0, 1, 2, 3])
    mesh.point_data[name], mesh.cell_data[name + " "] = [7] * 4, [7]
    mesh.save(tmp_path / "a.vtp")
    assert_is_the_path(read_network(tmp_path / "a.vtp"))
    fields = f"VERTEX {{ int {name} }} @6\nEDGE {{ int {name} }} @7\n@1\n"
    text = AMIRA.replace("@1\n0", fields + "0") + "@6\n7 7 7 7\n@7\n7 7 7\n"
    assert_is_the_tree(read_network(save(tmp_path, "a.am", text)))
    key = f'<key id="k" for="edge" attr.name="{name}"><default>7</default></key><graph '
    assert_is_the_tree(read_network(save(tmp_path, "a.graphml", GRAPHML.replace("<graph ", key))))
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {n: {"pos": point, name: 7} for n, point in enumerate(PATH)})
    nx.set_edge_attributes(graph, 7, name)
    assert_is_the_path(read_network(graph))


@pytest.mark.parametrize(
    ("header", "remedy"),
    [
        ("id,ID,x,y,z", {"node_id": "id"}),
        ("id,X,x,y,z", {"x": "x"}),
        ("id,other,east,y,z", {"x": "east"}),
        ("id,radius,x,y,z", {"radius": ""}),
    ],
)
def test_the_column_that_an_error_advises_mends_it(tmp_path, header, remedy):
    nodes = header + "\n" + rows_of(TREE, "{1},-7,{2},{3},{4}\n")
    edges = "source,target\n1,2\n2,3\n3,4\n"
    with pytest.raises(NetworkFileError, match=f"--column {next(iter(remedy))}="):
        read_pair(tmp_path, nodes, edges, need_radii=True)
    assert_is_the_path(read_pair(tmp_path, nodes, edges, columns=remedy))


@pytest.mark.parametrize(
    ("names", "radius"),
    [
        ("Vessel Diameter (µm),flow", 1),
        ("radius_std,TubeRadius", 4),
        ("lumen_radius,radius", 4),
        ("RadiusOfCurvature,radius_ratio", None),
        ("inner_radius,vessel_radius", None),
    ],
)
def test_only_a_plain_radius_is_guessed(tmp_path, names, radius):
    text = f"x1,y1,z1,x2,y2,z2,{names}\n0,0,0,1,0,0,2,4\n"
    data, _ = read_noting(save(tmp_path, "a.csv", text))
    assert data.get("edge_radius") == radius


def test_a_rounding_error_below_zero_is_zero(tmp_path):
    data = read_network(save(tmp_path, "a.swc", SWC.replace("2 1 -1", "2 -1e-12 -1")))
    assert data.edge_radius[0] == 1
    assert read_pair(tmp_path, edges="u,v,r\n10,20,-1e-9\n20,30,2\n").edge_radius.tolist() == [0, 2]


def test_points_in_cells_as_python_prints_them(tmp_path):
    cells = [f'"{tuple(np.array(point, float))}"' for point in PATH]
    rows = rows_of(pairwise(cells), "{},{}\n")
    path = save(tmp_path, "a_edges.csv", "a,b\n" + rows)
    assert_is_the_path(read_network(path, columns={"source": "a", "target": "b"}))
    nodes = "id,pos\n" + rows_of(enumerate(cells), "{},{}\n")
    assert_is_the_path(read_pair(tmp_path, nodes, "u,v\n0,1\n1,2\n2,3\n"))
