import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine

from geoxr import GeoxrError, GeoxrWarning, campaign, open_campaign
from geoxr.io.coverage import geotiff
from geoxr.io.places.targets import read_targets

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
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
        with pytest.warns(GeoxrWarning, match=r"no value at 1 site of 30 \('1'\)"):
            ds = SITES.spatlm.join(source)
        np.testing.assert_array_equal(ds.dem, [np.nan, *(EXPECTED[1:] / 2 + 100)])
    with pytest.warns(GeoxrWarning, match="no value at 1 site"):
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
    read, sizes = geotiff._Band._read, []
    monkeypatch.setattr(geotiff._Band, "_read", lambda *a: sizes.append((v := read(*a)).size) or v)
    assert (SITES.spatlm.join(tmp_path / "drone.tif").drone == 0).all()
    assert 0 < sum(sizes) < (160 / 0.05) ** 2


def test_a_geotiff_as_the_places_to_predict_at(tiff):
    grid = read_targets(tiff(nodata=0), SITES)
    np.testing.assert_array_equal(grid.dem, GRID.where(GRID > 0))
    np.testing.assert_array_equal([grid.x, grid.y], [GRID.x, GRID.y])


def test_refusals(tiff, write):
    with pytest.raises(GeoxrError, match="no value at any site"):
        SITES.spatlm.join(tiff(crs="EPSG:31981"))
    np.testing.assert_array_equal(
        SITES.spatlm.join(tiff(crs="EPSG:31981"), crs=31982).dem, EXPECTED
    )
    with pytest.raises(GeoxrError, match="is rotated"):
        SITES.spatlm.join(tiff(transform=Affine(5, 1, 240_000, 1, -5, 7_236_200)))
    with pytest.raises(GeoxrError, match="truncated or damaged"):
        SITES.spatlm.join(write(tiff().read_bytes()[:2000], "cut.tif"))
    with pytest.raises(GeoxrError, match="Omit on="):
        SITES.spatlm.join(GRID, on="id")
    with pytest.raises(GeoxrError, match="by= is for tables"):
        SITES.spatlm.join(GRID, by="year")
    with pytest.raises(GeoxrError, match="numbers in order"):
        SITES.spatlm.join(GRID.isel(x=[0, 2, 1]))
    with pytest.raises(GeoxrError, match="join it"):
        open_campaign(tiff())


@pytest.mark.parametrize("radius", [None, 12])
def test_an_undeclared_code_warns_only_where_a_site_meets_it(tiff, radius):
    SITES.spatlm.join(tiff(np.where(CELLS < 40, -9999, CELLS)), radius=radius)
    path = tiff(np.where(np.isin(CELLS, EXPECTED[0]), -9999, CELLS), "hole.tif")
    with pytest.warns(GeoxrWarning, match="holds -9999, which was read as a number"):
        SITES.spatlm.join(path, radius=radius)
