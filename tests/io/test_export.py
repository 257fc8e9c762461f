import csv
import errno
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr

import geoxr

SUFFIXES = [".tif", ".gpkg", ".geojson", ".shp", ".csv", ".nc"]


@pytest.fixture(scope="module")
def meuse():
    ds = geoxr.datasets.load("meuse").spatlm.fit(exclude=[3]).spatlm.influence()
    return ds.spatlm.predict(geoxr.datasets.load_grid("meuse")).spatlm.zones(4)


@pytest.fixture(scope="module")
def local():
    """A map in plot coordinates, which have no CRS and no unit."""
    return geoxr.datasets.load("wheat").spatlm.fit().spatlm.predict(spacing=2).spatlm.zones(3)


def assert_in_place(raster, array, band=1):
    cells = array.to_series().dropna()
    y, x = (cells.index.get_level_values(name) for name in ("grid_y", "grid_x"))
    values = raster.read(band, masked=True)
    np.testing.assert_array_equal(values[rasterio.transform.rowcol(raster.transform, x, y)], cells)
    assert values.count() == len(cells)


@pytest.mark.parametrize("step", [1, -1])
def test_a_geotiff_holds_the_prediction_then_its_deviation(meuse, tmp_path, step):
    ds = meuse.isel(grid_y=slice(None, None, step), grid_x=slice(None, None, step))
    with rasterio.open(ds.spatlm.export(tmp_path / "map.TIF")) as raster:
        assert (raster.crs.to_epsg(), raster.res) == (28992, (40, 40))
        assert raster.bounds == (178440, 329600, 181560, 333760)
        assert np.isnan(raster.nodata)
        assert raster.descriptions[0] == "predicted log(zinc)"
        assert_in_place(raster, meuse.pred_mean)
        assert_in_place(raster, meuse.pred_sd, 2)


def test_gdal_opens_the_archive_at_the_right_place(meuse, tmp_path):
    meuse.to_netcdf(tmp_path / "results.nc")
    with rasterio.open(f'NETCDF:"{tmp_path / "results.nc"}":pred_mean') as raster:
        assert raster.crs.to_epsg() == 28992
        assert_in_place(raster, meuse.pred_mean)


@pytest.mark.parametrize(
    ("suffix", "code"), [(".gpkg", 28992), (".shp", 28992), (".geojson", 4326)]
)
def test_each_zone_is_one_valid_shape_over_its_cells(meuse, tmp_path, suffix, code):
    zones = pyogrio.read_dataframe(meuse.spatlm.export(tmp_path / f"zones{suffix}"))
    assert zones.crs.to_epsg() == code
    assert zones.is_valid.all()
    assert zones["zone"].tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(zones["upper"], meuse.zone_upper)
    np.testing.assert_allclose(zones["area_ha"], meuse.zone_area)
    shapes = zones.to_crs(28992).geometry
    np.testing.assert_allclose(shapes.area / 1e4, meuse.zone_area, rtol=1e-6)
    x, y = np.meshgrid(meuse.grid_x, meuse.grid_y)
    for number, shape in enumerate(shapes, 1):
        np.testing.assert_array_equal(shapely.contains_xy(shape, x, y), meuse.zone_class == number)


def test_a_class_without_cells_has_no_shape(meuse, tmp_path):
    path = meuse.spatlm.zones([0, 1, 6]).spatlm.export(tmp_path / "zones.gpkg")
    assert pyogrio.read_dataframe(path)["zone"].tolist() == [2, 3]


def test_plot_coordinates_get_no_crs_even_over_an_older_file(meuse, local, tmp_path):
    meuse.spatlm.export(tmp_path / "zones.shp")
    zones = pyogrio.read_dataframe(local.spatlm.export(tmp_path / "zones.shp"))
    assert zones.crs is None
    np.testing.assert_allclose(zones["area"], zones.area)
    with rasterio.open(local.spatlm.export(tmp_path / "map.tif")) as raster:
        assert raster.crs is None
        assert_in_place(raster, local.pred_mean)
    with pytest.warns(geoxr.GeoxrWarning, match="no CRS"):
        local.spatlm.export(tmp_path / "zones.geojson")


def test_the_csv_has_every_site_with_its_results(meuse, tmp_path):
    rows = pd.read_csv(meuse.spatlm.export(tmp_path / "sites.csv"), index_col="site")
    np.testing.assert_array_equal(rows[["x", "zinc"]].T, [meuse.x, meuse.zinc])
    np.testing.assert_allclose(rows["fit_residual"], meuse.fit_residual)
    assert rows.index[~rows["fit_used"]].tolist() == [3]
    assert set(rows.index[rows["influence_flag"]]) == set(meuse.spatlm.flagged())


def test_text_never_becomes_a_formula_and_headers_are_restored(tmp_path):
    texts = ["=1+1", "+SUM(A1)", "-A1", "@cmd", "a;=B2", "café"]
    numbers = np.arange(6.0) - 3
    table = {"id": texts, "x": numbers, "y": numbers**2, "=Prod (t/ha)": numbers, "note": texts}
    path = geoxr.campaign(table, site="id").spatlm.export(tmp_path / "sites.csv")
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert header == ["site", "x", "y", "'=Prod (t/ha)", "note"]
    expected = ["'=1+1", "'+SUM(A1)", "'-A1", "'@cmd", "a;'=B2", "café"]
    assert [row[0] for row in rows] == [row[4] for row in rows] == expected
    assert rows[0][3] == "-3.0"
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")


def test_an_exported_archive_continues(meuse, tmp_path):
    with xr.open_dataset(meuse.spatlm.export(tmp_path / "results.nc")) as ds:
        assert ds.spatlm.zones(2).sizes["zone_number"] == 2


@pytest.mark.parametrize("suffix", SUFFIXES[:4])
def test_a_missing_extra_gives_the_install_line(meuse, tmp_path, monkeypatch, suffix):
    for module in ("rasterio", "pyogrio.raw"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(geoxr.GeoxrError, match=r'pip install "geoxr\[gis\]"'):
        meuse.spatlm.export(tmp_path / f"out{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_older_file(meuse, tmp_path, monkeypatch, suffix):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / f"out{suffix}").write_text("older")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(geoxr.GeoxrError, match="Free some space"):
        meuse.spatlm.export(path)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "older")]


def test_the_input_is_never_replaced(meuse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meuse[["zinc"]].to_dataframe()[["x", "y", "zinc"]].to_csv("field.csv")
    before = Path("field.csv").read_bytes()
    with pytest.raises(geoxr.GeoxrError, match="replace the input"):
        geoxr.open_campaign("field.csv").spatlm.describe().spatlm.export(tmp_path / "field.csv")
    assert Path("field.csv").read_bytes() == before


def test_what_cannot_be_exported_is_explained(meuse, tmp_path):
    points = meuse.spatlm.predict({"x": [18e4], "y": [331e3], "dist": [0.3]})
    for ds, name, message in [
        (meuse, "map.png", "End the name in"),
        (meuse, "nowhere/map.tif", "Create the folder"),
        (meuse.drop_isel(grid_x=[5]), "map.tif", "evenly spaced"),
        (meuse.isel(site=slice(9)), "sites.csv", "refit"),
        (points, "map.tif", "not on a grid"),
        (points, "zones.gpkg", r"zones\(\) first"),
    ]:
        with pytest.raises(geoxr.GeoxrError, match=message):
            ds.spatlm.export(tmp_path / name)
    assert not list(tmp_path.iterdir())
