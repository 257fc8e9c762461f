"""A sampling plan as points: GPX 1.1 for a handheld GPS, KML 2.2 for a phone, or a GIS layer."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import xarray as xr

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.coordinates.crs import WGS84, parse_crs, stated_crs
from geoxr.io.writing.gis import DRIVERS, write_layer
from geoxr.results.sampling import point_table


def write_gpx(ds: xr.Dataset, path: Path, results: list[Any] | None) -> None:
    """A waypoint for each sample, and a route through them in their order."""
    points = _points(ds, path, results)
    root = Element("gpx", version="1.1", creator="geoxr", xmlns="http://www.topografix.com/GPX/1/1")
    for name, longitude, latitude in points:
        _named(SubElement(root, "wpt", lat=latitude, lon=longitude), name)
    route = _named(SubElement(root, "rte"), str(notices.phrase("plan.walk")))
    for name, longitude, latitude in points:
        _named(SubElement(route, "rtept", lat=latitude, lon=longitude), name)
    _write(root, path)


def write_kml(ds: xr.Dataset, path: Path, results: list[Any] | None) -> None:
    """A placemark for each sample. A line among them would pass for one more in a GIS."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _named(SubElement(root, "Document"), str(notices.phrase("plan.title")))
    for name, longitude, latitude in _points(ds, path, results):
        point = SubElement(_named(SubElement(document, "Placemark"), name), "Point")
        SubElement(point, "coordinates").text = f"{longitude},{latitude}"
    _write(root, path)


def write_points(ds: xr.Dataset, path: Path, name: str) -> None:
    """A layer with a point for each sample. GeoJSON is in degrees, as its standard demands."""
    import shapely

    if (driver := DRIVERS.get(path.suffix.lower())) is None:
        raise refusal("plan.no_such_format", suffixes=[".gpx", ".kml", ".csv", *DRIVERS])
    frame, crs, axes = point_table(ds).reset_index(), stated_crs(ds), ["x", "y"]
    if driver == "GeoJSON" and crs is None:
        warn(notices.warning("export.geojson_without_crs"))
    elif driver == "GeoJSON":
        crs, axes = parse_crs(WGS84), ["longitude", "latitude"]
    write_layer(path, name, shapely.points(frame[axes].to_numpy()), frame[["sample"]], crs, "Point")


def _points(ds: xr.Dataset, path: Path, results: list[Any] | None) -> list[tuple[str, str, str]]:
    """Each sample's name, longitude and latitude, as text."""
    if results is not None and list(map(str, results)) != ["plan"]:
        raise refusal("plan.only_plans", suffix=path.suffix)
    frame = point_table(ds)
    if stated_crs(ds) is None:
        raise refusal("plan.needs_crs", suffix=path.suffix)
    rows = frame[["longitude", "latitude"]].itertuples()
    return [(str(name), f"{east:z.7f}", f"{north:z.7f}") for name, east, north in rows]


def _named(element: Element, name: str) -> Element:
    SubElement(element, "name").text = name
    return element


def _write(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="UTF-8", xml_declaration=True)
