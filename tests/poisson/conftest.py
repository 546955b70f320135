import json

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def reference(data):
    """The example of Fukuchi and Nada, as R 4.2.2 computes it."""
    return json.loads((data / "poisson-trend.json").read_text())


@pytest.fixture
def earthquakes(data):
    return pd.read_csv(data / "poisson-trend.csv")
