import pytest
from torch_geometric.data import Data

from gemini_torch.io import warn_if_apart
from gemini_torch.networks import ladder_lattices


@pytest.mark.parametrize(
    ("scale", "shift", "message"),
    [(1, 10, "do not overlap"), (1000, 0, "fold in size"), (0.001, 0, "fold in size")],
)
def test_other_frames_and_units_warn(scale, shift, message):
    first, second = ladder_lattices(2)
    with pytest.warns(UserWarning, match=f"{message}.* same frame and the same units"):
        warn_if_apart(first, Data(pos=second.pos * scale + shift))


def test_flat_networks_that_cross_do_not_warn(recwarn):
    warn_if_apart(*ladder_lattices(2))
    assert not recwarn
