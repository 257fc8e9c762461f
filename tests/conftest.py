import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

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
