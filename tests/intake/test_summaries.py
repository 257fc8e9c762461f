import numpy as np
import pytest
import scipy

from geoxr.intake.cells.table import Column
from geoxr.intake.summaries import Summary, summarise, summary_of

CODES, COMPASS = [1, 5, 5, np.nan], [2.5, 181.0, 350.0]


@pytest.mark.parametrize(
    ("header", "values", "attrs", "expected"),
    [
        ("band", CODES, {"categorical": 1}, "COMMONEST"),
        ("band", CODES, {"flag_values": [1, 5]}, "COMMONEST"),
        ("soilType2020", CODES, {}, "COMMONEST"),
        ("Classe de solo", CODES, {}, "COMMONEST"),
        ("zone", CODES, {}, "COMMONEST"),
        ("aspect", CODES, {}, "COMMONEST"),
        ("root_zone_depth", CODES, {}, "MEAN"),
        ("soil (cm)", CODES, {}, "MEAN"),
        ("crop", [1.5, 2], {}, "MEAN"),
        ("aspect", [*COMPASS, -9999], {}, "DEGREES"),
        ("Track(deg)", [3, 5], {}, "DEGREES"),
        ("hdng_dg", COMPASS, {}, "DEGREES"),
        ("Direção do vento", COMPASS, {}, "DEGREES"),
        ("band", COMPASS, {"units": "degree"}, "DEGREES"),
        ("band", COMPASS, {"standard_name": "wind_from_direction"}, "DEGREES"),
        ("aspect", [0.1, 6.2], {}, "RADIANS"),
        ("slope (°)", [2.5, 40], {}, "MEAN"),
        ("cos_aspect", [-0.5, 1], {}, "MEAN"),
        ("bearing (kPa)", COMPASS, {}, "MEAN"),
        ("yield", COMPASS, {}, "MEAN"),
    ],
)
def test_classes_and_directions_are_told_from_amounts(header, values, attrs, expected):
    assert summary_of(Column(header, np.array(values), attrs)) is Summary[expected]


def test_the_circular_mean_is_scipys():
    random = np.random.default_rng(0)
    angles, groups = random.normal(0, 40, 200) % 360, random.integers(0, 5, 200)
    expected = [scipy.stats.circmean(angles[groups == each], 360) for each in range(5)]
    np.testing.assert_allclose(summarise(Summary.DEGREES, angles, groups, 5)[0], expected)
    found = summarise(Summary.RADIANS, np.radians(angles), groups, 5)[0]
    np.testing.assert_allclose(np.degrees(found), expected)


def test_flat_ground_and_opposite_directions_have_no_direction():
    angles, groups = np.array([-1, 90, -1, 0, 180, 350, 10]), np.array([0, 0, 1, 2, 2, 3, 3])
    means, counts = summarise(Summary.DEGREES, angles, groups, 5)
    np.testing.assert_array_equal(means, [90, -1, np.nan, 0, np.nan])
    assert counts.tolist() == [1, 1, 2, 2, 0]


def test_a_tie_goes_to_the_lowest_class():
    found = summarise(Summary.COMMONEST, np.array([5, 1, 5, 7, 2]), np.array([0, 0, 0, 1, 1]), 3)
    np.testing.assert_array_equal(found[0], [5, 2, np.nan])
