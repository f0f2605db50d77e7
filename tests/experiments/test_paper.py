import re

import pytest
import torch

import gemini_torch as gt
from experiments.paper import lattices, removal, rotation, zones
from experiments.paper.__main__ import main
from experiments.paper.common import Picture, Value
from gemini_torch.networks import vessel_network


def test_published_values_are_reproduced():
    items = [item for part in (lattices, removal, rotation) for item in part.reproduce()]
    values = {item.name: item for item in items if isinstance(item, Value)}
    assert values.pop("step 2: share of the score left then").ours > 0.5
    assert values.pop("L at a right angle").ours == pytest.approx(0.14946371)
    published = [value for value in values.values() if value.published]
    assert len(published) == 18
    for name, ours, theirs in published:
        assert ours == theirs or round(ours, 3) == float(theirs), name
    assert len({item.name for item in items if isinstance(item, Picture)}) == 10


def write_vesselgraph(folder, edges):
    """Generated vessels inside each of the paper's boxes, in the three VesselGraph tables."""
    nodes, links, atlas, parts = [], [], [], []
    for seed, zone in enumerate(zones.ZONES.values()):
        data = vessel_network(edges, seed=seed)
        lower, upper = torch.tensor(zone.lower) + 1, torch.tensor(zone.upper) - 1
        unit = (data.pos - data.pos.amin(0)) / (data.pos.amax(0) - data.pos.amin(0))
        data.pos = lower + unit * (upper - lower)
        data.edge_radius = 1.0 + torch.arange(data.num_edges) % 12 / 2
        ends = (data.edge_index + len(nodes)).T.tolist()
        for (source, target), radius in zip(ends, data.edge_radius.tolist(), strict=True):
            links.append(f"{len(links)};{source};{target};99;{radius}")
        for x, y, z in data.pos.tolist():
            atlas.append("1;0" if len(nodes) % 3 else "0;1")
            nodes.append(f"{len(nodes)};{x};{y};{z};3;0")
        parts.append(data)
    for part, header, rows in (
        ("nodes", "id;pos_x;pos_y;pos_z;degree;isAtSampleBorder", nodes),
        ("edges", "id;node1id;node2id;avgRadiusAvg;minRadiusAvg", links),
        ("atlas", "Region_Acronym_MY;Region_Acronym_CB", atlas),
    ):
        (folder / f"CD1-E_no1_{part}_processed.csv").write_text("\n".join([header, *rows]) + "\n")
    return parts


def test_zones_run_on_generated_vesselgraph_files(tmp_path, capsys, monkeypatch):
    third = write_vesselgraph(tmp_path, 60)[2]
    monkeypatch.setattr(zones, "ZONES", {"III": zones.ZONES["III"]})
    words = ["--vesselgraph", tmp_path, "--output", tmp_path / "out"]
    main([*map(str, words), "--only", "zones", "--samples", "2"])
    printed = capsys.readouterr().out
    segments, high = gt.segments(third.pos, third.edge_index), third.edge_radius > 5
    score = gt.unbalance_score(gt.linking_matrix(segments[high], segments[~high]))
    assert re.search(rf"zone III: score at 5 +{score:.6f} +0.35\n", printed)
    assert re.search(rf"zone III: nodes +{len(third.pos)} +465\n", printed)
    assert re.search(r"largest regions +\d+ \d+ +272 143 50\n", printed)
    assert len(list((tmp_path / "out").glob("zone_III_*.png"))) == 3


def test_missing_files_are_one_line(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(["--vesselgraph", str(tmp_path), "--output", str(tmp_path / "out")])
    assert "no network" in capsys.readouterr().err
