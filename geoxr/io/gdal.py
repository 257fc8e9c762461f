"""Recognising and opening rasters with GDAL, which is kept from reaching the network.

Many of GDAL's formats only describe where their cells are, and may name a server. So a file is
opened only by a driver that reads the cells itself. Wherever GDAL would open a further file with
any driver (a mask, overviews, the sources of a VRT), that file is held to the same rule first.
"""

import contextlib
import functools
import os
import re
import sqlite3
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geoxr import notices
from geoxr.errors import refusal
from geoxr.io.extras import optional
from geoxr.io.literal import literal

_DRIVERS = """
    GTiff HFA AAIGrid GRASSASCIIGrid AIG GSAG GSBG GS7BG SAGA RST RRASTER PCRaster ILWIS ERS GPKG
    MBTiles JP2OpenJPEG JP2KAK JP2ECW ECW MrSID PNG JPEG WEBP GIF BIGGIF BMP PNM GRIB netCDF
    HDF5Image HDF4Image KEA BAG USGSDEM SRTMHGT DTED ACE2 JDEM ZMap GXF ISG BT HF2 NWT_GRD NWT_GRC
    SIGDEM Terragen Leveller RMF LAN LCP GTX BYN NSIDCbin SNODAS ROI_PAC ISCE ENVI EHdr GenBin PAux
    XYZ
""".split()  # noqa: SIM905
_SETTINGS = {
    # A second guard: no address is this one file that GDAL's network file systems may open.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    # Single precision would turn the 5.83 of a text grid into 5.8299999.
    "AAIGRID_DATATYPE": "Float64",
    "GRASSASCIIGRID_DATATYPE": "Float64",
    "GXF_DATATYPE": "Float64",
}
_XML = rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*<"
_VRT = re.compile(_XML + rb"VRTDataset\b")
_SERVICE = re.compile(_XML + rb"(?:GDAL_WM|WCS_GDAL|(?:\w+:)?(?:WM[ST]_\w*)?Capabilities|TileMap)")
# How the formats start that can point to any other data set, and so are never opened.
_DECLINED = {
    "MRF": _XML + rb"MRF_META\b",
    "GTI": _XML + rb"GDALTileIndexDataset\b",
    "DIMAP": _XML + rb"Dimap_Document\b",
    "PDS4": _XML + rb"(?:\w+:)?Product_Observational\b",
    "PDS": rb"(?:PDS|ODL)_VERSION_ID\s*=",
    "ISIS": rb"Object\s*=\s*IsisCube",
    "VICAR": rb"LBLSIZE\s*=",
    "NITF": rb"(?:NITF|NSIF)0\d\.\d\d",
    "PCIDSK": rb"PCIDSK  ",
}
# The headers of Esri's, GRASS's, Surfer's and ZMap's text grids.
TEXT_GRID = re.compile(
    rb"\s*(?:(?:(?:n(?:col|row)s|[xy]llc(?:orner|enter)|cellsize)[ \t]+[-+.\d]\S*\s+){3}"
    rb"|(?:(?:proj|zone|north|south|east|west|rows|cols):[ \t]*\S+\s+){6}|DSAA\s"
    rb"|(?:!.*\n)*@[^,\n]*, *GRID *,)",
    re.IGNORECASE,
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SUFFIXES = """
    .adf .bil .bip .bsq .bt .dem .dt0 .dt1 .dt2 .ecw .ers .flt .grb .grb2 .grd .grib .grib2 .gri
    .gxf .hgt .img .isg .jp2 .mpr .rst .sdat .sid .zmap
""".split()  # noqa: SIM905
_HEADERS = (".hdr", ".sgrd", ".rdc")


def is_raster(path: Path, start: bytes) -> bool:
    """Whether a file that is no TIFF or NetCDF is a raster, given its first bytes."""
    if _VRT.match(start) or TEXT_GRID.match(start):
        return True
    if _SERVICE.match(start):
        raise refusal("raster.web_service")
    for name, signature in _DECLINED.items():
        if re.match(signature, start):
            raise refusal("raster.declined_format", format=name)
    if start.startswith(b"SQLite format 3"):
        return _holds_only_tiles(path)
    suffix = path.suffix.lower()
    if suffix in _HEADERS:
        raise refusal("raster.header_file")
    # A table may lie beside the header of a raster of its name, which GDAL would apply to it.
    binary = bool(_CONTROL.search(start)) and not start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if suffix in _SUFFIXES or path.with_suffix(".hdr").exists():
        # Cells of one byte may all be letters, but have no lines.
        binary = binary or not re.search(rb"[\r\n]|^\s*[{<]", start)
    if suffix in _SUFFIXES and binary:
        return True
    if suffix in (".shp", ".shx", ".dbf", ".csv") or not (binary or suffix in _SUFFIXES):
        return False
    return _driver(path) not in (None, "XYZ")


def is_bare_grid(path: Path) -> bool:
    """Whether a file is GDAL's XYZ: rows of x, y and a value on a grid, without a header."""
    if path.suffix.lower() != ".xyz":
        return False
    with path.open("rb") as file:
        bare = re.fullmatch(rb"\s*(?:[-+.\d][-+.\deE]*[\s,;]+){3}", file.readline(200))
    return bool(bare) and _driver(path) == "XYZ"


def _driver(path: Path) -> str | None:
    """The driver that opens a file as a raster with a place, if any does."""
    try:
        import rasterio
    except ImportError:
        return None
    with contextlib.suppress(rasterio.errors.RasterioError), opened(path) as file:
        return None if file.transform.is_identity else str(file.driver)
    return None


def _holds_only_tiles(path: Path) -> bool:
    address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as base:
            kinds = {kind for (kind,) in base.execute("SELECT data_type FROM gpkg_contents")}
    except sqlite3.Error:
        return path.suffix.lower() == ".mbtiles"
    return "features" not in kinds and not kinds.isdisjoint({"tiles", "2d-gridded-coverage"})


@contextlib.contextmanager
def opened(path: Path, **options: str) -> Iterator[Any]:
    """A rasterio dataset whose cells are all in files on this computer."""
    rasterio = optional("rasterio", notices.phrase("raster.reading"))
    # Of R's two files, GDAL opens the header.
    path = path.with_suffix(".grd") if path.suffix == ".gri" else path
    with rasterio.Env(**_SETTINGS), contextlib.ExitStack() as stack:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            name, drivers = _Checker(rasterio, stack).local(path)
            file = stack.enter_context(rasterio.io.DatasetReader(name, driver=drivers, **options))
        yield file


class _Checker:
    """Follows a raster to every file that GDAL would open for it. `stack` keeps their names."""

    def __init__(self, rasterio: Any, stack: contextlib.ExitStack) -> None:
        self._rasterio, self._stack = rasterio, stack
        self._found: dict[Path, tuple[str, list[str]] | None] = {}
        # A mosaic's many tiles share a folder.
        self._listed = functools.cache(os.listdir)

    def local(self, path: Path) -> tuple[str, list[str]]:
        """A name under which GDAL may open the file, and the driver for it."""
        if (key := path.resolve()) not in self._found:
            self._found[key] = None
            with path.open("rb") as file:
                is_vrt = _VRT.match(file.read(4096))
            self._found[key] = (self._vrt(path), ["VRT"]) if is_vrt else self._stored(path)
        if (found := self._found[key]) is None:
            raise refusal("raster.circular_vrt", name=path.name)
        return found

    def _stored(self, path: Path) -> tuple[str, list[str]]:
        plain = self._stack.enter_context(literal(path))
        # Esri's binary grid is a folder, whose masks and overviews lie beside it.
        for each in (plain, plain.parent) if plain.suffix.lower() == ".adf" else (plain,):
            self._check_beside(each)
        with self._rasterio.io.DatasetReader(str(plain), driver=_DRIVERS) as file:
            if any(key.upper() == "OVERVIEW_FILE" for key in file.tags(ns="OVERVIEWS")):
                raise refusal("raster.overviews_elsewhere", name=path.name)
            return str(plain), [file.driver]

    def _check_beside(self, path: Path) -> None:
        own, stem = path.name.lower(), path.stem.lower()
        for entry in self._listed(path.parent):
            if not (name := entry.lower()).startswith(stem):
                continue
            each = path.parent / entry
            if name in (f"{own}.ers", f"{stem}.ers") and b"translated" in each.read_bytes().lower():
                raise refusal("raster.cells_elsewhere", name=each.name)
            if name in (f"{own}.msk", f"{own}.ovr", f"{own}.aux", f"{stem}.aux"):
                with each.open("rb") as file:
                    start = file.read(16)
                # The zero in each signature keeps GDAL from finding a description after it.
                if re.match(rb"II[*+]\0|MM\0[*+]|EHFA_HEADER_TAG\0", start):
                    if each.resolve() not in self._found:
                        self.local(each)
                elif not name.endswith(".aux"):
                    raise refusal("raster.bad_mask_or_overviews", name=each.name)

    def _vrt(self, path: Path) -> str:
        """A copy in memory, in which each source is a checked file with its driver."""
        try:
            root = ElementTree.fromstring(path.read_bytes())
        except ElementTree.ParseError as error:
            raise self._rasterio.errors.RasterioError(str(error)) from error
        for element in root.iter():
            # Statistics and overviews play no part, and notes may quote addresses.
            for child in list(element):
                if child.tag.lower() in ("overview", "overviewlist") or (
                    child.tag.lower() == "metadata" and (child.attrib or element is root)
                ):
                    element.remove(child)
        for element in root.iter():
            tag, text = element.tag.lower(), (element.text or "").strip()
            # GDAL takes an attribute for an element of its name.
            stated = " ".join([tag, *element.attrib, *element.attrib.values()]).lower()
            if tag in ("sourcefilename", "sourcedataset") and not len(element):
                element.text = self._source(path, element, text, root)
                element.attrib = {"relativeToVRT": "0"}
            elif re.search("sourcefilename|sourcedataset|overview|rpc|geoloc|vertical", stated):
                raise refusal("raster.computed_cells", name=path.name)
            elif re.search("processed|pansharpen", stated) or (
                tag not in ("mdi", "description") and re.search("://|/vsi", f"{stated} {text}")
            ):
                raise refusal("raster.refers_elsewhere", name=path.name)
        memory = self._rasterio.MemoryFile(ElementTree.tostring(root), ext=".vrt")
        return str(self._stack.enter_context(memory).name)

    def _source(
        self, vrt: Path, element: ElementTree.Element, text: str, root: ElementTree.Element
    ) -> str:
        path = vrt.parent / text
        # Two slashes start the name of another computer on Windows.
        if re.match(r"[/\\]{2}|/vsi|\w\w+:", text) or not path.is_file():
            raise refusal("raster.source_is_no_file", name=vrt.name, source=text[:80])
        if any(element in list(band) for band in root.iter("VRTRasterBand")):
            # Only a band of raw bytes names its file itself.
            return str(self._stack.enter_context(literal(path)))
        name, (driver,) = self.local(path)
        return name if driver == "VRT" else f"vrt://{name}?if={driver}"
