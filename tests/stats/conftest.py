import pandas as pd
import pytest

import rtdkit as rk


@pytest.fixture(scope="session")
def reference(shared):
    """The RTDs of UBCSAT's runs."""
    return rk.rtds(pd.read_csv(shared / "reference" / "ubcsat-runs.csv.gz"))
