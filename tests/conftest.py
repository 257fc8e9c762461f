import gc
import os
from pathlib import Path

import matplotlib
import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS, so that the limit reaches it)
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
# Tests run side by side, and BLAS's threads crawl when they have to share the cores.
threadpool_limits(1, "blas")
# The libraries and the collected tests are a million objects that stay, so searching them for
# cycles at Python's usual pace only takes time.
gc.set_threshold(20_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of fields and reference values that may not be copied into the project."""
    if not (SHARED / "data" / "external").is_dir():
        if os.environ.get("CI"):
            pytest.fail("the external field data are missing")
        pytest.skip("needs the external field data")
    return SHARED
