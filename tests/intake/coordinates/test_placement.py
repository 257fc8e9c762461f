import numpy as np
import pyproj
import pytest

from geoxr.intake.campaign import campaign
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.io.places.boundary import read_boundary
from geoxr.io.places.targets import read_targets
from tests.intake.said import row
from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

LON = [-53.450, -53.451, -53.452, -53.453, -53.454, -53.455]
LAT = [-24.950, -24.953, -24.951, -24.955, -24.952, -24.954]


@pytest.mark.parametrize(("crs", "epsg"), [(None, 32722), (4674, 32722), ("EPSG:31982", 31982)])
def test_degrees_become_metres_and_are_kept(crs, epsg):
    ds = campaign({"lon": LON, "lat": LAT}, crs=crs)
    assert (stated_crs(ds).to_epsg(), ds.x.units) == (epsg, "m")
    assert (ds.longitude.values.tolist(), ds.latitude.values.tolist()) == (LON, LAT)
    ground = pyproj.Geod(ellps="WGS84").line_lengths(LON, LAT)
    np.testing.assert_allclose(np.hypot(np.diff(ds.x), np.diff(ds.y)), ground, rtol=1e-3)


def test_degrees_under_plain_names_warn():
    with warned("crs.taken_as_degrees"):
        guessed = campaign({"x": LON, "y": LAT})
    assert guessed.identical(campaign({"x": LON, "y": LAT}, crs=4326))
    assert campaign({"x": LON, "y": LAT}, crs="local").x.values.tolist() == LON


def test_degrees_that_span_too_much_ask_for_the_crs():
    columns = {"longitude": [1.2, 14.4, 26.4], "latitude": [4.3, 25.8, 47.3]}
    with refused("crs.unlike_degrees"):
        campaign(columns)
    assert campaign(columns, crs="local").x.values.tolist() == columns["longitude"]
    assert stated_crs(campaign(columns, crs=4326)).to_epsg() == 32633


def test_utm_under_the_names_of_degrees_is_left_alone():
    ds = campaign({"Latitude": [7236000, 7236100], "Longitude": [240000, 240100]})
    assert (ds.x.values.tolist(), stated_crs(ds)) == ([240000, 240100], None)


def test_a_zero_fix_warns_and_does_not_move_the_zone():
    with warned("coordinates.far_site", site="7", x=0, y=0):
        ds = campaign({"lon": [*LON, 0], "lat": [*LAT, 0]})
    assert stated_crs(ds).to_epsg() == 32722


def test_a_dropped_digit_warns():
    north = [7236000, 7236100, 723620, 7236300, 7236400, 7236500]
    with warned("coordinates.far_site", site="3"):
        campaign({"x": [240000] * 6, "y": north})


def test_an_impossible_latitude_names_its_row():
    with refused("crs.not_degrees", row=row(7)):
        campaign({"lon": [*LON, -53.45], "lat": [*LAT, -249.5]})


def test_a_stated_crs_is_converted_to_the_one_asked_for():
    ds = campaign(campaign({"lon": LON, "lat": LAT}), crs=32721)
    expected = pyproj.Transformer.from_crs(4326, 32721, always_xy=True).transform(LON, LAT)
    np.testing.assert_allclose([ds.x, ds.y], expected, atol=1e-3, rtol=0)


def test_web_mercator_warns():
    with warned("crs.distorts", stretches=True):
        campaign({"x": [-5950000, -5950100], "y": [-2870000, -2870100]}, crs=3857)


@pytest.mark.parametrize(
    ("headers", "crs", "place", "size"),
    [
        (("Easting (ft)", "Northing (ft)"), 32615, (421000, 4864000), 0.3048),
        (("x [US survey feet]", "y [US survey feet]"), 32615, (421000, 4864000), 1200 / 3937),
        (("x_km", "y_km"), 32615, (421000, 4864000), 1000),
        (("X (m)", "Y"), 2272, (2400000, 300000), 3937 / 1200),
        (("X (ft)", "Y (ft)"), 2272, (2400000, 300000), 1),
    ],
)
def test_coordinates_take_the_unit_of_their_crs(headers, crs, place, size):
    true = np.add(place, [[0, 0], [300, 0], [0, 300]]).T
    table = dict(zip(headers, true / size, strict=True))
    ds = campaign(table, x=headers[0], y=headers[1], crs=crs)
    for each in (ds, campaign(ds, crs=crs), read_targets(table, ds)):
        np.testing.assert_allclose([each.x, each.y], true, atol=1e-6, rtol=0)
    outline = dict(zip(headers, (true - 1) / size, strict=True))
    np.testing.assert_allclose(read_boundary(outline, ds).area, 45000)


def test_y_takes_the_unit_of_x():
    ds = campaign({"x (m)": [0, 1], "y (cm)": [0, 250]})
    assert (ds.y.values.tolist(), ds.y.units) == ([0, 2.5], "m")
