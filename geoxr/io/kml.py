"""Placemarks from KML and KMZ, as Google Earth and a GIS save them."""

import html
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from geoxr.errors import GeoxrError
from geoxr.io.files import damaged, zip_members
from geoxr.io.layer import Layer, named_features, parse_xml
from geoxr.io.read_options import Options
from geoxr.text import listing

# ArcGIS writes a feature's attributes as a table in its description.
_ATTRIBUTE = re.compile(
    r"<tr[^<>]*>\s*<t[dh][^<>]*>([^<>]+)</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.IGNORECASE
)


def read_kml(path: Path, options: Options, *, shape: str) -> Layer:
    """The placemarks of a `shape`, from the folder that `layer=` names or from all."""
    import shapely

    root = parse_xml(_document(path), "KML", options.encoding)
    if options.layer is not None:
        folders = {
            (each.findtext("name") or "").strip(): each
            for each in root.iter()
            if each.tag in ("Folder", "Document")
        }
        if options.layer not in folders:
            raise GeoxrError(
                f'There is no layer="{options.layer}". Give one of {listing(folders)}.'
            )
        root = folders[options.layer]
    try:
        features = [(_geometry(mark), _record(mark)) for mark in root.iter("Placemark")]
    except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
        raise damaged("KML file", error) from error
    return named_features(features, shape)


def _document(path: Path) -> bytes:
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    names = [name for name in zip_members(path) if name.lower().endswith(".kml")]
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(min(names, key=lambda name: (name != "doc.kml", name.count("/"))))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise damaged("KMZ file", error) from error


def _geometry(mark: Element) -> Any:
    """Google Earth pairs an outline with a point for its label, so only the fullest parts count."""
    import shapely

    for parts, several in [
        ([_polygon(each) for each in mark.iter("Polygon")], shapely.MultiPolygon),
        (list(_lines(mark)), shapely.MultiLineString),
        (
            [shapely.Point(v[0]) for each in mark.iter("Point") if (v := _vertices(each))],
            shapely.MultiPoint,
        ),
    ]:
        if parts:
            return parts[0] if len(parts) == 1 else several(parts)
    return None


def _polygon(element: Element) -> Any:
    import shapely

    outer = element.findall("outerBoundaryIs/LinearRing")[0]
    holes = element.findall("innerBoundaryIs/LinearRing")
    return shapely.Polygon(_vertices(outer), [_vertices(hole) for hole in holes])


def _lines(mark: Element) -> Iterator[Any]:
    import shapely

    for element in mark.iter():
        if element.tag in ("LineString", "LinearRing"):
            yield shapely.LineString(_vertices(element))
        elif element.tag == "Track":
            fixes = [(fix.text or "").split() for fix in element.iter("coord")]
            yield shapely.LineString([(float(fix[0]), float(fix[1])) for fix in fixes if fix])


def _vertices(element: Element) -> list[tuple[float, float]]:
    text = ",".join(part.strip() for part in (element.findtext("coordinates") or "").split(","))
    return [(float(fix[0]), float(fix[1])) for fix in (each.split(",") for each in text.split())]


def _record(mark: Element) -> dict[str, str]:
    record = {"name": mark.findtext("name") or ""}
    description = mark.findtext("description") or ""
    if attributes := _ATTRIBUTE.findall(description):
        record |= {html.unescape(key): html.unescape(value) for key, value in attributes}
    elif description.strip():
        record["description"] = description
    record |= {each.get("name", ""): each.findtext("value") or "" for each in mark.iter("Data")}
    return record | {each.get("name", ""): each.text or "" for each in mark.iter("SimpleData")}
