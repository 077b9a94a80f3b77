import pytest

import rtdkit as rk


@pytest.fixture
def read(tmp_path):
    """Reads runs from this text or these bytes, saved as mine.csv."""

    def read(content, **options):
        (tmp_path / "mine.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return rk.read_runs(tmp_path / "mine.csv", **options)

    return read
