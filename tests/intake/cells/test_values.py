from math import inf, nan

import numpy as np
import pytest

from geoxr.intake.cells.values import angle, readings, stray_cells


@pytest.mark.parametrize(
    ("cell", "point", "comma"),
    [
        ("12", 12, 12),
        ("4.2", 4.2, nan),
        ("0,125", nan, 0.125),
        ("1,234", 1234, 1.234),
        ("7.236.123", nan, 7236123),
        ("1 234,5", nan, 1234.5),
        ("−1,5E-3", nan, -0.0015),
        ("３．５", 3.5, nan),
        ('="12"', 12, 12),
        ("-Inf", -inf, -inf),
        ("1.23.4", nan, nan),
        ("1_000", nan, nan),
    ],
)
def test_readings(cell, point, comma):
    np.testing.assert_array_equal(readings(cell), (point, comma))


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("24°57'18\"S", -24.955),
        ("53º 27' 18,0'' O", -53.455),
        ("W 53°27.3'", -53.455),
        ("-0°30'", -0.5),
        ("12.5N", 12.5),
        ("24°75'S", nan),
    ],
)
def test_angles(cell, degrees):
    np.testing.assert_allclose(angle(cell), degrees)


@pytest.mark.parametrize(
    ("cells", "strays"),
    [
        ("4.1 4.2o NA 4.3", ["4.2o"]),
        ("<0.01 <0.01 <0.01", ["<0.01"]),
        ("ND ND ND 2", ["ND"]),
        ("ND ND ns ns 0,2", ["ND", "ns"]),
        ("B1 B2 B3", []),
        ("0-20 20-40", []),
        ("A B C 4", []),
    ],
)
def test_stray_cells(cells, strays):
    assert stray_cells(cells.split()) == strays
