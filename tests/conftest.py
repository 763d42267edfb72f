import os

# Before torch loads. Test processes run side by side, and none may reach for a model hub.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MPLBACKEND"] = "agg"
os.environ.pop("SUPERLEVEL_TABICL", None)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import quick, sales  # noqa: E402

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sales_model():
    table = sales(600)
    return quick(tau=0.8).fit(table.drop(columns=["id", "price", "days"]), table[["price", "days"]])


@pytest.fixture
def new_sales():
    table = sales(400, seed=1)
    return table.drop(columns=["id", "price", "days"]), table[["price", "days"]]
