from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import geoxr
from geoxr.errors import GeoxrWarning
from geoxr.intake.coordinates.distortion import scale_factors

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

FAULTS = Path(__file__).parents[1] / "faults"


def planar(crs, longitude, latitude):
    east, north = np.random.default_rng(0).uniform(0, 0.004, (2, 8))
    move = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return dict(zip("xy", move(longitude + east, latitude + north), strict=True))


@pytest.mark.parametrize(
    ("crs", "place"), [(32615, (-53, -25)), (3035, (-8, 38)), (2272, (-76, 40))]
)
def test_scale_factors_are_those_of_proj(crs, place):
    found = scale_factors(*planar(crs, *place).values(), pyproj.CRS(crs))
    own = pyproj.Proj(crs).get_factors(*place)
    np.testing.assert_allclose(
        np.sort(found[0]), [own.tissot_semiminor, own.tissot_semimajor], 2e-4
    )


@pytest.mark.parametrize(
    ("crs", "message"),
    [
        (32615, r"another area.*areas 1\.5\d* times"),
        (3857, r"stretches distances.*areas 1\.22 times"),
        (32622, "another area"),
    ],
)
def test_degrees_sent_to_an_unsuitable_crs(crs, message):
    with pytest.warns(GeoxrWarning, match=f'{message}.*crs="EPSG:32722"'):
        geoxr.open_campaign(FAULTS / "field_degrees.csv", crs=crs)


@pytest.mark.parametrize("crs", ["ESRI:102100", "EPSG:3395", "+proj=merc +ellps=WGS84"])
def test_mercator_under_any_name_and_its_remedy(crs):
    with pytest.warns(GeoxrWarning, match=r'areas 2\.6\d times.*campaign\(ds, crs="EPSG:32631"'):
        ds = geoxr.campaign(planar(crs, 5, 52), crs=crs)
    np.testing.assert_allclose(geoxr.campaign(ds, crs="EPSG:32631").x, planar(32631, 5, 52)["x"])


def test_swapped_coordinates():
    with pytest.warns(GeoxrWarning, match="if x and y were swapped"):
        geoxr.campaign(pd.read_csv(FAULTS / "samples.csv"), x="y", y="x", crs=31982)
    with pytest.warns(GeoxrWarning, match="if x and y were swapped"):
        geoxr.campaign(planar(28992, 5.74, 50.97), x="y", y="x", crs=28992)


def test_coordinates_off_the_globe():
    with pytest.warns(GeoxrWarning, match="off the globe"):
        geoxr.campaign({"x": [9e8, 9.1e8], "y": [9e8, 9.1e8]}, crs=31982)


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        (32721, (-53.45, -24.95)),
        (32737, (37, 0.5)),
        (32760, (-179.9, -16.8)),
        (3460, (-179.9, -16.8)),
        (3857, (32, 1)),
        (5070, (-98, 38)),
        (3035, (-8, 38)),
        (3577, (147, -35)),
        (2272, (-76, 40)),
        (27572, (2, 47)),
        (2053, (29, -26)),
        (31467, (9, 50)),
        (2193, (172, -43)),
    ],
)
def test_usual_choices_pass_in_silence(crs, place):
    points = planar(crs, *place)
    np.testing.assert_array_equal(geoxr.campaign(points, crs=crs).x, points["x"])
