import json

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def reference(data):
    """The example of Fukui, Kodama and Ozaki (2016), as metafor 3.8-1 computes it."""
    return json.loads((data / "meta-analysis.json").read_text())


@pytest.fixture
def studies(data):
    return pd.read_csv(data / "meta-studies.csv")
