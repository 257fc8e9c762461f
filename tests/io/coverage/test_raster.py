import warnings
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine

from geoxr import GeoxrWarning, campaign, open_campaign
from geoxr.io.coverage import raster_file
from geoxr.io.places.targets import read_targets
from tests.said import Count, heard, refused, warned

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")]
X, Y = np.random.default_rng(0).uniform(20, 180, (2, 30)) + np.array([[240_000], [7_236_000]])
SITES = campaign({"x": X, "y": Y}, crs=31982)
PLACE = Affine(5, 0, 240_000, 0, -5, 7_236_200)
CELLS = np.arange(1600).reshape(40, 40)
EXPECTED = CELLS[((7_236_200 - Y) // 5).astype(int), ((X - 240_000) // 5).astype(int)]
GRID = xr.DataArray(
    CELLS, {"y": 7_236_197.5 - 5 * np.arange(40), "x": 240_002.5 + 5 * np.arange(40)}, name="dem"
)


@pytest.fixture
def tiff(tmp_path):
    def tiff(values=CELLS, name="dem.tif", crs="EPSG:31982", transform=PLACE, nodata=None, **tags):
        bands = values.reshape(-1, *values.shape[-2:]).astype("int16")
        count, height, width = bands.shape
        with rasterio.open(
            tmp_path / "new.tif",
            "w",
            "GTiff",
            width,
            height,
            count,
            crs,
            transform,
            "int16",
            nodata,
        ) as file:
            file.write(bands)
            for key, value in tags.items():
                setattr(file, key, value)
        return (tmp_path / "new.tif").rename(tmp_path / name)

    return tiff


@pytest.mark.parametrize("name", ["dem", "a!b;c"])
def test_one_band_is_named_after_its_file(tiff, name):
    ds = SITES.spatlm.join(tiff(name=f"{name}.tif", units=["m"], descriptions=["height"]))
    np.testing.assert_array_equal(ds[name], EXPECTED)
    assert (ds[name].units, ds[name].long_name) == ("m", "height")


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32721"])
def test_any_crs_gives_what_gdal_samples(tiff, crs):
    x, y = pyproj.Transformer.from_crs(31982, crs, always_xy=True).transform(X, Y)
    size = max(np.ptp(x), np.ptp(y)) / 37.3
    path = tiff(
        crs=crs, transform=Affine(size, 0, x.min() - size / 3, 0, -size, y.max() + size / 3)
    )
    with rasterio.open(path) as file:
        expected = np.ravel(list(file.sample(zip(x, y, strict=True))))
    np.testing.assert_array_equal(SITES.spatlm.join(path).dem, expected)


def test_no_data_and_packing(tiff):
    path = tiff(nodata=EXPECTED[0], scales=[0.5], offsets=[100])
    array = GRID.assign_attrs(_FillValue=EXPECTED[0], scale_factor=0.5, add_offset=100)
    for source in (path, array):
        with warned("join.sites_without_value", sites=[1], total=30):
            ds = SITES.spatlm.join(source)
        np.testing.assert_array_equal(ds.dem, [np.nan, *(EXPECTED[1:] / 2 + 100)])
    with warned("join.sites_without_value", sites=Count(1)):
        assert SITES.spatlm.join(tiff(), na_values=EXPECTED[0]).dem.isnull()[0]


def test_several_bands(tiff):
    bands = np.stack([CELLS, -CELLS])
    assert list(SITES.spatlm.join(tiff(bands))) == ["dem_1", "dem_2"]
    stacked = xr.concat([GRID, -GRID], "band").assign_attrs(long_name=("red", "nir"))
    for source in (tiff(bands, descriptions=["red", "nir"]), stacked):
        ds = SITES.spatlm.join(source, columns="nir")
        assert (list(ds), ds.nir.values.tolist()) == (["nir"], (-EXPECTED).tolist())


def test_arrays_and_netcdf_in_any_orientation(tmp_path):
    GRID.sortby("y").T.rename(x="easting", y="northing").rename("Band1").to_netcdf(
        tmp_path / "dem.nc"
    )
    in_km = GRID.assign_coords({a: (GRID[a] / 1000).assign_attrs(units="km") for a in "xy"})
    for source in (GRID, GRID.chunk(7), GRID.expand_dims(band=[1]), in_km, tmp_path / "dem.nc"):
        np.testing.assert_array_equal(SITES.spatlm.join(source).dem, EXPECTED)


def test_longitudes_from_0_to_360():
    sites = campaign({"lon": [-53.41, -53.49], "lat": [-24.91, -24.99]})
    grid = xr.DataArray([[1, 2], [3, 4]], {"lat": [-25, -24.9], "lon": [306.5, 306.6]}, name="rain")
    assert sites.spatlm.join(grid).rain.values.tolist() == [4, 1]


def test_other_dimensions_are_kept():
    ds = SITES.spatlm.join(GRID * xr.DataArray([1, 2], {"year": [2023, 2024]}).rename("dem"))
    np.testing.assert_array_equal(ds.dem.sel(year=2024), 2 * EXPECTED)
    assert ds.dem.dims == ("year", "site")


def test_a_radius_gives_the_mean_of_the_cells(tiff):
    ds = SITES.spatlm.join(tiff(), radius=33)
    near = GRID.where(np.hypot(GRID.x - SITES.x.variable, GRID.y - SITES.y.variable) <= 33)
    np.testing.assert_allclose(ds.dem, near.mean(["x", "y"]))
    np.testing.assert_array_equal(ds.dem_count, near.count(["x", "y"]))


def test_only_the_windows_around_the_sites_are_read(tmp_path, monkeypatch):
    place = Affine(0.05, 0, 238_000, 0, -0.05, 7_238_000)
    layout = {"tiled": True, "sparse_ok": True, "blockxsize": 1024, "blockysize": 1024}
    with rasterio.open(
        tmp_path / "drone.tif",
        "w",
        "GTiff",
        80_000,
        80_000,
        1,
        "EPSG:31982",
        place,
        "uint8",
        **layout,
    ):
        pass
    read, sizes = raster_file._Band._read, []
    monkeypatch.setattr(
        raster_file._Band, "_read", lambda *a: sizes.append((v := read(*a)).size) or v
    )
    assert (SITES.spatlm.join(tmp_path / "drone.tif").drone == 0).all()
    assert 0 < sum(sizes) < (160 / 0.05) ** 2


def test_a_geotiff_as_the_places_to_predict_at(tiff):
    grid = read_targets(tiff(nodata=0), SITES)
    np.testing.assert_array_equal(grid.dem, GRID.where(GRID > 0))
    np.testing.assert_array_equal([grid.x, grid.y], [GRID.x, GRID.y])


def test_refusals(tiff, write):
    with refused("join.reaches_no_site", radius=None):
        SITES.spatlm.join(tiff(crs="EPSG:31981"))
    np.testing.assert_array_equal(
        SITES.spatlm.join(tiff(crs="EPSG:31981"), crs=31982).dem, EXPECTED
    )
    with refused("file.damaged"):
        SITES.spatlm.join(write(tiff().read_bytes()[:2000], "cut.tif"))
    with refused("join.labels_of_raster"):
        SITES.spatlm.join(GRID, on="id")
    with refused("raster.by_is_for_tables"):
        SITES.spatlm.join(GRID, by="year")
    with refused("raster.unordered_axis"):
        SITES.spatlm.join(GRID.isel(x=[0, 2, 1]))
    with refused("raster.lists_no_sites"):
        open_campaign(tiff())


@pytest.mark.parametrize("radius", [None, 12])
def test_an_undeclared_code_warns_only_where_a_site_meets_it(tiff, radius):
    SITES.spatlm.join(tiff(np.where(CELLS < 40, -9999, CELLS)), radius=radius)
    path = tiff(np.where(np.isin(CELLS, EXPECTED[0]), -9999, CELLS), "hole.tif")
    with warned("raster.undeclared_code", value="-9999"):
        SITES.spatlm.join(path, radius=radius)


FAULTS = Path(__file__).parents[2] / "faults"
some_missing = pytest.mark.usefixtures("gaps")


@pytest.fixture
def gaps():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*there is no value at")
        yield


@pytest.fixture(scope="module")
def farm():
    return open_campaign(FAULTS / "raster_sites.csv", crs=32722)


def test_an_ascii_grid(farm):
    assert farm.spatlm.join(FAULTS / "ascii_grid.asc").ascii_grid[0] == 130


def test_the_alpha_band_of_a_multispectral_image(farm):
    with warned("join.sites_without_value", sites=Count(6)):
        ds = farm.spatlm.join(FAULTS / "ortho_alpha.tif")
    assert [int(ds[f"ortho_alpha_{band}"].isnull().sum()) for band in (1, 2, 3, 4)] == [6] * 4


@some_missing
@pytest.mark.parametrize("stored", [None, "YES", "NO"], ids=["no mask", "inside", "beside"])
def test_alpha_no_data_and_a_stored_mask_all_apply(tmp_path, stored):
    path, lost = tmp_path / "dem.tif", EXPECTED[: 3 if stored else 2]
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=stored or "NO"),
        rasterio.open(
            path, "w", "GTiff", 40, 40, 2, 31982, PLACE, "uint16", lost[0], alpha="YES"
        ) as file,
    ):
        file.write(np.array([CELLS, 65535 * (lost[1] != CELLS)], "uint16"))
        if stored:
            file.write_mask(lost[2] != CELLS)
    expected = np.where(np.isin(EXPECTED, lost), np.nan, EXPECTED)
    np.testing.assert_array_equal(SITES.spatlm.join(path).dem, expected)
    assert read_targets(path, SITES).dem.isnull().sum() == len(lost)


@some_missing
@pytest.mark.parametrize("kind", ["tiff", "int16", "float32"])
def test_codes_are_stored_numbers(tiff, tmp_path, kind):
    stored = np.where(EXPECTED[0] == CELLS, -9999, CELLS)
    path = tiff(stored, scales=[0.1], offsets=[0])
    if kind != "tiff":
        packed = GRID.copy(data=stored.astype(kind)).assign_attrs(scale_factor=0.1)
        packed.to_netcdf(path := tmp_path / "dem.nc")
    with warned("raster.undeclared_code", value="-9999"):
        SITES.spatlm.join(path)
    with warned("raster.undeclared_code", value="-9999"):
        read_targets(path, SITES)
    for code in (-9999, -999.9):
        ds = SITES.spatlm.join(path, na_values=code)
        np.testing.assert_allclose(ds.dem, [np.nan, *EXPECTED[1:] / 10], rtol=1e-6)
        assert read_targets(path, SITES, code).dem.isnull().sum() == 1


def test_the_code_of_a_drones_surface_model(farm):
    with warned("raster.undeclared_code", value="-10000"):
        farm.spatlm.join(FAULTS / "dsm_undeclared_code.tif")


@pytest.mark.parametrize("code", [-99, -999.9, -32767, 9999, 65535, 1e20, -3.4028235e38, 0, -3000])
def test_any_undeclared_code_warns_and_its_remedy_works(code):
    dem = (600 + GRID / 100).where(GRID.x > 240_060, code).astype("float32")
    with heard() as said:
        SITES.spatlm.join(dem)
    advised = said["raster.undeclared_code"]["value"]
    with warned("join.sites_without_value"):
        ds = SITES.spatlm.join(dem, na_values=advised)
    np.testing.assert_array_equal(ds.dem.isnull(), X < 240_060)


@pytest.mark.parametrize(
    "cells",
    [
        np.where(CELLS % 40 < 20, 0, 255),
        np.minimum(CELLS, 255),
        np.choose(CELLS % 3, [0, 60_000, 62_000]),
        np.choose(CELLS % 3, [0, 250, 1000]),
        np.maximum(CELLS - 500, 0) ** 3,
        np.maximum(-10 * CELLS, -10_000),
    ],
    ids=["mask", "saturated", "seeds", "lime", "skewed", "depths"],
)
def test_true_extremes_are_no_codes(cells):
    np.testing.assert_array_equal(
        SITES.spatlm.join(GRID.copy(data=cells)).dem, cells.flat[EXPECTED]
    )


def mapping(code, *dropped):
    attrs = pyproj.CRS(code).to_cf()
    return (), 0, {k: v for k, v in attrs.items() if k not in ("crs_wkt", *dropped)}


def own_x(code, metres=1):
    """A raster of 2 m cells in a system, which holds its x; and the sites' x in that system."""
    x, y = pyproj.Transformer.from_crs(31982, code, always_xy=True).transform(X, Y)
    axes = {a: np.arange(v.min() - 99, v.max() + 99, 2) for a, v in [("y", y), ("x", x)]}
    values = np.broadcast_to(axes["x"], [len(each) for each in axes.values()])
    units = {"units": "km" if metres == 1000 else "m"}
    coords = {axis: (axis, each / metres, units) for axis, each in axes.items()}
    return xr.Dataset({"east": (("y", "x"), values, {"grid_mapping": "own"})}, coords), x


@pytest.mark.parametrize("names", [(), ("projected_crs_name", "geographic_crs_name")])
@pytest.mark.parametrize(("metres", "offsets"), [(1, 1), (1000, 1), (1000, 1000)])
def test_a_grid_mapping_without_wkt_in_metres_or_km(names, metres, offsets):
    grid, x = own_x(29192, metres)
    grid["own"] = mapping(29192, *names)
    grid.own.attrs.update(false_easting=5e5 / offsets, false_northing=1e7 / offsets)
    for radius in (None, 9):
        np.testing.assert_allclose(SITES.spatlm.join(grid, radius=radius).east, x, rtol=0, atol=1)


@pytest.mark.parametrize("named", ["own", "degrees: lat lon own: x y", "own: x y degrees: lat lon"])
@pytest.mark.parametrize("decode", [True, "all"])
@pytest.mark.filterwarnings("ignore:Variable.s. referenced")
def test_the_grid_mapping_that_a_variable_names(tmp_path, named, decode):
    grid, x = own_x(29192)
    grid.east.attrs["grid_mapping"] = named
    mappings = {"other": mapping(31981), "degrees": mapping(4326), "own": mapping(29192)}
    xr.Dataset(mappings).merge(grid).to_netcdf(path := tmp_path / "two.nc")
    for source in (path, xr.load_dataset(path, decode_coords=decode)):
        np.testing.assert_allclose(SITES.spatlm.join(source).east, x, rtol=0, atol=1)


def test_each_variable_has_its_own_grid_mapping():
    grid, x = own_x(29192)
    grid = grid.assign(own=mapping(29192), new=mapping(31982))
    ds = SITES.spatlm.join(grid.assign(other=grid.east.assign_attrs(grid_mapping="new")))
    np.testing.assert_allclose([ds.east, ds.other], [x, X], rtol=0, atol=1)


@pytest.mark.parametrize("radius", [None, 12])
def test_flags_name_the_classes(radius):
    codes = xr.where(GRID.x < 240_100, 1, 5).broadcast_like(GRID).rename("soil")
    soil = codes.assign_attrs(flag_values=np.array([1, 5]), flag_meanings="clay sandy_loam")
    ds = SITES.spatlm.join(soil, radius=radius)
    assert ds.soil.values.tolist() == np.where(X < 240_100, "clay", "sandy_loam").tolist()
    assert set(read_targets(soil, SITES).soil.values.flat) == {"clay", "sandy_loam"}


@some_missing
def test_flags_beside_a_measurement_are_its_gaps():
    dem = GRID.assign_attrs(units="m", flag_values=[EXPECTED[0]], flag_meanings="cloud")
    np.testing.assert_array_equal(SITES.spatlm.join(dem).dem, [np.nan, *EXPECTED[1:]])


@some_missing
@pytest.mark.parametrize("step", [1, -1])
def test_the_bounds_of_uneven_cells(step):
    sites = campaign({"x": [9, 12, 99, 105, 125, 131], "y": [1] * 6})
    grid = xr.Dataset(
        {
            "z": (("y", "x"), [[1, 2, 3]] * 2),
            "ends": (("x", "nv"), [[0, 10], [10, 100], [110, 130]]),
        },
        {"x": ("x", [5, 55, 120], {"bounds": "ends"}), "y": [0, 5]},
    )
    ds = sites.spatlm.join(grid.isel(x=slice(None, None, step)))
    np.testing.assert_array_equal(ds.z, [1, 2, 2, np.nan, 3, np.nan])


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("stated", [{}, {"crs": "EPSG:4326"}])
def test_a_global_grid(west, stated):
    lat, lon = np.linspace(90, -90, 73), west + 2.5 * np.arange(144)
    grid = xr.DataArray(np.add.outer(1000 * lat, lon % 360), {"lat": lat, "lon": lon}, attrs=stated)
    sites = campaign({"lon": [-1.3, -1.2, 0.1], "lat": [52, 52, 51]})
    assert sites.spatlm.join(grid).value.values.tolist() == [52_857.5, 52_500, 50_000]


def test_a_rotated_raster(tiff):
    place = Affine(6, -5, 240_100, -5, -6, 7_236_300)
    path = tiff(transform=place)
    with rasterio.open(path) as file:
        expected = np.ravel(list(file.sample(zip(X, Y, strict=True))))
    np.testing.assert_array_equal(SITES.spatlm.join(path).dem, expected)
    x, y = np.array(rasterio.transform.xy(place, *np.divmod(CELLS.ravel(), 40)))
    near = np.hypot(x - X[:, None], y - Y[:, None]) <= 20
    means = near @ CELLS.ravel() / near.sum(axis=1)
    np.testing.assert_allclose(SITES.spatlm.join(path, radius=20).dem, means)
    with refused("places.rotated_raster"):
        read_targets(path, SITES)


def test_classes_and_directions_within_a_radius_at_sites_and_on_a_map(farm):
    paths = [FAULTS / "palette_classes.tif", FAULTS / "north_aspect.tif"]
    ds = farm.spatlm.join(paths[0], radius=20).spatlm.join(paths[1], radius=20)
    assert set(ds.palette_classes.values) == {1, 5}
    assert (np.cos(np.radians(ds.north_aspect)) > 0.99).all()
    warnings.simplefilter("ignore", GeoxrWarning)
    ds = ds.spatlm.fit("yield ~ C(palette_classes) + north_aspect")
    at = {"x": ds.x.values, "y": ds.y.values}
    given = at | {name: ds[name].values for name in ("palette_classes", "north_aspect")}
    np.testing.assert_allclose(
        ds.spatlm.predict(at, covariates=paths).pred_mean, ds.spatlm.predict(given).pred_mean
    )


def test_a_mean_of_what_may_be_classes_warns_and_its_remedy_works(tiff):
    path = tiff(np.choose(CELLS % 3, [1, 4, 4]))
    with warned("column.classes_averaged"):
        SITES.spatlm.join(path, radius=20)
    assert (SITES.spatlm.join(path, radius=20, columns={"dem": "dem_class"}).dem_class == 4).all()


def test_flags_name_the_classes_of_sites_too():
    soil = ("n", [1, 5, 1], {"flag_values": [1, 5], "flag_meanings": "clay sand"})
    ds = campaign(xr.Dataset({"x": ("n", X[:3]), "y": ("n", Y[:3]), "soil": soil}))
    assert ds.soil.values.tolist() == ["clay", "sand", "clay"]


def two_grids(**attrs):
    coarse = GRID.coarsen(x=2, y=2).mean().rename(x="u", y="v")
    coarse["u"].attrs, coarse["v"].attrs = ({"axis": attrs[dim]} if attrs else {} for dim in "uv")
    return xr.Dataset({"dem": GRID, "rain": coarse})


def test_variables_on_two_grids_are_all_joined(tmp_path):
    (source := two_grids(u="X", v="Y")).to_netcdf(path := tmp_path / "both.nc")
    rain = source.rain.sel(u=SITES.x, v=SITES.y, method="nearest")
    for ds in map(SITES.spatlm.join, (source, path)):
        np.testing.assert_array_equal([ds.dem, ds.rain], [EXPECTED, rain])
    assert list(SITES.spatlm.join(path, columns="rain")) == ["rain"]
    ds = SITES.spatlm.join(path, columns={"dem": "height", "rain": "mm"})
    np.testing.assert_array_equal([ds.height, ds.mm], [EXPECTED, rain])


def test_a_grid_that_gives_nothing_is_named():
    with warned("raster.variables_left_out", names=["rain"]):
        assert list(SITES.spatlm.join(two_grids())) == ["dem"]
    source = two_grids(u="X", v="Y")
    with warned("join.sites_without_value", sites=Count(30)):
        ds = SITES.spatlm.join(source.assign_coords(u=source.u.copy(data=source.u + 1000)))
    np.testing.assert_array_equal(ds.dem, EXPECTED)
