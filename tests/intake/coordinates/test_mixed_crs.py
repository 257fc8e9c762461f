import warnings

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.intake.campaign import as_campaign
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.io.places.targets import read_targets
from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

NEIGHBOURS = [
    [(-54.005, -25), (-53.999, -25)],
    [(12.001, 60), (11.995, 60)],
    [(35, -0.005), (35, 0.001)],
    [(179.995, -16.8), (-179.999, -16.8)],
]


def table(place, number):
    east, north, z = np.random.default_rng(number).uniform(0, 0.004, (3, 8))
    return {
        "id": np.arange(8) + 8 * number,
        "lon": place[0] + east,
        "lat": place[1] + north,
        "z": z,
    }


def joined(places, crs=None):
    parts = [geoxr.campaign(table(place, k), crs=crs) for k, place in enumerate(places)]
    return xr.concat(parts, "site", coords="minimal", compat="override")


@pytest.mark.parametrize("places", NEIGHBOURS)
def test_two_zones_are_refused_until_they_are_made_one(places):
    both = joined(places)
    for step in (both.spatlm.validate, both.spatlm.describe):
        with refused("crs.mixed", count=8, site="8"):
            step()
    one = geoxr.campaign(both)
    one.spatlm.validate()
    expected = geoxr.campaign({"lon": both.longitude, "lat": both.latitude}, crs=stated_crs(both))
    for ds in (one, read_targets(both, one), geoxr.campaign(both, crs=stated_crs(both))):
        np.testing.assert_allclose([ds.x, ds.y], [expected.x, expected.y], atol=1e-3, rtol=0)


def test_distant_fields_that_two_zones_would_stack():
    assert np.ptp(geoxr.campaign(joined([(-55, -25), (-49, -25)])).x.values) > 6e5


@pytest.mark.slow
@pytest.mark.parametrize("places", NEIGHBOURS)
def test_two_zones_without_their_degrees(places):
    expected = geoxr.campaign(joined(places))
    both = joined(places).drop_vars(["longitude", "latitude"])
    with refused("crs.mixed"):
        both.spatlm.validate()
    for source, crs in [(both, None), ({"x": both.x, "y": both.y}, stated_crs(both))]:
        with warned("crs.next_zone", count=8):
            # Until they are converted, northern sites in a southern zone are at the pole.
            warnings.filterwarnings("ignore", ".*36S is meant for another area")
            one = geoxr.campaign(source, crs=crs)
        np.testing.assert_allclose([one.x, one.y], [expected.x, expected.y], atol=1e-3, rtol=0)


def test_distant_fields_and_a_fix_mended_in_x_and_y_are_left_alone():
    far = joined([(-53.5, -25), (-48.5, -24)])
    moved = joined([(-53.5, -25), (-53.49, -25)])
    moved = moved.assign_coords(longitude=moved.longitude.where(moved.site != 3, -58))
    for ds in (far, far.drop_vars(["longitude", "latitude"]), moved):
        assert as_campaign(ds) is ds
