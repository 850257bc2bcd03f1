import pytest

from feeder_pipeline.ingest.containers import text


@pytest.fixture(params=["one block", "a block per line"])
def any_blocks(request, monkeypatch):
    """Results must not depend on where a file is cut into blocks."""
    if request.param == "a block per line":
        monkeypatch.setattr(text, "FIRST_BLOCK_BYTES", 16)
        monkeypatch.setattr(text, "BLOCK_BYTES", 16)
