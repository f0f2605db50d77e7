import pytest

from gemini_torch.linking import neighbours
from gemini_torch.linking.backends import torch_backend


@pytest.fixture
def small_tiles(monkeypatch):
    """Let a hundred edges take the paths that many thousands would."""
    monkeypatch.setattr(torch_backend, "CPU_PAIRS", 48**2)
    monkeypatch.setattr(neighbours, "WHOLE_SIZE", 32)
    monkeypatch.setattr(neighbours, "LEAF_SIZE", 16)
    monkeypatch.setattr(neighbours, "LEAVES_AT_ONCE", 4)
