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


@pytest.fixture(params=["numba", "torch"])
def backend(request):
    """Run the test on each back end."""
    with gt.use_backend(request.param):
        yield request.param


@pytest.fixture(params=[torch.float32, torch.float64], ids=["float32", "float64"])
def dtype(request):
    return request.param
