import numpy as np
import pytest


@pytest.mark.parametrize(
    "point", ["POINT (10.5 20)", "Point Z (10.5 20 700)", "MULTIPOINT ((10.5 20))"]
)
def test_a_column_of_wkt_points_locates_the_sites(read, point):
    ds = read(f"WKT,P\n{point},3\n,4\nPOINT(-30 40),5\n")
    assert list(ds.data_vars) == ["P"]
    np.testing.assert_array_equal([ds.x, ds.y], [[10.5, np.nan, -30], [20, np.nan, 40]])


def test_named_coordinates_come_before_wkt(read):
    assert read("WKT,x,y\nPOINT (1 2),3,4\n").x.item() == 3
