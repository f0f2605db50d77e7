import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import gemini_torch as gt

settings.register_profile("quick", deadline=None, derandomize=True, database=None, max_examples=25)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data files, which are not part of the project."""
    folder = os.environ.get("GEMINI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set GEMINI_DATA to the folder of real networks")
    return Path(folder).resolve()


def pytest_generate_tests(metafunc):
    """Triton's interpreter takes a tenth of a second for a launch, so tests must ask for it."""
    if "backend" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("interpreted")
        names = ["numba", "torch"] + ["triton"] * bool(marker and marker.args != (False,))
        metafunc.parametrize("backend", names, indirect=True)


@pytest.fixture
def backend(request):
    """Run the test on each back end."""
    if request.param == "triton":
        pytest.importorskip("triton", "3.7")
    with gt.use_backend(request.param):
        yield request.param


@pytest.fixture(params=[torch.float32, torch.float64], ids=["float32", "float64"])
def dtype(request):
    return request.param
