import pytest
import pyvista
from torch_geometric.data import Data

from gemini_torch.io import common_frame, read_network, warn_if_apart
from gemini_torch.networks import ladder_lattices, vessel_network
from tests.io.samples import CASES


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


def test_declared_frames_are_made_one(tmp_path):
    mesh = pyvista.read(CASES / "header-frame/frame_lps.vtk")
    mesh.field_data["SPACE"] = ["LPS"]  # as 3D Slicer marks XML files
    mesh.save(tmp_path / "lps.vtp")
    ras, lps = (
        read_network(CASES / "header-frame/frame_ras.vtk"),
        read_network(tmp_path / "lps.vtp"),
    )
    with pytest.warns(UserWarning, match="RAS and LPS.*common_frame"):
        warn_if_apart(ras, lps)
    with pytest.warns(UserWarning, match="converted to RAS"):
        same, turned = common_frame(ras, lps)
    warn_if_apart(same, turned)
    assert turned.pos.equal(read_network(CASES / "header-frame/frame_lps_as_ras.vtk").pos)
    assert (lps.space, lps.pos.tolist()) == ("LPS", mesh.points.tolist())


def test_the_same_network_in_another_order_and_precision_warns():
    data = vessel_network(50)
    edge_index = data.num_nodes - 1 - data.edge_index.flip(0, 1)
    with pytest.warns(UserWarning, match="are the same network"):
        warn_if_apart(data, Data(pos=data.pos.flip(0).float(), edge_index=edge_index))
    warn_if_apart(data, Data(pos=data.pos, edge_index=data.edge_index[:, :25]))
