import numpy as np
import pytest
import torch

from gemini_torch.networks import (
    box_zone,
    branch_network,
    ladder_lattices,
    null_network,
    vessel_network,
)
from gemini_torch.networks.edges import edge_distances, edge_segments
from gemini_torch.networks.null_models import _nth_pair


@pytest.fixture(scope="module")
def zone():
    data = vessel_network(2000)
    return box_zone(data, [10, 10, 10], 0.7 * data.pos.amax(0))


@pytest.mark.parametrize("model", ["SER", "SRG", "Rad"])
def test_counts_and_radii_are_kept_and_the_seed_decides(zone, model):
    radii = zone.edge_radius.clone()
    null, again, other = (null_network(zone, model, seed) for seed in (1, 1, 2))
    assert (null.num_nodes, null.num_edges) == (zone.num_nodes, zone.num_edges)
    assert torch.equal(null.edge_radius.sort().values, radii.sort().values)
    assert all(torch.equal(null[key], again[key]) for key in ("pos", "edge_index", "edge_radius"))
    assert not torch.equal(null.edge_radius, other.edge_radius)
    assert torch.equal(zone.edge_radius, radii)
    assert torch.equal(null.pos, zone.pos) == (model == "Rad")


def test_random_edges_are_distinct_and_srg_keeps_the_shortest_twentieth(zone):
    ser, srg = (null_network(zone, model) for model in ("ser", "srg"))
    for null in ser, srg:
        assert ((null.pos >= zone.zone_box[0]) & (null.pos <= zone.zone_box[1])).all()
        assert len({frozenset(ends) for ends in null.edge_index.T.tolist()}) == zone.num_edges
        assert (null.edge_index[0] != null.edge_index[1]).all()
    distances = torch.pdist(srg.pos)
    assert edge_distances(ser).mean() == pytest.approx(float(distances.mean()), rel=0.05)
    assert edge_distances(srg).max() == pytest.approx(float(distances.quantile(0.05)), rel=0.05)


def test_pairs_are_ranked_exactly_in_a_whole_brain():
    later = np.array([2, 3_000_000, 200_000_000])
    first_rank = later * (later - 1) // 2
    assert _nth_pair(first_rank).tolist() == [[0, 0, 0], later.tolist()]
    assert _nth_pair(first_rank - 1).tolist() == [(later - 2).tolist(), (later - 1).tolist()]


def test_an_unknown_model_lists_the_models(zone):
    with pytest.raises(ValueError, match="SER, SRG, Rad"):
        null_network(zone, "ER")


def test_dir_keeps_all_but_the_directions_which_are_uniform():
    data = vessel_network(4000)
    data.pos[:, 2] = 0
    null = null_network(data, "dir", 1)
    real, turned = edge_segments(data), edge_segments(null)
    torch.testing.assert_close(turned.mean(1), real.mean(1))
    torch.testing.assert_close(edge_distances(null), edge_distances(data))
    assert torch.equal(null.edge_radius, data.edge_radius)
    # On a sphere each coordinate is uniform.
    directions = (turned[:, 1] - turned[:, 0]) / edge_distances(null)[:, None]
    assert (directions.sort(0).values - torch.linspace(-1, 1, 4000)[:, None]).abs().max() < 0.07
    assert torch.equal(null.pos, null_network(data, "Dir", 1).pos)
    assert not torch.equal(null.pos, null_network(data, "Dir", 2).pos)


def test_dir_turns_a_branch_whole_and_needs_no_radius():
    data = branch_network(ladder_lattices(1)[1])
    null = null_network(data, "Dir")
    longest = data.piece_branch.bincount().argmax()
    before, after = (
        torch.cat(
            [each.piece_segments[each.piece_branch == longest], edge_segments(each)[longest][None]]
        )
        for each in (data, null)
    )
    assert len(before) > 2 and not torch.allclose(before, after)
    torch.testing.assert_close(torch.pdist(after.flatten(0, 1)), torch.pdist(before.flatten(0, 1)))
