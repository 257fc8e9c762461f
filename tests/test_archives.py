"""Whatever `to_netcdf` wrote opens whole, and every step continues from it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoxr
from geoxr.results import record
from tests.fields import COVARIANCES, FAMILIES, ROBUST, changed, every_step, seeds, simulate

VERSION_1 = Path(__file__).parent / "reference" / "archive_v1.nc"


def continued(ds):
    ds = ds.spatlm.describe().spatlm.variogram(permutations=9).spatlm.lr_test()
    ds = ds.spatlm.cross_validate().spatlm.influence().spatlm.bootstrap(2, seed=1)
    return ds.spatlm.predict(spacing=200).spatlm.zones(3)


@settings(max_examples=8)
@given(
    seeds,
    st.sampled_from(COVARIANCES),
    st.sampled_from([*FAMILIES, ROBUST, {"neighbors": 5}, {"fixed": {"partial_sill": 0}}]),
    st.sampled_from(["z ~ 1", "z ~ a + g", "exp(z) ~ poly(a, 2) + x"]),
    st.booleans(),
)
def test_any_result_survives_netcdf(tmp_path_factory, seed, model, options, formula, text_labels):
    ds = changed(simulate(24, seed), 2, np.nan).assign(g=("site", ["várzea", "<b>"] * 12))
    if text_labels:
        ds = ds.assign_coords(site=[f"nº {k}" for k in range(24)])
    result = continued(ds.spatlm.fit(formula, exclude=ds.site[5], **model, **options))
    path = tmp_path_factory.mktemp("archive") / "result.nc"
    result.to_netcdf(path)
    with xr.open_dataset(path) as reopened:
        xr.testing.assert_identical(reopened, result)
        again = continued(reopened)
        xr.testing.assert_identical(again, result)
        xr.testing.assert_equal(reopened.spatlm.refit().fit_estimate, result.fit_estimate)
        again.to_netcdf(path.with_name("again.nc"))


def test_a_new_process_continues_with_the_same_result(tmp_path):
    whole = every_step(simulate(30, seed=4))
    whole.to_netcdf(tmp_path / "in.nc")
    code = (
        "import geoxr, xarray as xr; xr.open_dataset('in.nc').spatlm.deletion()"
        ".spatlm.bootstrap(4, seed=1).spatlm.predict(spacing=200).spatlm.zones(3)"
        ".to_netcdf('out.nc')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), whole)


@pytest.mark.parametrize("load", [xr.load_dataset, geoxr.open_campaign])
def test_format_version_1_opens_whole_and_continues(load):
    stored = load(VERSION_1)
    stored.spatlm.validate()
    assert stored.attrs["geoxr_format_version"] == 1
    assert record.present(stored) == list(record.STEPS)
    assert "log(zinc)" in str(stored.spatlm.summary())
    again = stored.spatlm.lr_test().spatlm.cross_validate().spatlm.influence().spatlm.deletion()
    again = again.spatlm.bootstrap(4, seed=1).spatlm.predict(spacing=200).spatlm.zones(3)
    xr.testing.assert_allclose(again, stored, rtol=1e-4, atol=1e-6)
    xr.testing.assert_allclose(stored.spatlm.refit().fit_estimate, stored.fit_estimate, rtol=1e-4)


def test_an_archive_that_is_open_can_be_opened_again(tmp_path):
    """With strings of variable length, this crashes the netCDF library."""
    ds = simulate(30).assign(g=("site", np.array(["p", None, "ç"] * 10, dtype=object)))
    ds.spatlm.fit("z ~ 1").spatlm.lr_test().to_netcdf(tmp_path / "in.nc")
    code = """
import gc, geoxr, xarray as xr
held = xr.open_dataset("in.nc")
for _ in range(4):
    xr.open_dataset("in.nc").spatlm.validate()
    gc.collect()
assert held.g.values[:3].tolist() == ["p", "", "ç"]
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
