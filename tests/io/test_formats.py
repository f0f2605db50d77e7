"""What is particular to SWC, Secomb, Amira, GraphML and networkx."""

import networkx as nx
import numpy as np
import pytest
import torch

from gemini_torch.io import NetworkFileError, read_network, write_network
from tests.io.samples import (
    AMIRA,
    EDGES,
    GRAPHML,
    POS,
    RADII,
    SAMPLES,
    SECOMB,
    SWC,
    assert_identical,
    assert_is_the_tree,
    save,
)

HUGE = "9" * 17
LAUGHS = '<!DOCTYPE g [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;&a;">]>\n<graphml '


@pytest.mark.parametrize(
    ("name", "old", "new", "line", "cause"),
    [
        ("tree.swc", "1 40", "1 41", 6, "parent is '41', an unknown node id"),
        ("tree.swc", "30 3", "20 3", 4, "'20' is repeated; it is also that of line 3"),
        ("tree.swc", "4.125", "nan", 4, "y is 'nan', not a finite number"),
        ("tree.swc", "0.001 1 40\n", "0.0", 6, "cut short"),
        ("tree.swc", "30 3 3 4.125 -5 3 20", "30\t3\t3\t\t-5\t3\t20", 4, "y is empty"),
        ("tree.swc", "# A small tree, in µm", "id x y z r type parent", 1, "in the order"),
        ("tree.dat", "4 total", "5 total", 7, "declares 5 segments, but 4 follow"),
        ("tree.dat", "4 total", "3 total", 7, "declares 3 segments, but 4 follow"),
        ("tree.dat", "5 total", f"{HUGE} total", 13, f"declares {HUGE} nodes, but 5 follow"),
        ("tree.dat", "40 50", "40 51", 12, "target is '51', an unknown node id"),
        ("tree.dat", "40 50 1.5", "40 50", 12, "has 6 fields"),
        ("tree.dat", "4.125", "inf", 17, "not a finite number"),
        ("tree.dat", "50 2 1.0 0.4 50.\n", "", 20, "cut short"),
        ("tree.am", "EDGE 3", "EDGE 4", 19, "holds 3 rows, but line 4 declares 4 of EDGE"),
        ("tree.am", "POINT 7", f"POINT {HUGE}", 27, f"declares {HUGE} of POINT"),
        ("tree.am", "\n3\n@4", f"\n{HUGE}\n@4", 26, "NumEdgePoints is"),
        ("tree.am", "\n3\n@4", "\n2\n@4", 24, "adds up to 6, but there are 7"),
        ("tree.am", "\n1 3\n", "\n1 4\n", 22, "target is '4', not a whole number from 0 to 3"),
        ("tree.am", "\n1 3\n", "\n1 2\n", 34, "away from its vertex 2"),
        ("tree.am", "6 7 8.75", "6 nan 8.75", 33, "not a finite number"),
        ("tree.am", "@5\n1.5", "@6\n1.5", 13, "@5 (thickness) is missing"),
        ("tree.am", "3D ASCII", "BINARY-LITTLE-ENDIAN", 1, "export it from Amira as ASCII"),
        ("tree.graphml", 'target="n5"', 'target="n6"', 16, "'n6', an unknown node id"),
        ("tree.graphml", 'id="n3"', 'id="n2"', 10, "'n2' is repeated"),
        ("tree.graphml", '<data key="b">4.125</data>', "", 10, "y is empty"),
        ("tree.graphml", '<data key="b">7', '<data key="q">7', 11, "'q' is not declared"),
        ("tree.graphml", "</graphml>\n", "", 18, "cut short"),
        ("tree.graphml", "<graphml ", LAUGHS, 2, "XML entity"),
        ("tree.graphml", "</graph>", "</graph><graph/>", 17, "second graph"),
        ("tree.graphml", "</graph>", "<hyperedge/></graph>", 17, "hyperedge"),
    ],
)
def test_a_fault_names_file_line_and_cause(tmp_path, name, old, new, line, cause):
    path = save(tmp_path, name, SAMPLES[name].replace(old, new))
    with pytest.raises(NetworkFileError) as caught:
        read_network(path)
    assert str(caught.value).startswith(f"{path}, line {line}: ")
    assert cause in caught.value.cause


@pytest.mark.parametrize("name", ["tree.dat", "tree.am", "tree.graphml"])
def test_a_file_cut_anywhere_is_refused_or_whole(tmp_path, name):
    content = SAMPLES[name].encode()
    for end in range(0, len(content), 3):
        try:
            data = read_network(save(tmp_path, name, content[:end]))
        except NetworkFileError:
            continue
        assert_is_the_tree(data)


def test_swc_in_any_order_with_several_roots_and_more_columns(tmp_path):
    text = "7 3 1 0 0 2 900 0.5 # a child first\n900 1 0 0 0 4 -1 0.25\n# more\n3 1 5 5 5 1 0 1\n"
    data = read_network(save(tmp_path, "a.swc", text))
    assert data.node_id.tolist() == [7, 900, 3]
    assert (data.edge_index.tolist(), data.edge_id.tolist()) == ([[1], [0]], [7])
    assert data.edge_radius.tolist() == [3]
    assert (data.node_type.tolist(), data.node_column_8.tolist()) == ([3, 1, 1], [0.5, 0.25, 1])


def test_swc_numbered_from_zero(tmp_path):
    data = read_network(save(tmp_path, "a.swc", "0 1 0 0 0 1 -1\n1 1 1 0 0 1 0\n"))
    assert data.edge_index.tolist() == [[0], [1]]


def test_swc_with_an_unknown_radius_has_no_edge_radius(tmp_path):
    with pytest.warns(UserWarning, match="line 4: the radius is unknown"):
        data = read_network(save(tmp_path, "a.swc", SWC.replace("-5 3 20", "-5 -1 20")))
    assert "edge_radius" not in data
    assert data.node_radius.tolist() == [1, 2, -1, 0.5, 1]
    assert_identical(read_network(write_network(data, tmp_path / "a.csv")[0]), data)


def test_secomb_keeps_names_and_columns(tmp_path):
    data = read_network(save(tmp_path, "tree.dat"))
    assert (data.edge_id.tolist(), data.edge_type.tolist()) == ([7, 5, 6, 9], [5, 5, 4, 5])
    assert data.edge_flow.tolist() == [0.25, -1, 3, 4]


def test_secomb_without_types_or_boundary_nodes(tmp_path):
    lines = SECOMB.splitlines(keepends=True)[:19]
    lines[7:12] = [" ".join(np.delete(line.split(" "), 1)) for line in lines[7:12]]
    assert_is_the_tree(read_network(save(tmp_path, "tree.dat", "".join(lines))))


def test_amira_polyline_listed_from_its_far_end(tmp_path):
    data = read_network(save(tmp_path, "tree.am", AMIRA.replace("\n1 3\n", "\n3 1\n")))
    assert_is_the_tree(data)
    assert data.edge_polyline.tolist() == [0, 1, 2, 2]


def test_graphml_keeps_the_order_and_direction_of_edges(tmp_path):
    text = GRAPHML.replace('source="n1" target="n2"', 'source="n5" target="n1"')
    data = read_network(save(tmp_path, "tree.graphml", text))
    assert data.edge_index.tolist() == [[4, 1, 1, 3], [0, 2, 3, 4]]
    assert data.node_id == ["n1", "n2", "n3", "n4", "n5"]


def test_graphml_defaults_cannot_fill_memory(tmp_path):
    text = GRAPHML.replace(">2<", f">{'2' * 10_000}<").replace(
        "</desc>", "</desc>" + "<node/>" * 999
    )
    with pytest.raises(NetworkFileError, match="default values"):
        read_network(save(tmp_path, "tree.graphml", text))


def tree_graph(position, kind=nx.Graph):
    graph = kind()
    graph.add_nodes_from((node, {"pos": position(point)}) for node, point in enumerate(POS))
    graph.add_edges_from((u, v, {"radius": r}) for u, v, r in zip(*EDGES, RADII, strict=True))
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize("position", [tuple, np.array, lambda p: torch.tensor(np.array(p))])
def test_networkx(position, kind):
    data = read_network(tree_graph(position, kind))
    assert_is_the_tree(data)
    assert data.node_id.tolist() == [0, 1, 2, 3, 4]


def test_networkx_with_a_layout_and_tuples_for_nodes():
    graph = nx.grid_graph((2, 2, 2))
    graph.graph["pos"] = {node: node for node in graph}
    data = read_network(graph)
    assert (data.num_edges, data.node_id[1], data.pos[1].tolist()) == (12, "(0, 0, 1)", [0, 0, 1])


@pytest.mark.parametrize(
    ("position", "cause"),
    [(None, "pos is missing"), ((1, 2), "pos must hold three"), ((1, np.nan, 2), "y is 'nan'")],
)
def test_networkx_with_a_bad_position(position, cause):
    graph = tree_graph(tuple)
    graph.nodes[3]["pos"] = position
    with pytest.raises(NetworkFileError, match=f"node '3': {cause}"):
        read_network(graph)


def test_neither_a_path_nor_a_graph():
    with pytest.raises(TypeError, match="path must be a file or a networkx graph, got list"):
        read_network([1])


@pytest.mark.parametrize("position", [str, lambda point: str(np.array(point))])
def test_graphml_as_networkx_writes_it(tmp_path, position):
    nx.write_graphml(tree_graph(position), tmp_path / "a.graphml")
    assert_is_the_tree(read_network(tmp_path / "a.graphml"))
