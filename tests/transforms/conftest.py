import pytest

from gemini_torch.transforms import tiles


@pytest.fixture
def small_tiles(monkeypatch):
    """Let a hundred edges take the paths that many thousands would."""
    monkeypatch.setattr(tiles, "TILE_SIDE", 32)
    monkeypatch.setattr(tiles, "LEAF_SIZE", 16)
