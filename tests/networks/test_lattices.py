import pytest
import torch

from gemini_torch.networks import ladder_lattices, step_lattices


@pytest.mark.parametrize("build", [step_lattices, ladder_lattices])
@pytest.mark.parametrize("period", [1, 4])
def test_edges_join_exactly_the_nodes_at_distance_one(build, period):
    for data in build(period):
        neighbours = (torch.cdist(data.pos, data.pos) - 1).abs().lt(1e-9).triu().nonzero()
        assert data.pos.dtype == torch.float64
        assert torch.equal(data.edge_index.T, neighbours)


@pytest.mark.parametrize("build", [step_lattices, ladder_lattices])
def test_period_must_be_positive(build):
    with pytest.raises(ValueError, match="period"):
        build(0)
