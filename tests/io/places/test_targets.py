import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geoxr.intake.campaign import campaign
from geoxr.io.places.boundary import read_boundary
from geoxr.io.places.targets import read_targets
from tests.said import refused, warned

POINTS = {"x": [5, 15], "y": [25, 35]}


def grid(x=(0, 10, 20), y=(0, 10), dims=("x", "y")):
    values = np.arange(6.0).reshape(3, 2)
    return xr.Dataset({"P": (dims, values)}, dict(zip(dims, (list(x), list(y)), strict=True)))


@pytest.mark.parametrize(
    "at",
    [POINTS, pd.DataFrame(POINTS), pd.DataFrame(POINTS).to_xarray(), [(5, 25), (15, 35)]],
    ids=lambda at: type(at).__name__,
)
def test_points_in_memory(plot, at):
    points = read_targets(at, plot)
    assert {axis: points[axis].values.tolist() for axis in "xy"} == POINTS


def test_a_file_may_name_its_coordinates_as_the_campaign_did(write):
    ds = campaign({"linha": [0, 9], "coluna": [0, 9]}, x="linha", y="coluna")
    points = read_targets(write("id;coluna;linha;P\nA;1;2;3,5\n"), ds)
    assert [points[name].item() for name in ("site", "x", "y", "P")] == ["A", 2, 1, 3.5]


@pytest.mark.parametrize("form", ["layer", "file", "lon lat", "x y"])
def test_points_in_degrees_follow_the_campaign(field, layer, write, form):
    at = layer.to_crs(4326)
    if form == "file":
        at = write(at.to_json(), "at.geojson")
    elif form != "layer":
        at = dict(zip(form.split(), (at.geometry.x, at.geometry.y), strict=True))
    points = read_targets(at, field)
    np.testing.assert_allclose([points.x, points.y], [field.x, field.y], atol=0.01, rtol=0)
    assert points.x.units == "m"


def test_a_grid_in_memory_or_in_a_file(plot, tmp_path):
    grid().to_netcdf(tmp_path / "grid.nc")
    for at in (grid(), grid().P, grid(dims=("easting", "northing")), tmp_path / "grid.nc"):
        result = read_targets(at, plot)
        assert result.P.dims == ("y", "x")
        assert result.P.values.tolist() == [[0, 2, 4], [1, 3, 5]]


@pytest.mark.parametrize(
    ("at", "code"),
    [
        (grid(dims=("lon", "lat")), "places.grid_in_degrees"),
        (grid(x=(-53.58, -53.57, -53.56), y=(-24.97, -24.96)), "places.grid_in_degrees"),
        (grid(x=(0, 0, 10)), "places.bad_grid_coordinate"),
        (
            grid(x=(8e5, 8.1e5, 8.2e5), y=(72e5, 73e5)).assign_attrs(crs=32721),
            "places.grid_in_other_crs",
        ),
        ({"x (km)": [240], "y (km)": [7236]}, "places.other_units"),
        ({"a": [1], "b": [2]}, "coordinates.no_pair"),
        ([(1, 2, 3)], "places.wrong_shape"),
    ],
)
def test_refusals(field, at, code):
    with refused(code):
        read_targets(at, field)


def test_degrees_need_a_campaign_with_a_crs(plot):
    with refused("crs.none_to_follow"):
        read_targets({"lon": [-53.45], "lat": [-24.95]}, plot)


def test_a_grid_takes_the_unit_of_its_crs(field):
    at = grid(x=(240, 240.1, 240.2), y=(7236, 7236.1)).assign_attrs(crs=31982)
    at.x.attrs["units"] = at.y.attrs["units"] = "km"
    np.testing.assert_allclose(read_targets(at, field).x, field.x)


def test_degrees_labelled_as_utm_follow_the_campaign(field, layer):
    at = layer.to_crs(4326).set_crs(31982, allow_override=True)
    with warned("crs.followed_as_degrees"):
        np.testing.assert_allclose(read_targets(at, field).x, field.x, atol=0.01, rtol=0)


@pytest.mark.parametrize("middle", [-53.45, 180])
def test_points_and_boundaries_in_either_convention_of_longitude(middle):
    east, north = middle + np.array([-2, 2, 2, -2]) / 1e3, np.array([-2, -2, 2, 2]) / 1e3 - 17
    ds = campaign({"lon": east, "lat": north})
    for longitude in (east % 360, (east + 180) % 360 - 180):
        for names in (("lon", "lat"), "xy"):
            at = dict(zip(names, (longitude, north), strict=True))
            np.testing.assert_allclose(read_targets(at, ds).x, ds.x, atol=1e-3, rtol=0)
            assert read_boundary(at, ds).area == pytest.approx(426 * 443, rel=0.01)
