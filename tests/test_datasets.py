from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from geoxr import datasets
from geoxr.intake.coordinates.crs import stated_crs
from tests.said import refused, warned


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
    ("load", "code"),
    [
        (datasets.load, "dataset.unknown"),
        (datasets.load_grid, "dataset.no_grid"),
        (datasets.load_boundary, "dataset.no_boundary"),
    ],
)
def test_an_unknown_name(load, code):
    with refused(code):
        load("soy")


@pytest.mark.filterwarnings("error")
def test_the_cook_farm_is_its_files_joined(tmp_path):
    ds, folder = datasets.load("cook"), Path(datasets.__file__).parent / "cook"
    harvest = pd.read_csv(folder / "harvest.csv").pivot(index="year", columns="point")
    np.testing.assert_array_equal(ds["yield"], harvest["yield (g/m2)"][ds.site.values])
    assert (ds["yield"].dims, ds["yield"].units) == (("year", "site"), "g/m2")
    assert (ds.pH.dims, ds.pH.sel(site=3), ds.carbon.sel(site=3)) == (("site",), 5.44, 1.571)
    area = datasets.load_boundary("cook")
    assert area.area == pytest.approx(37e4, rel=0.03)
    assert shapely.intersects_xy(area, ds.x.values, ds.y.values).mean() > 0.98
    with warned("layout.missing_values", total=369):
        assert ds.sel(year=1999).spatlm.fit().parameter.values[1:3].tolist() == ["pH", "carbon"]
    ds.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), ds)


def test_the_cook_farms_labels_agree_across_its_files():
    ds = datasets.load("cook")
    assert (ds.pH.count(), ds.longitude.sel(site=3), ds.latitude.sel(site=3)) == (
        183,
        -117.086678,
        46.778791,
    )
    # A strip has one crop in each year, which a wrong label would mix.
    sown = ds[["strip", "crop"]].to_dataframe().query("crop != ''").groupby(["year", "strip"]).crop
    assert sown.agg(lambda crops: crops.value_counts().max()).sum() > 0.99 * sown.size().sum()
