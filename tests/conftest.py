import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings

pytest.register_assert_rewrite("tests.reference")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("CVXPORT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the reference data may not be shipped; set CVXPORT_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def sp500(data):
    return pd.read_csv(data / "panels/sp500_20_prices.csv.gz", index_col=0).pct_change().iloc[1:]


@pytest.fixture
def returns():
    """400 fat-tailed, correlated scenarios of six named assets."""
    random = np.random.default_rng(7)
    values = random.standard_t(4, (400, 6)) * np.linspace(0.005, 0.02, 6) + random.normal(
        0, 0.005, (400, 1)
    )
    return pd.DataFrame(values + np.linspace(0.001, 0.004, 6), columns=list("ABCDEF"))
