import numpy as np
import pytest
import shapely
import xarray as xr

from geoxr import datasets
from geoxr.errors import GeoxrError
from geoxr.intake.crs import stated_crs


@pytest.mark.parametrize(
    ("name", "sites", "variable", "first", "units"),
    [
        ("wheat", 224, "yield", 29.25, None),
        ("oxford", 126, "P", 13, "ppm"),
        ("meuse", 155, "zinc", 1022, "mg/kg"),
    ],
)
def test_each_survey(tmp_path, name, sites, variable, first, units):
    ds = datasets.load(name)
    assert ds.sizes == {"site": sites}
    assert (ds[variable].values[0], ds[variable].attrs.get("units")) == (first, units)
    assert variable in ds.attrs["formula"]
    assert "R package" in ds.attrs["credit"]
    ds.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), ds)


def test_the_meuse_sites_grid_and_boundary_agree():
    ds, grid = datasets.load("meuse"), datasets.load_grid("meuse")
    assert stated_crs(ds).to_epsg() == stated_crs(grid).to_epsg() == 28992
    assert (ds.om.isnull().sum(), grid.dist.count()) == (2, 3103)
    assert set(np.diff(grid.x)) == set(np.diff(grid.y)) == {40}
    area = datasets.load_boundary("meuse")
    assert area.area == 3103 * 40**2
    assert shapely.intersects_xy(area, ds.x.values, ds.y.values).all()


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (datasets.load, "Choose from 'wheat', 'oxford', 'meuse'"),
        (datasets.load_grid, "Only 'meuse'"),
        (datasets.load_boundary, "Only 'meuse'"),
    ],
)
def test_an_unknown_name(load, message):
    with pytest.raises(GeoxrError, match=message):
        load("soy")
