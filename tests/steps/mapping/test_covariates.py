from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoxr
from geoxr.analysis.options import SKIPPABLE
from tests.said import heard, refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

FAULTS = Path(__file__).parents[2] / "faults"
ELEV = np.array([[101.0, 104.0], [107.0, np.nan]])


@pytest.fixture(scope="module")
def model():
    table = pd.read_csv(FAULTS / "samples.csv").rename(columns={"elev": "elev (m)"})
    return geoxr.campaign(table).spatlm.fit("z ~ elev")


def grid(values, name="elev", **attrs):
    coords = {"x": [240100, 240200], "y": [7236200, 7236100]}
    return xr.Dataset({name: (("y", "x"), values, attrs)}, coords)


def packed(values):
    return np.nan_to_num(values, nan=-9999).round().astype("i2")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["grid", "band", "points", "file"])
@pytest.mark.parametrize(
    "at",
    [
        grid(packed(ELEV), _FillValue=-9999, scale_factor=1.0, add_offset=0.0),
        grid(packed((ELEV - 50) * 100), _FillValue=-9999, scale_factor=0.01, add_offset=50),
        grid(packed(ELEV), valid_min=0),
        grid(ELEV / 0.3048, units="ft"),
        grid(ELEV * 100, "elev (cm)"),
    ],
    ids=["fill", "packed", "limit", "feet", "header"],
)
def test_declared_values_and_units_give_the_plain_map(model, at, form, tmp_path):
    expected = model.spatlm.predict(grid(ELEV)).pred_mean.values.ravel()
    if form == "band":
        at = at.expand_dims(band=[1])
    elif form == "points":
        at, expected = at.stack(cell=["y", "x"]).isel(cell=slice(3)), expected[:3]
    elif form == "file":
        at.to_netcdf(tmp_path / "grid.nc")
        at = tmp_path / "grid.nc"
    np.testing.assert_allclose(model.spatlm.predict(at).pred_mean.values.ravel(), expected)


def test_units_of_another_kind_are_refused(model):
    with refused("column.other_kind_of_units", source="kPa", target="m"):
        model.spatlm.predict(grid(ELEV, units="kPa"))


def test_places_far_outside_the_fitted_range_are_counted(model):
    with warned("map.extrapolated", count=2, total=3, worst=9999):
        model.spatlm.predict(grid([[111.0, 340], [9999, np.nan]]))


@pytest.mark.parametrize("form", ["table", "grid"])
def test_the_codes_of_an_analysis_hold_for_its_places(model, form, tmp_path):
    at = FAULTS / "places.csv"
    if form == "grid":
        grid([[104.2, -9999], [104, 104]]).to_netcdf(at := tmp_path / "grid.nc")
    skip = set(SKIPPABLE) - {"predict"}
    with heard():
        mean = geoxr.analyze(model, at=at, skip=skip, na_values=["-9999"]).pred_mean.values.ravel()
    place = {"x": 240100, "y": 7236200 if form == "grid" else 7236100, "elev": 104.2}
    assert mean[0] == pytest.approx(model.spatlm.predict(place).pred_mean.item())
    assert np.isnan(mean[1])


@pytest.mark.parametrize("middle", [306.55, 180, 0])
def test_longitudes_of_any_convention_give_one_map(middle):
    table = pd.read_csv(FAULTS / "field_degrees.csv")
    east = table.longitude - table.longitude.mean() + middle

    def trend(longitude):
        ds = geoxr.campaign(table.assign(longitude=longitude), crs=4326)
        with warned("fit.no_dependence"):
            ds = ds.spatlm.fit("z ~ longitude + latitude")
        return ds.spatlm.predict(spacing=50).pred_mean

    usual = trend((east + 180) % 360 - 180)
    assert table.z.min() - 1 < usual.min() < usual.max() < table.z.max() + 1
    np.testing.assert_allclose(trend(east % 360), usual, atol=1e-4)
