import pandas as pd
import pytest

from tests.conftest import DATA


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and returns its path."""

    def save(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def veteran():
    """The veterans' lung cancer data, with labels as plain objects."""
    return pd.read_csv(DATA / "veteran.csv").astype({"celltype": object})
