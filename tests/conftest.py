import gc
import io
import os
from pathlib import Path

import dask
import matplotlib
import PIL.Image
import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS, so that the limit reaches it)
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from geoxr.plot import sheets

matplotlib.use("Agg")
# Tests run side by side, and BLAS's threads crawl when they have to share the cores.
threadpool_limits(1, "blas")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# On small fields, dask's threads mostly wait for each other. `threaded` brings them back.
dask.config.set(num_workers=1)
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


@pytest.fixture(scope="module")
def threaded():
    """A module's tasks run side by side, as a user's do."""
    with dask.config.set(num_workers=2):
        yield


@pytest.fixture(scope="module")
def blank_pictures():
    """For a module that looks at no picture: its plots are made, but not turned into pixels."""
    PIL.Image.new("RGB", (150, 150), "white").save(file := io.BytesIO(), "png", dpi=(150, 150))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sheets, "_trimmed", lambda figure: sheets.Image(file.getvalue(), 1, 1))
        yield
