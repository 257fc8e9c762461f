import numpy as np
import xarray as xr

from geoxr.io.open import open_campaign
from tests.said import refused

TEXT = "a;b;P;K\n240000;7236000;1.234;-1\n240100;7236100;2.345;4\n"
OPTIONS = {"x": "a", "y": "b", "crs": "EPSG:31982", "decimal": ".", "na_values": -1}


def test_the_engine_takes_the_same_options(write):
    ds = xr.open_dataset(write(TEXT), engine="geoxr", **OPTIONS)
    np.testing.assert_array_equal([ds.P, ds.K], [[1.234, 2.345], [np.nan, 4]])
    xr.testing.assert_identical(ds, open_campaign(write(TEXT), **OPTIONS))


def test_drop_variables(write):
    assert list(xr.open_dataset(write(TEXT), engine="geoxr", drop_variables="P", **OPTIONS)) == [
        "K"
    ]


def test_errors_pass_through(write):
    with refused("column.unclear_decimal", in_file=str(write(TEXT))):
        xr.open_dataset(write(TEXT), engine="geoxr")
