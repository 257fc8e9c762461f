"""What kind of file a path holds, judged by its content, and whether it may be read."""

import contextlib
import enum
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from geoxr import limits, notices
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.storage.origins import expanded
from geoxr.io.gdal import TEXT_GRID, is_raster
from geoxr.notices import Notice


class Kind(enum.Enum):
    TEXT = "text"
    WORKBOOK = "workbook"
    NETCDF = "netcdf"
    GEOJSON = "geojson"
    GIS = "gis"
    KML = "kml"
    GPX = "gpx"
    RASTER = "raster"


_GZIP = b"\x1f\x8b"
LAYERS = (Kind.GIS, Kind.GEOJSON, Kind.KML, Kind.GPX)
_XML_ROOT = re.compile(rb"(?:<[?!][^>]*>\s*)*<(?:\w+:)?(kml|gpx)[\s>]")


_SIGNATURES = {
    b"\x89HDF": Kind.NETCDF,
    b"CDF\x01": Kind.NETCDF,
    b"CDF\x02": Kind.NETCDF,
    b"CDF\x05": Kind.NETCDF,
    b"\xd0\xcf\x11\xe0": Kind.WORKBOOK,
    b"SQLite format 3": Kind.GIS,
    b"\x00\x00\x27\x0a": Kind.GIS,
    **dict.fromkeys([b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"], Kind.RASTER),
}
_FOREIGN = {
    b"%PDF": "pdf",
    b"\x89PNG": "image",
    b"\xff\xd8\xff": "image",
    _GZIP: "gzip",
    b"Rar!": "rar",
    b"7z\xbc\xaf": "7z",
    b"PAR1": "parquet",
    b"<?xml": "xml",
    b"<!DOCTYPE": "html",
    b"<!doctype": "html",
    b"<html": "html",
}
_BINARY_SUFFIXES = {".nc": "NetCDF", ".nc4": "NetCDF", ".gpkg": "GeoPackage", ".shp": "shapefile"}
READABLE = notices.phrase("file.readable")


@contextlib.contextmanager
def reading(path: object) -> Iterator[Path]:
    """Yield the resolved path of a readable file, and name the file in any error that follows."""
    if not isinstance(path, str | os.PathLike):
        raise refusal("file.not_a_path", type=type(path).__name__)
    name = os.fsdecode(path)
    try:
        if "\0" in name or not os.path.exists(expanded(name)):  # noqa: PTH110
            raise refusal("file.absent")
        resolved = expanded(name).resolve()
        if not resolved.is_file():
            raise refusal("file.not_a_file", folder=resolved.is_dir())
        yield resolved
    except OSError as error:
        raise refusal("file.unreadable", in_file=name, cause=error.strerror or error) from error
    except GeoxrError as error:
        error.notice = replace(error.notice, figures={"in_file": name, **error.notice.figures})
        error.args = (str(error.notice),)
        raise


def require_size(size: int) -> None:
    """Refuse more data than geoxr reads into memory."""
    if size > limits.FILE_BYTES:
        raise refusal("file.too_large", mib=size / 1024**2, limit=limits.FILE_BYTES / 1024**2)


def damaged(kind: str, detail: object) -> GeoxrError:
    """The error for a file that starts as its format should, but cannot be read."""
    shown = detail if isinstance(detail, Notice) else str(detail).strip()[:200]
    return refusal("file.damaged", kind=kind, detail=shown)


def kind_of(path: Path) -> Kind:
    """The reader that a file needs. Exports often carry the wrong suffix, so content decides."""
    with path.open("rb") as file:
        start = file.read(4096)
    if packed := start.startswith(_GZIP):
        start = b"".join(_unpacked(path, 4096))
        if start.startswith((*_SIGNATURES, b"PK\x03\x04")) or TEXT_GRID.match(start):
            raise refusal("file.gzip_without_text")
    if not start:
        raise refusal("file.empty")
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    # A GeoPackage may hold a raster, and Esri's binary grid starts as a shapefile does.
    unsettled = kind in (None, Kind.GIS) and not (packed or start.startswith(b"PK\x03\x04"))
    if unsettled and is_raster(path, start):
        return Kind.RASTER
    # A raster is read a window at a time, and NetCDF by the size that its header states.
    if kind is not Kind.RASTER and not start.startswith(b"\x89HDF"):
        require_size(path.stat().st_size)
    if start.startswith(b"PK\x03\x04"):
        return _kind_of_zip(path)
    if kind is not None:
        return kind
    text = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    # Less its zeros, the start of UTF-16 reads as ASCII.
    if root := _XML_ROOT.match(text.replace(b"\0", b"").lstrip(b"\xff\xfe")):
        return Kind.KML if root[1] == b"kml" else Kind.GPX
    for signature, what in _FOREIGN.items():
        if text.startswith(signature):
            raise refusal("file.foreign", format=what, readable=READABLE)
    suffix = path.suffix.lower()
    if text.startswith(b"{") or suffix in (".geojson", ".json"):
        return Kind.GEOJSON
    if suffix in (".dbf", ".shx", ".prj"):
        raise refusal("file.part_of_shapefile", stem=path.stem)
    if suffix in _BINARY_SUFFIXES:
        raise refusal("file.wrong_suffix", format=_BINARY_SUFFIXES[suffix])
    return Kind.TEXT


def contents(path: Path) -> bytes:
    """The bytes of a file of text, unpacked if gzip has compressed them."""
    with path.open("rb") as file:
        if file.read(2) != _GZIP:
            return path.read_bytes()
    # The size that gzip states wraps at 4 GiB, so it is counted, before any memory is taken.
    if sum(map(len, _unpacked(path, limits.FILE_BYTES + 1))) > limits.FILE_BYTES:
        raise refusal("file.too_large_unpacked", limit=limits.FILE_BYTES / 1024**2)
    return b"".join(_unpacked(path, limits.FILE_BYTES))


def _unpacked(path: Path, most: int) -> Iterator[bytes]:
    try:
        with gzip.open(path) as file:
            while most and (piece := file.read(min(most, 2**22))):
                most -= len(piece)
                yield piece
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise damaged("gzip", error) from error


def zip_members(path: Path) -> dict[str, int]:
    """The names and unpacked sizes of the files in a zip, less the ones that macOS adds."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise damaged("zip", error) from error
    return {m.filename: m.file_size for m in members if not m.filename.startswith("__MACOSX/")}


def _kind_of_zip(path: Path) -> Kind:
    members = zip_members(path)
    require_size(sum(members.values()))
    if any(name.startswith("xl/") or name == "content.xml" for name in members):
        return Kind.WORKBOOK
    if any(name.lower().endswith(".shp") for name in members):
        return Kind.GIS
    if any(name.lower().endswith(".kml") for name in members):
        return Kind.KML
    raise refusal("file.foreign_zip", readable=READABLE)
