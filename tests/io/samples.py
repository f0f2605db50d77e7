"""One small network, typed out in every text format, and the checks that tests share."""

import warnings
from pathlib import Path

import torch

from gemini_torch.io import read_network

# A tree of four edges, so that SWC can hold it too.
POS = [[0.5, 1, 2], [1234.25, -1.5, 2], [3, 4.125, -5], [6, 7, 8.75], [-2, 0, 0.001]]
EDGES = [[0, 1, 1, 3], [1, 2, 3, 4]]
RADII = [1.5, 2.5, 1.25, 0.75]

NODES_CSV = """\
id,x,y,z
10,0.5,1,2
20,1234.25,-1.5,2
30,3,4.125,-5
40,6,7,8.75
50,-2,0,0.001
"""
EDGES_CSV = """\
id,source,target,radius,flow
7,10,20,1.5,0.25
5,20,30,2.5,-1
6,20,40,1.25,3
9,40,50,0.75,4
"""
SEGMENTS_CSV = """\
x1,y1,z1,x2,y2,z2,diameter
0.5,1,2,1234.25,-1.5,2,3
1234.25,-1.5,2,3,4.125,-5,5
1234.25,-1.5,2,6,7,8.75,2.5
6,7,8.75,-2,0,0.001,1.5
"""
SWC = """\
# A small tree, in µm
10 1 0.5 1 2 1 -1
20 3 1234.25 -1.5 2 2 10
30 3 3 4.125 -5 3 20
40 3 6 7 8.75 0.5 20
50 3 -2 0 0.001 1 40
"""
SECOMB = """\
A small tree, in µm
100. 100. 100. box dimensions in microns
10 10 10 number of tissue points in x,y,z directions
100. outer bound distance
10. max. segment length
4 maximum number of segments per node
4 total number of segments
name type from to diam flow hem
7 5 10 20 3 0.25 0.4
5 5 20 30 5 -1 0.4 *** a remark
6 4 20 40 2.5 3 0.4
9 5 40 50 1.5 4 0.4
5 total number of nodes
name x y z
10 0.5 1 2
20 1234.25 -1.5 2
30 3 4.125 -5
40 6 7 8.75
50 -2 0 0.001
2 total number of boundary nodes
node bctyp press/flow HD PO2
10 0 13. 0.4 50.
50 2 1.0 0.4 50.
"""
AMIRA = """\
# AmiraMesh 3D ASCII 2.0
# A small tree, in µm
define VERTEX 4
define EDGE 3
define POINT 7
Parameters {
    ContentType "HxSpatialGraph"
}
VERTEX { float[3] VertexCoordinates } @1
EDGE { int[2] EdgeConnectivity } @2
EDGE { int NumEdgePoints } @3
POINT { float[3] EdgePointCoordinates } @4
POINT { float thickness } @5
@1
0.5 1 2
1234.25 -1.5 2
3 4.125 -5
-2 0 0.001
@2
0 1
1 2
1 3
@3
2
2
3
@4
0.5 1 2
1234.25 -1.5 2
1234.25 -1.5 2
3 4.125 -5
1234.25 -1.5 2
6 7 8.75
-2 0 0.001
@5
1.5
1.5
2.5
2.5
2
0.5
1
"""
GRAPHML = """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="x" attr.type="double"/>
<key id="b" for="node" attr.name="y" attr.type="double"/>
<key id="c" for="node" attr.name="z" attr.type="double"><default>2</default></key>
<key id="r" for="edge" attr.name="radius" attr.type="double"/>
<graph edgedefault="undirected"><desc>A small tree, in µm</desc>
<node id="n1"><data key="a">0.5</data><data key="b">1</data></node>
<node id="n2"><data key="a">1234.25</data><data key="b">-1.5</data></node>
<node id="n3"><data key="a">3</data><data key="b">4.125</data><data key="c">-5</data></node>
<node id="n4"><data key="a">6</data><data key="b">7</data><data key="c">8.75</data></node>
<node id="n5"><data key="a">-2</data><data key="b">0</data><data key="c">0.001</data></node>
<edge source="n1" target="n2"><data key="r">1.5</data></edge>
<edge source="n2" target="n3"><data key="r">2.5</data></edge>
<edge source="n2" target="n4"><data key="r">1.25</data></edge>
<edge source="n4" target="n5"><data key="r">0.75</data></edge>
</graph>
</graphml>
"""
VTK = """\
# vtk DataFile Version 3.0
A small tree, in µm
ASCII
DATASET POLYDATA
POINTS 7 double
0.5 1 2
1234.25 -1.5 2
1234.25 -1.5 2
3 4.125 -5
1234.25 -1.5 2
6 7 8.75
-2 0 0.001
LINES 3 10
2 0 1
2 2 3
3 4 5 6
POINT_DATA 7
SCALARS Diameter double
LOOKUP_TABLE default
3 3 5 5 4 1 2
"""
VTP = """\
<?xml version="1.0"?>
<!-- A small tree, in µm -->
<VTKFile type="PolyData" version="0.1">
<PolyData>
<Piece NumberOfPoints="5" NumberOfLines="4">
<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">
0.5 1 2 1234.25 -1.5 2 3 4.125 -5 6 7 8.75 -2 0 0.001
</DataArray></Points>
<CellData><DataArray type="Float64" Name="radius" format="ascii">
1.5 2.5 1.25 0.75
</DataArray></CellData>
<Lines>
<DataArray type="Int64" Name="connectivity" format="ascii">0 1 1 2 1 3 3 4</DataArray>
<DataArray type="Int64" Name="offsets" format="ascii">2 4 6 8</DataArray>
</Lines>
</Piece>
</PolyData>
</VTKFile>
"""

TABLES = {"nodes.csv": NODES_CSV, "edges.csv": EDGES_CSV, "tree.csv": SEGMENTS_CSV}
OWN_PARSERS = TABLES | {
    "tree.swc": SWC,
    "tree.dat": SECOMB,
    "tree.am": AMIRA,
    "tree.graphml": GRAPHML,
}
SAMPLES = OWN_PARSERS | {"tree.vtk": VTK, "tree.vtp": VTP}


def save(folder, name, content=None):
    """Write a sample, or other text or bytes under its name, with a table's clean sibling."""
    for sibling in {"nodes.csv": ["edges.csv"], "edges.csv": ["nodes.csv"]}.get(name, []):
        (folder / sibling).write_bytes(SAMPLES[sibling].encode())
    content = SAMPLES[name] if content is None else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read_pair(folder, nodes=NODES_CSV, edges=EDGES_CSV, **options):
    """Read the network in a node table and an edge table."""
    (folder / "nodes.csv").write_bytes(nodes.encode())
    (folder / "edges.csv").write_bytes(edges.encode())
    return read_network(folder / "nodes.csv", **options)


def assert_is_the_tree(data):
    """The network has the sample's segments and radii, however its nodes are numbered."""
    expected = torch.tensor(POS, dtype=torch.float64)[torch.tensor(EDGES)]
    assert (data.num_nodes, data.edge_index.dtype) == (5, torch.int64)
    torch.testing.assert_close(data.pos[data.edge_index], expected, rtol=0, atol=0)
    assert data.edge_radius.tolist() == RADII


def assert_identical(first, second, check_dtype=True):
    assert set(first.keys()) == set(second.keys())
    for key, value in first:
        if isinstance(value, list | str):
            assert value == second[key], (key, value, second[key])
        else:
            torch.testing.assert_close(
                value, second[key], rtol=0, atol=0, equal_nan=True, check_dtype=check_dtype
            )


CASES = Path(__file__).parent / "cases"
PATH = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1]]


def read_noting(path, **options):
    """The network, and all that the reader said about it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = read_network(path, **options)
    return data, "\n".join(str(each.message) for each in caught)


def assert_is_the_path(data, factor=1, shift=0):
    points = torch.tensor(PATH, dtype=torch.float64) * factor + torch.tensor(shift)
    assert data.num_nodes == 4
    torch.testing.assert_close(data.pos[data.edge_index], torch.stack([points[:-1], points[1:]]))


def rows_of(points, template="{} {} {}\n"):
    return "".join(template.format(*point) for point in points)
