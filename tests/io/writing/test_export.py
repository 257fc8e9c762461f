import csv
import errno
import json
import os
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr

import geoxr
from geoxr import notices
from tests.fields import simulate
from tests.said import refused, warned

pytestmark = pytest.mark.slow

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


@pytest.fixture(scope="module")
def seasons():
    """Two labels that differ only in case."""
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 25))
    z = np.sin(x / 30) + np.random.default_rng(1).normal(0, 0.2, (2, 25))
    ds = geoxr.campaign({"x": x + 240_000, "y": y + 7_236_000}, crs=31982)
    return ds.assign(z=(("label", "site"), z)).assign_coords(label=["a", "A"])


@pytest.mark.parametrize("by", ["Zone", "fid", "GEOM", "id", "mean", "area"])
def test_a_label_named_like_another_column_is_written(seasons, tmp_path, by):
    ds = seasons.rename(label=by).spatlm.fit("z ~ 1", fixed={"range": 30})
    ds = ds.spatlm.predict(spacing=20)
    ds = ds.spatlm.zones(2).spatlm.average()
    for suffix in (".gpkg", ".geojson", ".shp"):
        zones = pyogrio.read_dataframe(ds.spatlm.export(tmp_path / f"zones{suffix}"))
        assert zones.iloc[:, 0].tolist() == ["a", "a", "A", "A"]
        assert zones["zone"].tolist() == [1, 2, 1, 2]
        means = pyogrio.read_dataframe(ds.spatlm.export(tmp_path / f"means{suffix}", "average"))
        np.testing.assert_allclose(means["mean"], ds.average_mean.values.ravel())
    rows = pd.read_csv(ds.spatlm.export(tmp_path / "means.csv", "average"))
    assert rows.iloc[:, 0].tolist() == ["a", "A"]
    np.testing.assert_allclose(rows["mean"], ds.average_mean.values.ravel())


def test_labels_that_differ_in_case_each_keep_their_mean(seasons, tmp_path):
    ds = seasons.spatlm.fit("z ~ 1").spatlm.predict(spacing=20).spatlm.zones(2, method="kmeans")
    zones = pyogrio.read_dataframe(ds.spatlm.export(tmp_path / "zones.gpkg"))
    np.testing.assert_allclose(zones[["mean_a", "mean_A_"]].T, ds.zone_mean)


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
    with warned("export.geojson_without_crs"):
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
    with refused("file.missing_extra", extra="gis"):
        meuse.spatlm.export(tmp_path / f"out{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_older_file(meuse, tmp_path, monkeypatch, suffix):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / f"out{suffix}").write_text("older")
    monkeypatch.setattr("os.fsync", full_disk)
    with refused("writing.failed", advice=notices.remedy("writing.advice", errno="ENOSPC")):
        meuse.spatlm.export(path)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "older")]


def test_the_input_is_never_replaced(meuse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meuse[["zinc"]].to_dataframe()[["x", "y", "zinc"]].to_csv("field.csv")
    before = Path("field.csv").read_bytes()
    with refused("writing.would_replace_input"):
        geoxr.open_campaign("field.csv").spatlm.describe().spatlm.export(tmp_path / "field.csv")
    assert Path("field.csv").read_bytes() == before


def test_what_cannot_be_exported_is_explained(meuse, tmp_path):
    points = meuse.spatlm.predict({"x": [18e4], "y": [331e3], "dist": [0.3]})
    for ds, name, code in [
        (meuse, "map.png", "export.unknown_format"),
        (meuse, "nowhere/map.tif", "writing.failed"),
        (meuse.drop_isel(grid_x=[5]), "map.tif", "results.uneven_grid"),
        (meuse.isel(site=slice(9)), "sites.csv", "results.stale"),
        (points, "map.tif", "results.not_gridded"),
        (points, "zones.gpkg", "results.missing"),
    ]:
        with refused(code):
            ds.spatlm.export(tmp_path / name)
    assert not list(tmp_path.iterdir())


ODD_NAMES = [
    "novo!campo",
    "a;campo",
    "(1) z",
    "gpkg_z",
    "sqlite_z",
    "a?b#c%20",
    "{z",
    "zip:z",
    "-z",
]
if os.name == "posix":
    ODD_NAMES += ["a\\b", 'a"b\n', "z" * 247]
if sys.platform == "linux":
    ODD_NAMES.append(os.fsdecode(b"m\xe9dia"))


@pytest.fixture(scope="module")
def one_zone():
    """A small archive, since each name writes and reads it whole."""
    ds = geoxr.datasets.load("meuse")[["zinc"]].spatlm.fit("zinc ~ 1")
    return ds.spatlm.predict(spacing=400).spatlm.zones(1)


@pytest.mark.parametrize("name", ODD_NAMES, ids=lambda name: ascii(name[:12]))
def test_any_name_is_written_and_read_and_no_other_file_is_touched(
    one_zone, tmp_path, monkeypatch, name
):
    from geoxr.io.places.boundary import read_boundary

    (folder := tmp_path / name).mkdir()
    monkeypatch.chdir(folder)
    others = [Path(f"{stem}{suffix}") for stem in ("campo", "a") for suffix in SUFFIXES]
    for path in others:
        path.write_text("mine")
    ds = one_zone
    for suffix in SUFFIXES:
        assert ds.spatlm.export(name + suffix).is_file()
    assert {path.read_text() for path in others} == {"mine"}
    assert {path.stem for path in folder.iterdir()} == {name, "campo", "a"}
    with zipfile.ZipFile(f"{name}.zip", "w") as packed:
        for suffix in (".shp", ".shx", ".dbf", ".prj"):
            packed.write(name + suffix, f"z!{suffix}")
    for suffix in (".gpkg", ".geojson", ".shp", ".zip"):
        assert read_boundary(name + suffix, ds).area == pytest.approx(1e4 * ds.zone_area.item())
    archive = geoxr.open_campaign(f"{name}.nc")
    xr.testing.assert_identical(archive, ds)
    with refused("writing.would_replace_input"):
        archive.spatlm.export(f"{name}.nc")


def test_a_layer_has_its_files_name_where_it_may(meuse, tmp_path):
    for name, layer in [("talhão 3", "talhão 3"), ("(1) z", "zones")]:
        assert pyogrio.list_layers(meuse.spatlm.export(tmp_path / f"{name}.gpkg"))[0, 0] == layer


def test_a_shapefile_in_capitals_has_its_parts_in_capitals(meuse, local, tmp_path):
    meuse.spatlm.export(tmp_path / "ZONES.SHP")
    (tmp_path / "ZONES.PRJ").rename(tmp_path / "ZONES.prj")
    zones = pyogrio.read_dataframe(local.spatlm.export(tmp_path / "ZONES.SHP"))
    assert (zones.crs, len(zones)) == (None, 3)
    assert {path.suffix for path in tmp_path.iterdir()} == {".SHP", ".SHX", ".DBF", ".CPG"}
    if not (tmp_path / "ZONES.shp").exists():
        with refused("writing.shared_shapefile_parts"):
            meuse.spatlm.export(tmp_path / "ZONES.shp")


def test_a_new_geotiff_does_not_show_the_old_ones_overviews(meuse, tmp_path):
    path = meuse.spatlm.export(tmp_path / "map.tif")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as raster:
        raster.build_overviews([2])
    with rasterio.open(path) as raster:
        raster.stats()
    (tmp_path / "map.qml").write_text("the user's style")
    assert {each.suffix for each in tmp_path.iterdir()} == {".tif", ".ovr", ".xml", ".qml"}
    with rasterio.open(meuse.spatlm.export(path)) as raster:
        assert not raster.overviews(1)
    assert {each.name for each in tmp_path.iterdir()} == {"map.tif", "map.qml"}


@pytest.mark.parametrize("crs", ["EPSG:32760", "EPSG:32701"])
def test_geojson_zones_are_cut_at_the_antimeridian(tmp_path, crs):
    import pyproj

    east, north = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(180, -16.8)
    field = simulate(30)
    table = {"x": field.x.values + east - 500, "y": field.y.values + north, "z": field.z.values}
    ds = geoxr.campaign(table, crs=crs).spatlm.fit().spatlm.predict(spacing=40).spatlm.zones(3)
    path = ds.spatlm.export(tmp_path / "zones.geojson")
    shapes = [
        shapely.geometry.shape(f["geometry"]) for f in json.loads(path.read_text())["features"]
    ]
    west, _, far, _ = shapely.bounds(shapely.get_parts(shapes)).T
    assert (west.min(), far.max()) == (-180, 180)
    assert (far - west).max() < 0.01
    assert shapely.is_valid(shapes).all()
    areas = pyogrio.read_dataframe(path).to_crs(crs).area
    np.testing.assert_allclose(areas / 1e4, ds.zone_area, rtol=1e-6)


@pytest.mark.parametrize(("unit", "metres"), [("km", 1000), ("us-ft", 1200 / 3937)])
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_zones_keep_the_unit_of_a_utm_zone(tmp_path, unit, metres, suffix):
    field = simulate(24)
    table = {"x": (field.x + 2e5) / metres, "y": (field.y + 72e5) / metres, "z": field.z}
    ds = geoxr.campaign(table, crs=f"+proj=utm +zone=22 +south +datum=WGS84 +units={unit}")
    ds.spatlm.fit("z ~ x").spatlm.predict().spatlm.zones(2).spatlm.export(tmp_path / f"z.{suffix}")
    bounds = gpd.read_file(tmp_path / f"z.{suffix}").to_crs(32722).total_bounds
    assert bounds == pytest.approx([2e5, 72e5, 201e3, 7201e3], abs=200)
