import numpy as np
import pytest
import xarray as xr

from geoxr.intake.coordinates.crs import (
    crs_units,
    grid_mapping,
    parse_crs,
    stated_crs,
    transform,
    utm_zone,
)
from tests.said import refused


@pytest.mark.parametrize(
    ("longitude", "latitude", "epsg"),
    [(-53.4, -24.9, 32722), (-93.9, 43.9, 32615), (179.9, -17, 32760), (306.6, -24.9, 32722)],
)
def test_utm_zone(longitude, latitude, epsg):
    assert utm_zone(np.array([longitude]), np.array([latitude])).to_epsg() == epsg


def test_the_origin_of_a_zone():
    moved = transform(np.array([-51.0]), np.array([0.0]), 4326, parse_crs(32722))
    np.testing.assert_allclose(moved, [[500_000], [10_000_000]])


@pytest.mark.parametrize(("epsg", "units"), [(31982, "m"), (2236, "US_survey_foot")])
def test_a_grid_mapping_states_its_crs(epsg, units):
    crs = stated_crs(xr.Dataset(coords={"crs": grid_mapping(parse_crs(epsg))}))
    assert (crs.to_epsg(), crs_units(crs)) == (epsg, units)


@pytest.mark.parametrize(("crs", "code"), [("UTM 22", "crs.unknown"), (4978, "crs.not_for_maps")])
def test_refusals(crs, code):
    with refused(code):
        parse_crs(crs)
