from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import geoxr
from geoxr import notices
from geoxr.errors import GeoxrWarning
from geoxr.intake.coordinates.distortion import scale_factors
from tests.intake.said import advised
from tests.said import warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

FAULTS = Path(__file__).parents[2] / "faults"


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
    ("crs", "code", "area"),
    [
        (32615, "crs.other_area", 1.55),
        (3857, "crs.distorts", 1.22),
        (32622, "crs.other_area", None),
    ],
)
def test_degrees_sent_to_an_unsuitable_crs(crs, code, area):
    with pytest.warns(GeoxrWarning) as caught:
        geoxr.open_campaign(FAULTS / "field_degrees.csv", crs=crs)
    (said,) = (each.message.notice for each in caught)
    assert said.code == code
    assert said.figures.get("area") == pytest.approx(area, abs=0.05 if area == 1.55 else 0.005)
    assert said.remedy == notices.remedy("crs.use_zone", zone="EPSG:32722")


@pytest.mark.parametrize("crs", ["ESRI:102100", "EPSG:3395", "+proj=merc +ellps=WGS84"])
def test_mercator_under_any_name_and_its_remedy(crs):
    with pytest.warns(GeoxrWarning) as caught:
        ds = geoxr.campaign(planar(crs, 5, 52), crs=crs)
    assert 2.6 <= caught[0].message.notice.figures["area"] < 2.7
    assert caught[0].message.notice.remedy == notices.remedy("crs.convert", zone="EPSG:32631")
    np.testing.assert_allclose(geoxr.campaign(ds, crs="EPSG:32631").x, planar(32631, 5, 52)["x"])


def test_swapped_coordinates():
    with advised("crs.swap_axes"):
        geoxr.campaign(pd.read_csv(FAULTS / "samples.csv"), x="y", y="x", crs=31982)
    with advised("crs.swap_axes"):
        geoxr.campaign(planar(28992, 5.74, 50.97), x="y", y="x", crs=28992)


def test_coordinates_off_the_globe():
    with warned("crs.off_globe"):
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
