import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", deadline=None, derandomize=True, database=None, max_examples=25)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data files, which are not part of the project."""
    folder = os.environ.get("GEMINI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set GEMINI_DATA to the folder of real networks")
    return Path(folder).resolve()
