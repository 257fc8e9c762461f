import http.server
import shutil
import sys
import threading

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT

from geoxr import GeoxrError, campaign, open_campaign
from geoxr.io.places.targets import read_targets
from tests.said import Count, refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
SITES = campaign(
    {"x": [240_012, 240_037, 240_051], "y": [7_236_003, 7_236_044, 7_236_028]}, crs=31982
)
CELLS = np.arange(36, dtype="uint8").reshape(6, 6) + 100
PLACE = Affine(10, 0, 240_000, 0, -10, 7_236_060)
EXPECTED = [131, 109, 123]
VRT = """<VRTDataset rasterXSize="6" rasterYSize="6">
<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>
<GeoTransform>240000, 10, 0, 7236060, 0, -10</GeoTransform>
<VRTRasterBand dataType="Int16" band="1">{}</VRTRasterBand></VRTDataset>"""
WMS = """<GDAL_WMS><Service name="WMS"><ServerUrl>{}?</ServerUrl><Layers>a</Layers></Service>
<DataWindow><UpperLeftX>240000</UpperLeftX><UpperLeftY>7236060</UpperLeftY>
<LowerRightX>240060</LowerRightX><LowerRightY>7236000</LowerRightY>
<SizeX>6</SizeX><SizeY>6</SizeY></DataWindow></GDAL_WMS>"""
SOURCE = '<SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename></SimpleSource>'


@pytest.fixture
def tiff(tmp_path):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 6, 6, 1, 31982, PLACE, "uint8") as file:
        file.write(CELLS, 1)
    return tmp_path / "a.tif"


@pytest.mark.parametrize(
    ("driver", "suffix"),
    [
        *[("AAIGrid", "asc"), ("AAIGrid", "txt"), ("HFA", "img"), ("ENVI", "dat"), ("EHdr", "bil")],
        *[("GSAG", "grd"), ("GS7BG", "grd"), ("SAGA", "sdat"), ("RST", "rst"), ("RRASTER", "grd")],
        *[("ERS", "ers"), ("GPKG", "gpkg"), ("PNG", "png"), ("VRT", "vrt"), ("ZMap", "dat")],
    ],
)
def test_other_formats_join_and_give_places(tiff, driver, suffix):
    rasterio.shutil.copy(tiff, path := tiff.with_name(f"dem.{suffix}"), driver=driver)
    assert SITES.spatlm.join(path).dem.values.tolist() == EXPECTED
    np.testing.assert_array_equal(read_targets(path, SITES).dem, CELLS)


@pytest.mark.parametrize(
    "header",
    [
        "NCOLS 2\r\nNROWS 1\r\nXLLCENTER 240015\r\nYLLCENTER 7236030\r\nCELLSIZE 60\r\n"
        "NODATA_VALUE -1\r\n",
        "north: 7236060\nsouth: 7236000\neast: 240105\nwest: 239985\nrows: 1\ncols: 2\nnull: -1\n",
    ],
)
def test_a_text_grid_keeps_its_digits(write, header):
    with warned("join.sites_without_value", sites=Count(1)):
        ds = SITES.spatlm.join(write(header + "5.83 -1\n", "pH.asc"))
    np.testing.assert_array_equal(ds.pH, [5.83, 5.83, np.nan])


def test_rows_on_a_grid_without_a_header(tiff):
    rasterio.shutil.copy(tiff, path := tiff.with_name("dem.xyz"), driver="XYZ")
    assert SITES.spatlm.join(path).dem.values.tolist() == EXPECTED
    assert open_campaign(path, names="x,y,z").sizes["site"] == 36


def test_a_table_beside_a_rasters_header_is_a_table(tiff, write):
    rasterio.shutil.copy(tiff, tiff.with_name("dem.bil"), driver="EHdr")
    for name in ("dem.txt", "dem.asc", "dem.dat"):
        assert open_campaign(write("x y z\n" + "1 2 3\n4 5 6\n" * 20, name)).sizes["site"] == 40
    with refused("raster.header_file"):
        SITES.spatlm.join(tiff.with_name("dem.hdr"))
    tiff.with_name("dem.hdr").unlink()
    with refused("raster.not_recognized"):
        SITES.spatlm.join(tiff.with_name("dem.bil"))


def test_a_geopackage_of_several_rasters(tiff):
    path = tiff.with_name("farm.gpkg")
    for table in ("dem", "slope"):
        layout = {"RASTER_TABLE": table, "APPEND_SUBDATASET": "YES"}
        with rasterio.open(path, "w", "GPKG", 6, 6, 1, 31982, PLACE, "int16", **layout) as file:
            file.write(CELLS, 1)
    for layer, code in [(None, "raster.several"), ("absent", "raster.no_such_layer")]:
        with refused(code):
            SITES.spatlm.join(path, layer=layer)
    assert SITES.spatlm.join(path, layer="slope").slope.values.tolist() == EXPECTED


def test_vrts_of_local_files(tiff, write):
    shutil.copy(tiff, tiff.with_name("a?b.tif"))
    write(VRT.format(SOURCE.format("a?b.tif")), "inner.vrt")
    outer = write(VRT.format(SOURCE.format("inner.vrt")), "dem.vrt")
    assert SITES.spatlm.join(outer).dem.values.tolist() == EXPECTED
    with rasterio.open(tiff) as file, WarpedVRT(file, crs="EPSG:32722") as warped:
        rasterio.shutil.copy(warped, outer, driver="VRT")
    assert SITES.spatlm.join(outer).dem.values.tolist() == EXPECTED
    with refused("raster.circular_vrt"):
        SITES.spatlm.join(write(VRT.format(SOURCE.format("dem.vrt")), "dem.vrt"))


@pytest.mark.parametrize(
    ("driver", "name"),
    [("MRF", "a.mrf"), ("PCIDSK", "a.pix"), ("NITF", "a.ntf"), ("VICAR", "a.vic")],
)
def test_a_format_that_is_never_opened_is_named(tmp_path, driver, name):
    with rasterio.open(tmp_path / name, "w", driver, 6, 6, 1, None, PLACE, "uint8") as file:
        file.write(CELLS, 1)
    with refused("raster.declined_format", format=driver):
        SITES.spatlm.join(tmp_path / name)


def test_a_raster_without_the_extra(tiff, monkeypatch):
    rasterio.shutil.copy(tiff, path := tiff.with_name("dem.asc"), driver="AAIGrid")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with refused("file.missing_extra", extra="gis"):
        SITES.spatlm.join(path)


@pytest.fixture
def server(monkeypatch):
    """The address of a server on loopback, and the requests that it has had."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # GDAL may wait for the answer while it holds Python's lock.
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}/a.tif", asked
        own.shutdown()


def test_no_file_reaches_the_network(tiff, write, server):
    url, asked = server
    wcs = f"<WCS_GDAL><ServiceURL>{url}?</ServiceURL><CoverageName>a</CoverageName></WCS_GDAL>"
    wms, remote = WMS.format(url), VRT.format(SOURCE.format(url))
    for name, text in [("wcs.xml", wcs), ("wms.img", wms), ("remote.vrt", remote)]:
        with refused("raster.source_is_no_file" if text == remote else "raster.web_service"):
            SITES.spatlm.join(write(text, name))
    sources = [f"/vsicurl/{url}", f"WMS:{url}", f"vrt://{url}", "wcs.xml", "wms.img", "remote.vrt"]
    for band in [*map(SOURCE.format, sources), f'<SimpleSource SourceFilename="{url}"/>']:
        with pytest.raises(GeoxrError):
            SITES.spatlm.join(write(VRT.format(band), "dem.vrt"))
    overviews = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
    mosaic = write(VRT.format(SOURCE.format("a.tif")), "dem.vrt")
    for suffix, text in [
        ("msk", remote),
        ("ovr", wcs),
        ("aux.xml", f"<PAMDataset>{overviews}</PAMDataset>"),
    ]:
        beside = write(text, f"a.tif.{suffix}")
        for path in (tiff, mosaic):
            with refused(
                "raster.overviews_elsewhere"
                if suffix == "aux.xml"
                else "raster.bad_mask_or_overviews"
            ):
                SITES.spatlm.join(path)
        beside.unlink()
    write(wcs, "dem.vrt.ovr")
    write(remote, "dem.vrt.msk")
    assert SITES.spatlm.join(mosaic).dem.values.tolist() == EXPECTED
    assert not asked
    # Left to itself, GDAL does ask.
    with pytest.raises(rasterio.RasterioIOError), rasterio.open(write(wms, "wms.xml")) as file:
        file.read(1)
    assert asked
