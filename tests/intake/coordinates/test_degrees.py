from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import geoxr
from geoxr.intake.coordinates.crs import stated_crs
from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

FAULTS = Path(__file__).parents[2] / "faults"


def test_a_wide_survey_is_converted_to_the_crs_asked_for():
    table = pd.read_csv(FAULTS / "wide_degrees.csv")
    to_polyconic = pyproj.Transformer.from_crs(4326, 5880, always_xy=True)
    expected = to_polyconic.transform(table.longitude, table.latitude)
    named = geoxr.open_campaign(FAULTS / "wide_degrees.csv", crs="EPSG:5880")
    with warned("crs.taken_as_degrees"):
        unnamed = geoxr.campaign(table.set_axis(["X", "Y", "z"], axis=1), crs="EPSG:5880")
    for ds in (named, unnamed):
        np.testing.assert_allclose([ds.x, ds.y], expected, atol=1e-3, rtol=0)


def test_a_district_under_plain_names_asks_for_its_crs():
    path = FAULTS / "district_xy.csv"
    with warned("crs.may_be_degrees"):
        geoxr.open_campaign(path)
    assert stated_crs(geoxr.open_campaign(path, crs="EPSG:4326")).to_epsg() == 32632
    assert stated_crs(geoxr.open_campaign(path, crs="local")) is None


def test_latitude_as_x_is_noticed():
    with warned("crs.may_be_swapped_degrees"):
        geoxr.campaign({"x": [43.921, 43.925, 43.927], "y": [-93.971, -93.978, -93.975]})


@pytest.mark.parametrize("x", [[0.137, 0.552, 0.981], [51, 52, 53.5], [3.217, 40.551, 88.123]])
def test_plot_coordinates_pass_in_silence(x):
    assert geoxr.campaign({"x": x, "y": x[::-1]}).x.values.tolist() == x


def test_degrees_labelled_as_utm():
    path = FAULTS / "degrees_labelled_utm.gpkg"
    with refused("crs.degrees_under_projection"):
        geoxr.open_campaign(path)
    ds = geoxr.open_campaign(path, crs="EPSG:4326")
    assert 15 < shapely.multipoints(np.c_[ds.x, ds.y]).convex_hull.area / 1e4 < 25


def test_kilometres_near_an_origin_are_no_degrees():
    ds = xr.Dataset(attrs={"crs": "+proj=tmerc +lon_0=9 +lat_0=50 +ellps=WGS84"})
    ds["x"], ds["y"] = (("obs", [start, start + 0.25], {"units": "km"}) for start in (10.5, 60.125))
    assert geoxr.campaign(ds).x.values.tolist() == [10500, 10750]


def test_a_field_across_180_degrees_is_one_field():
    ds = geoxr.campaign({"lon": [179.998, 179.999, -179.999], "lat": [-16.8, -16.801, -16.8]})
    assert np.ptp(ds.x.values) == pytest.approx(320, abs=1)
    np.testing.assert_allclose(ds.longitude, [179.998, 179.999, 180.001])


def test_a_district_under_the_names_of_degrees_needs_no_crs():
    ds = geoxr.campaign({"lon": [-95.4386, -93.1021, -91.7568], "lat": [34.5827, 36.7899, 35.2204]})
    assert ds.longitude.values.tolist() == [-95.4386, -93.1021, -91.7568]
    assert ds.x.attrs["units"] == "m"
