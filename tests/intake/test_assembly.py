import geopandas as gpd
import xarray as xr

from geoxr.intake.campaign import campaign
from geoxr.intake.columns import find_column


def test_any_header_survives_netcdf_and_finds_its_column(tmp_path):
    headers = ["Ca/Mg", "Ca_Mg", "% argila", "crs", "Ciclo (days)", "Age (days since sowing)"]
    ds = campaign({"x": [0], "y": [0]} | {header: [at] for at, header in enumerate(headers)})
    ds.to_netcdf(tmp_path / "a.nc")
    ds = xr.load_dataset(tmp_path / "a.nc")
    assert [ds[find_column(ds, header)].item() for header in headers] == list(range(6))
    assert all("long_name" in variable.attrs for variable in ds.variables.values())


def test_a_yield_called_y_is_not_the_coordinate():
    ds = campaign({"east (metros)": [1], "north (metros)": [2], "y": [3.5]})
    assert (ds.y.item(), ds.y.units, ds["y_"].item()) == (2, "m", 3.5)


def test_attributes_that_copy_the_geometry_are_dropped():
    points = gpd.points_from_xy([240000], [7236000], crs=31982)
    ds = campaign(gpd.GeoDataFrame({"x": [240000], "y": [7236000], "P": [3]}, geometry=points))
    assert (list(ds), ds.P.attrs["grid_mapping"]) == (["P"], "crs")
