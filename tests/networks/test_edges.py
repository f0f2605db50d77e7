import pytest
import torch
from torch_geometric.data import Data

from gemini_torch.networks import (
    box_zone,
    edge_segments,
    edge_values,
    region_counts,
    region_zone,
    select_edges,
    split_edges,
)


@pytest.fixture
def ring():
    """As many nodes as edges and as region names, so that sizes cannot tell attributes apart."""
    return Data(
        pos=torch.tensor([[0.0, 0, 0], [1, 0, 0], [2, 1, 0], [3, 0, 1]], dtype=torch.float64),
        edge_index=torch.tensor([[0, 1, 2, 3], [1, 2, 3, 0]]),
        node_id=list("abcd"),
        edge_id=list("pqrs"),
        edge_radius=torch.tensor([1.0, 2.0, 2.0, 3.0]),
        edge_avgradiusavg=torch.tensor([4, 3, 2, 1]),
        node_region=torch.tensor([2, 0, 0, -1]),
        region_names=["CB", "HY", "MY", "P"],
    )


def test_selection_carries_ids_attributes_and_geometry(ring):
    part = select_edges(ring, torch.tensor([2, 1]))
    assert (part.edge_id, part.node_id) == (["r", "q"], ["b", "c", "d"])
    assert part.region_names == ring.region_names
    assert part.edge_avgradiusavg.tolist() == [2, 3]
    assert torch.equal(edge_segments(part), edge_segments(ring)[[2, 1]])


def test_high_means_strictly_above(ring):
    high, low = split_edges(ring, 2.0)
    assert (high.edge_id, low.edge_id) == (["s"], ["p", "q", "r"])


def test_attributes_go_by_any_of_their_names(ring):
    for name in "avgRadiusAvg", "edge_avgradiusavg":
        assert edge_values(ring, name).tolist() == [4, 3, 2, 1]
    assert edge_values(ring, "length").square().tolist() == pytest.approx([1, 2, 3, 10])


@pytest.mark.parametrize("threshold", [0.5, 3.0, float("nan")])
def test_an_empty_side_gives_the_valid_range(ring, threshold):
    with pytest.raises(ValueError, match=r"at least 1\.0 and below 3\.0"):
        split_edges(ring, threshold)


def test_unusable_attributes_are_refused(ring):
    with pytest.raises(ValueError, match="'flow'; it has avgradiusavg, length, radius"):
        edge_values(ring, "flow")
    ring.edge_radius = torch.ones(4)
    with pytest.raises(ValueError, match="every edge has radius 1"):
        split_edges(ring, 1)
    ring.edge_radius[0] = torch.nan
    with pytest.raises(ValueError, match="not finite on 1"):
        split_edges(ring, 1)


def test_a_box_takes_edges_with_a_node_strictly_inside(ring):
    zone = box_zone(ring, (0, -1, -1), (2, 2, 2))
    assert zone.edge_id == ["p", "q"]
    assert select_edges(zone, torch.tensor([0, 1])).zone_box.tolist() == [[0, -1, -1], [2, 2, 2]]
    with pytest.raises(ValueError, match="spans x 0 to 3, y 0 to 1, z 0 to 1"):
        box_zone(ring, (5, 5, 5), (6, 6, 6))
    with pytest.raises(ValueError, match="a lower and a higher limit"):
        box_zone(ring, (0, 0, 0), (1, -1, 1))


def test_regions(ring):
    assert list(region_counts(ring).items()) == [("CB", 2), ("MY", 1)]
    assert region_zone(ring, "MY").edge_id == ["p", "s"]
    assert region_zone(ring, ["MY", "CB"]).num_edges == 4
    with pytest.raises(ValueError, match="'HY'; the regions are CB, MY"):
        region_zone(ring, "HY")
    del ring.node_region
    with pytest.raises(ValueError, match="no atlas regions"):
        region_zone(ring, "MY")
