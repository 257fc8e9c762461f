import numpy as np
import pytest
from shapely import LineString, MultiLineString

import geoxr
from geoxr.io.places.boundary import read_boundary
from tests.said import refused

SITES = geoxr.campaign({"x": [-60, 0, 50], "y": [0, 60, -30]})


def arc(start, end, radius=100, seed=0):
    angles = np.radians(np.arange(start, end, 3))
    points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return points + np.random.default_rng(seed).normal(0, 0.5, points.shape)


@pytest.mark.parametrize(
    "tracks",
    [
        [arc(0, 115), arc(240, 355), arc(120, 235)[::-1]],
        [arc(0, 450)],
        [arc(0, 720)],
        [arc(0, 360), arc(0, 360, 98, seed=1)],
        [arc(0, 360), [(-50, 0), (50, 0)]],
    ],
    ids=["with pauses", "too far", "twice", "twice, in two tracks", "with a ruler"],
)
def test_a_walk_gives_the_field(tracks):
    area = read_boundary(MultiLineString([np.array(each) for each in tracks]), SITES)
    assert area.area == pytest.approx(np.pi * 100**2, rel=0.01)


def test_a_walk_round_a_pond_is_a_hole():
    area = read_boundary(MultiLineString([arc(0, 360), arc(0, 175, 40), arc(180, 355, 40)]), SITES)
    assert area.area == pytest.approx(np.pi * (100**2 - 40**2), rel=0.01)


@pytest.mark.parametrize(
    ("points", "code"),
    [
        ([(0, 0), (90, 90), (90, 0), (0, 90)], "boundary.track_crosses_itself"),
        ([(0, 0), (9, 9)], "boundary.lines_enclose_nothing"),
    ],
)
def test_a_track_that_goes_round_nothing_is_refused(points, code):
    with refused(code):
        read_boundary(LineString(points), SITES)
